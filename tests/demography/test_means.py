import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from nuptial_bayes import DataError, demography
from tests.demography import published
from tests.demography.published import coale_mcneil, fives, india, printed, smooth, states

STABLE, MEANS = printed("stable_populations"), printed("mean_ages")
SINGLE = {  # Table 8.2.
    "male": [48.99, 47.56, 48.75, 49.12, 52.92, 55.20],
    "female": [34.40, 34.46, 36.68, 38.76, 42.33, 45.18],
}


def censuses(sex):
    """The six censuses of chapter 8, and their stable populations."""
    shares = STABLE.filter(regex=f"^{sex}").set_axis(MEANS.index, axis=1).stack()
    return india(sex).sel(year=list(MEANS.index)), shares


@pytest.mark.parametrize(
    ("sex", "name", "years", "points"),
    [("female", "cohort_women", 0.1, 1), ("male", "cohort_men", 0.2, 1.1)],
)
def test_table_3_3(sex, name, years, points):
    ours = demography.timing(published.from_wide(printed(name) / 100)).to_frame()
    table = printed("cohort_indices")
    assert_allclose(ours["mean_age"], table[f"mean_{sex}"], atol=years)
    assert_allclose(ours["median_age"], table[f"median_{sex}"], atol=years)
    assert_allclose(100 * ours["concentration"], table[f"concentration_{sex}"], atol=points)


def test_timing_in_single_years_follows_a_curve():
    median = brentq(lambda age: coale_mcneil(age) - coale_mcneil(50) / 2, 10, 30)
    middle = (coale_mcneil(median + 2.5) - coale_mcneil(median - 2.5)) / coale_mcneil(50)
    row = demography.timing(smooth(), ages=range(51)).to_frame().iloc[0]
    assert row["median_age"] == pytest.approx(median, abs=0.03)
    assert row["concentration"] == pytest.approx(middle, abs=0.005)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_singulate_means_of_tables_4_8_and_8_4(sex):
    assert_allclose(states(sex).smam().value, printed("state_indices")[f"mean_{sex}"], atol=0.25)
    gap = (MEANS[f"smam_{sex}"] - censuses(sex)[0].smam().value).abs()
    assert gap[[1911, 1931, 1941, 1961]].max() < 0.03
    assert 0.03 < gap[[1951, 1971]].min() < gap.max() < 0.63


@pytest.mark.parametrize("sex", ["female", "male"])
def test_van_de_walle_gives_table_8_4(sex):
    single = pd.Series(SINGLE[sex], MEANS.index) / 100
    ours = demography.van_de_walle(*censuses(sex), single=single).value
    assert_allclose(ours, MEANS[f"walle_{sex}"], atol=0.07)
    if sex == "female":
        assert_allclose(ours[[0, -1]], [12.79, 17.37], atol=0.005)


def test_in_a_rectangular_population_all_the_means_agree():
    people = pd.Series([1.0] * 80 + [3], [*map(str, range(80)), "80+"])
    smam = float(smooth().smam())
    assert float(demography.van_de_walle(smooth(), people)) == pytest.approx(smam)
    assert float(demography.stable_mean_age(smooth(), people)) == pytest.approx(smam, abs=0.001)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_the_stable_mean_gives_table_8_4(sex):
    schedule, shares = censuses(sex)
    linear = demography.graduate(schedule, "linear")
    gap = MEANS[f"stable_{sex}"] - demography.stable_mean_age(linear, shares).value
    assert gap[[1911, 1961, 1971]].abs().max() < 0.04
    assert gap.abs().max() < 1.25
    # For 1931 and 1941 the thesis leaves out marriages below age 5.
    shares["0-4"] = 0
    gap = MEANS[f"stable_{sex}"] - demography.stable_mean_age(linear, shares).value
    assert gap[[1931, 1941]].abs().max() < 0.07


def test_stable_population_gives_table_8_3(shared):
    table = published.life_table(shared, "coale_demeny_west", level=4, sex="Male")
    shares = demography.stable_population(table, 0.0082)
    assert_allclose(shares[fives(0, 50)], STABLE["male_1911"], atol=0.001)
    assert shares.sum() == pytest.approx(1)


def test_a_stable_population_falls_by_death_and_growth():
    shares = demography.stable_population(published.constant_mortality(0.03), 0.02)
    assert_allclose(shares[:16], -np.diff(np.exp(-0.05 * np.arange(0, 85, 5))), rtol=0.003)
    with pytest.raises(DataError, match="stops at age 120"):
        demography.stable_population(published.constant_mortality(0.001), 0.02)


def test_bad_populations_are_refused():
    shares = STABLE["female_1961"]
    with pytest.raises(DataError, match="open group"):
        demography.van_de_walle(smooth(), shares * 1000)
    with pytest.raises(DataError, match="per 1"):
        demography.van_de_walle(smooth(), shares, single=42.33)
    with pytest.raises(DataError, match="from 0 to 50"):
        demography.stable_mean_age(smooth(), shares[:6])
