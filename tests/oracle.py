"""A plain, row-by-row likelihood in SciPy, which shares no code with the package's."""

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

import nuptial_bayes as nb


def coale_mcneil(age, mean, sd, ever=1.0):
    return ever * special.gammaincc(0.604, np.exp(-1.896 * ((age - mean) / sd + 0.805)))


def draw_women(rng, size, mean=20.0, sd=4.5, ever=0.92, exact=False, youngest=15):
    """A simulated general sample on the Coale-McNeil curve."""
    age = rng.uniform(youngest, 50, size)
    wedding = mean + sd * (-np.log(rng.gamma(0.604, size=size)) / 1.896 - 0.805)
    wedding = np.where((rng.random(size) < ever) & (wedding < age), wedding, np.nan)
    women = pd.DataFrame({"age": age, "afm": wedding})
    return women if exact else np.floor(women)


def survey(women, sample="all", **options):
    rows = women if sample == "all" else women.dropna(subset="afm")
    return nb.Survey(rows, age="age", age_at_marriage="afm", sample=sample, **options)


def loglik(cdf, source, **options):
    """The log likelihood of a source. ``cdf(ages, rows)`` gives each row's F at its own age."""
    if isinstance(source, nb.Census):
        return census_loglik(cdf, source, **options)
    return survey_terms(cdf, source, **options).sum()


def survey_terms(cdf, source, first=10, pooled_by=10, last=np.inf, misfit=None, mean_single=None):
    """Each person's contribution."""
    rows, z, y = source.data, source.age, source.age_at_marriage
    end = np.minimum(z, last)
    married = y < end if source.ages == "completed" else (y <= z) & (y < last)
    at = np.where(married, np.maximum(y, first), first + 1)
    if source.ages == "completed":
        event = cdf(at + 1, rows) - cdf(at, rows)
    else:
        event = (cdf(at + 1e-5, rows) - cdf(at - 1e-5, rows)) / 2e-5
    event = np.where(y < first, cdf(np.minimum(pooled_by, z), rows), event)
    if source.sample == "ever_married":
        return np.log(np.where(married, event / cdf(end, rows), 1))
    undated = source.ever_married & np.isnan(y)
    before = cdf(z + 0.5 * (source.ages == "completed"), rows)
    if source.ages == "completed" and undated.sum() > 0.01 * source.ever_married.sum():
        before = cdf(np.minimum(z + 0.5, last), rows)
        chances = [event * before / cdf(end, rows), before]
        return np.log(np.select([married, undated | ((y == z) & (y < last))], chances, 1 - before))
    return np.log(np.select([married, undated], [event, before], 1 - cdf(end, rows)))


def census_loglik(cdf, source, misfit=None, mean_single=None, **_):
    """``mean_single(lower, upper, row)`` may stand in for the curve's average over a group."""
    total = 0.0
    for i, (a, b) in enumerate(zip(source.lower, source.upper, strict=True)):
        row, p = source.data.iloc[[i]], source.proportion_single[i]
        if mean_single is None:
            ages = np.linspace(a, b, 401)
            mean = 1 - integrate.simpson(cdf(ages, row.iloc[[0] * 401]), x=ages) / (b - a)
        else:
            mean = mean_single(a, b, row)
        if source.total is None:
            total += stats.norm.logpdf(special.logit(p) / 2, special.logit(mean) / 2, misfit)
            continue
        n = source.total[i]
        fitted, perfect = stats.binom.logpmf(round(n * p), n, [mean, p])
        inflation = 1 if source.noise == "binomial" else 1 + (n - 1) * misfit**2
        total += perfect + (fitted - perfect) / inflation - np.log(inflation) / 2
    return total


def gradient(function, at, step=1e-4):
    """By central differences."""
    shifts = step * np.eye(len(at))
    return np.array([(function(at + s) - function(at - s)) / (2 * step) for s in shifts])
