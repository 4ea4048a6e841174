"""The populations by which a schedule's groups are averaged."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nuptial_bayes._util.labels import describe, distinct_rows
from nuptial_bayes._util.spellings import spelled_as
from nuptial_bayes._util.validation import column, first_few, numbers
from nuptial_bayes.errors import DataError, IdentificationWarning, warn

Weights: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, float] | str | ArrayLike | None


def populations(
    labels: pd.DataFrame, sizes: np.ndarray | None, weights: Weights, by: Sequence[str], whole: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """A weight for each group; and if the user gave them, the number of the one that it shares.

    ``sizes`` are the numbers in the data, ``by`` the labels that will be kept, and ``whole``
    says that no groups were left out on purpose.
    """
    if weights is None:
        if sizes is None:
            raise DataError(
                "The data do not give these groups' populations: they have no counts, or cover "
                "only some groups. Pass weights=."
            )
        return sizes, None
    known = np.arange(len(labels))
    if isinstance(weights, str):
        return numbers(column(labels, weights, "the labels")), known
    if isinstance(weights, pd.DataFrame):
        keys = [name for name in weights if name in labels]
        if not keys or weights.shape[1] != len(keys) + 1:
            raise DataError(
                f"A table of weights needs some of the labels {list(labels)} and one more "
                f"column, but it has {first_few(weights.columns, 8)}."
            )
        weights = weights.set_index(keys).iloc[:, 0]
    if isinstance(weights, pd.Series | Mapping):
        weights, known = _look_up(labels, sizes, _with_named_index(labels, weights), by, whole)
    if np.shape(weights) != (len(labels),):
        raise DataError(f"Expected a weight for each of {len(labels):,} groups. See .labels.")
    return numbers(pd.Series(weights, name="weights")), known


def _with_named_index(labels: pd.DataFrame, given: pd.Series | Mapping[Any, float]) -> pd.Series:
    weights = pd.Series(given)
    keys = list(weights.index.names)
    for level, key in enumerate(keys):
        for name in labels if key is None else {key} & set(labels):
            weights = weights.rename(
                spelled_as(labels[name]), level=level if len(keys) > 1 else None
            )
    if keys == [None] and not isinstance(getattr(given, "index", None), pd.RangeIndex):
        known = set(weights.index)
        keys = [name for name in labels if set(labels[name]) == known]
        keys = keys or [name for name in labels if set(labels[name]) <= known]
        if len(keys) > 1:
            raise DataError(
                f"The weights' keys could be those of any of {keys}. Pass a Series whose index "
                "has the label's name, or a DataFrame."
            )
    if not keys or not set(keys) <= set(labels) or weights.index.has_duplicates:
        raise DataError(
            f"The weights must be indexed, once each, by labels among {list(labels)}. "
            "For weights in the order of .labels, pass an array."
        )
    return weights.rename_axis(keys)


def _look_up(
    labels: pd.DataFrame,
    sizes: np.ndarray | None,
    weights: pd.Series,
    by: Sequence[str],
    whole: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Populations by label. Groups that share a label split it as the data do."""
    keys = list(weights.index.names)
    distinct, index = distinct_rows(labels[keys])
    wanted = distinct.set_index(keys).index
    found = weights.reindex(wanted).to_numpy(float)
    if np.isnan(found).any():
        lacking = first_few(describe(distinct[np.isnan(found)]))
        raise DataError(f"There is no weight for {lacking}. Add it, or give it a zero.")
    spare = weights[~weights.index.isin(wanted) & (weights > 0)]
    if whole and len(spare):
        warn(
            f"The schedule has no group for {keys} = {first_few(spare.index)}, which hold "
            f"{spare.sum() / weights.sum():.0%} of the weights, so the average leaves them out. "
            "Name them in fit.schedule(at), or drop their weights.",
            IdentificationWarning,
        )
    if sizes is None and labels.duplicated([*{*keys, *by}]).any():
        raise DataError(
            f"Several groups share each weight of {keys}, and the data do not say how to split it. "
            f"Give weights by all of {list(labels)}."
        )
    if "year" in by and "year" not in keys:  # The years do not share a population: each has all.
        found, index = found[index], distinct_rows(labels[[*keys, "year"]])[1]
        found = np.bincount(index, found) / np.bincount(index)
    within = np.ones(len(labels)) if sizes is None else sizes
    within = np.where(np.bincount(index, within)[index] > 0, within, 1.0)
    return found[index] * within / np.bincount(index, within)[index], index
