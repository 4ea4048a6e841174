"""Cohorts from two censuses or a series of them (Malaker 1978, chapters 2 and 3)."""

from typing import Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import describe, distinct_rows, match
from nuptial_bayes._util.validation import column_names, first_few, numbers, require_choice
from nuptial_bayes.demography.ages import (
    ROUNDING,
    first_age,
    group_labels,
    last_age,
    new_schedule,
    ratio,
    refuse_cells,
    single_in,
)
from nuptial_bayes.demography.graduation import TABLE_END
from nuptial_bayes.demography.measures import Measures
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate, common_draws
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.tabulated import Grouped


def intercensal_ratios(earlier: Schedule, later: Schedule, *, years: int = 10) -> Measures:
    """Check two censuses against each other, as Guha Roy does.

    The share of a cohort's single who stay single between censuses is
    ``later(x) / earlier(x - years)``. It cannot pass 1 unless the data are at fault, or death or
    migration has favoured the single.

    Parameters
    ----------
    earlier, later
        The two censuses. Their groups are paired by label.
    years
        The time between them: a multiple of 5.

    Returns
    -------
    Measures
        ``ratio`` by age at the later census. Its tables have a column ``impossible``.
    """
    labels, edges, _, staying = _follow(earlier, later, years)
    estimate = Estimate(staying, labels, "ratio", "", group_labels(edges[years // 5 :]))
    marks = {"impossible": staying[0] > 1 + ROUNDING}
    return Measures("Shares staying single between censuses", {"ratio": estimate}, marks)


def decade_cohort(
    earlier: Schedule,
    later: Schedule,
    *,
    years: int = 10,
    impossible: Literal["raise", "cap"] = "raise",
) -> Schedule:
    """The synthetic cohort that marries at the rates between two censuses (Agarwala 1962).

    In five-year groups, ``s(x) = s(x - years) * later(x) / earlier(x - years)``, starting from the
    later census's youngest groups. Unlike a single census, it does not assume that marriage has
    been unchanging. Its proportions may rise with age: see `graduate`.

    Parameters
    ----------
    earlier, later
        The two censuses. Their groups are paired by label.
    years
        The time between them: a multiple of 5.
    impossible
        Whether more single at the later census than in the same cohort at the earlier one is an
        error, or is taken as no marriages. See `intercensal_ratios`.
    """
    require_choice("impossible", impossible, ("raise", "cap"))
    labels, edges, single, staying = _follow(earlier, later, years)
    lag = years // 5
    if impossible == "raise":
        refuse_cells(
            labels,
            edges[lag:],
            staying[0] > 1 + ROUNDING,
            "A cohort has more single at the later census than at the earlier",
            "Check the order of the two, or pass impossible='cap' to count no marriages there.",
        )
    for group in range(lag, len(edges) - 1):
        single[..., group] = single[..., group - lag] * np.minimum(staying[..., group - lag], 1)
    return new_schedule(Grouped(edges[:-1], edges[1:], single), labels, single, edges[1:], later)


def birth_cohorts(schedule: Schedule, *, year: str = "year") -> Schedule:
    """Follow five-year birth cohorts through a series of censuses.

    Each age group's proportion single is interpolated linearly to every fifth year from the first
    census, and cohorts are read along the diagonals. A cohort is kept if the series sees it from
    the youngest age at which anyone is married. It is NaN past its age at the last census.

    Parameters
    ----------
    schedule
        The censuses, such as ``nb.observed(census, by=["sex", "year"])``.
    year
        The label that holds each census's year.

    Returns
    -------
    Schedule
        With the label ``cohort`` (years of birth, such as ``"1896-1901"``) in place of the year.
    """
    edges = _fives(first_age(schedule), last_age(schedule, TABLE_END))
    (year,) = column_names(schedule.labels, year, "the labels")
    dates = numbers(schedule.labels[year])
    others, series = distinct_rows(schedule.labels.drop(columns=year))
    if "cohort" in others:
        raise DataError("The schedule already has a label 'cohort'. Rename that column.")
    single = single_in(schedule, edges)
    labels, tables = [], []
    for i, name in enumerate(describe(others)):
        rows = np.flatnonzero(series == i)
        rows = rows[np.argsort(dates[rows])]
        if len(rows) < 2 or not np.diff(dates[rows]).all():
            raise DataError(
                f"Birth cohorts need two or more censuses of different years, but {name!r} has "
                f"{first_few(dates[rows])}. Pass them all, with {year!r} in by=."
            )
        born, table = _diagonals(single[:, rows], dates[rows], edges)
        cohorts = [f"{start:g}-{start + 5:g}" for start in born]
        labels.append(others.iloc[[i] * len(born)].assign(cohort=cohorts))
        tables.append(table)
    single = np.concatenate(tables, axis=1)
    curves = Grouped(edges[:-1], edges[1:], single)
    return new_schedule(curves, pd.concat(labels, ignore_index=True), single, edges[1:], schedule)


def _fives(start: float, end: float) -> np.ndarray:
    return np.arange(start, end + ROUNDING, 5.0)


def _follow(
    earlier: Schedule, later: Schedule, years: int
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """The pairs' labels, the edges, the later census, and the shares staying single."""
    start = max(first_age(earlier), first_age(later))
    if not isinstance(years, int | np.integer) or years <= 0 or years % 5:
        raise DataError(f"years must be a multiple of 5, such as 10, not {years!r}.")
    edges = _fives(start, min(last_age(earlier) + years, last_age(later, TABLE_END)))
    lag = years // 5
    if len(edges) < lag + 2:
        raise DataError(f"No cohort is in both censuses {years} years apart. Add more ages.")
    labels, first, second = match(earlier.labels, later.labels)
    before, after = common_draws(
        single_in(earlier, edges[:-lag])[:, first], single_in(later, edges)[:, second]
    )
    emptied = np.where(after[..., lag:] > 0, np.inf, 0)
    return labels, edges, after, np.where(before == 0, emptied, ratio(after[..., lag:], before))


def _diagonals(
    single: np.ndarray, dates: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first year of birth of each cohort, and its proportions single."""
    times = _fives(dates[0], dates[-1])
    before = np.minimum(np.searchsorted(dates, times, side="right"), len(dates) - 1) - 1
    part = ((times - dates[before]) / np.diff(dates)[before])[:, None]
    left, right = single[:, before], single[:, before + 1]
    period = np.where(part == 0, left, np.where(part == 1, right, left + part * (right - left)))
    # Groups in which nobody had married at the first census need not have been seen.
    unmarried = int(np.cumprod(single[0, 0] > 1 - 1e-4).sum())
    entry, age = np.arange(-unmarried, len(times) - unmarried)[:, None], np.arange(len(edges) - 1)
    table = period[:, (entry + age).clip(0, len(times) - 1), age]
    table[:, entry + age >= len(times)] = np.nan
    return times[0] + 5 * entry[:, 0] - edges[1], table
