"""The tables in which a source sets its data beside a fit, for the checks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from nuptial_bayes._util.age_labels import age_label
from nuptial_bayes.sources.sampling import Sampling
from nuptial_bayes.sources.term import Side

_LEAST_CHANCE = 1e-14  # Below this, a difference of two shares is rounding error.
STEP = 1e-5  # Of the differences that give the slopes of probabilities.


class Fitted(Protocol):
    """Every pattern's curve at some values of the coefficients, along a first axis."""

    draws: int  # One less than the number of those values.

    def married(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The share married by exact ages: (values, patterns, ages)."""

    def single_in(self, groups: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The mean share single in age groups: (values, patterns, age groups)."""


class ByAge(ABC):
    """What a source shows for each label and class of age, and what a fit expects there.

    The methods are given the source's nuisance parameters by name, as (values, patterns).
    """

    label: np.ndarray
    names: list[str]  # Of each row's class of age.
    lower: np.ndarray
    upper: np.ndarray
    observed: np.ndarray

    @abstractmethod
    def residuals(self, point: Fitted, **nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected values, and residuals that are roughly standard normal."""

    @abstractmethod
    def replicates(
        self, point: Fitted, sample: Fitted, rng: np.random.Generator, **nuisance: np.ndarray
    ) -> np.ndarray:
        """New data for each value of the ``sample``: (values, rows)."""


class Gaps(NamedTuple):
    """Shares that a source shows beside a fit's, as (labels, shares). NaN where it shows none.

    The variance and the deviance are those of a simple random sample. A design effect multiplies
    the one and divides the other. ``design_effects`` gives it for the labels of some of the splits,
    and 1 for the rest, on ``dof`` degrees of freedom.
    """

    names: list[str]  # Of the shares, such as "married by 18".
    ages: np.ndarray  # About which each share lies.
    side: Side
    observed: np.ndarray
    fitted: np.ndarray
    variance: np.ndarray  # Of the observed share, if the fit is right.
    deviance: np.ndarray  # Chi-squared on one degree of freedom, if the fit is right.
    design_effects: Callable[[Sequence[int]], np.ndarray] | None = None
    dof: float = np.inf


def adding_up(label: np.ndarray) -> sparse.csc_array:
    """The matrix that sums items by label, from each one's labels (splits, items)."""
    starts = np.arange(0, label.size + 1, len(label))
    return sparse.csc_array((np.ones(label.size), label.T.ravel(), starts))


class CountTable(NamedTuple):
    """Cells that are multinomial within rows, and rows that lie within separately tested groups."""

    group: np.ndarray
    row: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    scores: np.ndarray  # (cells, parameters): the slopes of the log probabilities.
    sampling: Sampling | None = None
    totals: sparse.csr_array | None = None  # (clusters, cells), if there is a sample design.

    @classmethod
    def join(cls, tables: Sequence["CountTable"]) -> "CountTable":
        starts = np.cumsum([0, *(table.row.max(initial=-1) + 1 for table in tables)])
        parts = [
            t._replace(row=t.row + start)[:5] for t, start in zip(tables, starts, strict=False)
        ]
        return cls._make([*map(np.concatenate, zip(*parts, strict=True)), None, None])

    def occupied(self) -> "CountTable":
        cells = np.flatnonzero(self.observed > 0)
        totals = None if self.totals is None else self.totals[:, cells]
        return CountTable._make([*(part[cells] for part in self[:5]), self.sampling, totals])

    def free(self, groups: int) -> np.ndarray:
        """Each group's cells less its rows."""
        rows = self.group[np.unique(self.row, return_index=True)[1]]
        return np.bincount(self.group, minlength=groups) - np.bincount(rows, minlength=groups)


def log_slopes(chances: np.ndarray) -> np.ndarray:
    """The slopes of log probabilities, from those at a point, a `STEP` up, and a step down."""
    up, down = np.split(chances[1:], 2)
    return np.nan_to_num((up - down) / (2 * STEP) / np.maximum(chances[0], _LEAST_CHANCE)).T


def class_name(lower: float, upper: float) -> str:
    return f"under {upper:g}" if lower == 0 else age_label(lower, upper)


def binomial_draws(trials: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Binomial draws, which are NaN for a group that failed."""
    known = np.clip(np.nan_to_num(chance), 0, 1)
    return rng.binomial(np.nan_to_num(trials).astype(np.int64), known) + 0 * chance
