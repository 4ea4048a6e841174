"""Which effects a curve and a Pool call for."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import distinct_rows, no_labels
from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.effect import Basis, Effect, Scale
from nuptial_bayes.effects.maps import map_nodes
from nuptial_bayes.effects.pool import Pool
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.effects.trends import trend_basis
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.curve import Directions
from nuptial_bayes.models.parameter import Parameter

_TRENDING = 2  # An area's own trends are in timing and in spread or age shape.


class Areas(NamedTuple):
    """A Pool joined to the areas and cohorts in the data."""

    pool: Pool
    tables: list[pd.DataFrame]  # For each of its columns, the areas, with the codes of those above.
    nodes: list[Any]
    cohorts: list[Any]
    trend: np.ndarray

    @classmethod
    def learn(cls, pool: Pool, table: pd.DataFrame) -> "Areas":
        levels = list(pool.levels)
        tables = [distinct_rows(table[levels[: i + 1]])[0] for i in range(len(levels))]
        if len(tables[0]) < 2:
            raise DataError(
                f"Column {levels[0]!r} has one area, so there is nothing to pool. Leave it out."
            )
        cohorts, trend = [], np.empty((1, 0))
        if pool.across is not None:
            values = distinct_rows(table[[pool.across]])[0][pool.across]
            cohorts, trend = values.tolist(), trend_basis(values)
        return cls(pool, tables, map_nodes(pool, tables[-1][levels[-1]]), cohorts, trend)


def spread_of(name: str, parameter: Parameter) -> Scale:
    most = float(parameter.effect_scale.forward(parameter.effect_range[1])) / 2
    return Scale(name, f"{parameter.name}_spread", most)


def plan(layout: Layout, areas: Areas, directions: Directions) -> Pooling:
    """A trend that all share; for each area, a constant and trends; and the map, on timing."""
    (names, loadings, parameters), terms = directions, areas.trend.shape[1]
    trending = min(len(names), _TRENDING) * (terms > 0)
    bases = [Basis(loadings, areas.trend), Basis(loadings), Basis(loadings[:trending], areas.trend)]
    first = len(layout.names) + bases[0].size
    kinds = np.r_[np.arange(len(names)), len(names) + np.arange(trending).repeat(terms)]
    labels = [*names, *(f"{name} trend" for name in names[:trending])]
    effects = [Effect("everyone", no_labels(), 0, np.full(first, -1))]
    scales: list[Scale] = []
    for table in areas.tables:
        level = table.columns[-1]
        effects.append(Effect(f"areas of {level}", table, first, len(scales) + kinds))
        scales += map(spread_of, [f"spread[{level}]:{n}" for n in labels], 2 * parameters)
    if areas.nodes:
        nodes = pd.DataFrame({level: areas.nodes})
        effects.insert(
            1, Effect("map", nodes, first, np.array([len(scales)]), areas.pool.neighbours)
        )
        scales.append(spread_of(f"spread[neighbours]:{names[0]}", parameters[0]))
    shared = list(map(spread_of, names, parameters)) if terms else []
    return Pooling(areas.pool, areas.cohorts, bases, effects, scales, shared)
