import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nuptial_bayes.errors import DataError
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.tabulated import Grouped, Tabulated
from nuptial_bayes.sources.census.source import Census

SINGLE = np.array([0.97, 0.8, 0.31, 0.1, 0.04, 0.02, 0.025, 0.012, 0.008])  # 10-14 to 50-54.
LOWER = np.arange(10, 55, 5.0)


def grouped(*rows, lower=LOWER):
    return Schedule(
        Grouped(lower, lower + 5, np.array([rows])), pd.DataFrame({"g": range(len(rows))})
    )


def test_straight_lines_are_a_uniform_distribution_and_stop_with_the_data():
    curves = Tabulated([10, 20, 30], [[[0, 0.4, 0.8], [0, 0.5, np.nan]]])
    schedule = Schedule(curves, pd.DataFrame({"g": [0, 1]}))
    expected = [[0, 0.2, 0.4, 0.6], [0, 0.25, 0.5, np.nan]]
    assert_allclose(schedule.married_by([5, 15, 20, 25]).value, expected)
    assert_allclose(schedule.mean_age().value, [20, np.nan])
    assert_allclose(schedule.sd_age().value, [20 / 12**0.5, np.nan])
    assert_allclose(schedule.quantile_age(0.25).value, [15, np.nan])


def test_the_table_and_its_unions_stand_even_where_they_rise():
    schedule = grouped(SINGLE)
    assert list(schedule.single(["35-39", "40-44"]).value[0]) == [0.02, 0.025]
    assert float(schedule.single("15-24")) == pytest.approx(0.555)


def test_the_interpolation_keeps_the_means_and_is_monotone():
    schedule = grouped(SINGLE)
    fine = schedule.single(10.005 + np.arange(4500) / 100).value[0]
    assert_allclose(fine.reshape(9, -1).mean(axis=1), SINGLE, atol=1e-5)
    assert (np.diff(fine[:2500]) <= 0).all()
    years = schedule.single([str(age) for age in range(10, 55)]).value[0]
    assert_allclose(years, fine.reshape(45, -1).mean(axis=1), atol=1e-5)


@pytest.mark.parametrize(("first", "last"), [(0, 9), (1, 9), (0, 8), (1, 8)])
def test_smam_is_hajnals(first, last):
    never = SINGLE[7:last].mean()
    hajnal = (LOWER[first] + 5 * SINGLE[first:8].sum() - 50 * never) / (1 - never)
    alone = grouped(SINGLE[first:last], lower=LOWER[first:last])
    padded = np.where((np.arange(9) >= first) & (np.arange(9) < last), SINGLE, np.nan)
    among_others = grouped(SINGLE, padded).sel(g=1)
    for schedule in (alone, among_others, among_others.aggregate(weights=[1])):
        assert float(schedule.smam()) == pytest.approx(hajnal)
        assert float(schedule.mean_age()) == pytest.approx(hajnal)
        assert float(schedule.ever()) == pytest.approx(1 - never)


def test_a_table_says_nothing_of_ages_before_it_starts():
    assert np.isnan(float(grouped(SINGLE[1:], lower=LOWER[1:]).married_by(15)))
    late = grouped(SINGLE[2:], lower=LOWER[2:])
    assert np.isnan(
        [float(late.smam()), float(late.married_by(18)), float(late.median_age())]
    ).all()


def test_overlapping_groups_are_refused():
    with pytest.raises(DataError, match="overlap"):
        Grouped([15, 15], [20, 25], np.ones((1, 1, 2)))


def test_five_year_groups_give_the_share_married_by_18_of_single_years(shared):
    def married(table):
        census = Census(table.query("sex == 'F'"), age="age", single="never_married", total="total")
        return observed(census, "district_code", draws=0).married_by(18)

    years = pd.read_csv(shared / "census_2011" / "single_years.csv.gz")
    years = years.query("level == 'district' and residence == 'Total'")
    error = (married(pd.read_csv(shared / "census_2011" / "districts.csv")) - married(years)).value
    assert abs(error.mean()) < 0.005
    assert error.std() < 0.015


def test_tied_groups_do_not_make_the_curve_rise():
    lower = np.arange(10.0, 50, 5)
    for tie in np.linspace(0.005, 0.1, 40):
        single = np.array([[[0.9, 0.5, 0.2, tie, tie, tie, tie / 2, tie / 2]]])
        curve = Grouped(lower, lower + 5, single).married(np.array([0]), np.linspace(10, 50, 401))
        assert np.diff(curve).min() > -1e-12
