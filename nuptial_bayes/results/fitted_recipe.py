"""From a fit's stored coefficients to each group's curve, inside compiled code."""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.fast_logs import with_fast_logs
from nuptial_bayes._util.labels import distinct_rows
from nuptial_bayes.effects.innovations import Innovation
from nuptial_bayes.effects.predictors import FewKinds, PredictorMap
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.evaluate import Kernel
from nuptial_bayes.models.flexible import with_tail
from nuptial_bayes.results.model_draws import Formula, Spans
from nuptial_bayes.results.one_draw import Ages, OneDraw
from nuptial_bayes.results.state import State

_STEP = 1e-4


@jax.tree_util.register_static
class Model(NamedTuple):
    curve: Curve
    ages: Ages


@jax.tree_util.register_static
class _Run(NamedTuple):
    """A block (units, width) of the stored coefficients, which adds to some of an area's slots."""

    start: int
    units: int
    width: int
    first_slot: int


class Coefficients(NamedTuple):
    """The linear map from one stored draw to the predictors (predictors, columns).

    Rows that take the same unit of every run make an area. Where the areas have the same few kinds
    of row, as districts have cohorts, there is a column for every kind in every area, and one
    matrix product gives them all. Otherwise there is a column for each row.
    """

    runs: list[_Run]
    units: list[Any]  # For each run, the unit of each area or column; or, past the last, none.
    map: PredictorMap | None  # Of each column, or else
    jacobians: Any  # of each kind: (predictors, kinds, slots).
    offset: Any

    def _slots(self, theta: jax.Array, shared: bool) -> tuple[jax.Array, int]:
        """From the runs that all share, or from the others: slots, and the first one's number."""
        size = self.jacobians.shape[2] if self.map is None else self.map.size
        own = [x for x in zip(self.runs, self.units, strict=True) if (len(x[1]) == 1) == shared]
        first = min((run.first_slot for run, _ in own), default=size)
        total = jnp.zeros((1, size - first))
        for (start, count, width, slot), unit in own:
            block = theta[start : start + count * width].reshape(count, width)[:, : size - slot]
            values = block.at[unit].get(mode="fill", fill_value=0)
            total += jnp.pad(values, [(0, 0), (slot - first, size - slot - block.shape[1])])
        return total, first

    def __call__(self, theta: jax.Array, new: Any) -> jax.Array:
        theta = theta if new is None else jnp.concatenate([theta, new])
        parts = [self._slots(theta, shared) for shared in (True, False)]
        if self.map is not None:
            shared, own = (jnp.pad(slots, [(0, 0), (first, 0)]) for slots, first in parts)
            return self.map(shared + own).T
        (shared, start), (own, first) = parts
        # What all share joins the product, as a sum after it would not vectorise.
        common = self.jacobians[..., start:] @ shared.T + self.offset[:, None, None]
        jacobians = jnp.concatenate([self.jacobians[..., first:], common], axis=2)
        return (jacobians @ jnp.pad(own.T, [(0, 1), (0, 0)], constant_values=1)).reshape(
            len(common), -1
        )


class Arranged(NamedTuple):
    """Some rows of a table, as the columns of compiled code."""

    coefficients: Coefficients
    columns: np.ndarray  # Of each row.
    rows: np.ndarray  # Of each column. A spare column has any row.
    new: np.ndarray | None  # The draws of the slots of areas that the fit did not see.


def arrange(state: State, rows: PredictorMap, table: pd.DataFrame, units: np.ndarray) -> Arranged:
    """``units`` is from `Pooling.locate`; or, without a pool, it is each row's group."""
    runs, units, new = _runs(state, table, units)
    distinct = len(combine(list(units.T), len(table))[1])
    columns, jacobians = np.arange(len(table)), None
    areas = owners = _rounded(columns)
    if distinct >= 8 and (few := FewKinds.among(rows, most=2 * len(table) // distinct)):
        # A row that comes again has a column of its own, as a mixture may ask it of another age.
        again = pd.Series(columns).groupby([*units.T, few.kind]).cumcount().to_numpy()
        area, example = combine([*units.T, again], len(table))
        if len(few.jacobians) * len(example) <= 2 * len(table):
            areas, jacobians = _rounded(example), few.jacobians.swapaxes(0, 1)
            owners = np.zeros(len(few.jacobians) * len(areas), int)
            columns = few.kind * len(areas) + area
            owners[columns] = np.arange(len(table))
    of_areas = [x[:1] if (x == x[0]).all() else x for x in units[areas].T]
    own_map = rows.take(owners) if jacobians is None else None
    coefficients = Coefficients(runs, of_areas, own_map, jacobians, rows.offset)
    return Arranged(coefficients, columns, owners, new)


def _rounded(index: np.ndarray) -> np.ndarray:
    """XLA shares a loop among the cores, and vectorises it only if their parts are equal."""
    return np.pad(index, (0, -len(index) % (24 if len(index) > 100 else 4)), mode="edge")


def _runs(
    state: State, table: pd.DataFrame, units: np.ndarray
) -> tuple[list[_Run], np.ndarray, np.ndarray | None]:
    """With each row's unit in each. New areas make a last run, whose draws are given too."""
    pooling, sample = state.pooling, state.sample
    if pooling is None or state.pool is None:
        return [_Run(0, len(state.labels), sample.shape[2], 0)], units, None
    starts = np.cumsum([0, *(effect.size for effect in pooling.effects)]).tolist()
    runs = [_Run(i, *x.shape, x.first) for i, x in zip(starts, pooling.effects, strict=False)]
    (unseen,) = np.nonzero((units < 0).any(axis=1))
    if not len(unseen):
        return runs, units, None
    names = dict.fromkeys(name for effect in pooling.effects for name in effect.units)
    area = distinct_rows(table.iloc[unseen][list(names)])[1]
    own = unseen[np.unique(area, return_index=True)[1]]
    new = pooling.slots(sample[:, 0], table.iloc[own], units[own], state.fingerprint)
    units = np.c_[units, np.full(len(units), len(own))]
    units[unseen, :-1], units[unseen, -1] = [run.units for run in runs], area
    runs.append(_Run(sample[0].size, len(own), pooling.width, 0))
    return runs, units, new.reshape(len(new), -1)


class Straight(NamedTuple):
    """What makes a flexible curve's draws linear in its log hazards. See `FittedCurves`."""

    base: Any  # The base's predictors at the point (predictors, columns).
    slopes: Any  # Of the departure in those (predictors, bands, columns).
    shift: Any  # Of the draws' predictors.
    hazards: Any  # The base's (bands, columns), if no draw moves them.

    def departure(self, eta: jax.Array, is_draw: jax.Array) -> jax.Array:
        departure = eta[len(self.base) :] + is_draw * self.shift[len(self.base) :, None]
        for i, slopes in enumerate(self.slopes):
            departure += slopes * (eta[i] - self.base[i])
        return departure

    def predictors(self, eta: jax.Array, is_draw: jax.Array) -> jax.Array:
        base = self.base + is_draw * self.shift[: len(self.base), None]
        return jnp.concatenate([base, self.departure(eta, is_draw)])

    def rates(self, eta: jax.Array, is_draw: jax.Array) -> jax.Array:
        return with_tail(self.hazards * jnp.exp(self.departure(eta, is_draw)), self.base[-1])


class Rows(NamedTuple):
    """All that is the same in every draw. Columns run along the last axis."""

    coefficients: Coefficients
    constants: Any
    straight: Straight | None
    unknown: Any  # The predictors that the data do not identify, if there are any.
    limits: Any  # The ages up to which those do not matter to the curve, and to its shape.
    innovations: list[Innovation]  # Without their amounts, which differ in each draw.


def at_point(curve: Curve, rows: Rows, theta: jax.Array, new: Any) -> tuple[jax.Array, ...]:
    """The ``base``, ``slopes`` and ``hazards`` of `Straight`. The slopes are an `Anchor`'s."""
    kernel, eta = Kernel.of(curve), rows.coefficients(theta, new)
    count, places = len(eta) - kernel.sizes[-1], np.arange(len(eta))
    # The base alone; the point; and a step in the whole departure, then in each other predictor.
    kept = np.ones((len(eta), 3 + count))
    kept[:, 0] = [p.name not in curve.set_by_effects for p in curve.owners()]
    steps = (
        _STEP * np.c_[np.zeros((len(eta), 2)), places >= count, places[:, None] == places[:count]]
    )
    each = eta[:, None] * kept[..., None] + steps[..., None]
    constants = rows.constants
    constants = constants if constants.shape[1] == 1 else jnp.tile(constants, 3 + count)
    logs = kernel.log_hazards(each.reshape(len(eta), -1), constants).reshape(-1, *each.shape[1:])
    slopes = (logs[:, 2:] - logs[:, 1:2]).swapaxes(0, 1) / _STEP
    return eta[:count], slopes[1:] / jnp.maximum(slopes[0], 0.1), jnp.exp(logs[:, 0])


def one_draw(
    model: Model, rows: Rows, theta: jax.Array, new: Any, is_draw: jax.Array, amounts: Any
) -> OneDraw:
    """The curves of one stored draw."""
    curve, kernel, straight = model.curve, Kernel.of(model.curve), rows.straight
    linear = eta = rows.coefficients(theta, new)
    limits = jnp.where(jnp.isnan(eta[0]), -jnp.inf, rows.limits)  # As where a group failed.
    if straight is not None:
        eta = straight.predictors(eta, is_draw)
    for innovation, own in zip(rows.innovations, amounts, strict=True):
        added = innovation._replace(amounts=own).added().T
        linear, eta = linear + added, eta + added

    def with_unknown(value: float) -> jax.Array:
        return eta if rows.unknown is None else jnp.where(rows.unknown, value, eta)

    def spans() -> tuple[Any, Any, Any] | None:
        if straight is not None and straight.hazards is not None:
            edges = curve.knots()[:, None]
            return straight.rates(linear, is_draw), edges[:-1], np.diff(edges, axis=0)
        return kernel.curve.hazard_spans(**kernel.arguments(with_unknown(0.0), rows.constants))

    if (found := with_fast_logs(spans)) is not None:
        rates, start, width = map(jnp.asarray, found)
        return Spans(model.ages, rates, start, width, limits[0])
    values = kernel.at(with_unknown(0.0), rows.constants)
    values.log_factor = with_fast_logs(
        lambda: kernel.at(with_unknown(0.0), rows.constants).log_factor
    )
    arguments = kernel.arguments(with_unknown(jnp.nan), rows.constants)
    return Formula(curve, model.ages, values, limits > 0, lambda: curve.moments(**arguments))


@cache
def has_moments(curve: Curve, constants: int) -> bool:
    """Whether compiled code can have the moments. A curve may give its own in NumPy alone."""
    kernel = Kernel.of(curve)

    def attempt(eta: jax.Array, constants: jax.Array) -> Any:
        values = kernel.arguments(eta, constants)
        return kernel.curve.hazard_spans(**values) or curve.moments(**values)

    try:
        with jax.enable_x64(True):
            jax.eval_shape(attempt, np.zeros((sum(kernel.sizes), 2)), np.zeros((constants, 2)))
    except (TypeError, AttributeError):  # JAX's errors for traced values are of the first kind.
        return False
    return True
