"""The design correction of a test on a table of counts (Rao and Scott 1984)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nuptial_bayes.sources.tables import CountTable

_DRAWS = 1000  # Their error is 3% of the statistic's own standard deviation.


def whiten(
    scores: np.ndarray, weight: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Combinations of the scores that are orthonormal in each group; and how many there are."""
    basis, rank = np.zeros_like(scores), np.zeros(groups, int)
    ends = np.bincount(group, minlength=groups).cumsum()
    for g, cells in enumerate(np.split(np.argsort(group, kind="stable"), ends[:-1])):
        values, vectors = np.linalg.eigh(scores[cells].T @ (scores[cells] * weight[cells, None]))
        kept = values > max(1e-6, 1e-10 * values[-1])
        rank[g] = kept.sum()
        basis[cells, : rank[g]] = scores[cells] @ (vectors[:, kept] / np.sqrt(values[kept]))
    return basis, rank


def correction(
    tables: Sequence[CountTable], groups: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each group: the mean design effect, 1 + their squared variation, and the design's df.

    The design effects are the eigenvalues of the covariance of the standardised counts, once the
    row totals and the parameters are projected out. Their first two moments come from flipping
    the signs of the clusters, so that no matrix of cells by cells is formed. Counts are
    standardised by themselves, so a model that fits badly does not inflate its own correction.
    """
    tables = [table.occupied() for table in tables]
    whole = CountTable.join(tables)
    cells, root = np.arange(len(whole.row)), np.sqrt(whole.observed)
    share = root / np.sqrt(np.bincount(whole.row, whole.observed))[whole.row]
    rows = sparse.csr_array((share, (cells, whole.row)))

    def within_rows(values: np.ndarray) -> np.ndarray:
        return values - rows @ (rows.T @ values)

    scores = within_rows(whole.scores * root[:, None])
    basis, rank = whiten(scores, np.ones(len(cells)), whole.group, groups)
    width = basis.shape[1]
    columns = (whole.group[:, None] * width + np.arange(width)).ravel()
    fitted = sparse.csr_array((basis.ravel(), (cells.repeat(width), columns)))
    adding = sparse.csr_array((np.ones(len(cells)), (whole.group, cells)), (groups, len(cells)))

    longest = max(len(cells), *(t.totals.shape[0] for t in tables if t.totals is not None))
    step, statistics = int(np.clip(2_000_000 // longest, 1, _DRAWS)), []
    for _ in range(0, _DRAWS, step):
        errors = within_rows(np.concatenate([_errors(table, step, rng) for table in tables]))
        statistics.append(adding @ (errors - fitted @ (fitted.T @ errors)) ** 2)
    statistic, size = np.hstack(statistics), whole.free(groups) - rank
    dof = sum(_design_dof(table, groups) for table in tables)
    effect = statistic.mean(axis=1) / np.where((size > 0) & (dof > 0), size, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.maximum(statistic.var(axis=1) / (2 * size * effect**2), 1)
    return effect, spread, np.asarray(dof)


def _errors(table: CountTable, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the sampling errors of the counts, over their roots: (cells, draws)."""
    if table.sampling is None or table.totals is None:
        return rng.standard_normal((len(table.row), draws))
    return table.totals.T @ table.sampling.signs(draws, rng) / np.sqrt(table.observed)[:, None]


def _design_dof(table: CountTable, groups: int) -> np.ndarray:
    """The clusters in each group, less one."""
    if table.sampling is None or table.totals is None:
        return np.bincount(table.group, table.observed, groups)
    cluster, cell = table.totals.nonzero()
    pairs = np.unique(cluster.astype(np.int64) * groups + table.group[cell])
    clusters = np.bincount(pairs % groups, table.sampling.copies[pairs // groups], groups)
    return np.maximum(clusters - 1, 0)
