"""Model-free schedules of a survey or a census."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from nuptial_bayes._util.validation import as_list, require_whole
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.draws import Curves
from nuptial_bayes.results.population import count_people
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.tabulated import Grouped, Tabulated
from nuptial_bayes.sources.base import Source, as_sources, streams_of, warn_of_input
from nuptial_bayes.sources.patterns import find_patterns


def observed(
    data: Source | Sequence[Source],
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
        A survey, a census, or a list of surveys of one kind. In a list, as in `fit`, each survey
        keeps its design, and counts in proportion to its number of people.
    by
        Columns whose combinations each get a curve. Groups keep a survey's whole design.
    missing
        Whether a row with no value in ``by`` is an error, or is left out.
    draws
        The number of draws behind the intervals; 0 gives none. A survey's are linearised on the
        logit scale, and design-based if it has a design. A census's allow for chance alone.
    seed
        Fixes the draws. A survey's are paired with those of its fits that have the same seed.

    Returns
    -------
    Schedule
        NaN past the age at which a group's data stop, except that a survey's group that reaches 45
        is held level to 50. See `Schedule.until` for cohorts that have not finished marrying.
    """
    if not isinstance(data, Source | list | tuple):
        raise DataError(
            f"observed takes one Survey or Census, or several surveys, not {type(data).__name__}. "
            "Describe a table with nb.Survey(df, ...) or nb.Census(df, ...)."
        )
    require_whole("draws", draws, 0)
    first, *others = sources = as_sources(data)
    labels, groups = find_patterns(sources, as_list(by), missing)
    seen = (first.joined(others) if others else first).observed(
        labels, np.concatenate(groups), draws, seed
    )
    warn_of_input(sources, list(labels))
    curves: Curves
    if seen.ages.ndim == 1:
        curves = Tabulated(seen.ages, seen.shares)
    else:
        curves = Grouped(seen.ages[0], seen.ages[1], seen.shares)
    curves.model_free, curves.unknown_ever = True, seen.unknown_ever
    curves.streams = streams_of(sources, seed) if draws else {}
    population = count_people(sources, groups, len(labels), curves, seed)
    return Schedule(curves, labels, oldest_age=seen.oldest, sizes=population)
