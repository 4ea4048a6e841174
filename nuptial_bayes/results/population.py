"""How many people each group stands for, and how well that is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nuptial_bayes._util.blocks import blocks
from nuptial_bayes.results.draws import Curves
from nuptial_bayes.sources.base import Headcount, Source

ERROR_STEP = 2.0**-12  # Relative errors are whole numbers of these, so that they save compactly.
_LEAST_SEEN = 0.02  # One young wife stands for at most 50 women.


class AgeTotals(NamedTuple):
    """A full count's numbers in each age group."""

    bounds: np.ndarray  # (2, age groups)
    totals: np.ndarray  # (groups, age groups)


class Population(NamedTuple):
    """Each group's size. A sample's has ``errors``: from groups, to steps (draws, groups)."""

    sizes: np.ndarray
    by_age: AgeTotals | None = None
    errors: Callable[[np.ndarray], np.ndarray] | None = None

    def take(self, rows: np.ndarray) -> "Population":
        """Those of some groups. Row -1 has nobody."""
        sizes, by_age, errors = self
        if by_age is not None:
            by_age = by_age._replace(totals=by_age.totals[rows] * (rows >= 0)[:, None])
        own = None if errors is None else _Taken(errors, rows.clip(0))
        return Population(sizes[rows] * (rows >= 0), by_age, own)


@dataclass
class _Taken:
    errors: Callable[[np.ndarray], np.ndarray]
    rows: np.ndarray

    def __call__(self, groups: np.ndarray) -> np.ndarray:
        return self.errors(self.rows[groups])


@dataclass
class StoredErrors:
    """Errors that have been worked out for all groups."""

    steps: np.ndarray

    def __call__(self, groups: np.ndarray) -> np.ndarray:
        return self.steps[:, groups]


def as_steps(errors: np.ndarray) -> np.ndarray:
    return np.rint(np.nan_to_num(errors / ERROR_STEP)).clip(-32767, 32767).astype(np.int16)


def count_people(
    sources: Sequence[Source],
    groups: Sequence[np.ndarray],
    count: int,
    curves: Curves,
    seed: int,
    family: np.ndarray | None = None,
) -> Population | None:
    """From the first kind of source that covers nearly all rows, whose ``groups`` are given.

    Full counts come first, then general samples, and then ever-married ones. If groups are the
    cohorts of some populations, ``family`` numbers those, and any cohort covers its own.
    """
    kinds: dict[tuple[int, bytes], list[_Counted]] = {}
    needed = []
    for source, group in zip(sources, groups, strict=True):
        if (people := source.headcount()) is None:
            needed.append((source, group, group >= 0))
            continue
        counted = _Counted(source, group, people)
        needed.append((source, group, counted.used))
        keys = [(2 + (people.married_by is not None), b"")]
        if people.ages is not None:  # Tables with unlike age groups give only their totals.
            keys = [(0, np.unique(people.ages[:, counted.used]).tobytes()), (1, b"")]
        elif people.dates is not None:
            keys = [(1, b"by birth year")]
        for key in keys:
            kinds.setdefault(key, []).append(counted)
    for (rank, _), alike in sorted(kinds.items(), key=lambda item: item[0][0]):
        if alike[0].people.dates is not None:
            found = _cohort_sizes(alike, count)
        else:
            found = (
                _full_count(alike, count) if rank < 2 else _Samples(alike, count, curves, seed).all
            )
        sizes = found.sizes if family is None else np.bincount(family, found.sizes)[family]
        if all(_covers(sizes[group] > 0, source, used) for source, group, used in needed):
            return Population(found.sizes) if rank == 1 else found
    return None


def _covers(known: np.ndarray, source: Source, used: np.ndarray) -> bool:
    """Whether nearly all the used rows are known. A sample's rows count by their people."""
    if not (lacking := used & ~known).any():
        return True
    count = source.multipliers.sampling.people if source.multipliers else np.count_nonzero
    return bool(count(lacking) <= 0.01 * count(used))


class _Counted(NamedTuple):
    source: Source
    group: np.ndarray  # Of each row, or -1.
    people: Headcount

    @property
    def used(self) -> np.ndarray:
        return (self.group >= 0) & (self.people.weight > 0)


def _by_age(
    parts: Sequence[_Counted], ages: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ``ages`` (last axis) of the used rows, and each group's weight in them."""
    group, weight = np.concatenate([(x.group[x.used], x.people.weight[x.used]) for x in parts], 1)
    _, first, place = np.unique(np.atleast_2d(ages)[0], return_index=True, return_inverse=True)
    totals = np.bincount(group.astype(int) * len(first) + place, weight, count * len(first))
    return ages[..., first], totals.reshape(count, len(first))


def _full_count(parts: Sequence[_Counted], count: int) -> Population:
    ages = np.hstack([np.asarray(part.people.ages)[:, part.used] for part in parts])
    by_age = AgeTotals(*_by_age(parts, ages, count))
    return Population(by_age.totals.sum(axis=1), by_age)


def _cohort_sizes(parts: Sequence[_Counted], count: int) -> Population:
    """The mean over the dates at which each was counted."""
    dates = np.concatenate([np.asarray(part.people.dates)[part.used] for part in parts])
    totals = _by_age(parts, np.floor(dates), count)[1]
    return Population(totals.sum(axis=1) / np.maximum((totals > 0).sum(axis=1), 1))


class _Samples:
    """The sums of some samples' weights. Each wife of an ever-married one also stands for those of
    her age who will marry later, so her weight is divided by the share married by then.
    """

    def __init__(self, parts: Sequence[_Counted], count: int, curves: Curves, seed: int) -> None:
        self._parts, self._count, self._curves, self._seed = parts, count, curves, seed
        self._truncated = parts[0].people.married_by is not None

    @property
    def all(self) -> Population:
        return Population(self._sizes(self._weights()), errors=self)

    def _sizes(self, weights: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self._parts, weights, strict=True)
        return np.sum([np.bincount(x.group[x.used], w, self._count) for x, w in pairs], axis=0)

    def _seen(self, curves: Curves, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        married = curves.married(groups, np.minimum(ages, curves.end))
        return np.nan_to_num(married, nan=1).clip(_LEAST_SEEN)

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        ages = np.concatenate([np.asarray(x.people.married_by)[x.used] for x in self._parts])
        return _by_age(self._parts, ages, self._count)

    def _weights(self) -> list[np.ndarray]:
        """Of the rows that are used."""
        weights = [part.people.weight[part.used] for part in self._parts]
        if self._truncated:
            ages, point = self._table()[0], self._curves.without_draws()
            each = blocks(np.arange(self._count), (1 + point.draws) * len(ages))
            seen = np.concatenate([self._seen(point, block, ages)[0] for block in each])
            for part, weight in zip(self._parts, weights, strict=True):
                age = np.searchsorted(ages, np.asarray(part.people.married_by)[part.used])
                weight /= seen[part.group[part.used], age]
        return weights

    def __call__(self, groups: np.ndarray) -> np.ndarray:
        draws, weights = self._curves.draws, self._weights()
        sizes, samples = np.maximum(self._sizes(weights), 1e-300), []
        for part, weight in zip(self._parts, weights, strict=True):
            if (own := part.source.multipliers) is not None:
                group, cluster = part.group[part.used], own.sampling.cluster[part.used]
                shape = len(own.sampling.stratum), self._count
                totals = sparse.csc_array((weight / sizes[group], (cluster, group)), shape)
                samples.append((own, totals, own.draw(draws, self._seed)))
        ages, table = self._table() if self._truncated else (np.empty(0), np.empty(0))
        steps = np.empty((draws, len(groups)), np.int16)
        for places in blocks(np.arange(len(groups)), max(draws * max(len(ages), 1), 8000)):
            block, errors = groups[places], np.zeros((draws, len(places)))
            for own, totals, drawn in samples:
                errors += own.loadings(totals[:, block].tocoo()).errors(drawn)
            if self._truncated:
                held = table[block].any(axis=0)
                seen = self._seen(self._curves, block, ages[held])[1:]
                errors += (table[block][:, held] / seen).sum(axis=2) / sizes[block] - 1
            steps[:, places] = as_steps(errors)
        return steps
