"""Patterns and trends across areas (Malaker 1978, chapter 4)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from nuptial_bayes._util.labels import describe, distinct_rows
from nuptial_bayes._util.validation import as_list, column_names, first_few
from nuptial_bayes.demography.ages import ratio
from nuptial_bayes.demography.measures import Measures
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate


def group_areas(measure: Estimate, groups: int = 4) -> pd.DataFrame:
    """Sort areas into groups that are alike on a measure, such as the mean age at marriage.

    The groups have the least sum of squares within them (Fisher 1958).

    Returns
    -------
    pandas.DataFrame
        The labels, ``estimate``, ``group`` (1 has the lowest values), and ``probability``: the
        share of the area's draws that are nearest to that group's mean.
    """
    sample = one_per_group(measure)
    distinct = len(np.unique(sample[0]))
    if not isinstance(groups, int | np.integer) or not 1 <= groups <= distinct:
        raise DataError(f"groups must be a whole number from 1 to {distinct}, not {groups!r}.")
    means = _best_means(np.sort(sample[0]), int(groups))
    group = np.digitize(sample, (means[:-1] + means[1:]) / 2) + 1
    agree = (
        (group[1:] == group[0]).mean(axis=0) if len(group) > 1 else np.full(len(group.T), np.nan)
    )
    return measure.tidy(estimate=sample[0], group=group[0], probability=agree)


def trend_test(measure: Estimate, *, along: str = "year") -> Measures:
    """Kendall's test of a trend over time, for each combination of the other labels.

    S counts the pairs of dates at which the measure rose, less those at which it fell, and
    ``tau = S / (n (n - 1) / 2)``. Their intervals carry the measure's uncertainty.

    Parameters
    ----------
    measure
        Such as the mean age at marriage by state and year.
    along
        The label that orders the series: numbers, categories in order, or text that sorts.

    Returns
    -------
    Measures
        ``tau`` and ``s``. Its tables have the one-sided p-values of the point estimates, in the
        columns ``p_rising`` and ``p_falling``; they are exact for a short series without ties.
    """
    from scipy.stats import kendalltau

    sample = one_per_group(measure)
    (along,) = column_names(measure.labels, along, "the labels")
    time = pd.factorize(measure.labels[along], sort=True)[0]
    labels, series = distinct_rows(measure.labels.drop(columns=along))
    score, pairs = np.zeros((len(sample), len(labels))), np.zeros(len(labels))
    chances = {"p_rising": np.ones(len(labels)), "p_falling": np.ones(len(labels))}
    for i, name in enumerate(describe(labels)):
        rows = np.flatnonzero(series == i)
        if len(rows) < 3:
            raise DataError(f"A trend needs 3 or more values of {along!r}, but {name!r} has fewer.")
        a, b = rows[np.array(np.triu_indices(len(rows), 1))]
        score[:, i] = np.sign(sample[:, a] - sample[:, b]) @ np.sign(time[a] - time[b])
        pairs[i] = len(a)
        if np.ptp(sample[0, rows]):
            for chance, side in zip(chances.values(), ("greater", "less"), strict=True):
                chance[i] = kendalltau(time[rows], sample[0, rows], alternative=side).pvalue
    results = {"tau": Estimate(score / pairs, labels, "tau"), "s": Estimate(score, labels, "S")}
    return Measures(f"Trend in {measure.name}", results, chances)


def variance_split(
    measure: Estimate, *, between: str = "state", by: str | Sequence[str] | None = None
) -> Measures:
    """Split the variation of a measure among districts into that between and within states.

    Each district counts once. Chance errors in the districts' estimates add to the part within
    states, and more so in the draws, so use a pooled fit where samples are small.

    Parameters
    ----------
    measure
        A value for each district.
    between
        The label of the larger areas.
    by
        Labels, such as sex, whose combinations are analysed apart.

    Returns
    -------
    Measures
        The sums of squares ``between`` and ``within``, ``share_between`` of their total, and
        ``f_ratio``. Its tables have the F test of the point estimates in the column ``p_value``.
    """
    sample = one_per_group(measure)
    between, *kept = column_names(measure.labels, [between, *as_list(by)], "the labels")
    labels, part = distinct_rows(measure.labels[kept])
    among, within = np.zeros((2, len(sample), len(labels)))
    freedom = np.zeros((2, len(labels)))
    for i in range(len(labels)):
        values = sample[:, part == i]
        areas, area = distinct_rows(measure.labels.loc[part == i, [between]])
        freedom[:, i] = len(areas) - 1, len(area) - len(areas)
        if not freedom[:, i].all():
            raise DataError(
                f"The split needs two or more levels of {between!r}, and several rows in one of "
                "them. Pass a measure for smaller areas, such as districts."
            )
        means = (values @ np.eye(len(areas))[area] / np.bincount(area))[:, area]
        among[:, i] = ((means - values.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
        within[:, i] = ((values - means) ** 2).sum(axis=1)
    f_ratio = ratio(among / freedom[0], within / freedom[1])
    samples = {
        "between": among,
        "within": within,
        "share_between": ratio(among, among + within),
        "f_ratio": f_ratio,
    }
    results = {name: Estimate(values, labels, name) for name, values in samples.items()}
    return Measures(
        f"Variation in {measure.name}", results, {"p_value": fdtrc(*freedom, f_ratio[0])}
    )


def two_way_variance(measure: Estimate, *, between: str = "state", along: str = "year") -> Measures:
    """The two-way analysis of variance of a measure by area and period (Malaker's Table 4.1).

    The variation is split into that between areas, that between periods, and the error about their
    sum. Each combination of the other labels, such as sex, is analysed apart.

    Parameters
    ----------
    measure
        A value for every area in every period.
    between, along
        The labels of the areas and of the periods.

    Returns
    -------
    Measures
        The sums of squares ``areas``, ``periods`` and ``error``, and the ratios ``f_areas`` and
        ``f_periods``. Its tables have the F tests of the point estimates, in the columns
        ``p_areas`` and ``p_periods``.
    """
    sample = one_per_group(measure)
    factors = column_names(measure.labels, [between, along], "the labels")
    labels, part = distinct_rows(measure.labels.drop(columns=factors))
    squares, freedom = np.zeros((3, len(sample), len(labels))), np.zeros((3, 1, len(labels)))
    for i, name in enumerate(describe(labels)):
        area, period = (pd.factorize(measure.labels.loc[part == i, key])[0] for key in factors)
        table = np.full((len(sample), area.max() + 1, period.max() + 1), np.nan)
        table[:, area, period] = sample[:, part == i]
        if min(table.shape[1:]) < 2 or table[0].size != len(area) or np.isnan(table[0]).any():
            raise DataError(
                f"The analysis needs one value for each of two or more levels of {between!r}, in "
                f"each of two or more of {along!r}, but {name!r} has not. Use .sel()."
            )
        table -= table.mean(axis=(1, 2), keepdims=True)
        means = [np.broadcast_to(table.mean(axis, keepdims=True), table.shape) for axis in (2, 1)]
        squares[..., i] = np.square([*means, table - sum(means)]).sum(axis=(2, 3))
        freedom[:, 0, i] = area.max(), period.max(), area.max() * period.max()
    f_ratios = ratio(squares[:2] / freedom[:2], squares[2] / freedom[2])
    samples = zip(
        ("areas", "periods", "error", "f_areas", "f_periods"), [*squares, *f_ratios], strict=True
    )
    p_areas, p_periods = fdtrc(freedom[:2, 0], freedom[2], f_ratios[:, 0])
    results = {name: Estimate(values, labels, name) for name, values in samples}
    marks = {"p_areas": p_areas, "p_periods": p_periods}
    return Measures(f"Variation in {measure.name}", results, marks)


def one_per_group(measure: Estimate) -> np.ndarray:
    """The sample of a measure that has one known value for each group."""
    if not isinstance(measure, Estimate) or measure.axis is not None:
        raise DataError("Expected an Estimate with one value for each group, such as s.smam().")
    unknown = ~np.isfinite(measure.sample[0])
    if unknown.any():
        raise DataError(
            f"The {measure.name} is unknown for {first_few(describe(measure.labels[unknown]))}. "
            "Leave those out with .sel(), or use a pooled fit."
        )
    return measure.sample


def _best_means(values: np.ndarray, groups: int) -> np.ndarray:
    """The means of the best split of sorted values, by dynamic programming."""
    sums = np.r_[0, np.cumsum(values - values.mean())]
    # best[k, n] is the greatest sum of squares between k groups of the first n values.
    best = np.full((groups + 1, len(sums)), -np.inf)
    best[0, 0], last_start = 0, np.zeros(best.shape, int)
    for end in range(1, len(sums)):
        options = best[:-1, :end] + (sums[end] - sums[:end]) ** 2 / (end - np.arange(end))
        best[1:, end], last_start[1:, end] = options.max(axis=1), options.argmax(axis=1)
    cuts = [len(values)]
    for count in range(groups, 1, -1):
        cuts.insert(0, last_start[count, cuts[0]])
    return np.array([part.mean() for part in np.split(values, cuts[:-1])])
