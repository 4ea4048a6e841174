"""From coarse or rough age groups to a schedule at every age (Malaker 1978, chapter 2)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from nuptial_bayes._util.labels import match
from nuptial_bayes._util.spellings import NOT_GIVEN, either
from nuptial_bayes._util.validation import require_choice
from nuptial_bayes.demography.ages import (
    Ages,
    FromFirstAge,
    age_edges,
    first_age,
    in_steps,
    midpoints,
    new_schedule,
    ratio,
    refuse_cells,
    require_schedule,
    single_in,
)
from nuptial_bayes.demography.other_data import ByAge, by_age
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import common_draws
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.tabulated import Grouped

TABLE_END = 55.0  # Hajnal's share single at 50 needs the group 50-54.

# Sprague's multipliers, in ten-thousandths: five single years from four or five groups.
_FIRST = [
    [3616, -2768, 1488, -336],
    [2640, -960, 400, -80],
    [1840, 400, -320, 80],
    [1200, 1360, -720, 160],
    [704, 1968, -848, 176],
]
_SECOND = [
    [336, 2272, -752, 144],
    [80, 2320, -480, 80],
    [-80, 2160, -80, 0],
    [-160, 1840, 400, -80],
    [-176, 1408, 912, -144],
]
_MIDDLE = [
    [-128, 848, 1504, -240, 16],
    [-16, 144, 2224, -416, 64],
    [64, -336, 2544, -336, 64],
    [64, -416, 2224, 144, -16],
    [16, -240, 1504, 848, -128],
]


def graduate(
    schedule: Schedule,
    method: Literal["monotone", "sprague", "linear"] = "monotone",
    *,
    breaks: Ages = None,
    ages: Ages = NOT_GIVEN,
) -> Schedule:
    """Turn proportions single in age groups into a schedule at every exact age.

    Parameters
    ----------
    schedule
        Usually an observed table.
    method
        ``"monotone"`` averages neighbouring groups wherever the proportion single rises with age
        (isotonic regression), and keeps the other groups' means. Its result never rises.
        ``"sprague"`` splits five-year groups into single years with Sprague's multipliers, cut off
        at 0 and 1. ``"linear"`` joins exact ages at which the proportion is the average of the
        groups on either side, as in Malaker's chapters 4, 7 and 8. These two may rise.
    breaks, ages
        The exact ages that bound the groups. By default, five-year groups up to 55.
    """
    breaks = either("breaks", breaks, "ages", ages)
    require_choice("method", method, ("monotone", "sprague", "linear"))
    edges = age_edges(schedule, breaks, TABLE_END)
    single = single_in(schedule, edges)
    if method == "linear":
        curves = FromFirstAge(edges, 1 - _at_edges(schedule, edges, single))
        return new_schedule(curves, schedule.labels, curves.table, edges, schedule)
    if method == "monotone":
        single = _isotonic(single, np.diff(edges))
    else:
        single = _sprague(schedule, edges, single)
        edges = np.arange(edges[0], edges[-1] + 1)
    return grouped(schedule, edges, single)


def split_age_groups(
    schedule: Schedule,
    like: Schedule | Sequence[Schedule],
    *,
    population: ByAge | None = None,
    breaks: Ages = (5, 15, 25, 35, 45, 55),
    ages: Ages = NOT_GIVEN,
) -> Schedule:
    """Split ten-year groups in two, as Malaker did for India's census of 1951.

    With p the group's proportion single, P1 and P2 the people in its halves, and K the ratio of
    the older half's proportion to the younger's in ``like``, ``p1 = p (P1 + P2) / (P1 + K P2)``
    and ``p2 = K p1``. If p1 would pass 1, it is 1 and p2 keeps the mean.

    Parameters
    ----------
    schedule
        A table in wide groups.
    like
        One schedule or several, such as the censuses before and after, whose ratios are averaged.
    population
        People by age group, down to the halves. By default the halves are of equal size.
    breaks, ages
        The exact ages that bound the wide groups. Younger ages are kept as they are.
    """
    breaks = either("breaks", breaks, "ages", ages, (5, 15, 25, 35, 45, 55))
    wide = age_edges(schedule, breaks)
    halves = np.sort(np.r_[wide, midpoints(wide)])
    patterns = list(like) if isinstance(like, Sequence) else [like]
    if not patterns:
        raise DataError("like is empty. Pass a schedule that has the narrower groups.")
    samples = []
    for pattern in patterns:
        require_schedule(pattern)
        _, own, rows = match(schedule.labels, pattern.labels)
        if len(own) > len(schedule):
            raise DataError("like has more groups than the schedule. Use .sel(), or pass a list.")
        single = single_in(pattern, halves)[:, rows]
        samples.append(
            np.where(single[..., ::2] == 0, 1, ratio(single[..., 1::2], single[..., ::2]))
        )
    start = min(first_age(schedule), wide[0])
    younger = in_steps(start, wide[0], 5)[:-1] if start < wide[0] else np.empty(0)
    table, *samples = common_draws(single_in(schedule, np.r_[younger, wide]), *samples)
    kept = table[..., : len(younger)]
    whole = table[..., len(younger) :]
    k = np.mean(samples, axis=0)

    share = np.full(len(wide) - 1, 0.5)
    if population is not None:
        people = by_age(population, "population", schedule.labels).on(halves, add=True)
        refuse_cells(schedule.labels, halves, people == 0, "population is 0", "Leave it out.")
        share = people[:, ::2] / (people[:, ::2] + people[:, 1::2])
    first = np.minimum(whole / (share + k * (1 - share)), 1)
    second = ((whole - share * first) / (1 - share)).clip(0, 1)
    split = np.stack([first, second], axis=-1).reshape(*whole.shape[:2], -1)
    return grouped(schedule, np.r_[younger, halves], np.concatenate([kept, split], axis=-1))


def grouped(source: Schedule, edges: np.ndarray, single: np.ndarray) -> Schedule:
    """A schedule of the same groups from new means by age group."""
    curves = Grouped(edges[:-1], edges[1:], single)
    return new_schedule(curves, source.labels, single, edges[1:], source)


def _isotonic(single: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Least squares that never rise: the least, over starts, of the greatest mean over ends."""
    result = np.full_like(single, np.nan)
    for start in range(len(widths)):
        means = (single * widths)[..., start:].cumsum(axis=-1) / widths[start:].cumsum()
        greatest = np.fmax.accumulate(means[..., ::-1], axis=-1)[..., ::-1]
        result[..., start:] = np.fmin(result[..., start:], greatest)
    # Ties get the slightest slope, so that rounding cannot make the curve through them rise.
    return np.where(result < 1, result * (1 - 1e-11 * np.arange(len(widths))), result).clip(0, 1)


def _sprague(schedule: Schedule, edges: np.ndarray, single: np.ndarray) -> np.ndarray:
    count = len(edges) - 1
    if count < 5 or (np.diff(edges) != 5).any():
        raise DataError("Sprague's multipliers need five or more five-year groups. See breaks=.")
    way_out = "Sprague's multipliers need every group: shorten breaks=, or use method='monotone'."
    refuse_cells(schedule.labels, edges, np.isnan(single[0]), "There are no data", way_out)
    weights = np.zeros((5 * count, count))
    weights[:10, :4] = np.r_[_FIRST, _SECOND]
    weights[-10:, -4:] = weights[:10, :4][::-1, ::-1]
    for group in range(2, count - 2):
        weights[5 * group : 5 * group + 5, group - 2 : group + 3] = _MIDDLE
    return (5 * single @ weights.T / 10_000).clip(0, 1)


def _at_edges(schedule: Schedule, edges: np.ndarray, single: np.ndarray) -> np.ndarray:
    if edges[0] > first_age(schedule):
        raise DataError(f"breaks must start by {first_age(schedule):g}, when all are single.")
    older = np.concatenate([single[..., 1:], single[..., -1:]], axis=-1)
    older = np.where(np.isnan(older), single, older)
    widths = np.diff(edges)
    part = widths / (widths + np.r_[widths[1:], widths[-1]])
    # A group in which all are single has no marriages, right up to its end.
    ends = np.where(single == 1, 1, single + part * (older - single))
    return np.concatenate([np.ones_like(ends[..., :1]), ends], axis=-1)
