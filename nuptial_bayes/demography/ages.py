"""The operations on age that all the methods share.

A sample is an array (1 + draws, groups, ...) whose row 0 is the point estimate.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from nuptial_bayes._util.age_labels import age_label
from nuptial_bayes._util.labels import describe
from nuptial_bayes._util.quadrature import HAJNAL_END
from nuptial_bayes._util.validation import first_few
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.draws import Curves, in_blocks
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.tabulated import Tabulated

Ages = Iterable[float] | None
ROUNDING = 1e-9


def require_schedule(schedule: object) -> None:
    """Refuse anything but a Schedule."""
    if not isinstance(schedule, Schedule):
        raise DataError(
            f"Expected a Schedule, not {type(schedule).__name__}. "
            "Get one from nb.observed(data) or fit.schedule()."
        )


def first_age(schedule: Schedule) -> float:
    """Where a table starts. Before that, nobody is married only by assumption."""
    require_schedule(schedule)
    return float(schedule.curves.assumed_until(schedule.positions).min())


def last_age(schedule: Schedule, most: float = HAJNAL_END) -> float:
    """Where marriages stop being counted: at 50, or earlier if the schedule stops."""
    require_schedule(schedule)
    end = float(min(most, schedule.last_age))
    if schedule.curves.model_free and np.isnan(schedule.married_sample(np.array([end]))[0]).all():
        return min(end, float(schedule.oldest_age.max()))
    return end


def in_steps(start: float, end: float, step: float) -> np.ndarray:
    """Two ages, and the multiples of a step between them."""
    inner = step * np.arange(np.ceil(start / step + ROUNDING), np.ceil(end / step - ROUNDING))
    return np.r_[start, inner, end]


def age_edges(schedule: Schedule, ages: Ages, most: float = HAJNAL_END) -> np.ndarray:
    """The exact ages that bound groups: the user's, or five-year groups over the schedule."""
    require_schedule(schedule)
    if ages is None:
        return in_steps(first_age(schedule), last_age(schedule, most), 5)
    edges = np.array(list(ages) if isinstance(ages, Iterable) else [])
    usable = edges.dtype.kind in "iuf" and edges.ndim == 1 and len(edges) > 1
    if not (usable and np.isfinite(edges).all() and edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise DataError(
            "breaks must be two or more rising exact ages that bound the groups, "
            f"such as range(10, 55, 5), not {ages!r}."
        )
    return edges.astype(float)


def group_labels(edges: np.ndarray) -> pd.Index:
    """Labels such as "15-19" for the groups between edges."""
    return pd.Index([age_label(*bounds) for bounds in pairwise(edges)], name="age")


def midpoints(edges: np.ndarray) -> np.ndarray:
    """The middle of each group."""
    return (edges[:-1] + edges[1:]) / 2


def single_in(schedule: Schedule, edges: np.ndarray) -> np.ndarray:
    """A sample of the mean share single in each group, as the schedule has it."""
    return schedule.single_sample(edges[:-1], edges[1:])


def single_falling(schedule: Schedule, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Samples of the share single at each edge, and in each group, that never rise with age.

    A point estimate that rises is an error. A draw that rises by chance is held level.
    """
    within = single_in(schedule, edges)
    # From the left, since a table may know nothing of the group that starts at an edge.
    at = 1 - schedule.married_sample(np.r_[edges[0], np.nextafter(edges[1:], 0)])
    rising = np.diff(at[0]) > ROUNDING
    if (np.diff(within[0]) > ROUNDING).any():  # The table's own groups are easier to look up.
        rising = np.diff(within[0], prepend=np.inf) > ROUNDING
    refuse_cells(
        schedule.labels,
        edges,
        rising,
        "The proportion single rises with age, which would give a negative number of marriages,",
        "Smooth it with nb.demography.graduate(schedule), or fit a model.",
    )
    refuse_cells(
        schedule.labels,
        edges,
        at[0, :, 1:] < -ROUNDING,
        "More than everyone has married",
        "Fix the model's ever at 1 or below, or add older ages to the fit.",
    )
    at, within = (np.minimum.accumulate(sample.clip(0, 1), axis=-1) for sample in (at, within))
    return at, within.clip(at[..., 1:], at[..., :-1])


def refuse_cells(
    labels: pd.DataFrame, edges: np.ndarray, bad: np.ndarray, problem: str, way_out: str
) -> None:
    """Raise if any cell of (groups, age groups) is bad, naming the first few."""
    if bad.any():
        names, ages = describe(labels), group_labels(edges)
        cells = [f"{names[i]}, age {ages[j]}".removeprefix("all, ") for i, j in np.argwhere(bad)]
        count = f"{len(cells):,} place{'s' * (len(cells) > 1)}"
        raise DataError(f"{problem} in {count}: {first_few(cells)}. {way_out}")


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """A quotient that is NaN, with no warning, where nobody is left to divide by."""
    return top / np.where(bottom == 0, np.nan, bottom)


def sum_from(values: np.ndarray) -> np.ndarray:
    """For each age group, the sum over it and all older ones."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def interpolate(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Linear interpolation along the last axis, where x never falls. It is level past the ends."""
    done = (at[..., None] - x[..., :-1]) / np.maximum(np.diff(x), 1e-300)
    return y[..., 0] + (done.clip(0, 1) * np.diff(y)).sum(axis=-1)


def over_marriages(
    schedule: Schedule, start: float, end: float, worth: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A sample of the integral of worth(y) dF(y) over ages at marriage y.

    ``worth`` gives (ages, outputs) and must be 0 at ``end``. Integrating by parts needs no density,
    so it suits tables as well as curves.
    """
    single_falling(schedule, in_steps(start, end, 5))
    edges = in_steps(start, end, 1)
    weights = -np.diff(worth(edges), axis=0)

    def integrate(rows: np.ndarray) -> np.ndarray:
        married = schedule.take(rows).married_sample(np.r_[start, midpoints(edges)])
        # A curve that is above 0 at birth has those marriages at the start, not before it.
        since = np.maximum(married[..., 1:] - married[..., :1] * (start > 0), 0)
        # Ages that a group has not reached spoil only the outputs that need them.
        unknown = np.isnan(since) @ np.abs(weights) > 0
        return np.where(unknown, np.nan, np.nan_to_num(since) @ weights)

    size = (1 + schedule.curves.draws) * len(edges)
    return in_blocks(integrate, np.arange(len(schedule)), size)


def tabulate(grid: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function of age that joins values of (grid, outputs) with straight lines."""
    return lambda ages: np.stack([np.interp(ages, grid, output) for output in values.T], axis=-1)


def one_age(schedule: Schedule, age: float | None) -> np.ndarray:
    """A sample of the age at which all are taken to marry: the user's, or the singulate mean."""
    if age is None:
        return schedule.smam(end=last_age(schedule)).sample
    return np.full((1 + schedule.curves.draws, len(schedule)), float(age))


class FromFirstAge(Tabulated):
    """Straight lines from an age before which nobody is assumed to marry."""

    def assumed_until(self, groups: np.ndarray) -> np.ndarray:
        return np.full(len(groups), self.knots[0])


def new_schedule(
    curves: Curves,
    labels: pd.DataFrame,
    single: np.ndarray,
    upper: np.ndarray,
    source: Schedule | None = None,
) -> Schedule:
    """A schedule from a table, which ends for each group where its point estimates do."""
    unknown = np.isnan(single[0])
    curves.model_free = source is None or source.curves.model_free or bool(unknown.any())
    oldest, sizes = np.where(unknown, 0, upper).max(axis=1), None
    if source is not None:
        curves.posterior_mean, curves.streams = source.curves.posterior_mean, source.curves.streams
        if labels.equals(source.labels):
            oldest, sizes = np.minimum(oldest, source.oldest_age), source.population
    return Schedule(curves, labels, oldest_age=oldest, sizes=sizes)
