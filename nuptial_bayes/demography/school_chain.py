"""The chain of schooling and marriage among the living, and the likelihood of its histories.

Its states are 1 at school and single, 2 at school and married, 3 out of school and single, and
4 out of school and married. Its predictors, on a last axis, are the log rates of each of `MOVES`
in each band of age, and then the logit of being out of school at the first age.

Slopes are written out in NumPy, since JAX takes seconds to compile them for each new data set.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, exprel, log_expit

MOVES = ("1-2", "3-4", "1-3", "2-4")
# What a history may hold in a band: years at risk of a move, a move at an exact age, or a year
# of age that starts in one state and ends in another.
_KINDS = [f"{kind} {move}" for kind in ("risk", "exact", "year") for move in MOVES] + ["year 1-4"]


class Histories(NamedTuple):
    """Each woman's ages. An event that was not seen by the ``end`` is infinitely late."""

    pattern: np.ndarray
    married: np.ndarray
    left: np.ndarray  # Minus infinity if she was out of school at the first age.
    end: np.ndarray
    exact: np.ndarray
    truncated: np.ndarray  # Whether she was sampled for having married.


def years_in_bands(start: Any, stop: Any, edges: np.ndarray) -> np.ndarray:
    """The time from start to stop that falls in each band, on a new last axis."""
    start, stop = (np.clip(np.asarray(x)[..., None], edges[:-1], edges[1:]) for x in (start, stop))
    return np.maximum(stop - start, 0)


def _passage(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The mean over t in [0, 1] of exp(-before * t - after * (1 - t)): one move, at any time."""
    return np.exp(-np.minimum(before, after)) * exprel(-np.abs(before - after))


def _timing(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The mean t of that move. The log of `_passage` has slopes -t and t - 1."""
    gap = before - after
    safe = np.where(np.abs(gap) < 0.01, 1, np.minimum(gap, 700))
    return np.where(
        np.abs(gap) < 0.01, 0.5 - gap / 12 + gap**3 / 720, 1 / safe - 1 / np.expm1(safe)
    )


def _rates(eta: np.ndarray) -> list[np.ndarray]:
    return np.split(np.exp(eta[..., :-1]), len(MOVES), axis=-1)


class Exposure:
    """The chain after some years in each band. Rates here are multiplied by those years."""

    def __init__(self, eta: np.ndarray, years: np.ndarray) -> None:
        self.at_school, self.out, self.leaving = (rate * years for rate in _rates(eta)[:3])
        self.first, self.starts_out = self.at_school + self.leaving, expit(eta[..., -1:])
        earlier, so_far = np.cumsum(self.first, axis=-1), np.cumsum(self.out, axis=-1)
        self.stays_1, self.stays_3 = np.exp(-earlier[..., -1:]), np.exp(-so_far[..., -1:])
        # For a pupil, the chance of leaving in each band and of being single at the end.
        self.leavers = np.exp(self.first - earlier + so_far - so_far[..., -1:])
        self.leavers *= self.leaving * _passage(self.first, self.out)
        self.pupil_marries = 1 - self.stays_1 - self.leavers.sum(axis=-1, keepdims=True)

    def married(self) -> np.ndarray:
        """The share married, whatever their schooling."""
        p = self.starts_out
        return ((1 - p) * self.pupil_marries + p * (1 - self.stays_3))[..., 0]

    def slopes(self) -> np.ndarray:
        """Those of `married` in the predictors."""
        p, t = self.starts_out, _timing(self.first, self.out)
        passed = np.cumsum(self.leavers, axis=-1) - t * self.leavers
        in_first = (1 - p) * (1 - self.pupil_marries - passed)
        parts = [
            in_first * self.at_school,
            ((1 - p) * passed + p * self.stays_3) * self.out,
            in_first * self.leaving - (1 - p) * self.leavers,
            np.zeros_like(t),
            p * (1 - p) * (1 - self.stays_3 - self.pupil_marries),
        ]
        return np.concatenate(parts, axis=-1)


def _band_terms(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms (kinds, patterns, bands), and on a last axis their slopes in the log rates."""
    rates = np.stack(_rates(eta))
    (at_school, out, single, married), unit = rates, np.eye(len(MOVES))[:, None, None]
    changes = rates[..., None] * unit
    first, in_first = at_school + single, changes[0] + changes[2]

    def one_move(move: int, then: int) -> tuple[np.ndarray, np.ndarray]:
        chance, t = (
            rates[move] * _passage(first, rates[then]),
            _timing(first, rates[then])[..., None],
        )
        return chance, chance[..., None] * (unit[move] - t * in_first - (1 - t) * changes[then])

    def any_move(rate: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -np.expm1(-rate), np.exp(-rate)[..., None] * change

    to_2, to_3 = one_move(0, 3), one_move(2, 1)
    to_4 = tuple(a - b - c for a, b, c in zip(any_move(first, in_first), to_2, to_3, strict=True))
    in_a_year = to_2, any_move(out, changes[1]), to_3, any_move(married, changes[3]), to_4
    chances, slopes = map(np.stack, zip(*in_a_year, strict=True))
    chances = np.maximum(chances, 1e-100)
    return (
        np.r_[-rates, np.log(rates), np.log(chances)],
        np.r_[-changes, unit + 0 * changes, slopes / chances[..., None]],
    )


def terms(
    eta: np.ndarray, pattern: np.ndarray, years: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """Every term that a log likelihood can hold, and its slopes in all patterns' predictors.

    They are those of each kind, pattern and band; of starting at school and of starting out of it,
    for each pattern; and the denominators, whose patterns and years in each band are given.
    """
    place, chain = np.arange(eta.size).reshape(eta.shape), Exposure(eta[pattern], years)
    start, married = np.array([[-1], [1]]) * eta[:, -1], chain.married()
    blocks = [
        (*_band_terms(eta), np.stack(np.split(place[:, :-1], len(MOVES), axis=1), axis=-1)),
        (log_expit(start), (np.array([[-1], [1]]) * expit(-start))[..., None], place[:, -1:]),
        (-np.log(married), -chain.slopes() / married[:, None], place[pattern]),
    ]
    values = np.concatenate([value.ravel() for value, _, _ in blocks])
    slopes = np.concatenate([slope.ravel() for _, slope, _ in blocks])
    widths = np.concatenate([np.full(value.size, slope.shape[-1]) for value, slope, _ in blocks])
    columns = np.concatenate([np.broadcast_to(at, slope.shape).ravel() for _, slope, at in blocks])
    shape = len(values), eta.size
    return values, sparse.csr_array((slopes, columns, np.r_[0, widths.cumsum()]), shape=shape)


def tally(
    women: Histories, edges: np.ndarray, patterns: int
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """How much of each of `terms` is in each woman's log likelihood, and its last two arguments."""
    bands, (pattern, married, left, end, exact, truncated) = len(edges) - 1, women
    banded, entries = len(_KINDS) * patterns * bands, []

    def add(rows: np.ndarray, kind: str, band: np.ndarray, amount: Any = 1.0) -> None:
        place = (_KINDS.index(kind) * patterns + pattern[rows]) * bands + band
        entries.append((rows, place, np.broadcast_to(amount, rows.shape)))

    # In completed years, the year of a move is a term of its own, and the next spell starts after.
    spells = {
        ("1-2", "1-3"): (edges[0], np.minimum(married, left)),
        ("3-4",): (left + ~exact, married),
        ("2-4",): (married + ~exact, left),
    }
    for moves, (start, stop) in spells.items():
        years = years_in_bands(start, np.minimum(stop, end), edges)
        rows, band = years.nonzero()
        for move in moves:
            add(rows, f"risk {move}", band, years[rows, band])

    together = (married == left) & ~exact
    events = {
        "1-2": (married, married < left),
        "3-4": (married, (left <= married) & ~together),
        "1-3": (left, (left <= married) & ~together),
        "2-4": (left, married < left),
        "1-4": (married, together),
    }
    for kind in _KINDS[len(MOVES) :]:
        precision, move = kind.split()
        age, made = events[move]
        rows = np.flatnonzero(made & np.isfinite(age) & (exact == (precision == "exact")))
        add(rows, kind, np.searchsorted(edges, age[rows], side="right") - 1)

    everyone, rows = np.arange(len(end)), np.flatnonzero(truncated)
    entries.append((everyone, banded + patterns * (left < 0) + pattern, np.ones(len(end))))
    limits, which = np.unique(np.c_[pattern, end][rows], axis=0, return_inverse=True)
    entries.append((rows, banded + 2 * patterns + which.ravel(), np.ones(len(rows))))
    rows, columns, amounts = map(np.concatenate, zip(*entries, strict=True))
    shape = len(end), banded + 2 * patterns + len(limits)
    return (
        sparse.csr_array((amounts, (rows, columns)), shape=shape),
        limits[:, 0].astype(int),
        years_in_bands(edges[0], limits[:, 1], edges),
    )
