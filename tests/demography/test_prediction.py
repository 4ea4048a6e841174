import numpy as np
import pytest
from numpy.testing import assert_allclose

from nuptial_bayes import DataError, datasets, demography
from tests.demography.published import coale_mcneil, constant_mortality, india, smooth


def test_equations_4_1_and_4_2_agree_with_simulated_lives():
    rng = np.random.default_rng(0)
    size = 2_000_000  # Some 800,000 are left at 17.5, so a share has an sd of at most 0.00055.
    marriage = 20 - 4.5 * (np.log(rng.gamma(0.604, size=size)) / 1.896 + 0.805)
    marriage[rng.random(size) > 0.95] = np.inf
    death = rng.exponential(1 / 0.03, size)
    marriage, death = (ages[np.minimum(marriage, death) > 17.5] for ages in (marriage, death))
    ages = [40, 18, 22.25]
    result = demography.predict_marriage(
        smooth(), constant_mortality(0.03), single_at=17.5, ages=ages
    )
    marries = [(marriage < np.minimum(death, age)).mean() for age in ages]
    survives = [((marriage < age) & (death > age)).mean() for age in ages]
    assert_allclose(result["marries"].value[0], marries, atol=0.002)
    assert_allclose(result["marries_and_survives"].value[0], survives, atol=0.002)


def test_without_deaths_it_is_the_schedule_from_that_age():
    result = demography.predict_marriage(smooth(), single_at=20, ages=25)
    expected = 1 - (1 - coale_mcneil(25)) / (1 - coale_mcneil(20))
    assert float(result["marries"]) == pytest.approx(expected)


def test_ages_past_the_data_are_marked():
    life_table = datasets.india_life_table("1961-71", "female")
    table = demography.predict_marriage(smooth(), life_table, single_at=12).to_frame()
    assert list(table["age"][table["extrapolated"]]) == list(range(31, 51))
    assert (np.diff(table["marries"]) > 0).all()


def test_an_unfinished_table_gives_what_it_knows():
    cohorts = demography.birth_cohorts(india("female")).sel(cohort=["1931-1936", "1946-1951"])
    result = demography.predict_marriage(
        cohorts, constant_mortality(0.01), single_at=15, ages=[20, 40]
    )
    assert np.isnan(result["marries"].value).tolist() == [[False, False], [False, True]]


def test_ages_out_of_range_are_refused():
    with pytest.raises(DataError, match="above single_at=20"):
        demography.predict_marriage(smooth(), single_at=20, ages=[18])
    with pytest.raises(DataError, match="ends at age 55"):
        demography.predict_marriage(india("female"), single_at=20, ages=60)
