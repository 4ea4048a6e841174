"""Laplace's method for a fit with effects, from choosing the effects to their scales' mode."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import distinct_rows, find_rows
from nuptial_bayes.effects.dated_tables import dated_table_effects
from nuptial_bayes.effects.departures import Departures
from nuptial_bayes.effects.effect import Basis
from nuptial_bayes.effects.hazard_bands import Anchor, unseen_shapes
from nuptial_bayes.effects.plan import Areas, plain_effects
from nuptial_bayes.effects.pool import Pool
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.effects.predictors import Block, PredictorMap
from nuptial_bayes.effects.priors import Normal, Priors
from nuptial_bayes.effects.timing import hazard_effects
from nuptial_bayes.inference.effective_size import allow_for_designs
from nuptial_bayes.inference.hierarchy import Hierarchy
from nuptial_bayes.inference.marginal import Conditional, Marginal, integrate
from nuptial_bayes.inference.separate import find_mode
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.objective import Objective
from nuptial_bayes.likelihood.problem import Problem

_HELD = 1e-3  # The sd of a coefficient that is held, on its link's scale.
_PRIOR_AREAS = 10  # The weight of that fit's own prior, in the covariance of the areas.


class Approximation(NamedTuple):
    """The fit. Its hierarchy's smallest areas may have more slots than in ``pooling``."""

    pooling: Pooling
    objective: Objective
    marginal: Marginal
    nuisance_prior: Normal


class _Fitter:
    """Fits one set of effects after another to a problem, with one allowance for its designs."""

    def __init__(
        self, problem: Problem, priors: Priors, backend: Backend, report: Callable[[], object]
    ) -> None:
        self.problem, self.priors, self.backend, self.report = problem, priors, backend, report
        self.nuisance_prior = priors.nuisance(problem.nuisance)
        self.held: np.ndarray | None = None  # Coefficients, of which the intercepts stay fixed.
        self._allowed = not problem.designs
        self._noise: tuple[Basis, np.ndarray] | None = None

    def conditional(self, pooling: Pooling, problems: int) -> Conditional:
        problem = self.problem
        bases = [
            basis._replace(loadings=basis.informed * basis.loadings) for basis in pooling.bases
        ]
        pooling = replace(pooling, bases=bases)
        if self._noise is not None:
            pooling = pooling.with_noise(*self._noise)
        fixed = pooling.fixed_prior(problem.layout, problem.patterns, self.priors)
        if self.held is not None:
            own = np.flatnonzero(
                np.concatenate([x.intercept for x in problem.layout.blocks.values()])
            )
            fixed.mean[own], fixed.precision[own], fixed.precision[:, own] = self.held[own], 0, 0
            fixed.precision[own, own] = _HELD**-2
        h = Hierarchy(pooling, fixed, pooling.spreads(self.priors))
        maps = [pooling.widen(problem.map, problem.patterns, name) for name in problem.names]
        return Conditional(Objective(problem, self.backend, maps, (problems, h.common)), h)

    def fit(
        self,
        pooling: Pooling,
        everyone: np.ndarray,
        local: np.ndarray,
        hyper: np.ndarray,
        rough: bool = False,
    ) -> Approximation:
        """Start from the first of everyone's slots and the areas' own, and from ``hyper``."""
        conditional = self.conditional(pooling, len(hyper))
        h = conditional.hierarchy
        latent = np.zeros((len(hyper), h.size))
        latent[:, h.everyone][:, : everyone.shape[1]] = everyone
        h.split(latent)[-1][..., : local.shape[-1]] = local
        if not self._allowed:
            latent = conditional.mode(latent, hyper, tolerance=0.03)[0]
            self._allow(pooling, conditional, h.theta(latent, hyper))
            return self.fit(pooling, latent[:, h.everyone], h.split(latent)[-1], hyper, rough)
        marginal = integrate(conditional, self.nuisance_prior, latent, hyper, self.report, rough)
        return Approximation(pooling, conditional.objective, marginal, self.nuisance_prior)

    def _allow(self, pooling: Pooling, conditional: Conditional, theta: np.ndarray) -> None:
        problem, h, self._allowed = self.problem, conditional.hierarchy, True
        if not (pooling.pool and pooling.pool.levels):  # The sandwich will see to the timing.
            allowance = allow_for_designs(
                conditional.objective, theta, slice(len(problem.layout.names))
            )
            self.problem = problem.with_design_effects(allowance.for_shape)
            return
        basis = next(
            b
            for b, start in zip(pooling.bases, pooling.starts, strict=True)
            if b.size and start == h.common
        )
        allowance = allow_for_designs(
            conditional.objective, theta, slice(h.common, h.common + basis.size)
        )
        # An area's noise is the same for all its people, so it would not widen the interval of a
        # covariate that differs between clusters. Only scaled weights do.
        if len(distinct_rows(problem.patterns[list(pooling.pool.columns)])[0]) < len(
            problem.patterns
        ):
            self.problem = problem.with_design_effects(allowance.for_timing)
        else:
            self.problem = problem.with_design_effects(allowance.for_shape)
            surveys = tuple(problem.names[i] for i in problem.designs)
            noise = Basis(allowance.directions @ basis.loadings, sources=surveys)
            self._noise = noise, allowance.noise_sd


def approximate(
    problem: Problem,
    pool: Pool | None,
    priors: Priors,
    backend: Backend,
    report: Callable[[], object],
) -> Approximation:
    """Choose the effects that a curve and a Pool call for, and fit them."""
    layout, size = problem.layout, len(problem.layout.names)
    in_groups = all(len(np.atleast_2d(cells.pattern)) > 1 for cells in problem.cells)
    areas = Areas.learn(pool, problem.patterns, problem.with_offsets, in_groups) if pool else None
    fitter = _Fitter(problem, priors, backend, report)
    start = problem.start(together=pool is not None)

    def fit(pooling: Pooling, rough: bool = False) -> Approximation:
        scales = np.tile(np.log(pooling.spreads(priors) / 4), (len(start), 1))
        pooling.fixed_prior(layout, problem.patterns, priors)
        priors.refuse_unused()
        return fitter.fit(
            pooling, start[:, :size], np.empty(0), np.c_[scales, start[:, size:]], rough
        )

    if layout.curve.departure is None:
        assert areas is not None
        if not layout.curve.bands:
            return fit(plain_effects(layout, areas))
        if not areas.tables:
            return fit(hazard_effects(layout, areas))
        first = fit(hazard_effects(layout, areas), rough=True)
        *_, everyone, _ = first.marginal.factor.hierarchy.split(first.marginal.mode)
        start[:, :size] = everyone[:, 0, :size]
        return fit(hazard_effects(layout, areas, *_predictors(problem, first)))
    start = _without_effects(problem, priors, backend, start)
    kinds = problem.labels if areas is None else areas.cohorts
    anchors, undated = _anchors(problem, start), _undated(problem)
    hidden, information = np.empty((0, len(anchors[0].hazard))), {}
    if areas is not None and areas.tables and undated.all():
        information = _band_information(problem, backend, start[0])
        hidden = unseen_shapes(np.sum(list(information.values()), axis=0), backend.epsilon)
    departures = Departures(layout, anchors, areas, kinds, undated, problem.map, hidden)
    if information and areas and areas.timeline:
        fitter.held = start[0, :size]
        return fit(dated_table_effects(departures, information, backend.epsilon))
    if not departures.learns:
        return fit(departures.only())

    first = fit(departures.first(), rough=True)  # It only has to show how areas differ.
    return _on_learnt_axes(fitter, departures, first)


def _on_learnt_axes(fitter: _Fitter, departures: Departures, first: Approximation) -> Approximation:
    problem, layout = fitter.problem, fitter.problem.layout
    (hyper,), h = first.marginal.hyper, first.marginal.factor.hierarchy
    own = slice(len(first.pooling.effects[-1].scale_of))
    *_, everyone, (local,) = h.split(first.marginal.mode)
    local = local[:, own]
    unsure = first.marginal.area_covariance.rows[0, :, own, h.common :][..., own]
    usual, spread = np.diag(h.local.sd(hyper)[0, own] ** 2), local - local.mean(axis=0)
    covariance = spread.T @ spread + unsure.sum(axis=0) + _PRIOR_AREAS * usual
    cohorts, by_area = (
        Anchor.at(layout.curve, eta, problem.constants[:1]) for eta in _predictors(problem, first)
    )
    pooling, to_axes = departures.second(
        first.pooling,
        covariance / (h.areas + _PRIOR_AREAS),
        cohorts,
        np.array([area.hazard for area in by_area]),
    )
    known = dict(zip(first.pooling.scales, hyper, strict=False))
    scales = [known.get(scale, np.log(0.5)) for scale in pooling.scales]
    return fitter.fit(
        pooling, everyone[:, 0], local @ to_axes.T, np.r_[scales, hyper[len(known) :]][None]
    )


def _predictors(problem: Problem, fit: Approximation) -> tuple[np.ndarray, np.ndarray]:
    """Their means over the patterns of each cohort of a pooled fit, and of each area.

    A time line counts as one cohort.
    """
    predictors = fit.pooling.widen(problem.map, problem.patterns)
    slots = fit.marginal.factor.hierarchy.theta(fit.marginal.mode, fit.marginal.hyper)
    eta = pd.DataFrame(predictors(slots[problem.group, : predictors.size]))
    cohort = find_rows(fit.pooling.kinds, problem.patterns) * (fit.pooling.timeline is None)
    return eta.groupby(cohort).mean().to_numpy(), eta.groupby(problem.group).mean().to_numpy()


def _without_effects(
    problem: Problem, priors: Priors, backend: Backend, start: np.ndarray
) -> np.ndarray:
    """The posterior mode with no effects: for each group, or if there is one start, for all."""
    prior = priors.coefficients(problem.layout).join(priors.nuisance(problem.nuisance))
    together = copy(problem)
    together.group = problem.group * (len(start) > 1)
    found = find_mode(Objective(together, backend), prior, start, tolerance=0.1)
    return np.where(found.converged[:, None], found.theta, start)


def _anchors(problem: Problem, theta: np.ndarray) -> list[Anchor]:
    """For each row of coefficients, its curve at the mean of its patterns' predictors."""
    group = problem.group * (len(theta) > 1)
    eta = problem.map(theta[group, : len(problem.layout.names)])
    mean = pd.DataFrame(eta).groupby(group).mean().to_numpy()
    first = np.unique(group, return_index=True)[1]
    return Anchor.at(problem.layout.curve, mean, problem.constants[first])


def _band_information(problem: Problem, backend: Backend, theta: np.ndarray) -> dict[str, Any]:
    """Each source's information on the departure in the bands, if all have one curve."""
    layout, size = problem.layout, len(problem.layout.names)
    assert layout.curve.departure is not None
    bands, eta = layout.positions(layout.curve.departure), problem.map(theta[None, :size])
    one_curve = PredictorMap((Block.constant(len(eta), bands),), eta.mean(axis=0))
    at = np.tile(np.r_[np.zeros(len(bands)), theta[size:]], (len(problem.labels), 1))
    objective, own = (
        Objective(problem, backend, [one_curve] * len(problem.names)),
        slice(len(bands)),
    )
    return {
        name: objective(at, sources=[i]).information.sum(axis=0)[own, own]
        for i, name in enumerate(problem.names)
    }


def _undated(problem: Problem) -> np.ndarray:
    """The areas in which no source tells at what ages people married."""
    counts = [problem.per_group(i) for i, source in enumerate(problem.sources) if source.recalls]
    return np.sum([np.zeros(len(problem.labels)), *counts], axis=0) == 0
