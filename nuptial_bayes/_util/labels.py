"""Tables of labels: numbering, finding, selecting and pairing their rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.spellings import respell, spelled_as
from nuptial_bayes._util.validation import column, first_few
from nuptial_bayes.errors import DataError


def no_labels() -> pd.DataFrame:
    """The labels of a result that has one group."""
    return pd.DataFrame(index=pd.RangeIndex(1))


def distinct_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """A table's sorted distinct rows, and each row's place among them."""
    codes = [pd.factorize(table[name], sort=True, use_na_sentinel=False)[0] for name in table]
    index, example = combine(codes, len(table))
    return table.iloc[example].reset_index(drop=True), index


def find_rows(known: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """Each row's position among distinct known rows, matching on their columns; -1 for none."""
    if not known.shape[1]:
        return np.zeros(len(table), int)
    return pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(table[list(known)]))


def select(labels: pd.DataFrame, wanted: Mapping[str, Any]) -> np.ndarray:
    """The positions of the groups that have the wanted value, or one of a list, in each column."""
    keep = np.ones(len(labels), bool)
    for name, value in wanted.items():
        values = column(labels, name, "the labels")
        choices = list(value) if pd.api.types.is_list_like(value) else [value]
        choices, known = list(map(spelled_as(values), choices)), set(values)
        unseen = [choice for choice in choices if choice not in known]
        if unseen:
            raise DataError(
                f"Column {name!r} has no level {first_few(unseen)}. "
                f"Its levels are {first_few(values.unique(), 10)}."
            )
        keep &= values.isin(choices).to_numpy()
    if not keep.any():
        raise DataError(f"No group has all of {dict(wanted)}. See .labels for the groups.")
    return np.flatnonzero(keep)


def respell_columns(table: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """The table with its sexes spelled as in the columns of the same names in ``known``."""
    result = table.copy()
    for name in (name for name in table if name in known):
        result[name] = respell(table[name], known[name])
    return result


def match(a: pd.DataFrame, b: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Pair two sets of groups by label: the pairs' labels, and their positions in each set.

    A set whose labels are coarser (one group, or states beside districts) is repeated.
    """
    # xarray would align these as a dense grid: 36 times the memory for India's nested districts.
    if len(a) < len(b):
        labels, in_b, in_a = match(b, a)
        return labels, in_a, in_b
    b = respell_columns(b, a)
    if a.equals(b):
        return a, np.arange(len(a)), np.arange(len(a))
    keys = [name for name in b if b[name].nunique(dropna=False) > 1]
    in_b = np.zeros(len(a), int)
    if len(b) > 1:
        if not keys or not set(keys) <= set(a) or b.duplicated(keys).any():
            raise DataError(
                f"Groups labelled by {list(a)} cannot be paired with groups labelled by "
                f"{list(b)}. Use .sel() so that both have the same groups, or one has a single one."
            )
        wanted = pd.MultiIndex.from_frame(a[keys])
        in_b = pd.MultiIndex.from_frame(b[keys]).get_indexer(wanted)
        if (in_b < 0).any() or len(set(in_b)) < len(b):
            lone = wanted.symmetric_difference(pd.MultiIndex.from_frame(b[keys]), sort=False)
            raise DataError(
                f"Only one side has {keys} = {first_few(lone)}. "
                "Use .sel() so that both have the same groups."
            )
    kept = [
        name
        for name in a
        if name not in b
        or a[name].nunique(dropna=False) > 1
        or list(a[name]) == list(b[name].iloc[in_b])
    ]
    return a[kept], np.arange(len(a)), in_b


def describe(labels: pd.DataFrame) -> list[str]:
    """A short name for each group, such as ``"state=Goa, cohort=1970"``."""
    rows = zip(*(labels[name] for name in labels), strict=True)
    names = [", ".join(f"{k}={v}" for k, v in zip(labels, row, strict=True)) for row in rows]
    return names or ["all"] * len(labels)


def labelled(labels: pd.DataFrame, columns: Mapping[str, Any], source: str = "") -> pd.DataFrame:
    """A table of any source, the labels and the columns. A label's name gives way to a column's."""
    first, rows = {"source": source} if source else {}, pd.RangeIndex(len(labels))
    own = {
        f"{name}_" if name in columns or name in first else name: values.array
        for name, values in labels.items()
    }
    return pd.DataFrame({**first, **own, **columns}, index=rows)
