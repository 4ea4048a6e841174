"""Curves that are tables: values at exact ages, or means over age groups."""

import numpy as np

from nuptial_bayes._util.quadrature import HAJNAL_END, close_groups
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.draws import Curves, in_blocks

ALL_SINGLE_UNTIL = 15.0  # A table that starts by this age is taken to miss no marriages.


class Tabulated(Curves):
    """Straight lines through the shares married at exact ages.

    Parameters
    ----------
    ages
        Increasing exact ages. Before the first, a curve that starts at 0 is 0; another is NaN.
    married
        (1 + draws, groups, ages), with NaN where a group's data stop.
    """

    def __init__(self, ages: np.ndarray, married: np.ndarray) -> None:
        ages, married = np.asarray(ages, float), np.asarray(married, float)
        if len(ages) < 2 or not (np.diff(ages) > 0).all() or married.shape[2:] != ages.shape:
            raise DataError("A table needs two or more increasing ages, and a value at each.")
        self.knots, self.table = ages, married
        self.draws, self.end = len(married) - 1, float(ages[-1])

    def married(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        piece = _piece(self.knots, ages)
        left, right = _pick(self.table, groups, piece), _pick(self.table, groups, piece + 1)
        part = (ages - self.knots[piece]) / np.diff(self.knots)[piece]
        # A value at a knot stands even if the next is unknown.
        values = np.where(part == 0, left, np.where(part == 1, right, left + part * (right - left)))
        return np.where(part < 0, np.where(left == 0, 0.0, np.nan), values)

    def moments(self, groups: np.ndarray) -> np.ndarray:
        middle, width = (self.knots[1:] + self.knots[:-1]) / 2, np.diff(self.knots)
        powers = np.c_[middle, middle**2 + width**2 / 12]

        def integrate(block: np.ndarray) -> np.ndarray:
            table = self.table[:, block]
            with np.errstate(invalid="ignore", divide="ignore"):
                raw = np.diff(table) @ powers / table[..., -1:]
            raw[table[..., 0] != 0] = np.nan
            return np.stack([raw[..., 0], raw[..., 1] - raw[..., 0] ** 2], axis=-1)

        return in_blocks(integrate, groups, (1 + self.draws) * len(self.knots))


class Grouped(Curves):
    """Curves from the mean shares single in age groups, as a census gives them.

    The table's own groups, and unions of them, are returned as they stand. At the age between two
    groups the curve is interpolated between their midpoints on the logit scale. Within a group it
    is a parabola that keeps the group's mean, or a higher power if that is needed for the curve
    to be monotone where the table is.
    Everyone is taken to be single before a table that starts by age 15. The share that ever
    marries, and the mean age, are Hajnal's (1953), at age 50.

    Parameters
    ----------
    lower, upper
        The exact ages that bound groups which do not overlap. An open group stands for five years.
    single
        (1 + draws, groups, age groups), with NaN where a group lacks an age group.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray, single: np.ndarray) -> None:
        lower, single = np.asarray(lower, float), np.asarray(single, float)
        upper = close_groups(lower, np.asarray(upper, float))
        self.knots = np.unique(np.r_[0.0, lower, upper])
        place = np.searchsorted(self.knots, lower)
        if (np.searchsorted(self.knots, upper) != place + 1).any() or len(set(place)) < len(place):
            raise DataError("The age groups overlap. Give each grouping a table of its own.")
        self.draws, self.end = len(single) - 1, float(self.knots[-1])
        self.table = np.full((*single.shape[:2], len(self.knots) - 1), np.nan)
        self.table[..., place] = single
        known = ~np.isnan(self.table[0])
        self._first = np.where(known.any(axis=1), self.knots[known.argmax(axis=1)], np.inf)
        early = self._first[:, None] <= ALL_SINGLE_UNTIL
        self.table[:, early & (self.knots[1:] <= self._first[:, None])] = 1.0

    @property
    def finish(self) -> float:
        return min(self.end, HAJNAL_END)

    def assumed_until(self, groups: np.ndarray) -> np.ndarray:
        return self._first[groups]

    def married(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        piece = _piece(self.knots, ages)
        part = (ages - self.knots[piece]) / np.diff(self.knots)[piece]
        return 1 - self._within(groups, piece, part)[0]

    def single_in(self, groups: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        result = np.zeros((1 + self.draws, len(groups), len(lower)))
        for i, (low, high) in enumerate(zip(lower, upper, strict=True)):
            cuts = np.clip(self.knots, low, high)
            for piece in np.flatnonzero(np.diff(cuts)).tolist():
                share = (cuts[piece + 1] - cuts[piece]) / (high - low)
                result[..., i] += share * self._mean(groups, piece, *cuts[piece : piece + 2])
        return result

    def never(self, groups: np.ndarray, age: float) -> np.ndarray:
        after = int(np.searchsorted(self.knots, age))
        curve = super().never(groups, age)
        if age != self.knots[after]:
            return curve
        earlier = self.table[:, groups, after - 1]
        # Only late in life is the curve flat enough for the last group to stand for its end.
        alone = earlier if age >= 40 else curve
        if age == self.end:
            return alone
        later, (a, b) = self.table[:, groups, after], np.diff(self.knots[after - 1 : after + 2])
        return np.where(np.isnan(later), alone, (b * earlier + a * later) / (a + b))

    def ever(self, groups: np.ndarray) -> np.ndarray:
        return 1 - self.never(groups, self.finish)

    def moments(self, groups: np.ndarray) -> np.ndarray:
        ever = self.ever(groups)
        years = self.finish * self.single_in(groups, np.zeros(1), np.array([self.finish]))[..., 0]
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = (years - self.finish * (1 - ever)) / ever
        return np.stack([mean, super().moments(groups)[..., 1]], axis=-1)

    def _mean(self, groups: np.ndarray, piece: int, low: float, high: float) -> np.ndarray:
        """The mean share single from one age to another within an age group."""
        start, stop = self.knots[piece : piece + 2]
        if (low, high) == (start, stop):
            return self.table[:, groups, piece]
        part = (np.array([low, high]) - start) / (stop - start)
        lived = self._within(groups, np.full(2, piece), part)[1]
        return np.clip(np.diff(lived)[..., 0] / np.diff(part), 0, 1)

    def _within(
        self, groups: np.ndarray, piece: np.ndarray, part: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """S part of the way through age groups, and its integral up to there."""
        mean = _pick(self.table, groups, piece)
        left, right = self._edge(groups, piece), self._edge(groups, piece + 1)
        # Where the table stops, the line through the other edge and the mean is continued.
        right = np.where(np.isnan(right), np.clip(2 * mean - left, 0, 1), right)
        left = np.where(np.isnan(left), np.clip(2 * mean - right, 0, 1), left)
        rise, bulge = right - left, 6 * mean - 3 * (left + right)
        single = left + rise * part + bulge * part * (1 - part)
        lived = part * (left + rise * part / 2 + bulge * part * (1 / 2 - part / 3))
        with np.errstate(invalid="ignore", divide="ignore"):
            near = (mean - left) / rise
        # The parabola would overshoot if the mean is near one edge, so a higher power replaces it.
        late, early = (near >= 0) & (near < 1 / 3), (near > 2 / 3) & (near <= 1)
        share = np.where(late, near, np.where(early, 1 - near, 0.5)).clip(1e-9)
        power = np.where(late, part, 1 - part).clip(0, 1) ** (1 / share - 1)
        single = np.select([late, early], [left + rise * power, right - rise * power], single)
        areas = [
            left * part + rise * share * power * part,
            right * part - rise * share * (1 - power * (1 - part)),
        ]
        single = np.select([part == 0, part == 1], [left, right], single)
        return single.clip(0, 1), np.select([late, early], areas, lived)

    def _edge(self, groups: np.ndarray, knot: np.ndarray) -> np.ndarray:
        """S at knots, from the groups on either side. NaN if there is only one."""
        widths = np.diff(self.knots)
        before, after = np.maximum(knot - 1, 0), np.minimum(knot, len(widths) - 1)
        a, b = _pick(self.table, groups, before), _pick(self.table, groups, after)
        w = widths[after] / (widths[before] + widths[after])
        single, married = a**w * b ** (1 - w), (1 - a) ** w * (1 - b) ** (1 - w)
        with np.errstate(invalid="ignore"):
            value = np.where(single + married == 0, (a + b) / 2, single / (single + married))
        # In a small table everyone in one old group may be married, and not in the next.
        value = np.where((a < b) & ((a == 0) | (b == 1)), w * a + (1 - w) * b, value)
        value = np.clip(value, np.minimum(a, b), np.maximum(a, b))  # Rounding must not break a tie.
        return np.where(knot == 0, b * 0 + 1, np.where(knot == len(widths), np.nan, value))


def _piece(knots: np.ndarray, ages: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(knots, ages, side="right") - 1, 0, len(knots) - 2)


def _pick(table: np.ndarray, groups: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Entries for columns that are shared, or particular to each draw and group."""
    if columns.ndim == 1:
        return table[:, groups[:, None], columns]
    return table[np.arange(len(table))[:, None, None], groups[:, None], columns]
