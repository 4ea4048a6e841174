"""Reducing a source to counts, sorted by covariate pattern and age."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.quadrature import close_groups
from nuptial_bayes._util.validation import refuse_rows
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.survey.source import Survey


class Window(NamedTuple):
    """The exact ages that a model follows.

    Marriages before ``first`` count as "married before ``pooled_by``", so that one row cannot
    steer a fit. Follow-up ends at ``last``.
    """

    first: float
    pooled_by: float
    last: float


class Kind(IntEnum):
    """What a survey cell says about the age at marriage."""

    SINGLE = 0  # 1 - F(age)
    BEFORE = 1  # F(age)
    IN_YEAR = 2  # F(age + 1) - F(age)
    EXACTLY = 3  # the density at age


@dataclass(frozen=True, eq=False)
class SurveyCells:
    """People who contribute alike. In an ever-married sample each is divided by F(``limit``)."""

    pattern: np.ndarray
    kind: np.ndarray
    age: np.ndarray
    limit: np.ndarray | None
    count: np.ndarray
    oldest: np.ndarray  # The greatest age to which anyone in the cell was followed.
    exact: bool
    cell_of_row: np.ndarray  # -1 for a row that is set aside.
    report: dict[str, int]

    def sum_rows(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each row, such as its weight, by cell."""
        return np.bincount(self.cell_of_row + 1, values, len(self.pattern) + 1)[1:]


@dataclass(frozen=True, eq=False)
class CensusCells:
    """Age groups. Counts are summed within a pattern; proportions alone stay as they are."""

    pattern: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    single: np.ndarray  # A proportion.
    total: np.ndarray | None
    has_misfit: bool
    report: dict[str, int]


Cells = SurveyCells | CensusCells


def reduce_survey(survey: Survey, pattern: np.ndarray, window: Window) -> SurveyCells:
    """Apply the rules for each kind of row, and count the rows that contribute alike."""
    exact, truncated = survey.ages == "exact", survey.sample == "ever_married"
    last = window.last if exact else np.floor(window.last)
    z, y = survey.age, survey.age_at_marriage
    followed = np.minimum(z, last)
    undated = survey.ever_married & np.isnan(y)
    late = y >= last
    # Her current year of age is only partly lived, so she is followed to her last birthday.
    current = np.zeros(len(z), bool) if exact else (y == z) & ~late
    dated = ~np.isnan(y) & ~late & ~current
    early = dated & (y < window.first)

    aside = {
        "missing covariate": pattern < 0,
        "zero weight": survey._sampling.weight == 0,
        f"aged {window.first:g} or less": z <= window.first,
    }
    if truncated:
        aside |= {
            "unknown age at marriage": undated,
            "married at current age": current,
            "married after the last age": late,
        }
    report, used = _set_aside(aside)
    notes = {
        f"married before {window.first:g}, pooled": early,
        "married at current age, censored": current,
        "married after the last age, censored": late,
        "unknown age at marriage, left-censored": undated,
    }
    report |= {f"of those used: {k}": int(np.count_nonzero(v & used)) for k, v in notes.items()}

    kind = dated * int(Kind.EXACTLY if exact else Kind.IN_YEAR)
    age = np.where(dated, y, followed)
    kind[early | undated] = Kind.BEFORE
    age[early] = np.minimum(window.pooled_by, z[early])
    age[undated] = np.minimum(z[undated] + (0 if exact else 0.5), last)

    rows = slice(None) if used.all() else used
    pattern, kind, age, followed = pattern[rows], kind[rows], age[rows], followed[rows]
    ages = [age, followed] if truncated else [age]
    codes = [pd.factorize(a, sort=True)[0] if exact else (2 * a).astype(np.int64) for a in ages]
    cell, example = combine([pattern, kind, *codes], len(pattern))
    cell_of_row = np.full(len(z), -1)
    cell_of_row[rows] = cell
    oldest = np.zeros(len(example))
    np.maximum.at(oldest, cell, followed)
    return SurveyCells(
        pattern=pattern[example],
        kind=kind[example],
        age=age[example],
        limit=followed[example] if truncated else None,
        count=np.bincount(cell, minlength=len(example)),
        oldest=oldest,
        exact=exact,
        cell_of_row=cell_of_row,
        report={reason: count for reason, count in report.items() if count or reason == "used"},
    )


def reduce_census(census: Census, pattern: np.ndarray, window: Window) -> CensusCells:
    """Keep the age groups that the model covers, and sum counts over unused columns."""
    upper = close_groups(census.lower, census.upper)
    report, used = _set_aside(
        {
            "missing covariate": pattern < 0,
            "outside the chosen ages": ~census._chosen,
            "outside the model's ages": (upper <= window.first) | (upper > window.last),
            "nobody counted": np.isnan(census.proportion_single),
        }
    )
    pattern, lower, upper = pattern[used], census.lower[used], upper[used]
    single, has_misfit = census.proportion_single[used], census.noise == "overdispersed"
    report = {reason: count for reason, count in report.items() if count or reason == "used"}
    if census.total is None:
        refuse_rows(
            census.data[census._arguments["proportion_single"]],
            used & np.isin(census.proportion_single, (0, 1)),
            "a proportion of exactly 0 or 1, which has no logit,",
            "Give the counts with total=, or leave those ages out with ages=.",
        )
        order = np.lexsort((single, lower, pattern))
        columns = (pattern[order], lower[order], upper[order], single[order])
        return CensusCells(*columns, None, has_misfit, report)
    cell, example = combine([pattern, pd.factorize(lower, sort=True)[0]], len(pattern))
    total = np.bincount(cell, census.total[used])
    single = np.minimum(np.bincount(cell, single * census.total[used]) / total, 1)
    return CensusCells(
        pattern[example], lower[example], upper[example], single, total, has_misfit, report
    )


def _set_aside(reasons: dict[str, np.ndarray]) -> tuple[dict[str, int], np.ndarray]:
    """Count each row under the first reason that applies to it; also say which rows remain."""
    used = np.ones(len(next(iter(reasons.values()))), bool)
    counts = {}
    for reason, rows in reasons.items():
        counts[f"set aside: {reason}"] = int(np.count_nonzero(rows & used))
        used &= ~rows
    return {"rows": len(used), "used": int(np.count_nonzero(used)), **counts}, used
