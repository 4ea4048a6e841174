import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from nuptial_bayes.errors import DataError
from tests.results.known_curves import EVER, TRUTH, shifted


def test_measures_match_scipy():
    schedule = shifted(draws=3)
    never = 1 - EVER * TRUTH.cdf(50)
    years = integrate.quad(lambda age: 1 - EVER * TRUTH.cdf(age), 0, 50)[0]
    pairs = [
        (schedule.married_by(18), EVER * TRUTH.cdf(18)),
        (schedule.single(18), 1 - EVER * TRUTH.cdf(18)),
        (schedule.single("15-19"), 1 - EVER * integrate.quad(TRUTH.cdf, 15, 20)[0] / 5),
        (schedule.hazard(20), EVER * TRUTH.pdf(20) / (1 - EVER * TRUTH.cdf(20))),
        (schedule.ever(), EVER),
        (schedule.mean_age(), 20),
        (schedule.sd_age(), 4.5),
        (schedule.median_age(), TRUTH.median()),
        (schedule.quantile_age(0.1), TRUTH.ppf(0.1)),
        (schedule.smam(), (years - 50 * never) / (1 - never)),
        (schedule.among_married().married_by(18), TRUTH.cdf(18)),
        (schedule.until(22).mean_age(), TRUTH.expect(ub=22, conditional=True)),
        (schedule.until(22).median_age(), TRUTH.ppf(TRUTH.cdf(22) / 2)),
    ]
    assert_allclose([float(ours) for ours, _ in pairs], [truth for _, truth in pairs], rtol=1e-4)


def test_a_posterior_reports_the_mean_of_each_measure():
    schedule = shifted(sd=2)
    schedule.curves.posterior_mean = True
    share = schedule.married_by(15)
    assert float(share) == pytest.approx(float(share.draws.mean()))


@pytest.mark.parametrize(
    "weights",
    [
        [1, 3],
        {"b": 3, "a": 1},
        pd.Series([3, 1], pd.Index(["b", "a"], name="area")),
        pd.DataFrame({"area": ["b", "a"], "women": [3, 1]}),
        None,
    ],
)
def test_aggregation_mixes_the_curves(weights):
    parts = shifted([0, 4], ever=[1, 0.5], draws=3, sizes=np.array([10.0, 30.0]))
    whole = parts.aggregate(weights=weights)
    assert float(whole.ever()) == pytest.approx(0.625)
    assert float(whole.mean_age()) == pytest.approx(20 + 4 * 0.6, rel=1e-5)
    assert float(whole.sd_age()) == pytest.approx((4.5**2 + 16 * 0.6 * 0.4) ** 0.5, rel=1e-4)
    median = float(whole.median_age())
    assert 0.4 * TRUTH.cdf(median) + 0.6 * TRUTH.cdf(median - 4) == pytest.approx(0.5)
    assert_allclose(
        whole.married_by(20).draws[:, 0], parts.married_by(20).draws.values @ [0.25, 0.75]
    )


def test_aggregation_by_a_label_allows_groups_that_never_marry():
    labels = {"state": list("xyxy"), "district": range(4)}
    states = shifted([0, 1, 2, 3], [1, 1, 1, 0], draws=0, labels=labels).aggregate("state", [1] * 4)
    assert_allclose(states.mean_age().value, [21, 21], rtol=1e-5)


def test_the_summary_has_a_row_for_each_group_and_measure():
    table = shifted([0, 1], draws=20).summary()
    assert list(table.area) == ["a"] * 8 + ["b"] * 8
    assert table.query("measure == 'mean age at marriage'").estimate.round(3).tolist() == [20, 21]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.married_by("18"), "age in years"),
        (lambda s: s.married_by(-1), "age in years"),
        (lambda s: s.until(25).married_by(30), "ends at age 25"),
        (lambda s: s.until(25).until(30), "at most 25"),
        (lambda s: s.quantile_age(50), "between 0 and 1"),
        (lambda s: s.sel(aera="a"), "Did you mean 'area'"),
        (lambda s: s.aggregate(), "Pass weights"),
        (lambda s: s.aggregate(weights=[0, 0]), "all zero"),
        (lambda s: s.aggregate(weights=pd.DataFrame({"area": ["a"], "n": [1]})), "no weight"),
    ],
)
def test_bad_questions_are_refused(ask, message):
    with pytest.raises(DataError, match=message):
        ask(shifted([0, 1], draws=0))
