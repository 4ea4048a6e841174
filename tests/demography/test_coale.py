import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import exp1

from nuptial_bayes import IdentificationWarning, demography
from tests.demography.published import from_values


def standard(years):
    """The share married under Coale's risk, in closed form."""
    risk = 0.174 / 0.309 * (exp1(4.411 * np.exp(-0.309 * max(years, 0))) - exp1(4.411))
    return 1 - np.exp(-risk)


def test_the_risk_gives_the_standard_schedule():
    # The appendix to Malaker's chapter 7, for pattern I, at ages 12, 15 and 20.
    for age, married in (12, 0.105), (15, 0.6416), (20, 0.9502):
        risk = quad(lambda a: float(demography.coale_risk(a, a0=10.2, k=0.387)), 10.2, age)[0]
        assert 0.9906 * (1 - np.exp(-risk)) == pytest.approx(married, abs=0.002)
    assert float(demography.coale_risk(9, a0=10.2, k=0.387)) == 0


@pytest.mark.parametrize(("a0", "k", "start"), [(9, 0.45, 10), (13.5, 0.7, 10), (16, 1.0, 15)])
def test_ratios_recover_a_curve_of_coales(a0, k, start):
    married = [
        quad(lambda a: 0.9 * standard((a - a0) / k), age, age + 5)[0] / 5
        for age in range(start, start + 20, 5)
    ]
    result = demography.coale_ratios(from_values(1 - np.array(married), start), start=start)
    assert_allclose(result.to_frame()[["a0", "k", "ever"]], [[a0, k, 0.9]], atol=0.002)


@pytest.mark.parametrize(
    ("single", "ratios", "estimates"),
    [
        ([0.8324, 0.2584, 0.0536, 0.0182], [0.226, 0.784, 0.964], [10.10, 0.489, 0.9824]),
        ([0.9856, 0.6962, 0.2273, 0.0797], [0.047, 0.393, 0.840], [13.29, 0.545, 0.9486]),
    ],
)
def test_patterns_2_and_4_of_the_appendix(single, ratios, estimates):
    row = demography.coale_ratios(from_values(single)).to_frame().iloc[0]
    assert_allclose(row[["r1", "r2", "r3"]], ratios, atol=6e-4)
    assert (np.abs(row[["a0", "k", "ever"]] - estimates) < [0.05, 0.02, 0.015]).all()


def test_pattern_3_puts_c_above_one_as_the_appendix_says():
    with pytest.warns(IdentificationWarning, match="above 1"):
        result = demography.coale_ratios(from_values([0.9486, 0.4959, 0.0997, 0.0248]))
    assert_allclose(result.to_frame()[["a0", "k"]], [[10.92, 0.682]], atol=0.01)


def test_the_estimates_printed_for_pattern_1_miss_its_ratio():
    first, second = (quad(lambda a: standard((a - 10.2) / 0.387), x, x + 5)[0] for x in (10, 15))
    with pytest.warns(IdentificationWarning, match="above 1"):
        result = demography.coale_ratios(from_values([0.669, 0.155, 0.0245, 0.0094]))
    assert first / second < float(result["r1"]) - 0.1
    assert_allclose(result.to_frame()[["r1", "a0", "k"]], [[0.392, 8.71, 0.49]], atol=0.005)


def test_ratios_that_no_curve_has_give_nan():
    with pytest.warns(IdentificationWarning, match="No curve"):
        assert np.isnan(float(demography.coale_ratios(from_values([1, 1, 0.5, 0.2]))["k"]))
