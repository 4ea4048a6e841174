"""Small versions of the calibration studies, on the hazard model, which compiles fastest."""

import numpy as np
import pandas as pd
import pytest

import nuptial_bayes as nb
from benchmarks import backtest, calibration
from tests import chance

HAZARD = calibration.CASES[1]


@pytest.fixture(scope="module")
def sampled():
    values, sources, priors = calibration.from_the_prior(HAZARD, 80)
    options = {"by": "replicate", "priors": priors, "chains": 1, "warmup": 100, "draws": 200}
    return calibration.fit_quietly(HAZARD.model, sources, "nuts", **options), values


def test_nuts_ranks_the_truth_uniformly_and_learns_from_the_data(sampled):
    table = calibration.rank_table(*sampled)
    assert len(table) == 6
    assert (table["p_value"] > chance.FALSE_ALARM / 6).all()
    assert (table["sd_ratio"] < 0.2).all()  # The greatest is about 0.12, sd 0.012.


def test_the_ranks_would_show_a_bias_of_one_point_in_child_marriage(sampled):
    fit, values = sampled
    table = calibration.rank_table(fit, {"married_by(18)": values["married_by(18)"] + 0.01})
    assert table["p_value"].item() < 1e-6


def test_the_backtest_hides_the_future_and_counts_fits_that_cannot_predict():
    women = pd.DataFrame({"age": 35, "age_first_union": np.r_[12:35, np.nan].repeat(10)})
    rows = backtest.cohorts(women)
    assert rows.groupby("censored_at")["known"].max().tolist() == [19, 24]
    # No woman is seen in the last band, so maximum likelihood knows nothing of it.
    table = backtest.predictions(nb.PiecewiseHazard(breaks=[10, 18, 25, 30]), "mle", rows)
    assert table["later"].tolist() == [180] * 4
    assert [(row.value, row.unit) for row in backtest.scores("", table)] == [(4, "of 4")]
