"""Partial pooling: how areas share information."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.validation import as_list, column, first_few, refuse_rows
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.base import Directions
from nuptial_bayes.models.design import Design
from nuptial_bayes.sources.patterns import distinct_rows

_TREND_TERMS = 6  # The smoothest shapes of a trend. With up to 7 cohorts, that is all of them.
_TRENDING = 2  # An area's own trends are in timing and in spread or age shape.


@dataclass(frozen=True, repr=False)
class Pool:
    """Effects for nested areas, with scales estimated from the data.

    Each parameter of a curve gets an effect for each area. A hazard model gets three: its level,
    and a tilt and a bend of its age shape.

    Parameters
    ----------
    levels
        Columns of area codes, largest first, such as ``["state", "district"]``.
    neighbours
        Pairs of codes of the smallest areas, as a list or the first two columns of a DataFrame.
        They add a BYM2 spatial effect (Riebler and others 2016) to the timing of marriage: the
        mean, alpha or the hazard's level. An area may have no neighbours, or no data.
    across
        A column, such as ``"cohort"``, along which all areas share a trend and each has its own
        smooth departure from it. Numbers are spaced by value; other levels evenly, in order.
    """

    levels: str | Sequence[str]
    _: KW_ONLY
    neighbours: pd.DataFrame | Sequence[tuple[Any, Any]] | None = None
    across: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", tuple(as_list(self.levels)))
        names = self._columns
        if not self.levels or len(set(names)) < len(names):
            raise DataError(f"A Pool needs one or more distinct columns, not {list(names)}.")
        if self.neighbours is None:
            return
        given = self.neighbours
        pairs = given if isinstance(given, pd.DataFrame) else pd.DataFrame(list(given))
        if pairs.shape[1] < 2 or pairs.empty or pairs.iloc[:, :2].isna().any(axis=None):
            raise DataError("neighbours must be pairs of area codes, such as [(1, 8), (1, 9)].")
        codes = zip(pairs.iloc[:, 0].tolist(), pairs.iloc[:, 1].tolist(), strict=True)
        object.__setattr__(self, "neighbours", tuple(codes))

    @property
    def _columns(self) -> tuple[str, ...]:
        return (*self.levels, *as_list(self.across))

    def __repr__(self) -> str:
        pairs = "" if self.neighbours is None else f", neighbours=<{len(self.neighbours):,} pairs>"
        across = "" if self.across is None else f", across={self.across!r}"
        return f"Pool({list(self.levels)}{pairs}{across})"


@dataclass(frozen=True, eq=False)
class Areas:
    """A Pool joined to the areas and cohorts in the data.

    Every area at every level has the same block of effects: a constant in each direction, then
    the terms of its trends.
    """

    pool: Pool
    tables: list[pd.DataFrame]  # For each level, its areas, with the codes of those above.
    nodes: list[Any]  # The codes on the map: those in the data first, in order.
    cohorts: list[Any]
    trend: np.ndarray  # (cohorts, terms), with an average variance of 1.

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
            cohorts, trend = values.tolist(), _trend_basis(values)
        return cls(pool, tables, _nodes(pool, tables[-1][levels[-1]]), cohorts, trend)

    def kinds(self, directions: int) -> np.ndarray:
        """For each effect in a block, which of the level's scales it has."""
        trends = np.arange(min(directions, _TRENDING)).repeat(self.trend.shape[1])
        return np.r_[np.arange(directions), directions + trends]

    def scale_names(self, directions: Directions) -> list[str]:
        """The scales of all levels, in order, and then the spatial one."""
        trends = [f"{name} trend" for name in directions.names[:_TRENDING] if self.trend.size]
        own = [
            f"spread[{level}]:{n}" for level in self.pool.levels for n in directions.names + trends
        ]
        return own + [f"spread[neighbours]:{directions.names[0]}"] * bool(self.nodes)

    def widen(self, design: Design, table: pd.DataFrame, directions: Directions) -> Design:
        """Add the columns of the shared trend, and then those of an area's block of effects."""
        terms = np.empty((len(table), 0))
        if self.pool.across is not None:
            values = column(table, self.pool.across, "the covariates")
            place = pd.Index(self.cohorts).get_indexer(values)
            way_out = f"The fit saw {first_few(self.cohorts, 10)}."
            refuse_rows(values, place < 0, "an unseen level", way_out)
            terms = self.trend[place]
        eye = np.eye(len(directions.names))
        trends = np.kron(eye, terms[:, None, :])
        constants = np.broadcast_to(eye, (len(table), *eye.shape))
        x = np.concatenate([trends, constants, trends[..., : _TRENDING * terms.shape[1]]], axis=2)
        return design.widen(x, directions.loadings)

    def locate(self, table: pd.DataFrame) -> list[np.ndarray]:
        """For each level, each row's area, or -1 if the data had none such."""
        return [
            pd.MultiIndex.from_frame(areas).get_indexer(
                pd.MultiIndex.from_frame(table[list(areas)])
            )
            for areas in self.tables
        ]

    def spatial_basis(self) -> np.ndarray:
        """A matrix B (nodes by terms) such that B times standard normals is the scaled ICAR field.

        In each connected part of the map the field sums to zero and its variances have geometric
        mean 1. An island is a standard normal (Freni-Sterrantino, Ventrucci and Rue 2018).
        """
        from scipy.sparse import csgraph

        size, index = len(self.nodes), pd.Index(self.nodes)
        if not size:
            return np.empty((0, 0))
        check_limit("effects shared between areas", size, "Fit the map in parts.")
        a, b = (index.get_indexer(side) for side in zip(*self.pool.neighbours, strict=True))  # type: ignore[misc]
        joined = sparse.csr_array(((a != b) * 1.0, (a, b)), shape=(size, size))
        joined = ((joined + joined.T) > 0).astype(float)
        parts, part = csgraph.connected_components(joined)
        columns = []
        for members in (np.flatnonzero(part == i) for i in range(parts)):
            basis = np.ones((1, 1))
            if len(members) > 1:
                graph = joined[members][:, members].toarray()
                values, vectors = np.linalg.eigh(np.diag(graph.sum(axis=1)) - graph)
                basis = vectors[:, 1:] / np.sqrt(values[1:])
                basis /= np.exp(np.log((basis**2).sum(axis=1)).mean() / 2)
            columns.append(np.zeros((size, basis.shape[1])))
            columns[-1][members] = basis
        return np.hstack(columns)


def _nodes(pool: Pool, codes: pd.Series) -> list[Any]:
    if pool.neighbours is None:
        return []
    if codes.duplicated().any():
        raise DataError(
            f"neighbours needs codes that name one area each, but in {codes.name!r} "
            f"{first_few(codes[codes.duplicated()].unique())} lie in several larger areas. "
            "Use codes that are unique."
        )
    named = [code for pair in pool.neighbours for code in pair]
    if not codes.isin(named).any():
        raise DataError(
            f"No code in neighbours ({first_few(named)}) is in column {codes.name!r} "
            f"({first_few(codes)}). Use the same codes, of the same type, in both."
        )
    return list(dict.fromkeys(codes.tolist() + named))


def _trend_basis(values: pd.Series) -> np.ndarray:
    """The leading shapes of a straight line plus a random walk, both centred."""
    if len(values) < 2:
        raise DataError(
            f"Column {values.name!r} has one level, so it has no trend. Leave across= out."
        )
    check_limit("coefficients", len(values), f"Group the values of {values.name!r}.")
    time = (
        values.to_numpy(float)
        if values.dtype.kind in "iuf"
        else np.arange(len(values), dtype=float)
    )
    centring = np.eye(len(time)) - 1 / len(time)
    time = centring @ time
    line, walk = np.outer(time, time), -centring @ np.abs(time[:, None] - time) @ centring
    variances, shapes = np.linalg.eigh(line / line.trace() + walk / walk.trace())
    keep = slice(-1, -1 - min(len(time) - 1, _TREND_TERMS), -1)
    basis = shapes[:, keep] * np.where(shapes[-1, keep] < 0, -1, 1) * np.sqrt(variances[keep])
    return basis / np.sqrt((basis**2).sum() / len(time))
