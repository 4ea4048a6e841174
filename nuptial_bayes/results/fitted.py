"""A fit's curves for a table of covariates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes.inference.status import at_bound, moves
from nuptial_bayes.models.evaluate import on_clock, share_married
from nuptial_bayes.results.covariates import covariate_table, find_rows
from nuptial_bayes.results.draws import Curves, in_blocks
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.state import State

UNKNOWN_EVER = (
    "'ever' is not identified: the share that ever marries cancels out of ever-married samples. "
    "Add a general sample or a census table, or fix it, as with ever=0.99."
)


class FittedCurves(Curves):
    """Draws of a model's curve for each row of a table. They are computed when asked for."""

    def __init__(self, state: State, table: pd.DataFrame) -> None:
        self.state, self.table, self.model = state, table, state.layout.model
        self.design = state.layout.design(table)
        if state.effects is None:
            self.places = find_rows(state.labels, table)
        else:
            self.design = state.effects.design(self.design, table)
            self.places = state.effects.locate(table)
        self.draws, self.end = len(state.sample) - 1, self.model._window.last
        self.knots = np.unique(self.model._knots(self.design.extra[:50]))
        self.unknown_ever = UNKNOWN_EVER if state.level_cancels else None
        self.posterior_mean = state.method == "nuts"
        self._last = np.empty(0, int), np.empty(0)

    @property
    def fitted_group(self) -> np.ndarray:
        """Each row's place among the fit's separate groups. A pooled fit is one group."""
        return self.places if self.state.effects is None else np.zeros(len(self.table), int)

    def assumed_until(self, groups: np.ndarray) -> np.ndarray:
        return np.full(len(groups), self.state.assumed_until)

    def coefficients(self, groups: np.ndarray) -> np.ndarray:
        """(1 + draws, groups or 1, coefficients), without the misfits."""
        state, places = self.state, self.places[groups]
        if state.effects is not None:
            table = self.table.iloc[groups]
            return state.effects.coefficients(state.sample[:, 0], table, places, state.fingerprint)
        return state.sample[:, places if len(state.labels) > 1 else [0], : len(state.layout.names)]

    def predictors(self, groups: np.ndarray) -> np.ndarray:
        """(1 + draws, groups, predictors). One that the data do not identify is NaN."""
        last_groups, last = self._last
        if np.array_equal(groups, last_groups):
            return last
        jacobian, flat = self.design.take(groups).jacobian(), self.state.solution.flat
        theta = self.coefficients(groups)
        eta = self.design.offset + (theta.swapaxes(0, 1) @ jacobian.swapaxes(1, 2)).swapaxes(0, 1)
        if flat is not None and flat.any():
            flat = flat[self.places[groups], : theta.shape[2], : theta.shape[2]]
            reached = at_bound(
                self.design.take(groups), theta[0], np.einsum("gii->gi", flat), self.model._bounds()
            )
            eta[:, moves(jacobian, flat) & ~reached] = np.nan
        self._last = groups, eta
        return eta

    def _in_blocks(
        self, function: Callable[[np.ndarray], np.ndarray], groups: np.ndarray
    ) -> np.ndarray:
        return in_blocks(function, groups, (1 + self.draws) * max(*self.design.constant.shape, 4))

    def _evaluate(
        self, groups: np.ndarray, ages: np.ndarray, function: Callable[..., Any]
    ) -> np.ndarray:
        def block(places: np.ndarray) -> np.ndarray:
            own = groups[places]
            at = ages if ages.ndim == 1 else ages[:, places]
            return function(self.predictors(own), self.design.extra[own], at)

        return self._in_blocks(block, np.arange(len(groups)))

    def married(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        return self._evaluate(groups, ages, lambda *rest: share_married(self.model, *rest))

    def shape(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        if self.model._among_married(self.design.offset) is None:
            return super().shape(groups, ages)

        def everyone(eta: np.ndarray, extra: np.ndarray, at: np.ndarray) -> np.ndarray:
            return share_married(self.model, np.asarray(self.model._among_married(eta)), extra, at)

        return self._evaluate(groups, ages, everyone)

    def ever(self, groups: np.ndarray) -> np.ndarray:
        return self.married(groups, np.array([min(self.end, 1e4)]))[..., 0]

    def density(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        def slope(eta: np.ndarray, extra: np.ndarray, at: np.ndarray) -> np.ndarray:
            on_its_clock = on_clock(self.model, eta, extra, self.model._clock(at), density=True)
            return on_its_clock * self.model._clock_rate(at)

        return self._evaluate(groups, np.minimum(ages, self.end - 1e-9), slope)

    def single_in(self, groups: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        def average(eta: np.ndarray, extra: np.ndarray, _: np.ndarray) -> np.ndarray:
            means = []
            for a, b in zip(lower, upper, strict=True):
                points, weights = self.model._nodes(
                    np.full(len(extra), a), np.full(len(extra), b), extra
                )
                means.append(1 - (on_clock(self.model, eta, extra, points) * weights).sum(axis=-1))
            return np.stack(means, axis=-1)

        return self._evaluate(groups, lower, average)

    def moments(self, groups: np.ndarray) -> np.ndarray:
        def block(own: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                known = self.model._moments(self.predictors(own), self.design.extra[own])
            return Curves.moments(self, own) if known is None else known

        return self._in_blocks(block, groups)

    def quantile(self, groups: np.ndarray, share: float) -> np.ndarray:
        return self._in_blocks(lambda own: Curves.quantile(self, own, share), groups)


def fitted_schedule(state: State, at: pd.DataFrame | Mapping[str, Any] | None) -> Schedule:
    """The schedule at some covariates, or at every combination that the fit saw."""
    table = covariate_table(state, at)
    seen = find_rows(state.patterns, table)
    # Covariates that the fit never saw together reach as far as their least followed level does.
    oldest = np.full(len(table), state.oldest.max(initial=0))
    for name in state.patterns if (seen < 0).any() and len(state.patterns) else ():
        reach = pd.Series(state.oldest).groupby(state.patterns[name].to_numpy()).max()
        oldest = np.fmin(oldest, reach.reindex(table[name].to_numpy()).to_numpy())
    oldest[seen >= 0] = state.oldest[seen[seen >= 0]]
    sizes = None if state.sizes is None else np.append(state.sizes, 0)[seen]
    if (
        sizes is not None
        and at is not None
        and (not sizes.any() or len(set(seen[seen >= 0])) < (seen >= 0).sum())
    ):
        sizes = None
    return Schedule(FittedCurves(state, table), table, oldest_age=oldest, sizes=sizes)


def with_sample(state: State, sample: np.ndarray) -> State:
    """The state with another point and draws: (1 + draws, groups, coefficients)."""
    solution = replace(state.solution, point=sample[0], draws=sample[None, 1:], flat=None)
    return replace(state, solution=solution)


def curves_at(state: State, sample: np.ndarray) -> FittedCurves:
    """Every pattern's curve at each of some coefficients (any, groups, coefficients)."""
    return FittedCurves(with_sample(state, sample), state.patterns)
