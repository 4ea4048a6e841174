"""A fit's curves for a table of covariates."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes.data.checks import column, first_few, refuse_rows
from nuptial_bayes.data.patterns import distinct_rows
from nuptial_bayes.errors import DataError, IdentificationWarning, warn
from nuptial_bayes.inference.status import at_bound, moves
from nuptial_bayes.models.evaluate import on_clock, share_married
from nuptial_bayes.results.curves import Curves, in_blocks
from nuptial_bayes.results.labels import describe
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.state import State

UNKNOWN_LEVEL = (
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
        self.unknown_level = UNKNOWN_LEVEL if state.level_cancels else None
        self.posterior_mean = state.method == "nuts"
        self._last = np.empty(0, int), np.empty(0)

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


def find_rows(known: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """Each row's position among distinct known rows, matching on their columns; -1 for none."""
    if not known.shape[1]:
        return np.zeros(len(table), int)
    return pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(table[list(known)]))


def fitted_schedule(state: State, at: pd.DataFrame | Mapping[str, Any] | None) -> Schedule:
    """The schedule at some covariates, or at every combination that the fit saw."""
    table = _all_areas(state) if at is None else _complete(state, _as_table(at))
    seen = find_rows(state.patterns, table)
    # Covariates that the fit never saw together reach as far as their least followed level does.
    oldest = np.full(len(table), state.oldest.max(initial=0))
    for name in state.patterns if (seen < 0).any() and len(state.patterns) else ():
        reach = pd.Series(state.oldest).groupby(state.patterns[name].to_numpy()).max()
        oldest = np.fmin(oldest, reach.reindex(table[name].to_numpy()).to_numpy())
    oldest[seen >= 0] = state.oldest[seen[seen >= 0]]
    sizes = None if state.sizes is None else np.append(state.sizes, 0)[seen]
    if sizes is not None and at is not None and ((seen < 0).any() or len(set(seen)) < len(seen)):
        sizes = None
    return Schedule(FittedCurves(state, table), table, oldest_age=oldest, sizes=sizes)


def _as_table(at: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(at, Mapping):
        lengths = {len(value) for value in at.values() if pd.api.types.is_list_like(value)}
        if len(lengths) > 1:
            raise DataError(
                "The lists in at= must be equally long: they are the columns of a table."
            )
        columns = {k: list(v) if pd.api.types.is_list_like(v) else v for k, v in at.items()}
        at = pd.DataFrame(columns, index=range(lengths.pop() if lengths else 1))
    if not isinstance(at, pd.DataFrame) or len(at) == 0:
        raise DataError("at must be a dict or DataFrame of covariates, with at least one row.")
    return at.reset_index(drop=True)


def _all_areas(state: State) -> pd.DataFrame:
    """The patterns; and the areas that are only on the map, if their codes are enough."""
    if state.patterns.shape[1] and not len(state.patterns):
        raise DataError(
            f"This saved fit holds no covariates. Give {list(state.patterns)} with at=."
        )
    if state.effects is None:
        return state.patterns
    areas = state.effects.areas
    level, across = areas.pool.levels[-1], areas.pool.across
    new = pd.DataFrame({level: areas.nodes[len(areas.tables[-1]) :]})
    if new.empty or set(state.patterns) - {level, across}:
        return state.patterns
    if across is not None:
        new = new.merge(distinct_rows(state.patterns[[across]])[0], how="cross")
    return pd.concat([state.patterns, new], ignore_index=True)


def _complete(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """Fill in the groups and larger areas that go without saying, and check the rest."""
    absent = [name for name in state.labels if name not in table]
    given = [name for name in state.labels if name in table]
    for name in given:
        way_out = f"The fit saw {first_few(state.labels[name].unique(), 10)}."
        refuse_rows(table[name], ~table[name].isin(state.labels[name]), "an unseen level", way_out)
    if given:
        unseen = find_rows(distinct_rows(state.labels[given])[0], table) < 0
        refuse_rows(
            table[given[-1]], unseen, f"an unseen combination of {given}", "Fit that group."
        )
    if absent:
        table = (
            table.merge(state.labels, on=given) if given else state.labels.merge(table, how="cross")
        )
    if state.effects is not None:
        table = _complete_areas(state.effects, table)
    for name in state.patterns:
        values = column(table, name, "at=")
        refuse_rows(values, values.isna().to_numpy(), "no value", "Give every covariate a value.")
        table = table.rename(columns={values.name: name})
    return table


def _complete_areas(effects: Any, table: pd.DataFrame) -> pd.DataFrame:
    known, levels = effects.areas.tables[-1], list(effects.areas.pool.levels)
    if levels[-1] not in table:
        raise DataError(
            f"at= needs the column {levels[-1]!r}. For larger areas, use "
            "fit.schedule().aggregate(by=..., weights=...)."
        )
    given = [name for name in levels if name in table]
    if given != levels:
        lone = known[~known.duplicated(given, keep=False)].reset_index(drop=True)
        rows = find_rows(lone[given], table)
        refuse_rows(table[levels[-1]], rows < 0, "a new or repeated code", f"Give all of {levels}.")
        table = table.assign(**{n: lone[n].to_numpy()[rows] for n in levels if n not in given})
    places = effects.locate(table)
    new = (places[:, -2] < 0) & (places[:, -1] < 0)
    if new.any():
        areas = first_few(describe(table.loc[new, levels].drop_duplicates()))
        warn(
            f"The fit has no data for {areas}, so this is a prediction for a new area. Check the "
            "codes if that is not what you meant.",
            IdentificationWarning,
        )
    return table
