"""A standard schedule, and the smooth curve that has its group means."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from nuptial_bayes._util.age_labels import parse_age_groups
from nuptial_bayes._util.quadrature import close_groups
from nuptial_bayes._util.validation import numbers, refuse_rows
from nuptial_bayes.errors import DataError

_STEP = 0.5  # Years between the points of the smooth curve.
_CHILDHOOD = 10.0
_NEARLY_ALL = 0.9996  # Stands for a printed 1.000, which has no logit.


@dataclass(frozen=True, repr=False)
class Standard:
    """Proportions single in consecutive age groups."""

    edges: tuple[float, ...]
    single: tuple[float, ...]
    name: str | None = None

    @classmethod
    def of(cls, standard: "str | pd.Series | Standard") -> "Standard":
        """From a bundled name, or a Series of proportions single by age label."""
        if isinstance(standard, Standard):
            return standard
        name = standard if isinstance(standard, str) else None
        if name is not None:
            from nuptial_bayes import datasets

            standard = datasets.standard(name)
        if not isinstance(standard, pd.Series):
            raise DataError(
                "A standard must be a bundled name, such as 'india_1', or a pandas Series of "
                f"proportions single indexed by age label, not {type(standard).__name__}."
            )
        lower, upper = parse_age_groups(standard.index.to_series(name="the standard's ages"))
        order = np.argsort(lower)
        values = standard.iloc[order].rename("the standard")
        lower, upper, single = lower[order], close_groups(lower, upper)[order], numbers(values)
        for bad, problem, way_out in (
            (single > 1, "a proportion above 1", "Divide percentages by 100."),
            (single == 0, "a proportion of 0, which has no logit,", "Leave out those ages."),
            (lower != np.r_[lower[0], upper[:-1]], "a gap or overlap", "Use consecutive groups."),
            (single > np.r_[1, single[:-1]], "a proportion single that rises", "Smooth it first."),
        ):
            refuse_rows(values, bad, problem, way_out)
        if len(set(single[single < 1])) < 2:
            raise DataError("A standard needs at least two different proportions single below 1.")
        # Censuses take children to be single by convention. Holding the curve to that would
        # squeeze their marriages into a spike at 10. Later groups with no marriages become one.
        lower, upper, single = (
            x[(single < 1) | (upper > _CHILDHOOD)] for x in (lower, upper, single)
        )
        first = max(int((single == 1).sum()) - 1, 0)
        edges = np.r_[lower[0], upper[first:]]
        return cls(tuple(edges.tolist()), tuple(single[first:].tolist()), name)

    @property
    def logits(self) -> np.ndarray:
        """Half the logit of the share married in each group."""
        return -logit(np.minimum(self.single, _NEARLY_ALL if 1 in self.single else 1)) / 2

    @property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Ages, and half the logit of the share married, between which it is linear."""
        return _smooth(self)

    def __repr__(self) -> str:
        return repr(self.name) if self.name else f"<standard of {len(self.single)} age groups>"


@lru_cache(maxsize=32)
def _smooth(standard: Standard) -> tuple[np.ndarray, np.ndarray]:
    """The increasing logit with the given group means whose log slope bends least."""
    from scipy.optimize import least_squares

    edges, target = np.array(standard.edges), standard.logits
    ages = np.union1d(np.arange(0, edges[-1], _STEP), edges)
    widths, steps = np.diff(ages), len(ages) - 1
    # The unknowns are the logit at one age, and the log of its slope in each step.
    middles = (edges[1:] + edges[:-1]) / 2
    anchor = np.abs(target).argmin()

    def rises(at: np.ndarray) -> np.ndarray:
        return np.clip(at[:, None] - ages[:-1], 0, widths) - np.clip(
            middles[anchor] - ages[:-1], 0, widths
        )

    nodes, weights = np.polynomial.legendre.leggauss(3)
    at = (ages[:-1, None] + widths[:, None] * (nodes + 1) / 2).ravel()
    risen, inside = rises(at), (at >= edges[:-1, None]) & (at < edges[1:, None])
    averages = inside * np.outer(widths, weights / 2).ravel() / np.diff(edges)[:, None]
    differences = [np.diff(np.eye(steps + 1)[1:], order, axis=0) for order in (1, 2)]
    roughness = np.r_[0.2 * differences[0], differences[1]]

    def errors(v: np.ndarray, weight: float) -> np.ndarray:
        twice = 2 * (v[0] + risen @ np.exp(v[1:]))
        married, single = (averages @ expit(sign * twice) + 1e-300 for sign in (1, -1))
        return np.r_[weight * (np.log(married / single) / 2 - target), roughness @ v]

    def jacobian(v: np.ndarray, weight: float) -> np.ndarray:
        married = expit(2 * (v[0] + risen @ np.exp(v[1:])))
        mean = averages @ married
        change = averages * married * (1 - married) / (mean * (1 - mean))[:, None]
        return np.r_[weight * np.c_[change.sum(axis=1), change @ risen * np.exp(v[1:])], roughness]

    slopes = np.log(np.maximum(np.diff(target) / np.diff(middles), 0.01))
    v = np.r_[target[anchor], np.interp(ages[:-1], edges[1:-1], slopes)]
    for weight in (3, 100, 10_000):  # The means count for ever more against the roughness.
        with np.errstate(all="ignore"):
            v = least_squares(errors, v, jacobian, method="lm", max_nfev=60, args=(weight,)).x
    if not np.abs(errors(v, 1)[: len(target)]).max() < 0.01:
        raise DataError("No smooth, rising curve has this standard's group means. Smooth it first.")
    # The table says nothing of earlier childhood, so those marriages are put just before its end.
    early = np.maximum(min(edges[0], _CHILDHOOD) - ages, 0)
    return ages, v[0] + rises(ages) @ np.exp(v[1:]) - early
