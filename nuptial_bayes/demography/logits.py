"""Guha Roy's methods for logit model schedules."""

from typing import Literal

import numpy as np
import pandas as pd

from nuptial_bayes import datasets
from nuptial_bayes._util.labels import no_labels
from nuptial_bayes._util.links import half_logit
from nuptial_bayes._util.spellings import NOT_GIVEN, either
from nuptial_bayes._util.validation import require_choice
from nuptial_bayes.demography.ages import (
    Ages,
    age_edges,
    group_labels,
    refuse_cells,
    require_schedule,
    single_falling,
    single_in,
)
from nuptial_bayes.demography.measures import Measures, estimates
from nuptial_bayes.demography.other_data import by_age
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.schedule import Schedule


def build_standard(
    schedule: Schedule, *, breaks: Ages = None, smooth: bool = True, ages: Ages = NOT_GIVEN
) -> pd.Series:
    """A standard for the logit relational model: the average of a series of schedules.

    Parameters
    ----------
    schedule
        Its groups, such as census years, count equally.
    breaks, ages
        The exact ages that bound the groups. By default, five-year groups up to 50.
    smooth
        Whether to take Guha Roy's three-point moving average, which also flattens the curve.

    Returns
    -------
    pandas.Series
        Proportions single by age group. A standard is a fixed yardstick, so it has no interval.
    """
    edges = age_edges(schedule, either("breaks", breaks, "ages", ages))
    single = schedule.as_estimate(single_in(schedule, edges), "single").value
    refuse_cells(schedule.labels, edges, np.isnan(single), "There are no data", "Shorten breaks=.")
    mean = single.mean(axis=0)
    if smooth:
        before = 1.0
        if edges[0] > 0:
            before = single_in(schedule, np.r_[max(2 * edges[0] - edges[1], 0), edges[0]])[0].mean()
        smoothed = np.convolve(np.r_[before, mean, mean[-1]], np.full(3, 1 / 3), "valid")
        mean = np.where(mean == 1, 1, smoothed)
    refuse_cells(
        no_labels(),
        edges,
        np.diff(mean, prepend=1)[None] > 1e-12,
        "The average proportion single rises with age",
        "Smooth the schedules with nb.demography.graduate(schedule) first.",
    )
    return pd.Series(mean, group_labels(edges), name="proportion_single")


def logit_line(
    schedule: Schedule,
    standard: str | pd.Series,
    *,
    method: Literal["least_squares", "group_average"] = "least_squares",
    age_range: tuple[float, float] | None = None,
    ages: tuple[float, float] | None = NOT_GIVEN,
) -> Measures:
    """The line ``Y = alpha + beta Ys`` between a schedule's logits and a standard's.

    Y is ``0.5 log(S / (1 - S))`` of the proportion single in each of the standard's age groups.
    The intervals carry the schedule's uncertainty alone; a fit of `LogitRelational` allows for
    the scatter about the line too.

    Parameters
    ----------
    schedule
        Observed or fitted.
    standard
        The name of a bundled standard, or proportions single by age group.
    method
        ``"group_average"`` is Brass's line through the means of the younger and the older half of
        the groups. An odd one in the middle goes with the older half.
    age_range, ages
        The first and last exact age: by default (15, 50), or (20, 45) for Brass's method.

    Returns
    -------
    Measures
        ``alpha``, ``beta``, and the ``mean_squared_error`` of the logits, for which Guha Roy calls
        0.005 mediocre. By age group: the proportion ``fitted``, and the ``residual`` of the
        schedule's proportion from it.
    """
    age_range = either("age_range", age_range, "ages", ages)
    require_schedule(schedule)
    require_choice("method", method, ("least_squares", "group_average"))
    if age_range is None:
        age_range = (15, 50) if method == "least_squares" else (20, 45)
    first, last = age_edges(schedule, age_range)[[0, -1]]
    values = datasets.standard(standard) if isinstance(standard, str) else standard
    table = by_age(values, "standard", shares=True)
    edges = table.edges[(table.edges >= first) & (table.edges <= last)]
    if len(edges) < 3:
        raise DataError(
            f"The standard has fewer than two groups within age_range={age_range}. Widen them."
        )
    reference, single = table.on(edges), single_in(schedule, edges)
    for labels, shares in (no_labels(), reference), (schedule.labels, single[0]):
        problem = "A proportion single of 0 or 1 has no logit"
        refuse_cells(labels, edges, (shares <= 0) | (shares >= 1), problem, "Narrow age_range=.")
    x, y = half_logit(reference[0]), half_logit(single.clip(1e-12, 1 - 1e-12))

    # Both lines pass through the means; they differ in the contrast that gives the slope.
    contrast = x if method == "least_squares" else np.arange(len(x)) < len(x) // 2
    contrast = contrast - contrast.mean()
    if abs(x @ contrast) < 1e-12:
        raise DataError(f"The standard is level within age_range={age_range}. Widen them.")
    beta = y @ contrast / (x @ contrast)
    alpha = y.mean(axis=-1) - beta * x.mean()
    line = alpha[..., None] + beta[..., None] * x
    fitted, error = (1 + np.tanh(line)) / 2, ((y - line) ** 2).mean(axis=-1)
    results = estimates(
        schedule, alpha=(alpha, ""), beta=(beta, ""), mean_squared_error=(error, "")
    )
    results |= estimates(
        schedule,
        group_labels(edges),
        fitted=(fitted, "proportion"),
        residual=(single - fitted, "proportion"),
    )
    return Measures("Logit line", results)


def first_differences(
    schedule: Schedule, *, breaks: Ages = None, ages: Ages = NOT_GIVEN
) -> Estimate:
    """The fall in the proportion single from each age group to the next, labelled by the older.

    Guha Roy's ``D = S(a - 5) - S(a)`` is roughly the share who marry between the groups' middles.
    """
    breaks = either("breaks", breaks, "ages", ages)
    edges = age_edges(schedule, breaks)
    if breaks is None and edges[0] >= 5:  # Add the group before, in which all are single.
        edges = np.r_[edges[0] - 5, edges]
    single = single_falling(schedule, edges)[1]
    fall = single[..., :-1] - single[..., 1:]
    return schedule.as_estimate(fall, "first difference", "proportion", group_labels(edges[1:]))
