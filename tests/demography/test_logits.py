import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from nuptial_bayes import DataError, datasets, demography
from tests.demography.published import from_values, india, schedule_of

CENSUSES = schedule_of(datasets.india_censuses(source="guha_roy"), "year")
# Table 5, with 1941 as least squares on ages 15-49 gives it, and the errors of Table 3.
LINES = {
    "india_1": (
        [-0.83053, -0.80213, -0.70446, -0.76047, -0.5684, -0.42715, -0.32102, 0.05503],
        [0.50834, 0.54126, 0.55730, 0.61640, 0.7254, 0.65565, 0.86443, 1.05290],
        [0.011, 0.006, 0.006, 0.005, 0.019, 0.020, 0.012, 0.016],
    ),
    "india_2": (
        [-0.67750, -0.64229, -0.53854, -0.57840, -0.3665, -0.21420, -0.05710, 0.37615],
        [0.64482, 0.68479, 0.70584, 0.77988, 0.9088, 0.84063, 1.09863, 1.33797],
        [0.007, 0.005, 0.003, 0.003, 0.020, 0.010, 0.002, 0.002],
    ),
}


@pytest.mark.parametrize("standard", LINES)
def test_tables_5_and_3(standard):
    line, (alpha, beta, error) = demography.logit_line(CENSUSES, standard), LINES[standard]
    assert_allclose(line["alpha"].value, alpha, atol=0.01)
    assert_allclose(line["beta"].value, beta, atol=0.01)
    assert_allclose(line["mean_squared_error"].value, error, atol=0.0015)


def test_the_pair_printed_for_1941_comes_from_ages_10_to_49():
    line = demography.logit_line(CENSUSES.sel(year=1941), "India I", ages=(10, 50))
    assert (float(line["alpha"]), float(line["beta"])) == pytest.approx((-0.1848, 0.8985), abs=1e-4)


def test_residuals_of_table_3_and_the_fit_of_table_4():
    residual = demography.logit_line(CENSUSES.sel(year=1901), "india_2")["residual"].value[0]
    assert_allclose(100 * residual, [2.1, -1.5, -0.1, 0.2, 0.3, 0, -0.2], atol=0.11)
    japan = demography.logit_line(schedule_of(datasets.japan_censuses(), "year"), "japan")
    fitted = [
        [0.820, 0.310, 0.096, 0.046, 0.028, 0.021, 0.017],
        [0.985, 0.708, 0.239, 0.092, 0.047, 0.031, 0.023],
    ]
    assert_allclose(japan["fitted"].value, fitted, atol=0.003)


def test_brass_joins_the_means_of_two_halves():
    y = logit([0.091, 0.020, 0.009, 0.005, 0.005]) / 2
    x = logit([0.096, 0.028, 0.016, 0.012, 0.010]) / 2
    beta = (y[2:].mean() - y[:2].mean()) / (x[2:].mean() - x[:2].mean())
    line = demography.logit_line(CENSUSES.sel(year=1971), "india_2", method="group_average")
    assert float(line["beta"]) == pytest.approx(beta)
    assert float(line["alpha"]) == pytest.approx(y[:2].mean() - beta * x[:2].mean())


def test_the_raw_singulate_means():
    raw = [16.1, 16.0, 16.2, 16.1, 16.4, 16.9, 16.8, 17.7]
    assert_allclose(CENSUSES.smam(start=15).value, raw, atol=0.06)


def test_standards_are_close_to_guha_roys():
    second, first = map(demography.build_standard, (CENSUSES, CENSUSES.sel(year=1961)))
    assert_allclose(second, datasets.standard("india_2")[second.index], atol=0.012)
    assert_allclose(first, datasets.standard("india_1")[first.index], atol=0.017)


def test_a_schedule_lies_on_the_standard_made_from_it():
    men = india("male").sel(year=1971)
    line = demography.logit_line(men, demography.build_standard(men, smooth=False))
    assert (float(line["alpha"]), float(line["beta"])) == pytest.approx((0, 1))


def test_first_differences():
    differences = demography.first_differences(CENSUSES.sel(year=1971)).summary()
    assert differences["age"][differences["estimate"].idxmax()] == "15-19"
    single = [1, 0.881, 0.429, 0.091, 0.020, 0.009, 0.005, 0.005, 0.004]
    assert_allclose(differences["estimate"], -np.diff(single), atol=1e-12)


def test_proportions_without_a_logit_are_refused():
    with pytest.raises(DataError, match=r"no logit.*'age 25-29'"):
        demography.logit_line(from_values([0.9, 0.4, 0.1, 0]), "india_1", ages=(15, 30))
    with pytest.raises(DataError, match="rises with age"):
        demography.build_standard(from_values([0.9, 0.1, 0.3]), smooth=False)
