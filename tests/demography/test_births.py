import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from nuptial_bayes import DataError, datasets, demography
from tests.demography import published
from tests.demography.published import exact, fives, schedule_of, smooth

RATES = datasets.marital_fertility()
PATTERNS = schedule_of(datasets.india_marriage_patterns(), "pattern")
TABLES = {
    "women": datasets.india_life_table("1951-61", "female"),
    "men": datasets.india_life_table("1951-61", "male"),
}


@pytest.mark.parametrize(
    ("age", "births", "daughters"),
    [(15, 6.35, 1.84), (17, 6.04, 1.78), (19, 5.73, 1.68), (21, 5.27, 1.53)],
)
def test_tables_5_7_and_5_4(age, births, daughters):
    result = demography.fertility(smooth(), RATES, age_at_marriage=age, **TABLES)
    assert round(float(result["total_fertility_one_age"]), 2) == births
    assert float(result["net_reproduction_one_age"]) == pytest.approx(daughters, abs=0.031)


def test_table_5_6():
    result = demography.fertility(PATTERNS, RATES, **TABLES)
    assert_allclose(result["net_reproduction"].value, [1.79, 1.73, 1.63, 1.48], atol=0.05)


@pytest.mark.parametrize(
    ("married", "birth_rate"),
    [
        ([169_492, 174_018, 155_991, 129_884, 100_774, 72_758], 41.87),
        ([50_743, 122_747, 133_435, 120_228, 95_550, 70_835], 31.71),
    ],
)
def test_table_5_3(married, birth_rate):
    # It prints only the married, in hundreds, so any larger population gives the same births.
    women = pd.Series(210_000, fives(15, 45))
    schedule = PATTERNS.sel(pattern="I")
    dissolved = 1 - schedule.single(fives(15, 45)).value[0] - married / women
    result = demography.fertility(
        schedule, RATES, population=women, total=4_382_700, dissolved=dissolved
    )
    assert 1000 * float(result["birth_rate"]) == pytest.approx(birth_rate, abs=0.02)


def test_the_formula_of_table_5_8():
    printed = exact(pd.Series([1.84, 1.78, 1.68, 1.53], pd.Index([15, 17, 19, 21], name="age")))
    result = demography.Measures("", {"total_fertility": printed, "net_reproduction": printed})
    change = demography.fertility_change(result.sel(age=15), result)
    # The table has 5.6, 16.5 and 35.3.
    assert_allclose(
        -100 * change["growth_rate_same_generation"].value, [0, 5.3, 14.3, 27.6], atol=0.05
    )


def test_rates_agree_with_a_sum_over_ages_at_marriage_and_birth():
    age = np.arange(0.01, 45, 0.02)
    rate = np.r_[0, 0, 0, RATES][(age // 5).astype(int)] * 0.02
    brides = published.coale_mcneil_density(age) * 0.02
    reached = np.tri(len(age)) - np.eye(len(age)) / 2
    couples = (reached * np.exp(-0.02 * (age[:, None] - age))) @ brides * np.exp(-0.01 * age)
    daughters = 0.4878 * rate * couples
    growth = brentq(lambda r: daughters @ np.exp(-r * age) - 1, -0.1, 0.1)
    women, men = map(published.constant_mortality, (0.01, 0.02))
    row = demography.fertility(smooth(), RATES, women=women, men=men).to_frame().iloc[0]
    assert row["total_fertility"] == pytest.approx(rate @ published.coale_mcneil(age), abs=0.002)
    assert row["net_reproduction"] == pytest.approx(daughters.sum(), abs=0.001)
    assert row["generation"] == pytest.approx(np.average(age, weights=daughters), abs=0.005)
    assert row["growth_rate"] == pytest.approx(growth, abs=3e-5)


def test_later_marriage_lowers_every_rate():
    people = {"population": pd.Series(40, fives(15, 45)), "total": 1000}
    early, late = (demography.fertility(smooth([m]), RATES, **TABLES, **people) for m in (18, 22))
    change = demography.fertility_change(early, late).to_frame().iloc[0]
    assert change.pop("generation") > 0
    assert len(change) == 7
    assert (change < -0.05).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marital_fertility": RATES * 1000}, "above 1"),
        ({"women": TABLES["women"]}, "both life tables"),
        ({"population": pd.Series(1, fives(15, 45))}, "Pass total="),
        ({"population": pd.Series(1, fives(15, 40)), "total": 9}, "lacks the age groups '40-44'"),
        ({"total": 9}, "needs population="),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        demography.fertility(smooth(), **{"marital_fertility": RATES, **options})
