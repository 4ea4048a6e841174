"""The table of covariates at which a fit is asked for its schedule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import describe, distinct_rows, find_rows, respell_columns
from nuptial_bayes._util.validation import column, first_few, refuse_rows, refuse_unseen, spellings
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.errors import DataError, IdentificationWarning, warn
from nuptial_bayes.results.state import State


def covariate_table(state: State, at: pd.DataFrame | Mapping[str, Any] | None) -> pd.DataFrame:
    """The user's covariates, checked and completed; by default, those that the fit saw."""
    return _all_areas(state) if at is None else _complete(state, _as_fitted(state, as_table(at)))


def as_table(at: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(at, Mapping):
        lengths = {len(value) for value in at.values() if pd.api.types.is_list_like(value)}
        if len(lengths) > 1:
            raise DataError(
                "The lists in at= must be equally long: they are the columns of a table."
            )
        columns = {k: list(v) if pd.api.types.is_list_like(v) else v for k, v in at.items()}
        at = pd.DataFrame(columns, index=range(lengths.pop() if lengths else 1))
    if not isinstance(at, pd.DataFrame) or len(at) == 0:
        raise DataError("at must be a dict or DataFrame of covariates, with at least one row.")
    return at.reset_index(drop=True).infer_objects()


def _as_fitted(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """Give the columns the names and types that the fit knows them by."""
    for name, seen in state.patterns.items():
        if spellings(table, name):
            table = table.rename(columns={column(table, name, "at=").name: name})
            if seen.dtype.kind in "iufb":
                table[name] = np.asarray(table[name])
    table = respell_columns(table, state.patterns)
    known = [name for name in table if name in state.patterns]
    unused = [name for name in table if name not in known and table[name].astype(str).nunique() > 1]
    if unused and len(distinct_rows(table[known])[0]) == 1:
        warn(
            f"The fit does not use {first_few(unused)}, so these rows have one schedule. "
            "Put it in a formula, or in by=.",
            IdentificationWarning,
        )
    return table


def _all_areas(state: State) -> pd.DataFrame:
    """The patterns; and the areas that are only on the map, if their codes are enough."""
    if state.patterns.shape[1] and not len(state.patterns):
        raise DataError(
            f"This saved fit holds no covariates. Give {list(state.patterns)} with at=."
        )
    if state.pooling is None or state.pool is None or state.pooling.spatial is None:
        return state.patterns
    level, across = state.pool.levels[-1], state.pool.across
    new = state.pooling.spatial.units.iloc[len(state.pooling.areas) :]
    if new.empty or set(state.patterns) - {level, across}:
        return state.patterns
    if across is not None:
        new = new.merge(distinct_rows(state.patterns[[across]])[0], how="cross")
    return pd.concat([state.patterns, new], ignore_index=True)


def _complete(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """Fill in the groups and larger areas that go without saying, and check the rest."""
    absent = [name for name in state.labels if name not in table]
    given = [name for name in state.labels if name in table]
    for name in given:
        refuse_unseen(table[name], state.labels[name].unique())
    if given:
        unseen = find_rows(distinct_rows(state.labels[given])[0], table) < 0
        refuse_rows(
            table[given[-1]], unseen, f"an unseen combination of {given}", "Fit that group."
        )
    if absent:
        table = (
            table.merge(state.labels, on=given) if given else state.labels.merge(table, how="cross")
        )
    if state.pooling is not None and state.has_areas:
        table = _complete_areas(state.pooling, table)
    for name in state.patterns:
        values = column(table, name, "at=")
        refuse_rows(values, values.isna().to_numpy(), "no value", "Give every covariate a value.")
    return table


def _complete_areas(pooling: Pooling, table: pd.DataFrame) -> pd.DataFrame:
    known, levels = pooling.areas, list(pooling.areas)
    if levels[-1] not in table:
        raise DataError(
            f"at= needs the column {levels[-1]!r}. For larger areas, use "
            "fit.schedule().aggregate(by=..., weights=...)."
        )
    given = [name for name in levels if name in table]
    if given != levels:
        lone = known[~known.duplicated(given, keep=False)].reset_index(drop=True)
        rows = find_rows(lone[given], table)
        refuse_rows(table[levels[-1]], rows < 0, "a new or repeated code", f"Give all of {levels}.")
        table = table.assign(**{n: lone[n].to_numpy()[rows] for n in levels if n not in given})
    unseen, spatial = find_rows(known, table) < 0, pooling.spatial
    node = np.full(len(table), -1) if spatial is None else find_rows(spatial.units, table)
    misplaced = unseen & (node >= 0) & (node < len(known))
    way_out = f"Check its {levels[:-1]}, or leave those out."
    refuse_rows(table[levels[-1]], misplaced, "an area that the fit saw elsewhere", way_out)
    new = unseen & (node < 0)
    if new.any():
        areas = first_few(describe(table.loc[new, levels].drop_duplicates()))
        warn(
            f"The fit has no data for {areas}, so this is a prediction for a new area. Check the "
            "codes if that is not what you meant.",
            IdentificationWarning,
        )
    return table
