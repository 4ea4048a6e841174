"""Choosing between models: AIC, BIC and PSIS-LOO."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.progress import progress_bar
from nuptial_bayes.checks.pointwise import log_likelihoods
from nuptial_bayes.effects.priors import Normal
from nuptial_bayes.errors import ConvergenceWarning, DataError, FitError, warn
from nuptial_bayes.fitting.result import Fit
from nuptial_bayes.inference.curvature import curvature
from nuptial_bayes.inference.sandwich import Sandwich
from nuptial_bayes.inference.separate import find_mode
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.objective import Objective
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results import arviz_adapter
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.base import Cells
from nuptial_bayes.sources.sampling import Sampling

_WORST_K = 0.7
_LEAST_DRAWS = 100


class _Scores(NamedTuple):
    """One fit's figures for each row of one source."""

    loglik: np.ndarray
    fitted: np.ndarray  # The log of the mean likelihood over the draws.
    left_out: np.ndarray
    pareto_k: np.ndarray
    weight: np.ndarray
    constant: float
    sampling: Sampling | None

    @property
    def doubtful(self) -> int:
        """How many observations sway the fit too much for importance sampling."""
        rows = ~(self.pareto_k <= _WORST_K)
        return int(rows.sum()) if self.sampling is None else self.sampling.people(rows)


def compare_models(
    fits: Mapping[str, Fit], *, common_ages: bool = False, progress: bool = True
) -> pd.DataFrame:
    """Rank fits to the same data by how well they predict a person who was left out.

    Parameters
    ----------
    fits
        Two or more, by name. They may differ in model, covariates, method, ``by`` and ``pool``.
    common_ages
        Models that follow different ages of a survey have likelihoods of different events, and
        are refused. With this, all are scored on the ages that they share instead.
    progress
        Whether a comparison that takes a while shows a progress bar.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, best first.

        - ``elpd_loo``, ``se``: the sum of each person's log predictive probability given the
          others, by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).
        - ``elpd_diff``, ``diff_se``: the shortfall from the best fit, and its standard error.
        - ``p_loo``: the effective number of parameters. ``pareto_k``: the largest of the tails'
          shapes; above 0.7, LOO is unreliable.
        - ``loglik``, ``parameters``: the greatest log likelihood, and the number k of identified
          parameters. With a sample design, k adds up their design effects (Lumley and Scott 2015).
        - ``aic``, ``bic``: ``-2 loglik`` plus ``2 k``, or ``k log n``. NaN for a pooled fit.

        With weights, sums are weighted and standard errors design-based. A census with a misfit
        scale has an age group left out, not a person.

    Raises
    ------
    DataError
        If the fits saw different data.
    FitError
        If a fit was loaded from a file, or has a group without draws.
    """
    if not (isinstance(fits, Mapping) and all(isinstance(fit, Fit) for fit in fits.values())):
        raise DataError("fits must be a dict of fits, such as {'hazard': one, 'coale': other}.")
    if len(fits) < 2:
        raise DataError(f"A comparison needs two or more fits, not {len(fits)}.")
    problems = {name: fit.require_data(f"A comparison with {name!r}") for name, fit in fits.items()}
    sources, scores, rows = _align(problems, common_ages), {}, {}
    for name, fit in fits.items():
        state, problem = fit.state, problems[name]
        _require_draws(name, fit, problem)
        optimum, parameters = _optimum(state, problem)
        at_optimum = state.with_sample(np.concatenate([optimum[None], state.sample[1:]]))
        efficiency = arviz_adapter.relative_efficiency(state)
        own = scores[name] = [
            _score(at_optimum, problem, *s[name], efficiency, progress) for s in sources
        ]
        loglik = sum(s.weight @ s.loglik + s.constant for s in own)
        elpd, se = _total(own, [s.left_out for s in own])
        rows[name] = {
            "elpd_loo": elpd,
            "se": se,
            "p_loo": sum(s.weight @ (s.fitted - s.left_out) for s in own),
            "pareto_k": max(s.pareto_k.max() for s in own),
            "loglik": loglik if np.isfinite(parameters) else np.nan,
            "parameters": parameters,
            "aic": 2 * parameters - 2 * loglik,
            "bic": parameters * np.log(sum(s.weight.sum() for s in own)) - 2 * loglik,
        }
        if doubtful := sum(s.doubtful for s in own):
            warn(
                f"LOO is unreliable for {name!r}: {doubtful:,} observations sway the fit too much "
                f"(Pareto k above {_WORST_K}). Try method='nuts' or more draws.",
                ConvergenceWarning,
            )
    order = sorted(rows, key=lambda name: -np.nan_to_num(rows[name]["elpd_loo"], nan=-np.inf))
    table = pd.DataFrame([rows[name] for name in order], pd.Index(order, name="model"))
    best = scores[order[0]]
    gaps = [
        _total(best, [a.left_out - b.left_out for a, b in zip(scores[name], best, strict=True)])
        for name in order
    ]
    table.insert(2, "elpd_diff", [gap for gap, _ in gaps])
    table.insert(3, "diff_se", [se for _, se in gaps])
    return table


def _align(
    problems: Mapping[str, Problem], common_ages: bool
) -> list[dict[str, tuple[int, Cells]]]:
    """For each source: where each fit has it, and the cells on which to score it."""
    digests = {name: [s.digest() for s in problem.sources] for name, problem in problems.items()}
    first = next(iter(problems))
    for name, own in digests.items():
        if sorted(own) != sorted(digests[first]):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data, so they cannot be "
                "compared. Fit each to the same sources, with the same rows in the same order and "
                "the same sample design."
            )
    aligned = []
    for places in zip(*(np.argsort(own, kind="stable") for own in digests.values()), strict=True):
        where = dict(zip(problems, map(int, places), strict=True))
        cells = {name: problems[name].cells[i] for name, i in where.items()}
        common = cells[first].in_common(cells, problems[first].names[where[first]], common_ages)
        aligned.append({name: (i, common[name]) for name, i in where.items()})
    return aligned


def _require_draws(name: str, fit: Fit, problem: Problem) -> None:
    sample = fit.state.sample
    if len(sample) <= _LEAST_DRAWS:
        raise FitError(f"LOO needs {_LEAST_DRAWS} draws or more. Fit {name!r} with more draws=.")
    seen = np.unique(problem.group[problem.oldest > 0]) if sample.shape[1] > 1 else [0]
    if np.isnan(sample[:2, seen]).any():
        raise FitError(
            f"{name!r} has no draws for some of its data, so it cannot be compared. See its "
            ".diagnostics.groups, and try method='laplace' or larger groups."
        )
    if not fit.converged:
        warn(f"{name!r} has not converged, so its LOO may be wrong.", ConvergenceWarning)


def _optimum(state: State, problem: Problem) -> tuple[np.ndarray, float]:
    """The maximum of the likelihood without priors, and the effective number of parameters."""
    point = state.solution.point
    if state.pooling is not None:
        return point, np.nan
    objective, seen = Objective(problem, Backend.choose()), ~np.isnan(point[:, 0])
    no_prior = Normal.flat(objective.size)
    optimum = find_mode(objective, no_prior, np.nan_to_num(point))
    if not optimum.converged[seen].all():
        return point, np.nan
    shape = curvature(objective, no_prior, optimum, sampling=False)
    flat = np.trace(shape.flat, axis1=1, axis2=2).round()
    count = shape.flat.shape[1] - flat
    if problem.designs:
        variance = Sandwich(objective, optimum.theta, shape.root).variance
        count = (np.trace(variance, axis1=1, axis2=2) - flat) * _weight_of_groups(problem)
    misfits = sum(np.count_nonzero(problem.per_group(i)) for i in problem.error_scales)
    return optimum.theta, float(count[seen].sum() + misfits)


def _weight_of_groups(problem: Problem) -> np.ndarray:
    """Each group's mean weight. The fit scaled it to 1, but a comparison counts it in full."""
    totals, counts = np.zeros((2, len(problem.labels)))
    for i, cells in enumerate(problem.cells):
        if people := cells.respondents:
            weight, count = map(people.by_cell, (people.sampling.weight, people.used))
            totals += problem.per_group(i, weight * count.sum() / weight.sum())
            counts += problem.per_group(i, count)
    return np.divide(totals, counts, out=np.ones_like(totals), where=counts > 0)


def _score(
    state: State,
    problem: Problem,
    source: int,
    scored: Cells,
    efficiency: float,
    progress: bool,
) -> _Scores:
    """Score a source. The state's point is the optimum. People who are alike are done once."""
    own = problem.cells[source].observations(problem.grid)
    target = own if scored is problem.cells[source] else scored.observations(problem.grid)
    used = np.flatnonzero(target.place >= 0)
    unit, example = combine([target.place[used], own.place[used] + 1], len(used))
    targets, owns = (seen.place[used[example]] for seen in (target, own))
    blocks = log_likelihoods(state, problem, source, target.rows, targets)
    # Leaving someone out removes what the fit knew of her, which may be more than is scored.
    seen = log_likelihoods(state, problem, source, own.rows, owns) if target is not own else None
    parts = []
    with progress_bar(progress, "LOO", len(example), "cells") as bar:
        for values in blocks:
            draws = values[:, 1:]
            log_weights, k = arviz_adapter.psis(
                draws if seen is None else next(seen)[:, 1:], efficiency
            )
            fitted = logsumexp(draws, axis=1) - np.log(draws.shape[1])
            parts.append([values[:, 0], fitted, logsumexp(draws + log_weights, axis=1), k])
            bar.update(len(values))
    figures = np.zeros((4, len(target.place)))
    figures[:, used] = np.hstack(parts)[:, unit]
    figures[3, target.place < 0] = -np.inf
    weight, sampling = target.copies, None
    if scored.respondents is not None:
        sampling = scored.respondents.sampling
        weight = (weight > 0) * sampling.weight / (sampling.weight[used].sum() / weight.sum())
    return _Scores._make([*figures, weight, target.constant, sampling])


def _total(sources: list[_Scores], values: list[np.ndarray]) -> tuple[float, float]:
    """The weighted sum of a value of each observation, and its standard error."""
    total, variance = 0.0, 0.0
    for scores, value in zip(sources, values, strict=True):
        weight, sampling = scores.weight, scores.sampling
        total += weight @ value
        centred = value - weight @ value / weight.sum()
        if sampling is None:
            variance += weight @ centred**2
        else:
            clusters = np.bincount(sampling.cluster, weight * centred)
            variance += sampling.covariance(clusters[:, None]).toarray().item()
    return total, np.sqrt(max(variance, 0))
