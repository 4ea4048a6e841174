"""Model-free schedules of a survey or a census."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.seeds import generator
from nuptial_bayes._util.validation import as_list, first_few, refuse_rows, require_whole
from nuptial_bayes.errors import DataError, IdentificationWarning, warn
from nuptial_bayes.results.labels import describe
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.survey_curves import survey_curves
from nuptial_bayes.results.tabulated import Grouped
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.patterns import find_patterns
from nuptial_bayes.sources.survey.source import Survey


def observed(
    data: Survey | Census,
    by: str | Sequence[str] | None = None,
    *,
    missing: Literal["raise", "drop"] = "raise",
    draws: int = 2000,
    seed: int = 0,
) -> Schedule:
    """The schedule that the data show, with no model.

    A general sample gives the product-limit estimate, ``1 - F(a) = prod(1 - d / r)`` over the ages
    before ``a``, with d marriages among r at risk (Kaplan and Meier 1958). With completed ages the
    year of the interview is left out, being only partly lived. Someone married at an unknown age
    is left-censored (Turnbull 1974). An ever-married sample gives the same product in reverse time
    (Lynden-Bell 1971), which shows only the curve of those who marry; marriages at an unknown age
    say nothing there. A census gives its own table, as a synthetic cohort.

    Parameters
    ----------
    data
        A survey or a census.
    by
        Columns whose combinations each get a curve. Groups keep a survey's whole design.
    missing
        Whether a row with no value in ``by`` is an error, or is left out.
    draws
        The number of draws behind the intervals; 0 gives none. A survey's are linearised on the
        logit scale, and design-based if it has a design. A census's allow for chance alone.
    seed
        Fixes the draws.

    Returns
    -------
    Schedule
        NaN past the age at which a group's data stop, except that a survey's group that reaches 45
        is held level to 50. See `Schedule.until` for cohorts that have not finished marrying.
    """
    if not isinstance(data, Survey | Census):
        raise DataError(
            f"observed takes one Survey or Census, not {type(data).__name__}. Describe a table "
            "with nb.Survey(df, ...) or nb.Census(df, ...), and pass several one at a time."
        )
    require_whole("draws", draws, 0)
    labels, (group,) = find_patterns([data], as_list(by), missing)
    if isinstance(data, Survey):
        schedule = _of_survey(data, labels, group, draws, seed)
    else:
        schedule = _of_census(data, labels, group, draws, seed)
    schedule.curves.model_free = True
    return schedule


def group_members(survey: Survey, group: np.ndarray, groups: int) -> list[np.ndarray]:
    """Each group's rows, without those that have no weight."""
    group = np.where(survey._sampling.weight > 0, group, -1)
    ends = np.cumsum(np.bincount(group + 1, minlength=groups + 1))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])[1:]


def _of_survey(
    survey: Survey, labels: pd.DataFrame, group: np.ndarray, draws: int, seed: int
) -> Schedule:
    sampling, members = survey._sampling, group_members(survey, group, len(labels))
    curves, oldest = survey_curves(survey, members, draws, seed)
    if sampling.clustered and draws:
        alone = np.array([len(np.unique(sampling.cluster[rows])) == 1 for rows in members])
        if alone.any():
            curves.table[1:, alone] = np.nan
            warn(
                f"One cluster holds all of {first_few(describe(labels[alone]))}, which gives no "
                "variance, so the intervals there are NaN. Use larger groups, or fit a model.",
                IdentificationWarning,
            )
    sizes = np.array([sampling.weight[rows].sum() for rows in members])
    return Schedule(curves, labels, oldest_age=oldest, sizes=sizes)


def _of_census(
    census: Census, labels: pd.DataFrame, group: np.ndarray, draws: int, seed: int
) -> Schedule:
    used = census._chosen & (group >= 0) & ~np.isnan(census.proportion_single)
    if not used.any():
        raise DataError(f"There are no usable rows: each lacks one of {list(labels)}.")
    bounds = np.c_[census.lower, census.upper][used]
    bounds, age_group = np.unique(bounds, axis=0, return_inverse=True)
    cell, shape = group[used] * len(bounds) + age_group.ravel(), (len(labels), len(bounds))
    if census.total is None:
        refuse_rows(
            census.data[census._arguments["age"]][used],
            np.bincount(cell)[cell] > 1,
            "the same age group twice in a group",
            "Proportions cannot be added up. Name the columns that tell the rows apart in by=, "
            "or give the counts with total=.",
        )
    for caution in census._cautions(list(labels)):
        warn(caution, IdentificationWarning)
    people = np.ones(len(cell)) if census.total is None else census.total[used]
    total, single = (
        np.bincount(cell, counts, shape[0] * shape[1]).reshape(shape)
        for counts in (people, people * census.proportion_single[used])
    )
    total[total == 0] = np.nan
    table = np.empty((1 + (0 if census.total is None else draws), *shape))
    table[0] = single / total
    rng = generator(seed, "observed", single, np.nan_to_num(total))
    for draw in table[1:]:
        # One more person, single or married at the toss of a coin, gives the mid-p interval.
        coin = rng.random(shape) < 0.5
        still = rng.standard_gamma(single + coin)
        draw[:] = still / (still + rng.standard_gamma(np.maximum(total - single, 0) + ~coin))
    curves = Grouped(bounds[:, 0], bounds[:, 1], table)
    oldest = np.where(np.isnan(curves.table[0]), 0, curves.knots[1:]).max(axis=1)
    sizes = None if census.total is None else np.nansum(total, axis=1)
    return Schedule(curves, labels, oldest_age=oldest, sizes=sizes)
