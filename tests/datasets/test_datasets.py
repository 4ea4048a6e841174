import numpy as np
import pytest
from numpy.testing import assert_allclose

from nuptial_bayes import DataError, datasets


@pytest.mark.parametrize(
    ("table", "keys", "rows"),
    [
        (datasets.india_censuses(), ["year", "sex"], 8 * 2 * 11),
        (datasets.india_censuses(source="guha_roy"), ["year", "sex"], 8 * 8),
        (datasets.india_states_1961().drop(columns="year"), ["state", "sex"], 15 * 2 * 8),
        (datasets.japan_censuses(), ["year"], 2 * 7),
        (datasets.india_marriage_patterns(), ["pattern"], 4 * 8),
    ],
)
def test_tables_are_tidy_and_fall_with_age(table, keys, rows):
    assert list(table) == [*keys, "age", "proportion_single"]
    assert len(table) == rows
    assert table["proportion_single"].between(0, 1).all()
    assert table.groupby(keys)["proportion_single"].diff().max() <= 0


def test_every_census_has_its_year():
    tables = datasets.india_censuses(), datasets.india_states_1961(), datasets.japan_censuses()
    assert [sorted(set(table["year"])) for table in tables] == [
        list(range(1901, 1981, 10)),
        [1961],
        [1920, 1960],
    ]


def test_the_two_sources_agree_but_for_1951():
    both = datasets.india_censuses().merge(
        datasets.india_censuses(source="guha_roy"), on=["year", "sex", "age"]
    )
    gap = (both["proportion_single_x"] - both["proportion_single_y"]).abs()
    assert set(both["year"][gap > 0.0011]) == {1951}


@pytest.mark.parametrize(
    ("spelling", "first"), [("India I", 0.395), ("india_ii", 0.315), ("JAPAN", 0.966)]
)
def test_standards(spelling, first):
    standard = datasets.standard(spelling)
    assert standard["15-19"] == first
    assert standard.is_monotonic_decreasing


def test_state_covariates_give_the_means_and_sds_of_table_6_1():
    table = datasets.india_state_covariates().set_index("state")
    assert set(table.index) == set(datasets.india_states_1961()["state"])
    assert_allclose(
        table.mean(), [34.59, 13.71, 87.69, 44.88, 64.29, 99.4, 1.132, 17.51], rtol=5e-4
    )
    assert_allclose(
        table.std(ddof=0), [9.08, 8.29, 4.05, 14.56, 10.25, 22.12, 0.163, 6.78], rtol=3e-3
    )


@pytest.mark.parametrize(
    ("period", "sex", "years"),
    [("1901-11", "female", 23.31), ("1961-71", "male", 46.40), ("1961-71", "female", 44.30)],
)
def test_life_tables_give_the_expectations_of_life_in_the_thesis(period, sex, years):
    table = datasets.india_life_table(period, sex)
    assert table.years_lived(0, np.inf) == pytest.approx(years, abs=0.15)


def test_hutterite_rates_sum_to_coales_total():
    assert 5 * datasets.marital_fertility("hutterite").sum() == pytest.approx(12.44)


def test_unknown_names_are_refused():
    with pytest.raises(DataError, match="Choose 'india_1'"):
        datasets.standard("sweden")
    with pytest.raises(DataError, match="period must be one of '1901-11'"):
        datasets.india_life_table("1981-91", "female")
