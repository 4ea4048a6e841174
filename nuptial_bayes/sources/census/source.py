"""Census tables: how many are still single at each age."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.age_labels import parse_age_groups
from nuptial_bayes._util.validation import (
    column,
    first_few,
    numbers,
    refuse_rows,
    require_choice,
    require_table,
)
from nuptial_bayes.errors import DataError

_APART = {"sex", "gender", "year"}
_TOTALS = {"total", "all", "persons", "both"}


class Census:
    """A table of the never married by age, as counts or as proportions.

    One census is a synthetic cohort: a schedule fitted to it treats people of different ages as
    one cohort growing older, which is true only where marriage has not been changing.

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
    ages
        The exact ages to use: ``(15, 50)`` keeps the groups from 15-19 to 45-49. By default, all
        that the model covers.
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
        ages: tuple[float, float] | None = None,
        name: str | None = None,
    ) -> None:
        require_table(data, "Census")
        require_choice("noise", noise, ("overdispersed", "binomial"))
        if (single is None) == (proportion_single is None) or (single and total is None):
            raise DataError("A Census needs either single= and total=, or proportion_single=.")
        if noise == "binomial" and total is None:
            raise DataError("noise='binomial' needs counts. Name the column of them with total=.")
        if ages is not None and not (
            np.shape(ages) == (2,) and np.asarray(ages).dtype.kind in "iuf" and ages[0] < ages[1]
        ):
            raise DataError(f"ages must be a first and last age, such as (15, 50), not {ages!r}.")
        self.data = data.copy()
        # From here on, use the names as the table spells them.
        age = column(data, age).name
        single, total, proportion_single = (
            None if given is None else column(data, given).name
            for given in (single, total, proportion_single)
        )
        self.noise, self.ages, self.name = noise, ages, name
        self._arguments: dict[str, Any] = {
            "age": age,
            "single": single,
            "total": total,
            "proportion_single": proportion_single,
            "noise": noise,
            "ages": ages,
            "name": name,
        }
        self.lower, self.upper = parse_age_groups(column(data, age))
        self.total = None if total is None else numbers(column(data, total))
        self.proportion_single = self._proportions(single, proportion_single)
        self._check_groups(age, {age, single, total, proportion_single})
        if not (self._chosen & ~np.isnan(self.proportion_single)).any():
            raise DataError(
                f"The Census has no usable rows: no group of {age!r} counts anyone"
                + ("." if ages is None else f" within ages={ages}. Widen the ages.")
            )

    def query(self, condition: str) -> "Census":
        """The rows that meet a pandas condition, such as ``"year == 1971"``, as a new table."""
        return Census(self.data.query(condition, level=1), **self._arguments)

    @property
    def _chosen(self) -> np.ndarray:
        """Which rows lie within ``ages``."""
        first, last = self.ages or (0, np.inf)
        return (self.lower >= first) & (self.upper <= last)

    def _cautions(self, used: list[str]) -> Iterator[str]:
        """Warn of adding up rows that are seldom meant to be: sexes, dates, or parts and totals."""
        keys = [self.lower, *(column(self.data, name) for name in used)]
        for name, values in self.data.items():
            levels = (
                set()
                if values.dtype.kind in "iufb"
                else {str(x).strip().lower() for x in values.unique()}
            )
            suspect = str(name).strip().lower() in _APART or levels & _TOTALS
            if suspect and values.groupby([np.asarray(key) for key in keys]).nunique().max() > 1:
                yield (
                    f"The census's rows for {name!r} = {first_few(values.unique(), 4)} are "
                    "taken together. Select one with .query(), or name the column in by=. "
                    "If you mean to combine them, drop or rename the column."
                )

    def _proportions(self, single: str | None, proportion: str | None) -> np.ndarray:
        if single is not None and self.total is not None:
            values = column(self.data, single)
            counts = numbers(values)
            refuse_rows(
                values,
                counts > self.total,
                f"more single than the total (column {self._arguments['total']!r})",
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

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        title = "Census" if self.name is None else f"Census {self.name!r}"
        kind = "proportions" if self.total is None else f"{self.noise} counts"
        lower, upper = self.lower[self._chosen].min(), self.upper[self._chosen].max()
        span = f"from {lower:g}" + (f" to {upper:g}" if np.isfinite(upper) else "")
        return f"<{title}: {len(self):,} rows of {kind}, ages {span}>"
