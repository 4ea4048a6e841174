"""When a source's people were seen, and so when they were born."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes._util.validation import column, numbers, refuse_rows, spellings
from nuptial_bayes.errors import DataError

BIRTH_YEAR = "birth_year"
FIRST_YEAR, LAST_YEAR = 1500, 2500


def are_years(values: Any) -> np.ndarray:
    return np.asarray((values >= FIRST_YEAR) & (values <= LAST_YEAR))


def read_years(data: pd.DataFrame, year: float | str | None) -> np.ndarray | None:
    """Each row's date, from a number or a column. A whole year stands for its middle."""
    if year is None:
        return None
    if isinstance(year, str):
        values = column(data, year)
        if values.dtype.kind == "M":
            values = (values.dt.year + (values.dt.dayofyear - 0.5) / 366).rename(values.name)
        years = numbers(values)
        way_out = "Give years in full, such as 2016. For a month code, use 1900 + (code - 1) // 12."
        refuse_rows(values, ~are_years(years), "a value that is not a calendar year", way_out)
    elif isinstance(year, Real) and are_years(year):
        years = np.full(len(data), float(year))
    else:
        raise DataError(f"year must be a calendar year, such as 2016, or a column, not {year!r}.")
    return years + 0.5 * (years == np.floor(years))


def born_in(dates: np.ndarray, exact_ages: np.ndarray) -> np.ndarray:
    """The calendar years of birth. With a whole year, that is the year less the completed age."""
    return np.floor(dates - exact_ages).astype(int)


def has_birth_years(data: pd.DataFrame) -> bool:
    """A table's own column is better than one worked out from ages, so it is kept."""
    return bool(spellings(data, BIRTH_YEAR))


def has_dates(values: pd.Series) -> bool:
    given = np.asarray(values)
    return given.dtype.kind in "iuf" and bool(are_years(given).all())


def runs_over_birth_years(patterns: pd.DataFrame) -> bool:
    return BIRTH_YEAR in patterns and has_dates(patterns[BIRTH_YEAR])
