"""Census tables: how many are still single at each age."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.age_labels import parse_age_groups
from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.quadrature import close_groups
from nuptial_bayes._util.seeds import fingerprint, generator
from nuptial_bayes._util.spellings import NOT_GIVEN, either, respell_query
from nuptial_bayes._util.validation import (
    column,
    numbers,
    refuse_rows,
    require_choice,
    require_table,
)
from nuptial_bayes.errors import DataError
from nuptial_bayes.sources.age_groups import ByBirthYear
from nuptial_bayes.sources.base import Headcount, Observed, Placement, Source, Window, set_aside
from nuptial_bayes.sources.census.cells import CensusCells
from nuptial_bayes.sources.proportions import MISFIT, taken_together
from nuptial_bayes.sources.years import has_birth_years, read_years


class Census(Source):
    """A table of the never married by age, as counts or as proportions.

    Unless a fit uses ``birth_year``, a census is a synthetic cohort: people of different ages are
    taken as one cohort growing older, which is true only where marriage has not been changing.

    Parameters
    ----------
    data
        One row per age group and combination of other columns. Counts are summed over any column
        that a fit does not use.
    age
        A column of labels (``"15-19"``, ``"15-20"``, ``"80+"``) or of single years.
    single, total
        Columns of counts: the never married, and everyone.
    proportion_single
        A column of proportions from 0 to 1, in place of ``single``. Without ``total`` the errors
        are normal on the half-logit, with an estimated scale.
    noise
        ``"overdispersed"`` estimates how far the table departs from the curve, beyond chance.
        ``"binomial"`` allows for chance alone, and so suits counts from a sample.
    age_range, ages
        The exact ages to use: ``(15, 50)`` keeps the groups from 15-19 to 45-49. By default, all
        that the model covers.
    year
        The year of the count, as a number or a column. A fit may then use ``birth_year``. Each age
        group is then the birth years that it holds, in equal numbers, each at its own age.
    name
        What to call this source in reports.

    Attributes
    ----------
    data : pandas.DataFrame
        The table as given.
    lower, upper : numpy.ndarray
        The exact ages that bound each row's group. An open group has an infinite ``upper``.
    proportion_single : numpy.ndarray
        NaN where a row counts nobody.
    total : numpy.ndarray or None
        The counts, if there are any.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        *,
        age: str,
        single: str | None = None,
        total: str | None = None,
        proportion_single: str | None = None,
        noise: Literal["overdispersed", "binomial"] = "overdispersed",
        age_range: tuple[float, float] | None = None,
        year: float | str | None = None,
        name: str | None = None,
        ages: tuple[float, float] | None = NOT_GIVEN,
    ) -> None:
        age_range = either("age_range", age_range, "ages", ages)
        require_table(data, "Census")
        require_choice("noise", noise, ("overdispersed", "binomial"))
        if (single is None) == (proportion_single is None) or (single and total is None):
            raise DataError("A Census needs either single= and total=, or proportion_single=.")
        if noise == "binomial" and total is None:
            raise DataError("noise='binomial' needs counts. Name the column of them with total=.")
        if age_range is not None and not (
            np.shape(age_range) == (2,)
            and np.asarray(age_range).dtype.kind in "iuf"
            and age_range[0] < age_range[1]
        ):
            raise DataError(
                f"age_range must be a first and last age, such as (15, 50), not {age_range!r}."
            )
        self.data = data.copy()
        # From here on, use the names as the table spells them.
        age = column(data, age).name
        single, total, proportion_single = (
            None if given is None else column(data, given).name
            for given in (single, total, proportion_single)
        )
        self.noise, self.name = noise, name
        self.age_range = self.ages = age_range
        self.arguments: dict[str, Any] = {
            "age": age,
            "single": single,
            "total": total,
            "proportion_single": proportion_single,
            "noise": noise,
            "age_range": age_range,
            "year": year,
            "name": name,
        }
        self.lower, self.upper = parse_age_groups(column(data, age))
        self.dates = read_years(data, year)
        self.total = None if total is None else numbers(column(data, total))
        self.proportion_single = self._proportions(single, proportion_single)
        self._check_groups(age, {age, single, total, proportion_single})
        if not (self._chosen & ~np.isnan(self.proportion_single)).any():
            raise DataError(
                f"The Census has no usable rows: no group of {age!r} counts anyone"
                + ("." if age_range is None else f" within age_range={age_range}. Widen the ages.")
            )

    def query(self, condition: str) -> "Census":
        """The rows that meet a pandas condition, such as ``"year == 1971"``, as a new table."""
        return self.with_rows(self.data.query(respell_query(condition, self.data), level=1))

    def by_birth_year(self, name: str, window: Window) -> Source:
        if self.dates is None or has_birth_years(self.data):
            return super().by_birth_year(name, window)
        wanted = self._chosen & self._within(window)
        if not wanted.any():
            raise DataError(f"Source {name!r} has no age group within those that the model covers.")
        return ByBirthYear(self, self.lower, close_groups(self.lower, self.upper), wanted)

    def _within(self, window: Window) -> np.ndarray:
        upper = close_groups(self.lower, self.upper)
        return (upper > window.first) & (upper <= window.last)

    def reduce(self, placement: Placement) -> CensusCells:
        """Keep the age groups that the model covers, and sum counts over unused columns."""
        (spans, group, window), upper = placement, close_groups(self.lower, self.upper)
        pattern, placed = np.atleast_2d(spans)[0], self._chosen & self._within(window)
        report, used = set_aside(
            {
                "missing covariate": (pattern < 0) & (placed | (spans.ndim == 1)),
                "outside the chosen ages": ~self._chosen,
                "outside the model's ages": ~self._within(window),
                "nobody counted": np.isnan(self.proportion_single),
            }
        )
        rows, single, total = np.flatnonzero(used), self.proportion_single[used], None
        if self.total is None:
            refuse_rows(
                self.data[self.arguments["proportion_single"]],
                used & np.isin(self.proportion_single, (0, 1)),
                "a proportion of exactly 0 or 1, which has no logit,",
                "Give the counts with total=, or leave those ages out with age_range=.",
            )
            first = np.lexsort((single, self.lower[used], pattern[used]))
            single = single[first]
        else:
            age = pd.factorize(self.lower[used], sort=True)[0]
            cell, first = combine([pattern[used], age], len(rows))
            total = np.bincount(cell, self.total[used])
            single = np.minimum(np.bincount(cell, single * self.total[used]) / total, 1)
        return CensusCells(
            pattern=spans[..., rows[first]],
            oldest=upper[rows[first]],
            report=report,
            nuisance=(MISFIT,) if self.noise == "overdispersed" else (),
            lower=self.lower[rows[first]],
            is_open=np.isinf(self.upper[rows[first]]),
            single=single,
            total=total,
            group=group,
        )

    def observed(self, labels: pd.DataFrame, group: np.ndarray, draws: int, seed: int) -> Observed:
        used = self._chosen & (group >= 0) & ~np.isnan(self.proportion_single)
        if not used.any():
            raise DataError(f"There are no usable rows: each lacks one of {list(labels)}.")
        bounds = np.c_[self.lower, self.upper][used]
        bounds, age_group = np.unique(bounds, axis=0, return_inverse=True)
        cell, shape = group[used] * len(bounds) + age_group.ravel(), (len(labels), len(bounds))
        if self.total is None:
            refuse_rows(
                self.data[self.arguments["age"]][used],
                np.bincount(cell)[cell] > 1,
                "the same age group twice in a group",
                "Proportions cannot be added up. Name the columns that tell the rows apart in by=, "
                "or give the counts with total=.",
            )
        people = np.ones(len(cell)) if self.total is None else self.total[used]
        total, single = (
            np.bincount(cell, counts, shape[0] * shape[1]).reshape(shape)
            for counts in (people, people * self.proportion_single[used])
        )
        total[total == 0] = np.nan
        table = np.empty((1 + (0 if self.total is None else draws), *shape))
        table[0] = single / total
        rng = generator(seed, "observed", single, np.nan_to_num(total))
        for draw in table[1:]:
            # One more person, single or married at the toss of a coin, gives the mid-p interval.
            coin = rng.random(shape) < 0.5
            still = rng.standard_gamma(single + coin)
            draw[:] = still / (still + rng.standard_gamma(np.maximum(total - single, 0) + ~coin))
        oldest = np.where(np.isnan(total), 0, close_groups(*bounds.T)).max(axis=1)
        return Observed(bounds.T, table, oldest)

    def headcount(self) -> Headcount | None:
        ages = np.stack([self.lower, close_groups(self.lower, self.upper)])
        return None if self.total is None else Headcount(self.total * self._chosen, ages)

    def coverage(self, years: np.ndarray) -> list[tuple[float, float, float]]:
        chosen, upper = self._chosen, close_groups(self.lower, self.upper)
        dates = [(year, chosen & (years == year)) for year in np.unique(years[chosen])]
        return [(year, self.lower[rows].min(), upper[rows].max()) for year, rows in dates]

    def digest(self) -> str:
        shares = np.nan_to_num(self.proportion_single, nan=-1)
        return fingerprint(self.lower, shares, self.total, self.noise)

    @property
    def _chosen(self) -> np.ndarray:
        """Which rows lie within ``ages``."""
        first, last = self.age_range or (0, np.inf)
        return (self.lower >= first) & (self.upper <= last)

    def cautions(self, name: str, columns: list[str], first: float) -> Iterator[str]:
        year = self.arguments["year"]
        year = column(self.data, year).name if isinstance(year, str) else None
        return taken_together(self.data, columns, self.lower, year, "census's")

    def _proportions(self, single: str | None, proportion: str | None) -> np.ndarray:
        if single is not None and self.total is not None:
            values = column(self.data, single)
            counts = numbers(values)
            refuse_rows(
                values,
                counts > self.total,
                f"more single than the total (column {self.arguments['total']!r})",
                "Check that the two columns are not swapped.",
            )
            return counts / np.where(self.total > 0, self.total, np.nan)
        values = column(self.data, str(proportion))
        shares = numbers(values)
        refuse_rows(values, shares > 1, "a proportion above 1", "Divide percentages by 100.")
        return shares if self.total is None else np.where(self.total > 0, shares, np.nan)

    def _check_groups(self, age: str, named: set[str | None]) -> None:
        groups, group = np.unique(np.c_[self.lower, self.upper], axis=0, return_inverse=True)
        lower, upper = groups.T
        overlaps = ((lower[:, None] < upper) & (lower < upper[:, None])).sum(axis=1) > 1
        refuse_rows(
            self.data[age],
            overlaps[group],
            "overlapping age groups",
            "Drop subtotals, and pass tables with different groupings as separate sources.",
        )
        others = self.data.loc[:, [name not in named for name in self.data.columns]]
        keys = others.astype(str).set_axis(range(others.shape[1]), axis=1).assign(group=group)
        refuse_rows(
            self.data[age],
            keys.duplicated(keep=False).to_numpy(),
            "overlapping age groups (the same group twice)",
            "Drop the repeats, or add the column that tells them apart, such as sex or year.",
        )

    def __repr__(self) -> str:
        title = "Census" if self.name is None else f"Census {self.name!r}"
        kind = "proportions" if self.total is None else f"{self.noise} counts"
        lower, upper = self.lower[self._chosen].min(), self.upper[self._chosen].max()
        span = f"from {lower:g}" + (f" to {upper:g}" if np.isfinite(upper) else "")
        return f"<{title}: {len(self):,} rows of {kind}, ages {span}>"
