import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

from nuptial_bayes import DataError, demography
from tests.demography.published import fives, from_values, india, schedule_of

# The appendix to Malaker's chapter 2: men in 1941-51, in groups, single years and at exact ages.
GROUPS = [0.989, 0.977, 0.888, 0.698, 0.395, 0.185, 0.091, 0.063, 0.055, 0.042, 0.036]
YEARS = """9794 9862 9911 9939 9944 9924 9877 9801 9694 9554 9381 9173 8924 8630 8291 7930 7560 7095
6497 5818 5147 4468 3854 3351 2930 2515 2117 1780 1519 1318 1145 1000 885 794 726 678 650 629 607
586 575 574 564 537 500 469 442 417 395 376 362"""
EXACT = [0.9452, 0.8165, 0.5523, 0.2754, 0.1241, 0.0765, 0.0582, 0.0476, 0.0418]


def test_sprague_gives_the_appendix():
    graduated = demography.graduate(from_values(GROUPS, 0), "sprague")
    single = graduated.single([str(age) for age in range(51)]).value[0]
    assert_allclose(single, np.array(YEARS.split(), float) / 1e4, atol=1e-4)
    assert_allclose(graduated.single(fives(0, 55)).value[0], GROUPS)


@pytest.mark.parametrize("method", ["monotone", "sprague"])
def test_exact_ages_are_close_to_those_graduated_by_eye(method):
    graduated = demography.graduate(from_values(GROUPS, 0), method)
    assert_allclose(graduated.single(np.arange(10, 55, 5)).value[0], EXACT, atol=0.007)


def test_linear_gives_table_7_4():
    pattern = from_values([0.9856, 0.6962, 0.2273, 0.0797, 0.045, 0.0323, 0.0291])
    single = demography.graduate(pattern, "linear").single(np.arange(15, 45, 5)).value[0]
    assert_allclose(single, [0.841, 0.462, 0.154, 0.062, 0.039, 0.031], atol=6e-4)


def test_monotone_is_isotonic_regression_in_every_draw():
    rough = from_values([0.9, 0.4, 0.1, 0.12, 0.15, 0.03, 0.02, 0.04], total=200)
    graduated = demography.graduate(rough)
    before, after = (s.single(fives(10, 50)).sample[:50, 0] for s in (rough, graduated))
    assert_allclose(after, [isotonic_regression(row, increasing=False).x for row in before])
    assert np.diff(graduated.single(np.arange(10.1, 50, 0.1)).sample).max() < 1e-12


@pytest.mark.parametrize("method", ["monotone", "linear"])
def test_ages_before_the_table_stay_unknown(method):
    graduated = demography.graduate(from_values([0.9, 0.4, 0.1], 15), method)
    assert np.isnan(float(graduated.married_by(15)))


@pytest.mark.parametrize("sex", ["female", "male"])
def test_splitting_ten_year_groups_gives_the_1951_census(sex):
    censuses = india(sex)
    single = censuses.sel(year=1951).single(fives(0, 55)).value[0]
    wide = {
        "age": ["0-4", "5-14", "15-24", "25-34", "35-44", "45-54"],
        "proportion_single": [single[0], *single[1:].reshape(-1, 2).mean(axis=1)],
    }
    like = [censuses.sel(year=1941), censuses.sel(year=1961)]
    split = demography.split_age_groups(schedule_of(pd.DataFrame(wide)), like)
    assert_allclose(split.single(fives(0, 55)).value[0], single, atol=0.0013)


def test_splitting_keeps_the_number_single_and_stays_below_one():
    wide = schedule_of(pd.DataFrame({"age": ["10-19", "20-29"], "proportion_single": [0.9, 0.2]}))
    people = pd.Series([6, 4, 3, 1], fives(10, 30))
    like = from_values([0.8, 0.4, 0.2, 0.05])
    split = demography.split_age_groups(wide, like, population=people, ages=[10, 20, 30])
    assert_allclose(split.single(fives(10, 30)).value[0], [1, 0.75, 0.8 / 3.25, 0.2 / 3.25])


def test_sprague_needs_five_groups():
    with pytest.raises(DataError, match="five or more"):
        demography.graduate(from_values([0.9, 0.4, 0.1]), "sprague")
