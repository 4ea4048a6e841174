"""Observed points, matched to a schedule's groups and put on its scale."""

from dataclasses import dataclass

import numpy as np

from nuptial_bayes._util.labels import respell_columns
from nuptial_bayes._util.validation import spellings
from nuptial_bayes.errors import DataError
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.results.draws import Derived
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.tabulated import Grouped
from nuptial_bayes.sources.base import Source


@dataclass
class Points:
    """The shares married at some ages, and what the legend calls them."""

    ages: np.ndarray
    married: np.ndarray
    name: str


def observed_points(
    schedule: Schedule, data: Source | Schedule, among_married: bool
) -> list[Points | None]:
    """The points of each of the schedule's groups; None for a group that has no data."""
    labels = schedule.labels
    if isinstance(data, Source):
        by = [name for name in labels if spellings(data.data, name)]
        data = observed(data, by, missing="drop", draws=0)
    if not isinstance(data, Schedule):
        raise DataError(
            f"observed must be a Survey, Census or Schedule, not {type(data).__name__}."
        )
    keys = [name for name in data.labels if name in labels]
    varying = [name for name in labels if labels[name].nunique() > 1]
    theirs = [tuple(row) for row in respell_columns(data.labels[keys], labels).to_numpy(object)]
    if len(set(theirs)) < len(theirs) or not set(varying) <= set(keys):
        raise DataError(
            f"The observed data are split by {list(data.labels)}, but the schedule by "
            f"{list(labels)}. Give them the same labels, with by=, .sel() or .aggregate()."
        )
    place = {row: i for i, row in enumerate(theirs)}
    found = [place.get(tuple(row)) for row in labels[keys].to_numpy(object)]
    if all(i is None for i in found):
        raise DataError(
            f"No observed group has the schedule's values of {keys}. Leave observed out."
        )
    return [
        None
        if i is None
        else _points(schedule.take(np.array([own])), data.take(np.array([i])), among_married)
        for own, i in enumerate(found)
    ]


def own_age_groups(table: Schedule) -> tuple[np.ndarray, np.ndarray] | None:
    """The bounds of the age groups of a census's schedule. None for any other schedule."""
    curves = table.curves
    while isinstance(curves, Derived):
        curves = curves.parts
    if not isinstance(curves, Grouped):
        return None
    first = table.curves.assumed_until(table.positions).min()
    edges = curves.knots[(curves.knots >= first) & (curves.knots <= table.last_age)]
    return edges[:-1], edges[1:]


def _points(curve: Schedule, seen: Schedule, among_married: bool) -> Points | None:
    # The curves are read directly, since an ever-married sample's level is only set below.
    curves, group, groups = seen.curves, seen.positions, own_age_groups(seen)
    if groups is None:
        ages = np.arange(np.floor(min(seen.oldest_age[0], 100)) + 1)
        married, name = curves.married(group, ages)[0, 0], "Observed"
    else:
        ages, name = (groups[0] + groups[1]) / 2, "Observed, mean of age group"
        married = 1 - curves.single_in(group, *groups)[0, 0]
    if among_married or curves.unknown_ever is not None:
        usable = np.flatnonzero((married > 0) & (ages <= min(curve.last_age, curves.finish)))
        if not len(usable):
            return None
        last = usable[-1]
        married = married * float(curve.married_by(ages[last])) / married[last]
        name += ", scaled to the curve"
    return Points(ages, married, name)
