"""The shapes that a trend across cohorts may take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.validation import numbers, refuse_rows
from nuptial_bayes.errors import DataError
from nuptial_bayes.sources.years import has_dates

_TREND_TERMS = 6  # The smoothest shapes of a trend. With up to 7 cohorts, that is all of them.
_MOST_SHAPES = 16  # Of a trend in calendar time.
_FURTHEST = 100  # Years beyond the data.
_SPAN = 30.0  # Cohorts that have no dates are taken to cover so many years.


@dataclass(frozen=True, eq=False)
class Timeline:
    """A process in calendar time: a random walk, plus a drift that persists and then fades.

    The drift is an Ornstein-Uhlenbeck process, so a forecast goes on as a damped trend. The change
    over ten years has a variance of 1.

    Attributes
    ----------
    times
        Of the cohorts in the data, in order.
    damping
        The years over which the drift falls to 1 / e.
    walk
        The random walk's share of that variance.
    """

    times: np.ndarray
    damping: float = 20.0
    walk: float = 0.25

    @classmethod
    def of(cls, values: pd.Series) -> "Timeline":
        times = _times(values)
        if has_dates(values):
            times = np.asarray(values, float)
            if (np.diff(times) <= 0).any():
                raise DataError("The years are categories that are out of order. Use .astype(int).")
            return cls(times)
        return cls(_SPAN * (times - times[0]) / np.ptp(times))

    def _apart(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The variance of the change between each pair of times."""

        def drifted(years: np.ndarray | float) -> np.ndarray:
            return years / self.damping + np.expm1(-years / self.damping)

        years = np.abs(a[:, None] - b)
        return self.walk * years / 10 + (1 - self.walk) * drifted(years) / drifted(10.0)

    def shapes(self) -> np.ndarray:
        """Its leading components (cohorts, shapes), about its mean over the cohorts."""
        centring = np.eye(len(self.times)) - 1 / len(self.times)
        covariance = -centring @ self._apart(self.times, self.times) @ centring / 2
        return _leading(covariance, _MOST_SHAPES)

    @cached_property
    def _at_other_times(self) -> tuple[np.ndarray, np.ndarray]:
        """Some times, and their weights on the cohorts and then on independent standard normals."""
        seen = self.times
        new = np.arange(np.floor(seen[0]) - _FURTHEST, np.ceil(seen[-1]) + _FURTHEST + 1)
        distance = np.abs(new[:, None] - seen).min(axis=1)
        # The nearest come first, so that a short forecast needs few normals.
        new = new[np.argsort(distance, kind="stable")][(distance < 1e-3).sum() :]
        rest, count = np.r_[seen[1:], new], len(seen) - 1
        from_first = self._apart(rest, seen[:1])
        root = np.linalg.cholesky((from_first + from_first.T - self._apart(rest, rest)) / 2)
        weights = np.linalg.solve(root[:count, :count].T, root[count:, :count].T).T
        rows = np.c_[1 - weights.sum(axis=1), weights, root[count:, count:]]
        times, rows = np.r_[seen, new], np.r_[np.eye(len(seen), rows.shape[1]), rows]
        return np.sort(times), rows[np.argsort(times)]

    def predict(self, values: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The process at any dates, given its values in the cohorts.

        It gives each row's distinct date; and each of those dates' weights on the cohorts, and on
        the standard normals that make up its error.
        """
        (known, rows), dates = self._at_other_times, numbers(values)
        way_out = f"The fit can reach from {known[0]:g} to {known[-1]:g}."
        refuse_rows(values, (dates < known[0]) | (dates > known[-1]), "a far date", way_out)
        dates, place = np.unique(dates, return_inverse=True)
        after = np.searchsorted(known, dates).clip(1)
        part = ((dates - known[after - 1]) / np.diff(known)[after - 1])[:, None]
        weights, errors = np.hsplit(
            (1 - part) * rows[after - 1] + part * rows[after], [len(self.times)]
        )
        return place, weights, errors[:, : np.flatnonzero(errors.any(axis=0)).max(initial=-1) + 1]


def trend_basis(values: pd.Series) -> np.ndarray:
    """The leading shapes of a straight line plus a random walk, both centred.

    They are (cohorts, terms), with an average variance of 1.
    """
    centring = np.eye(len(time := _times(values))) - 1 / len(time)
    time = centring @ time
    line, walk = np.outer(time, time), -centring @ np.abs(time[:, None] - time) @ centring
    basis = _leading(line / line.trace() + walk / walk.trace(), _TREND_TERMS)
    return basis / np.sqrt((basis**2).sum() / len(time))


def _times(values: pd.Series) -> np.ndarray:
    """Numbers as they are, and other levels evenly spaced."""
    if len(values) < 2:
        raise DataError(
            f"Column {values.name!r} has one level, so it has no trend. Leave across= out."
        )
    check_limit("coefficients", len(values), f"Group the values of {values.name!r}.")
    return np.array(values if values.dtype.kind in "iuf" else range(len(values)), float)


def _leading(covariance: np.ndarray, most: int) -> np.ndarray:
    variances, shapes = np.linalg.eigh(covariance)
    keep = slice(-1, -1 - min(len(covariance) - 1, most), -1)
    return shapes[:, keep] * np.where(shapes[-1, keep] < 0, -1, 1) * np.sqrt(variances[keep])
