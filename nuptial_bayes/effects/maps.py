"""The spatial effect: a scaled intrinsic autoregression on the map of neighbours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.validation import first_few
from nuptial_bayes.effects.pool import Pool
from nuptial_bayes.errors import DataError


def map_nodes(pool: Pool, codes: pd.Series) -> list[Any]:
    """The codes on the map: those in the data first, in order."""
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


def icar_root(nodes: Sequence[Any], neighbours: Any, most: int | None = None) -> np.ndarray:
    """A matrix (nodes, terms) that turns standard normals into the field, at a scale of 1.

    In each connected part of the map the field sums to zero, and its variances have geometric
    mean 1. An island is a standard normal (Freni-Sterrantino, Ventrucci and Rue 2018). With
    ``most``, each part keeps only so many of its smoothest components.
    """
    from scipy.sparse import csgraph

    size, index = len(nodes), pd.Index(nodes)
    check_limit("effects shared between areas", size, "Fit the map in parts.")
    a, b = (index.get_indexer(side) for side in zip(*neighbours, strict=True))
    joined = sparse.csr_array(((a != b) * 1.0, (a, b)), shape=(size, size))
    joined = ((joined + joined.T) > 0).astype(float)
    (parts, part), columns = csgraph.connected_components(joined), []
    for members in (np.flatnonzero(part == i) for i in range(parts)):
        basis = np.ones((1, 1))
        if len(members) > 1:
            graph = joined[members][:, members].toarray()
            values, vectors = np.linalg.eigh(np.diag(graph.sum(axis=1)) - graph)
            basis = vectors[:, 1:] / np.sqrt(values[1:])
            basis = basis[:, :most] / np.exp(np.log((basis**2).sum(axis=1)).mean() / 2)
        columns.append(np.zeros((size, basis.shape[1])))
        columns[-1][members] = basis
    return np.hstack(columns)
