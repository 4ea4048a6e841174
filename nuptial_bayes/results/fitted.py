"""A fit's curves for a table of covariates."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.tree_util import Partial

from nuptial_bayes._util.labels import distinct_rows, find_rows
from nuptial_bayes._util.links import LINKS
from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes.effects.hazard_bands import Anchor
from nuptial_bayes.effects.innovations import Innovation, innovations, most_directions
from nuptial_bayes.inference.status import moves
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.models.evaluate import band_log_hazards, known_moments, share_married
from nuptial_bayes.results.covariates import covariate_table
from nuptial_bayes.results.draws import Curves, in_blocks
from nuptial_bayes.results.fitted_recipe import (
    Arranged,
    Model,
    Rows,
    Straight,
    arrange,
    at_point,
    has_moments,
    one_draw,
)
from nuptial_bayes.results.marks import APART
from nuptial_bayes.results.population import Population
from nuptial_bayes.results.recipe import Recipe
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.term import OFFSET
from nuptial_bayes.sources.years import BIRTH_YEAR, runs_over_birth_years

_MOST_FORECASTS = 120_000_000  # Numbers held at once for cohorts that the fit did not see.
UNKNOWN_EVER = (
    "'ever' is not identified: the share that ever marries cancels out of ever-married samples. "
    "Add a general sample or a census table, or fix it, as with ever=0.99."
)


class FittedCurves(Curves):
    """Draws of a model's curve for each row of a table. They are computed when asked for."""

    def __init__(self, state: State, at: pd.DataFrame | Problem, straightened: bool = True) -> None:
        """A problem stands for its own patterns, which it has already encoded."""
        self._straightens = straightened and state.method == "laplace" and len(state.sample) > 1
        self.state, self.curve = state, state.layout.curve
        self._straightens &= self.curve.departure is not None
        if isinstance(at, Problem):
            table, self.map, self.constants = at.patterns, at.map, at.constants
            self.fitted_group = at.group * (len(state.labels) > 1)  # A pooled fit is one group.
        else:
            table, self.map = at, state.layout.predictor_map(at)
            self.constants, self.fitted_group = (
                self.curve.constants(at),
                find_rows(state.labels, at),
            )
        self.table = table
        self._offset: np.ndarray | None = None
        if state.pooling is not None:
            self._own_map, self.map = self.map, state.pooling.widen(self.map, table)
            self._units = state.pooling.locate(table)
        self.draws, self.end = len(state.sample) - 1, self.curve.window.last
        self.knots = np.unique(self.curve.knots(self.constants[:50]))
        self.unknown_ever = UNKNOWN_EVER if state.ever_cancels else None
        self.posterior_mean = state.uses_means
        self._last = np.empty(0, int), np.empty(0)
        self._last_recipe: tuple[np.ndarray, Any] = np.empty(0, int), None

    @property
    def backends(self) -> list[Backend]:
        """One for each of the fit's devices in this process. Measures are always in float64."""
        devices = (self.state.backend or Backend.choose()).devices
        return [Backend((one,)) for one in devices if one.process_index == jax.process_index()]

    def _on_device(self) -> AbstractContextManager[Any]:
        """Where the tiles of `share_married` run. Naming the default would compile them again."""
        if (
            self.state.backend is None
            or (own := self.backends[0].devices[0]) == jax.local_devices()[0]
        ):
            return nullcontext()
        return jax.default_device(own)

    def assumed_until(self, groups: np.ndarray) -> np.ndarray:
        return np.full(len(groups), self.state.assumed_until)

    def at_bound(self, groups: np.ndarray) -> np.ndarray:
        flat = self.state.solution.flat
        return (
            super().at_bound(groups)
            if flat is None
            else np.take(flat.any(axis=(1, 2)), self.fitted_group[groups])
        )

    def streams_of(self, groups: np.ndarray) -> Mapping[str, str]:
        own = fingerprint(np.unique(self.fitted_group[groups]))
        return {key: name + own * name.startswith(APART) for key, name in self.streams.items()}

    def without_draws(self) -> Curves:
        return FittedCurves(self.state.with_sample(self.state.solution.point[None]), self.table)

    def nuisance(self, source: str) -> dict[str, np.ndarray]:
        """A source's own parameters by name, on their own scales: (1 + draws, rows)."""
        owned, sample = self.state.nuisance, self.state.sample
        return {
            parameter.name: LINKS[parameter.link].inverse(sample[:, self.fitted_group, i])
            for i, (owner, parameter) in enumerate(owned, start=-len(owned))
            if owner == source and parameter.name != OFFSET
        }

    def seen_by(self, source: str) -> "FittedCurves":
        """The curves as a source shows them, with its offset from the reference."""
        names = [(owner, parameter.name) for owner, parameter in self.state.nuisance]
        pooling, own = self.state.pooling, (source, OFFSET) in names
        if not (own or (pooling and source in pooling.offsets)):
            return self
        seen = copy(self)
        seen.show_offset(source, names.index((source, OFFSET)) - len(names) if own else None)
        return seen

    def show_offset(self, source: str, place: int | None) -> None:
        self._last, self._last_recipe = (np.empty(0, int), np.empty(0)), (np.empty(0, int), None)
        if place is not None:
            self._offset = self.state.sample[..., place]
        elif self.state.pooling is not None:
            self.map = self.state.pooling.widen(self._own_map, self.table, source)

    def coefficients(self, groups: np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        """(1 + draws, groups or 1, coefficients), without the nuisance parameters."""
        state, sample = self.state, self.state.sample[draws]
        if state.pooling is not None and state.pool is not None:
            table, units = self.table.iloc[groups], self._units[groups]
            return state.pooling.slots(sample[:, 0], table, units, state.fingerprint)
        own = self.fitted_group[groups] if len(state.labels) > 1 else [0]
        return sample[:, own, : self.map.size]

    def predictors(self, groups: np.ndarray) -> np.ndarray:
        """(1 + draws, groups, predictors). One that the data do not identify is NaN."""
        last_groups, last = self._last
        if np.array_equal(groups, last_groups):
            return last
        eta = self._linear(groups, self.coefficients(groups))
        if self._straightens:
            self._straighten(eta, self.constants[groups])
        for innovation in self._innovations(groups):
            eta += innovation.added()
        self._last = groups, eta
        return eta

    def _innovations(self, groups: np.ndarray) -> list[Innovation]:
        state = self.state
        if state.pooling is None or not state.pooling.forecasts:
            return []
        rows = self.table.iloc[groups], self._units[groups]
        return innovations(state.pooling, state.sample[:, 0], *rows, state.fingerprint)

    def _linear(self, groups: np.ndarray, theta: np.ndarray) -> np.ndarray:
        flat = self.state.solution.flat
        if len(theta) == 1 and flat is None:
            return self.map.take(groups)(theta[0])[None] + self._offsets(groups)
        jacobian = self.map.take(groups).jacobian()
        eta = self.map.offset + (theta.swapaxes(0, 1) @ jacobian.swapaxes(1, 2)).swapaxes(0, 1)
        eta += self._offsets(groups)
        if flat is not None and flat.any():
            flat = flat[self.fitted_group[groups], : theta.shape[2], : theta.shape[2]]
            reached = self.state.layout.at_bound(eta[0], theta[0], np.einsum("gii->gi", flat))
            eta[:, moves(jacobian, flat) & ~reached] = np.nan
        return eta

    def _offsets(self, groups: np.ndarray) -> np.ndarray | float:
        if self._offset is None:
            return 0.0
        return (
            self._offset[:, self.fitted_group[groups], None] * self.curve.directions().loadings[0]
        )

    def _straighten(self, eta: np.ndarray, constants: np.ndarray) -> None:
        """Make a flexible curve's draws linear in its log hazards, as Laplace's method took them.

        The base is held at the point, and the departure takes up its changes.
        """
        slopes = np.array([anchor.slopes for anchor in Anchor.at(self.curve, eta[0], constants)])
        base, departure = np.split(eta, [-slopes.shape[1]], axis=-1)
        slopes, own = np.split(slopes, [base.shape[-1]], axis=-1)
        slopes = slopes / np.maximum(np.einsum("gii->gi", own), 0.1)[..., None]
        changes = (base - base[0]).swapaxes(0, 1) @ slopes.swapaxes(1, 2)
        departure += changes.swapaxes(0, 1)
        base[1:] = base[0]
        if self.state.pooling is not None:  # Noise in unseen shapes must not raise mean hazards.
            eta[1:] -= self.state.pooling.unseen_variance / 2

    def recipe(self, groups: np.ndarray) -> Recipe | None:
        if self._offset is not None:
            return None
        if not np.array_equal(groups, self._last_recipe[0]):
            self._last_recipe = groups, self._ingredients(groups)
        if (ingredients := self._last_recipe[1]) is None:
            return None
        (rows, arranged, forecasts), sample = ingredients, self.state.sample
        return Recipe(
            Partial(one_draw, Model(self.curve, self.ages), rows),
            (sample.reshape(len(sample), -1), arranged.new, np.arange(len(sample)) > 0, forecasts),
            arranged.columns,
            len(arranged.rows),
            len(arranged.rows),
            self.backends,
            has_moments(self.curve, self.constants.shape[1]),
        )

    def _ingredients(self, groups: np.ndarray) -> tuple[Rows, Arranged, list[np.ndarray]] | None:
        """With the draws of any unseen cohorts; or None, if those are too many."""
        state, pooling = self.state, self.state.pooling
        table = self.table.iloc[groups]
        units = self.fitted_group[groups, None] if state.pool is None else self._units[groups]
        arranged = arrange(state, self.map.take(groups), table, units)
        if pooling and pooling.forecasts:
            ahead = find_rows(pooling.kinds, self.table.iloc[np.unique(groups)]) < 0
            if len(state.sample) * ahead.sum() * most_directions(pooling) > _MOST_FORECASTS:
                return None
        groups = groups[arranged.rows]
        constants = self.constants[groups]
        limits, unknown = self._unknown(groups)
        constants = constants[:1] if (constants == constants[0]).all() else constants
        strays = self._innovations(groups)
        undrawn = [x._replace(amounts=None) for x in strays]
        fixed = Rows(arranged.coefficients, constants.T, None, unknown, limits, undrawn)
        if self._straightens:
            point = state.sample[0].ravel(), None if arranged.new is None else arranged.new[0]
            found = self.backends[0].call(at_point, (self.curve.without_formulas(),), fixed, *point)
            shift = np.zeros(len(self.map.offset)) - (pooling.unseen_variance / 2 if pooling else 0)
            base, slopes, hazards = found
            still = not np.vstack([shift, *(x.loadings for x in strays)])[:, : len(base)].any()
            fixed = fixed._replace(
                straight=Straight(base, slopes, shift, hazards if still else None)
            )
        return fixed, arranged, [x.amounts for x in strays]

    def _unknown(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The ``limits`` and ``unknown`` of `Rows`."""
        if (flat := self.state.solution.flat) is None or not flat.any():
            return np.full((2, len(groups)), np.inf), None
        point = in_blocks(
            lambda own: self._linear(own, self.coefficients(own, slice(1))),
            groups,
            self.map.size * max(self.map.size, len(self.map.offset)),
        )[0]
        shape = self.state.layout.for_those_who_marry(point) if self.curve.ever_cancels else point
        limits = [self.curve.known_until(x, self.constants[groups]) for x in (point, shape)]
        return np.array(limits), np.isnan(point).T

    def departure(self, groups: np.ndarray) -> np.ndarray:
        """A flexible curve's hazard over its base's: (1 + draws, groups, bands)."""
        eta, constants = self.predictors(groups), self.constants[groups]
        of_base = [p.name not in self.curve.set_by_effects for p in self.curve.owners()]
        whole, base = (band_log_hazards(self.curve, x, constants) for x in (eta, eta * of_base))
        return np.exp(whole - base)

    def in_blocks(
        self, function: Callable[[np.ndarray], np.ndarray], groups: np.ndarray
    ) -> np.ndarray:
        each = (1 + self.draws) * max(self.map.size, len(self.map.offset), 4)
        with self._on_device():
            return in_blocks(function, groups, each)

    def _evaluate(
        self, groups: np.ndarray, ages: np.ndarray, function: Callable[..., Any]
    ) -> np.ndarray:
        def block(places: np.ndarray) -> np.ndarray:
            own = groups[places]
            at = ages if ages.ndim == 1 else ages[:, places]
            return function(self.predictors(own), self.constants[own], at)

        return self.in_blocks(block, np.arange(len(groups)))

    def married(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        return self._evaluate(groups, ages, partial(share_married, self.curve))

    def shape(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        if not self.curve.ever_cancels:
            return super().shape(groups, ages)

        def everyone(eta: np.ndarray, *rest: Any) -> np.ndarray:
            return share_married(self.curve, self.state.layout.for_those_who_marry(eta), *rest)

        return self._evaluate(groups, ages, everyone)

    def ever(self, groups: np.ndarray) -> np.ndarray:
        last = self.end if np.isfinite(self.end) else self.curve.horizon
        return self.married(groups, np.array([last]))[..., 0]

    def density(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        slope = partial(share_married, self.curve, density=True)
        return self._evaluate(groups, np.minimum(ages, self.end - 1e-9), slope)

    def single_in(self, groups: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        def average(eta: np.ndarray, constants: np.ndarray, _: np.ndarray) -> np.ndarray:
            means, each = [], np.ones(len(constants))
            for a, b in zip(lower, upper, strict=True):
                ages, weights = self.curve.nodes(a * each, b * each, constants)
                means.append(
                    (share_married(self.curve, eta, constants, ages) * weights).sum(axis=-1)
                )
            return 1 - np.stack(means, axis=-1)

        return self._evaluate(groups, lower, average)

    def moments(self, groups: np.ndarray) -> np.ndarray:
        def block(own: np.ndarray) -> np.ndarray:
            known = known_moments(self.curve, self.predictors(own), self.constants[own])
            return Curves.moments(self, own) if known is None else known

        return self.in_blocks(block, groups)

    def quantile(self, groups: np.ndarray, share: float) -> np.ndarray:
        return self.in_blocks(lambda own: Curves.quantile(self, own, share), groups)


def fitted_schedule(state: State, at: pd.DataFrame | Mapping[str, Any] | None) -> Schedule:
    """The schedule at some covariates, or at every combination that the fit saw."""
    table = covariate_table(state, at)
    seen = counted = find_rows(state.patterns, table)
    # Covariates that the fit never saw together reach as far as their least followed level does.
    oldest = np.full(len(table), state.oldest.max(initial=0))
    for name in state.patterns if (seen < 0).any() and len(state.patterns) else ():
        reach = pd.Series(state.oldest).groupby(state.patterns[name].to_numpy()).max()
        oldest = np.fmin(oldest, reach.reindex(table[name].to_numpy()).to_numpy())
    oldest[seen >= 0] = state.oldest[seen[seen >= 0]]
    repeats = len(set(seen[seen >= 0])) < (seen >= 0).sum()
    sizes = population_of(state)
    if state.pooling is not None and state.pooling.forecasts:
        oldest[find_rows(state.pooling.kinds, table) < 0] = 0
    if sizes is not None and runs_over_birth_years(state.patterns):
        # A cohort that was not counted is as large as the nearest that was.
        counted = _nearest(state, table, BIRTH_YEAR, sizes.sizes > 0)
    sizes = sizes and sizes.take(counted)
    if sizes and at is not None and (not sizes.sizes.any() or repeats):
        sizes = None
    curves = FittedCurves(state, table)
    curves.streams = state.people.streams
    return Schedule(curves, table, oldest_age=oldest, sizes=sizes)


def _nearest(state: State, table: pd.DataFrame, date: str, usable: np.ndarray) -> np.ndarray:
    """For each row, the usable pattern that differs only in its date, and least; or -1."""
    others = [name for name in state.patterns if name != date]
    known, family = distinct_rows(state.patterns[others])
    wanted = pd.DataFrame({"family": find_rows(known, table), "date": table[date].to_numpy(float)})
    given = pd.DataFrame({"family": family, "date": state.patterns[date].to_numpy(float)})
    found = pd.merge_asof(
        wanted.astype({"family": int}).sort_values("date").reset_index(names="row"),
        given.astype({"family": int})[usable].sort_values("date").reset_index(names="pattern"),
        on="date",
        by="family",
        direction="nearest",
    )
    return found.sort_values("row")["pattern"].fillna(-1).to_numpy(int)


def population_of(state: State) -> Population | None:
    """That of each of a fit's patterns, if the data give it."""
    return state.people.population(partial(FittedCurves, state))


def curves_at(state: State, sample: np.ndarray, problem: Problem) -> FittedCurves:
    """Every pattern's curve at each of some coefficients (any, groups, coefficients)."""
    return FittedCurves(state.with_sample(sample), problem)
