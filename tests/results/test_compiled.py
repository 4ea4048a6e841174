"""Measures of many groups are compiled. They must be those of SciPy, and of the few-group path."""

import os
import pickle
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import nuptial_bayes as nb
from nuptial_bayes._util.fast_logs import with_fast_logs
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.models import gamma_tail
from nuptial_bayes.results import measuring, ranking, recipe
from nuptial_bayes.results.measuring import Ask

WOMEN = nb.simulate.districts(women=9000, districts=9, states=2).women
WOMEN = WOMEN.assign(band=np.digitize(WOMEN["age"], [30, 40]), left=14 + WOMEN.index % 5 * 1.5)
POOL = nb.Pool(["state", "district"], across="band")
TREND = nb.Pool("district", across="birth_year")
AGES = np.array([0, 11.5, 18, 22.3, 40])
ASKS = [
    *(Ask("married", (AGES,)), Ask("hazard", (AGES[2:4],)), Ask("ever"), Ask("never", (40.0,))),
    Ask("single_in", (np.array([15, 17.5, 0]), np.array([20, 18.5, 33]))),
    *(Ask("years_single", (np.arange(5.0, 41, 5),)), Ask("moments"), Ask("quantile", (0.3,))),
]


class ExtremeValue(nb.Curve):
    parameters = (
        nb.Parameter("mode", (12, 30)),
        nb.Parameter("scale", (1, 8), "log"),
        nb.Parameter.ever(),
    )

    def log_married(self, age, mode, scale):
        return -jnp.exp((mode - age) / scale)


def survey(women=WOMEN, **options):
    return nb.Survey(women, age="age", age_at_marriage="age_at_marriage", sample="all", **options)


def census():
    table = WOMEN.assign(single=WOMEN["age_at_marriage"].isna(), age=WOMEN["age"] // 5 * 5)
    table = table.groupby(["state", "district", "age"], observed=True)["single"].agg(
        ["sum", "size"]
    )
    table = table.reset_index()
    table["age"] = [f"{age:.0f}-{age + 4:.0f}" for age in table["age"]]
    return nb.Census(table, age="age", single="sum", total="size")


def gaps():
    """One district's women are young, one's all marry, and one's never do."""
    first, second, third = (WOMEN["district"] == x for x in WOMEN["district"].unique()[:3])
    women = WOMEN[~(first & (WOMEN["age"] > 23)) & ~(second & WOMEN["age_at_marriage"].isna())]
    return survey(women.assign(age_at_marriage=women["age_at_marriage"].mask(third)))


FITS = {
    "coale": lambda: (nb.CoaleMcNeil(), survey(), {"pool": POOL}),
    "flexible": lambda: (nb.Flexible(), survey(), {"pool": POOL}),
    "own": lambda: (ExtremeValue(mode="band"), survey(), {}),
    "numpy moments": lambda: (nb.Logistic(start=5), survey(), {"by": "district"}),
    "gaps": lambda: (nb.PiecewiseHazard(breaks=[10, 17, 20, 25, 45]), gaps(), {"by": "district"}),
    "failed": lambda: (nb.CoaleMcNeil(), gaps(), {"by": "district"}),
    "spells": lambda: (
        nb.PiecewiseHazard("pupil", varying={"pupil": nb.Until("left")}),
        survey(),
        {},
    ),
    "census": lambda: (nb.LogitRelational("india_2"), census(), {"by": ["state", "district"]}),
    "trend": lambda: (nb.CoaleMcNeil(), survey(year=2016), {"pool": TREND}),
    "flexible trend": lambda: (nb.Flexible(), survey(year=2016), {"pool": TREND}),
}


@cache
def fitted(name):
    model, data, options = FITS[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return nb.fit(model, data, draws=20, progress=False, **options)


@pytest.fixture(autouse=True)
def _always_compile(monkeypatch):
    monkeypatch.setattr(measuring, "WORTH_COMPILING", 0)


def new_areas(name):
    labels = fitted(name).schedule().labels
    extra = labels[:3].astype({"district": object}).assign(district=["new", "other", "new"])
    with pytest.warns(nb.IdentificationWarning, match="new area"):
        return fitted(name).schedule(pd.concat([labels, extra, labels[:2]]))


SCHEDULES = {name: lambda name=name: fitted(name).schedule() for name in FITS} | {
    "new areas": lambda: new_areas("flexible"),
    "a few": lambda: fitted("flexible").schedule().take(np.array([7, 2, 3])),
    "states": lambda: fitted("flexible").schedule().aggregate("state"),
    "nested": lambda: fitted("coale").schedule().aggregate(["state", "band"]).aggregate(),
    "by age": lambda: fitted("census").schedule().aggregate("state"),
    "cut": lambda: fitted("coale").schedule().aggregate("band").until(41.5),
    "cut gaps": lambda: fitted("gaps").schedule().until(41.5),
    "wives": lambda: fitted("coale").schedule().among_married().aggregate("state"),
    "forecast": lambda: fitted("trend").schedule_in([2016, 2019, 2030]),
    "nation ahead": lambda: fitted("flexible trend").schedule_in([2019, 2030]).aggregate("year"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEDULES)
def test_compiled_measures_are_those_worked_out_directly(name, monkeypatch):
    monkeypatch.setattr(recipe, "_PER_CALL", 3000)  # So that there are several calls.
    schedule = SCHEDULES[name]()
    curves, groups = schedule.curves, schedule.positions
    assert curves.recipe(groups).has_moments == (name != "numpy moments")
    for ask, found in zip(ASKS, measuring.measure(curves, groups, ASKS), strict=True):
        expected = ask.directly(curves, groups)
        assert np.isfinite(expected).any()
        assert np.isnan(expected).any() == (name in ("gaps", "cut gaps", "failed"))
        # Bisection's last step is a straight line, which misses a kink by up to an hour.
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6, err_msg=ask.method)


def assert_measures(schedule, group, draw, married, knots):
    """Against root-finding and quadrature on a curve that has finished by the last knot."""
    end, ever = knots[-1], married(knots[-1])

    def integral(function, upper):
        points = [age for age in knots if 0 < age < upper]
        return integrate.quad(function, 0, upper, points=points, limit=200)[0]

    mean = integral(lambda age: 1 - married(age) / ever, end)
    square = integral(lambda age: 2 * age * (1 - married(age) / ever), end)
    expected = [
        *map(married, (15, 18, 20, 25)),
        *(ever, mean, np.sqrt(square - mean**2)),
        optimize.brentq(lambda age: married(age) - ever / 2, 0, end),
        integral(lambda age: 1 - married(age) / married(50), 50),
    ]
    found = [one.sample[draw, group] for one in schedule.main_measures(ever=True, smam=True)]
    tolerance = np.full(len(found), 1e-6)
    if end > 50:  # Coale and McNeil's rounded constants make the mean and sd approximate.
        tolerance[5:7] = 5e-4
    np.testing.assert_array_less(np.abs(np.divide(found, expected) - 1), tolerance)
    for share in (1e-6, 0.999):
        age = optimize.brentq(lambda age, p: married(age) / ever - p, 0, end, args=(share,))
        assert schedule.quantile_age(share).sample[draw, group] == pytest.approx(age, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coale", "flexible"])
@pytest.mark.parametrize("mixed", [False, True])
def test_measures_are_those_of_scipy(name, mixed):
    schedule, draw = fitted(name).schedule(), 5
    weights = np.arange(1.0, 1 + len(schedule)) if mixed else np.eye(len(schedule))[4]
    if name == "coale":
        mean, log_sd, logit = schedule.curves.predictors(schedule.positions)[draw].T
        knots = [10, 20, 30, 50, 300]

        def each(age):
            x = np.exp(-1.896 * ((age - mean) / np.exp(log_sd) + 0.805))
            return special.expit(logit) * special.gammaincc(0.604, x)
    else:
        knots = schedule.curves.knots
        totals = -np.log1p(-schedule.married_sample(knots)[draw])

        def each(age):
            return -np.expm1([-np.interp(age, knots, own) for own in totals])

    measured = schedule.aggregate(weights=weights) if mixed else schedule
    assert_measures(
        measured, 0 if mixed else 4, draw, lambda a: each(a) @ weights / weights.sum(), knots
    )


@pytest.mark.slow
def test_ages_beyond_the_data_are_unknown():
    schedule = fitted("gaps").schedule().sel(district=WOMEN["district"].unique()[:1].tolist())
    assert np.isfinite(schedule.married_by(25).sample).all()
    assert np.isfinite(schedule.until(25).median_age().sample).all()
    for unknown in (schedule.married_by(25.1), schedule.hazard(25), schedule.median_age()):
        assert np.isnan(unknown.sample).all()


@pytest.mark.slow
def test_a_comparison_measures_each_side_in_one_pass(monkeypatch):
    schedule, functions, start = fitted("coale").schedule(), [], Backend.start
    nation = schedule.aggregate()
    monkeypatch.setattr(recipe, "cores", lambda: 1)
    monkeypatch.setattr(Backend, "start", lambda *a: functions.append(a[1]) or start(*a))
    table = nb.compare(schedule, nation).summary().query("measure == 'median age at marriage'")
    assert len(functions) == 2
    expected = schedule.median_age().value - float(nation.median_age())
    np.testing.assert_allclose(table["difference"], expected, atol=1e-9)


def test_a_measured_fit_and_its_schedule_pickle():
    fit = fitted("flexible")
    schedule = fit.schedule()
    expected = schedule.median_age().sample
    for copy in (pickle.loads(pickle.dumps(fit)).schedule(), pickle.loads(pickle.dumps(schedule))):
        np.testing.assert_allclose(copy.median_age().sample, expected)


def test_order_statistics_are_scipys():
    rng = np.random.default_rng(0)
    sample, family = rng.normal(size=(101, 60, 70)).round(2), rng.integers(7, size=60)
    sample[:, 3], sample[:, 5, 2], sample[:, 6, :9] = np.nan, np.nan, 0
    draws = sample[1:]
    expected = [draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.9], axis=0)]
    np.testing.assert_allclose(ranking.sd_and_quantiles(draws, [0.025, 0.9]), expected, atol=1e-12)
    places = ranking.ranks(sample, family)
    for own in np.equal.outer(np.unique(family), family):
        expected = stats.rankdata(sample[:, own], axis=1, nan_policy="omit")
        np.testing.assert_array_equal(places[:, own], expected)
    band = ranking.simultaneous_band(sample[..., :4], 0.6)
    assert np.isnan(band[:, 3]).all()
    for group in (0, 6, 59):
        own = draws[:, group, :4]
        depth = np.minimum(*(stats.rankdata(sign * own, "max", axis=0) for sign in (1, -1)))
        k = max(int(np.quantile(depth.min(axis=1), 0.4, method="lower")) - 1, 1)
        np.testing.assert_allclose(band[:, group], np.sort(own, axis=0)[[k - 1, -k]], atol=1e-11)


def test_fast_logs_are_numpys():
    sizes = np.exp(np.random.default_rng(0).uniform(-700, 700, 2000))
    x = np.r_[sizes, -sizes, np.linspace(-1, 3, 2001), 0, np.inf, -np.inf, np.nan]
    with jax.enable_x64(True), np.errstate(all="ignore"):
        function = jax.jit(lambda x: with_fast_logs(lambda: (jnp.log(x), jnp.log1p(x))))
        assert "stablehlo.log" not in function.lower(x).as_text()
        np.testing.assert_allclose(function(x), [np.log(x), np.log1p(x)], rtol=2e-15)


def test_the_gamma_tail_and_its_integral_are_scipys():
    def tail(t):
        return special.gammaincc(gamma_tail.SHAPE, np.exp(t))

    t = np.linspace(-30, 4, 69)
    integrals = [integrate.quad(tail, one, 7, epsabs=0, epsrel=1e-12)[0] for one in t]
    with jax.enable_x64(True):
        np.testing.assert_allclose(gamma_tail.upper_gamma(t), tail(t), rtol=1e-8)
        np.testing.assert_allclose(gamma_tail.upper_gamma_integral(t), integrals, rtol=1e-8)


@pytest.mark.slow
def test_measures_run_on_the_fits_device():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "tests.results.device_worker"]
    subprocess.run(command, env=os.environ | flags, cwd=Path(__file__).parents[2], check=True)
