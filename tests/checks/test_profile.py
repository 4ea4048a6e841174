import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import nuptial_bayes as nb
from tests import chance, oracle

CUTOFF = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def small():
    survey = oracle.survey(oracle.draw_women(np.random.default_rng(2), 150))
    return survey, nb.fit(nb.CoaleMcNeil(), survey)


def test_fixing_a_parameter_at_a_limit_costs_the_chi_squared_quantile(small):
    survey, fit = small
    table = fit.profile_intervals()
    for name in "mean", "sd", "ever":
        for limit in table.loc[name, ["lower", "upper"]]:
            held = nb.fit(nb.CoaleMcNeil(**{name: limit}), survey)
            assert 2 * (fit.loglik - held.loglik) == pytest.approx(CUTOFF, abs=2e-3)
    assert (table["lower"] < table["estimate"]).all()
    assert (table["estimate"] < table["upper"]).all()


def test_a_derived_parameter_agrees_with_scipy(small):
    survey, fit = small

    def deviance(free, a0):
        mean, ever = a0 + 11.36 * free[0] / 6.583, special.expit(free[1])
        loglik = oracle.loglik(lambda age, _: oracle.coale_mcneil(age, mean, free[0], ever), survey)
        return 2 * (fit.loglik - loglik)

    for limit in fit.profile_intervals("a0", prob=0.8).loc["a0", ["lower", "upper"]]:
        least = optimize.minimize(deviance, [4.5, 2.5], (limit,), "Nelder-Mead").fun
        assert least == pytest.approx(stats.chi2.ppf(0.8, 1), abs=0.02)


def test_a_parameter_at_its_bound_has_one_limit():
    women = oracle.draw_women(np.random.default_rng(2), 150, ever=1, youngest=40)
    survey = oracle.survey(women.query("afm < age"))  # One single woman would lift it off.
    with pytest.warns(nb.IdentificationWarning, match="bound"):
        fit = nb.fit(nb.CoaleMcNeil(), survey)
    estimate, lower, upper = fit.profile_intervals("ever").loc["ever"]
    assert estimate == upper == 1
    held = nb.fit(nb.CoaleMcNeil(ever=lower), survey)
    assert 2 * (fit.loglik - held.loglik) == pytest.approx(CUTOFF, abs=2e-3)


def test_fixed_and_cancelled_parameters_have_no_interval(women):
    with pytest.warns(nb.IdentificationWarning, match="'ever' is not identified"):
        fit = nb.fit(nb.CoaleMcNeil(sd=4.5), oracle.survey(women, "ever_married"))
    table = fit.profile_intervals()
    assert table.loc["ever"].isna().all()
    assert table.loc["sd"].tolist() == pytest.approx([4.5] * 3)


def test_copies_in_clusters_give_the_interval_of_one_copy(women):
    copies = oracle.survey(pd.concat([women.reset_index()] * 4), cluster="index")
    once, clustered = (
        nb.fit(nb.CoaleMcNeil(), survey, by="urban").profile_intervals("mean").eval("upper - lower")
        for survey in (oracle.survey(women), copies)
    )
    # The design-based width rests on the sd of 1,500 women's scores.
    np.testing.assert_allclose(clustered, once, rtol=chance.sd_error(1500, 2, kurtosis=4))


def test_a_linear_census_model_has_students_interval():
    ages = ["15-19", "20-24", "25-29", "30-34", "35-39"]
    standard = pd.Series([0.7, 0.3, 0.1, 0.05, 0.03], ages)
    table = pd.DataFrame({"age": ages, "single": [0.8, 0.42, 0.13, 0.08, 0.04]})
    census = nb.Census(table, age="age", proportion_single="single")
    line = stats.linregress(special.logit(standard) / 2, special.logit(table["single"]) / 2)
    expected = stats.t.interval(0.95, 3, line.intercept, line.intercept_stderr)
    found = nb.fit(nb.LogitRelational(standard), census).profile_intervals("alpha")
    assert found.loc["alpha", ["lower", "upper"]].tolist() == pytest.approx(expected, abs=1e-3)


def test_what_cannot_be_profiled_is_refused(true_fit, pooled_fit):
    with pytest.raises(nb.DataError, match=r"no parameter 'mean'.*mean:urban"):
        true_fit.profile_intervals("mean")
    with pytest.raises(nb.FitError, match="method='mle'"):
        pooled_fit.profile_intervals()
