import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate
from tests import chance

DRAWS = 50_000  # A share of them has an sd of at most 0.0022.


def normal(means, labels=None, sd=1.0, draws=DRAWS, seed=0, unit="years"):
    noise = np.random.default_rng(seed).normal(0, sd, (1 + draws, len(means)))
    noise[0] = 0
    labels = pd.DataFrame(labels or {"area": list("abcd"[: len(means)])})
    return Estimate(noise + means, labels, "x", unit)


def test_the_summary_is_the_central_interval():
    table = normal([10, 20]).summary(0.9)
    assert list(table) == ["area", "estimate", "se", "lower", "upper"]
    error = chance.quantile_error(stats.norm, 0.05, DRAWS, 2)
    assert_allclose(table.iloc[1, 1:].astype(float), [20, 1, 18.355, 21.645], atol=error)
    with pytest.raises(DataError, match="prob"):
        normal([1]).summary(95)


def test_arithmetic_is_draw_by_draw():
    a, b = normal([10]), normal([4], seed=1, draws=10_000)
    assert (a - a).summary().se[0] == 0
    assert (a - b).summary().se[0] == pytest.approx(2**0.5, rel=chance.sd_error(10_000))
    assert (a - normal([4], draws=0)).summary().se[0] == pytest.approx(
        1, rel=chance.sd_error(DRAWS)
    )
    assert [float(x) for x in (1 - a, np.float64(2) * a, 20 / a, -a, a + 1)] == [-9, 20, 2, -10, 11]
    assert ((a - b) * 2).name == "(x - x) * 2"


def test_groups_are_paired_by_label_not_position():
    districts = normal([1, 2, 3], {"state": ["y", "x", "y"], "district": [1, 2, 3]})
    states = normal([10, 20], {"state": ["x", "y"]})
    assert list((states - districts).value) == [19, 8, 17]
    assert list((states - normal([2, 1], {"state": ["y", "x"]})).value) == [9, 18]
    with pytest.raises(DataError, match="cannot be paired"):
        states - normal([1, 2])


def test_selection_and_draws_by_age():
    ages = pd.Index([15, 18, 20], name="age")
    estimate = Estimate(
        np.arange(18).reshape(3, 2, 3), pd.DataFrame({"g": ["a", "b"]}), "x", "", ages
    )
    assert float(estimate.sel(g="b", age=18)) == 4
    assert estimate.sel(age=[15, 20]).summary().estimate.tolist() == [0, 2, 3, 5]
    assert estimate.draws.sel(age=20).values.tolist() == [[8, 11], [14, 17]]
    with pytest.raises(DataError, match="no level 'c'"):
        estimate.sel(g="c")
    with pytest.raises(TypeError, match="one group"):
        float(estimate)


def test_labels_stay_text_in_a_notebook():
    assert "<b>" not in normal([1], {"area": ["<b>a</b>"]})._repr_html_()


def test_ranks_have_intervals():
    estimate = normal([0, 0.5, 20, np.nan])
    table = estimate.rank().summary()
    assert_allclose(
        table[["estimate", "lower", "upper"]].T,
        [[3, 2, 1, np.nan], [2, 2, 1, np.nan], [3, 3, 1, np.nan]],
    )
    first = (estimate.rank(ascending=True).draws[:, 0] == 1).mean()
    assert float(first) == pytest.approx(stats.norm.cdf(0.5 / 2**0.5), abs=0.01)
    nested = normal([1, 2, 3, 4], {"state": list("xyxy"), "district": range(4)})
    assert list(nested.rank(within="state").value) == [2, 2, 1, 1]


def test_exceedance_is_the_tail_probability():
    shares = normal([0.25, 0.32, np.nan], sd=0.05, unit="proportion")
    assert_allclose(shares.exceedance(0.3).value, stats.norm.sf([1, -0.4, np.nan]), atol=0.01)
    versus = shares.sel(area="b").exceedance(shares.sel(area="a"))
    assert float(versus) == pytest.approx(stats.norm.cdf(1.4 / 2**0.5), abs=0.01)
    with pytest.raises(DataError, match="Divide 30 by 100"):
        shares.exceedance(30)
    with pytest.raises(DataError, match="no draws"):
        normal([1], draws=0).exceedance(0)
