"""The user's other inputs: figures by age group, totals, life tables and plain numbers."""

from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from nuptial_bayes._util.age_labels import parse_age_groups
from nuptial_bayes._util.labels import describe, no_labels
from nuptial_bayes._util.validation import first_few, numbers, refuse_rows
from nuptial_bayes.demography.ages import group_labels, refuse_cells, require_schedule
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.weights import Weights, populations
from nuptial_bayes.sources.life_table import LifeTable

ByAge: TypeAlias = pd.Series | pd.DataFrame | Mapping[str, float]


class AgeTable(NamedTuple):
    """Figures of (groups, age groups) for adjoining age groups."""

    name: str
    edges: np.ndarray
    values: np.ndarray

    def until(self, end: float) -> "AgeTable":
        """The age groups that end by an age."""
        count = int((self.edges[1:] <= end).sum())
        if not count:
            raise DataError(f"No age group of {self.name} ends by {end:g}. Add younger groups.")
        return AgeTable(self.name, self.edges[: count + 1], self.values[:, :count])

    def on(self, edges: np.ndarray, *, add: bool = False) -> np.ndarray:
        """The figures for these groups. Counts may be added up from narrower ones."""
        place = np.searchsorted(self.edges, edges)
        lacking = ~np.isin(edges[:-1], self.edges) | ~np.isin(edges[1:], self.edges)
        lacking |= (np.diff(place) > 1) & (not add)
        if lacking.any():
            raise DataError(
                f"{self.name} lacks the age groups {first_few(group_labels(edges)[lacking])}. "
                f"It needs {first_few(group_labels(edges), 10)}."
            )
        return np.add.reduceat(self.values[:, : place[-1]], place[:-1], axis=1)


def by_age(
    values: ByAge, name: str, labels: pd.DataFrame | None = None, *, shares: bool = False
) -> AgeTable:
    """Read figures by age group: the same for all groups, or looked up by their labels."""
    labels = no_labels() if labels is None else labels
    if isinstance(values, pd.Series | Mapping):
        series = pd.Series(values, name=name)
        values = (series if series.index.nlevels > 1 else series.rename_axis("age")).reset_index()
    names = list(values) if isinstance(values, pd.DataFrame) and len(values) else []
    keys = [key for key in names if key in labels and key != "age"]
    figures = [key for key in names if key not in [*keys, "age"]]
    if "age" not in names or len(figures) != 1:
        table = f", or a table of 'age', some of {list(labels)} and one column of figures"
        raise DataError(f"{name} must be a Series indexed by age group{table * bool(labels.size)}.")
    lower, upper = parse_age_groups(values["age"])
    figure = values[figures[0]].rename(name)
    rows = values[keys].assign(age=lower)
    refuse_rows(figure, rows.duplicated().to_numpy(), "the same age group twice", "Add them up.")
    rows[name] = numbers(figure)
    if shares:
        refuse_rows(figure, rows[name].to_numpy() > 1, "a value above 1", "Give figures per 1.")
    edges = np.unique(np.r_[lower, upper])
    if set(zip(lower, upper, strict=True)) != set(pairwise(edges)):
        raise DataError(
            f"The age groups of {name} overlap or leave gaps: {first_few(values['age'].unique())}. "
            "Label them like '15-19', with each age once."
        )
    if not keys:
        return AgeTable(name, edges, np.tile(rows.sort_values("age")[name], (len(labels), 1)))
    wide = rows.pivot(index=keys, columns="age", values=name)
    found = wide.reindex(labels.set_index(keys).index).to_numpy(float)
    refuse_cells(labels, edges, np.isnan(found), f"{name} has no figure", "Add those rows.")
    return AgeTable(name, edges, found)


def per_group(schedule: Schedule, values: float | Weights, name: str) -> np.ndarray:
    """A positive number for each group, from one for all or from figures by label."""
    require_schedule(schedule)
    if values is None:
        raise DataError(f"Pass {name}= too: one number, or a Series indexed by the labels.")
    if isinstance(values, Real):
        found = np.full(len(schedule), float(values))
    else:
        found = populations(schedule.labels, None, values, list(schedule.labels), whole=False)[0]
    bad = ~(np.isfinite(found) & (found > 0))
    if bad.any():
        raise DataError(
            f"{name} must be above 0, but is not for {first_few(describe(schedule.labels[bad]))}."
        )
    return found


def require_number(name: str, value: Any, low: float, high: float) -> None:
    """Refuse anything but a number within bounds."""
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise DataError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def require_life_tables(**tables: Any) -> None:
    """Refuse anything but life tables."""
    for name, table in tables.items():
        if not isinstance(table, LifeTable):
            raise DataError(
                f"{name} must be a LifeTable, not {type(table).__name__}. Use "
                "nb.LifeTable(df, age=..., survivors=...) or nb.datasets.india_life_table(...)."
            )
