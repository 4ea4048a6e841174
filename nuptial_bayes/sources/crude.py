"""A rough curve for each group, straight from the cells, from which fits start."""

from collections.abc import Sequence

import numpy as np

from nuptial_bayes.sources.survey.cells import Cells, CensusCells, Kind, SurveyCells

AGES = np.arange(61.0)
_YEARS = len(AGES) - 1


def crude_curves(cells: Sequence[Cells], group: np.ndarray, groups: int) -> np.ndarray:
    """The share married by each of `AGES` (groups by ages), ignoring covariates and truncation."""
    total, sources = np.zeros((groups, len(AGES))), np.zeros((groups, 1))
    for part in cells:
        own = group[part.pattern]
        present = np.bincount(own, minlength=groups)[:, None] > 0
        if isinstance(part, SurveyCells):
            total += present * _from_survey(part, own, groups)
        else:
            total += present * _from_census(part, own, groups)
        sources += present
    # A little of a steady rise keeps every curve strictly inside (0, 1) and increasing.
    return 0.99 * total / np.maximum(sources, 1) + 0.005 * (AGES + 1) / len(AGES)


def _by_year(group: np.ndarray, groups: int, age: np.ndarray, weight: np.ndarray) -> np.ndarray:
    year = np.minimum(age, _YEARS).astype(int)
    return np.bincount(group * len(AGES) + year, weight, groups * len(AGES)).reshape(groups, -1)


def _from_survey(cells: SurveyCells, group: np.ndarray, groups: int) -> np.ndarray:
    dated = cells.kind >= Kind.IN_YEAR
    events = _by_year(group, groups, cells.age, cells.count * dated)
    censored = _by_year(group, groups, cells.age, cells.count * (cells.kind == Kind.SINGLE))
    at_risk = np.cumsum((events + censored)[:, ::-1], axis=1)[:, ::-1] - censored
    usual = np.interp(AGES, [10, 18, 25, 45], [0, 0.15, 0.15, 0.02])  # For ages with no data.
    single = np.cumprod(1 - (events + usual) / (at_risk + 1), axis=1)
    return np.c_[np.zeros(groups), 1 - single[:, :-1]]


def _from_census(cells: CensusCells, group: np.ndarray, groups: int) -> np.ndarray:
    middle = (cells.lower + cells.upper) / 2
    rows = _by_year(group, groups, middle, np.ones(len(middle)))
    sums = _by_year(group, groups, middle, 1 - cells.single)
    curves = np.zeros_like(rows)
    for curve, n, married in zip(curves, rows, sums, strict=True):
        if n.any():
            ages = AGES[n > 0] + 0.5
            start = min(12, ages[0] - 5)
            curve[:] = np.interp(AGES, np.r_[start, ages], np.r_[0, married[n > 0] / n[n > 0]])
    return np.maximum.accumulate(curves, axis=1)
