import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from nuptial_bayes import DataError, datasets, demography
from nuptial_bayes.results.estimate import Estimate
from tests import chance
from tests.demography.published import exact, printed

COVARIATES, INDICES = datasets.india_state_covariates(), printed("state_indices")
FEMALE = ["female_literacy", "sex_ratio_single", "female_workers", "urban"]
MALE = ["male_literacy", "sex_ratio_single", "male_workers", "income", "in_agriculture", "urban"]


@pytest.mark.parametrize(
    ("sex", "predictors", "correlations", "r_squared"),
    [
        ("female", FEMALE, [0.8224, -0.354, -0.2622, 0.1468], [0.6763, 0.6941, 0.7014, 0.7022]),
        (
            "male",
            MALE,
            [0.682, 0.105, -0.5913, 0.3416, -0.6709, 0.269],
            [0.4651, 0.5639, 0.5935, 0.61, 0.6126, 0.6127],
        ),
    ],
)
def test_tables_6_4_and_6_6(sex, predictors, correlations, r_squared):
    means = INDICES[f"mean_{sex}"].replace(20.0, 20.1)  # The thesis used 20.1 for Kerala's women.
    result = demography.correlates(exact(means), COVARIATES[::-1], predictors)
    assert_allclose(result["correlation"].value[0], correlations, atol=0.0025)
    assert_allclose(result["r_squared"].value[0], r_squared, atol=0.001)


def test_with_no_draws_the_intervals_are_the_textbook_ones():
    table = demography.correlates(exact(INDICES["mean_female"]), COVARIATES, FEMALE)[
        "coefficient"
    ].summary()
    ols = sm.OLS(INDICES["mean_female"].to_numpy(), sm.add_constant(COVARIATES[FEMALE])).fit()
    assert_allclose(table["estimate"], ols.params)
    gap = (table[["lower", "upper"]].to_numpy() - ols.conf_int()).div(ols.bse, axis=0)
    assert gap.abs().max().max() < chance.quantile_error(stats.t(ols.df_resid), 0.025, 4000, 10)


def test_each_areas_uncertainty_reaches_the_slope():
    rng = np.random.default_rng(0)
    x, se = np.linspace(-1, 1, 40), np.linspace(0.1, 2, 40)
    areas = pd.DataFrame({"area": range(40), "x": x})
    sample = 3 * x + np.r_[np.zeros((1, 40)), se * rng.normal(size=(4000, 40))]
    slope = demography.correlates(Estimate(sample, areas[["area"]], "age"), areas, "x")
    # Each area's own error, and as much again in the scatter that it adds about the line.
    own = (x**2 * se**2).sum() / (x @ x) ** 2
    row = slope["coefficient"].summary().iloc[1]
    assert row["estimate"] == pytest.approx(3)
    error = 0.015 + chance.sd_error(4000)  # Student's t is a little wider than the normal.
    assert row["se"] == pytest.approx(np.sqrt(own + (se**2).mean() / (x @ x)), rel=error)


@pytest.mark.parametrize(
    ("covariates", "predictors", "message"),
    [
        (COVARIATES[1:], "urban", "no covariates for 'state=Andhra Pradesh'"),
        (pd.concat([COVARIATES] * 2), "urban", "one row of covariates"),
        (COVARIATES.assign(rural=100 - COVARIATES["urban"]), ["urban", "rural"], "'rural' is"),
        (COVARIATES.assign(urban=np.nan), "urban", "no number"),
        (COVARIATES, "urbn", "Did you mean 'urban'"),
    ],
)
def test_bad_covariates_are_refused(covariates, predictors, message):
    with pytest.raises(DataError, match=message):
        demography.correlates(exact(INDICES["mean_male"]), covariates, predictors)
