import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nuptial_bayes import DataError, datasets, demography
from tests.demography.published import fives, from_values, india, printed, schedule_of


def test_the_decade_cohort_gives_the_appendix_to_age_45():
    men = india("male")
    cohort = demography.decade_cohort(men.sel(year=1941), men.sel(year=1951))
    single = cohort.single(fives(0, 55)).value[0]
    appendix = [0.989, 0.977, 0.888, 0.698, 0.395, 0.185, 0.091, 0.063, 0.055]
    assert_allclose(single[:9], appendix, atol=6e-4)
    # The appendix prints 0.042 and 0.036.
    assert_allclose(single[9:], [0.063 * 0.039 / 0.052, 0.055 * 0.035 / 0.042], atol=3e-4)


def test_unchanging_marriage_gives_the_census_itself():
    census = from_values([0.9, 0.4, 0.1, 0.05, 0.03], total=500)
    cohort = demography.decade_cohort(census, census, years=5)
    ages = fives(10, 25)
    assert_allclose(cohort.single(ages).draws, census.single(ages).draws)


def test_guha_roy_finds_four_impossible_ratios():
    women = india("female")
    ratios = demography.intercensal_ratios(women.sel(year=1941), women.sel(year=1951)).to_frame()
    assert list(ratios["age"][ratios["impossible"]]) == fives(35, 55)
    assert ratios.set_index("age")["ratio"]["35-39"] == pytest.approx(0.016 / 0.014)


def test_impossible_ratios_are_refused_or_capped():
    earlier, later = india("female").sel(year=1941), india("female").sel(year=1951)
    with pytest.raises(DataError, match=r"more single at the later.*4 places.*35-39"):
        demography.decade_cohort(earlier, later)
    cohort = demography.decade_cohort(earlier, later, impossible="cap")
    assert float(cohort.single("35-39")) == float(cohort.single("25-29"))
    with pytest.raises(DataError, match="multiple of 5"):
        demography.decade_cohort(earlier, later, years=7)


@pytest.mark.parametrize(
    ("sex", "name", "smoothed"), [("male", "cohort_men", 0), ("female", "cohort_women", 4)]
)
def test_birth_cohorts_give_tables_3_1_and_3_2(sex, name, smoothed):
    cohorts = demography.birth_cohorts(schedule_of(datasets.india_censuses(), ["sex", "year"]))
    table = printed(name).loc["1896-1901":]
    ours = cohorts.sel(sex=sex, cohort=list(table.index)).single(list(table)).value
    gap = np.abs(100 * ours - table.to_numpy())
    assert np.isnan(gap).sum() == (10 if sex == "male" else 6)  # Malaker extrapolated these.
    assert (gap > 0.051).sum() == smoothed
    assert np.nanmax(gap) < 0.41


def test_young_cohorts_stop_at_the_last_census():
    cohort = demography.birth_cohorts(india("female")).sel(cohort="1946-1951")
    assert cohort.oldest_age == [25]
    rates = demography.marriage_rates(cohort).summary()
    assert rates["age"].iloc[-1] == "20-24"
    assert rates["estimate"].notna().all()


def test_censuses_need_not_be_evenly_spaced():
    rows = [
        (year, age, single - (year - 2000) / 100 * (single < 1))
        for year in (2000, 2003, 2012)
        for age, single in zip(fives(0, 20), [1, 1, 0.9, 0.5], strict=True)
    ]
    series = schedule_of(pd.DataFrame(rows, columns=["year", "age", "proportion_single"]), "year")
    cohorts = demography.birth_cohorts(series)
    assert list(cohorts.labels["cohort"]) == ["1985-1990", "1990-1995", "1995-2000"]
    assert_allclose(cohorts.single(fives(10, 20)).value, [[0.9, 0.45], [0.85, 0.4], [0.8, np.nan]])
    with pytest.raises(DataError, match="two or more censuses"):
        demography.birth_cohorts(series.sel(year=2000))
