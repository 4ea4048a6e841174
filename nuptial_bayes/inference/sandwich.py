"""Linearised, design-based variances of the score (Binder 1983)."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.matrices import power
from nuptial_bayes.inference.status import Verdicts
from nuptial_bayes.likelihood.objective import Objective

FEW_CLUSTERS = 10  # With fewer, a design-based interval is too narrow.


class _ClusterScores:
    """One survey's weighted scores, summed by cluster and group."""

    def __init__(
        self, objective: Objective, source: int, theta: np.ndarray, root: np.ndarray
    ) -> None:
        problem, people = objective.problem, objective.problem.respondents(source)
        self.sampling, used = people.sampling, people.cell >= 0
        cell, cluster = people.cell[used], self.sampling.cluster[used]
        group = problem.group_of_cells(source)[cell]
        unit, example = combine([group, cluster], len(cell))
        weights = sparse.csr_array((people.weight[used], (unit, cell)))
        scores = np.nan_to_num(objective.scores(source, theta, slice(root.shape[1])))
        self.cluster, self.group, self.totals = cluster[example], group[example], weights @ scores
        own = self.sampling.group_covariances(self.cluster, self.group, self.totals, len(theta))
        self.variance = root.swapaxes(1, 2) @ own @ root

    def perturbations(self, root: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
        groups, size = root.shape[:2]
        columns = (self.group[:, None] * size + np.arange(size)).ravel()
        totals = sparse.csr_array(
            (self.totals.ravel(), (self.cluster.repeat(size), columns)),
            shape=(len(self.sampling.stratum), groups * size),
        )
        noise = self.sampling.perturbations(totals, draws, rng).reshape(draws, groups, size)
        return transform(root.swapaxes(1, 2), noise)


class Sandwich:
    """The variance of the whitened coefficients, which is the identity without a sample design.

    Priors, censuses and simple surveys add their information in place of a score variance, so a
    direction that the surveys do not inform keeps its variance.
    """

    def __init__(self, objective: Objective, theta: np.ndarray, root: np.ndarray) -> None:
        sources, size = objective.problem.designs, root.shape[1]
        self._root = root
        self._surveys = [_ClusterScores(objective, i, theta, root) for i in sources]
        own = np.nan_to_num(objective(theta, sources=sources).information)
        self._rest = np.eye(size) - root.swapaxes(1, 2) @ own[:, :size, :size] @ root
        self.variance = power(self._rest + sum(survey.variance for survey in self._surveys), 1)
        self.clusters = sum(np.bincount(s.group, minlength=len(theta)) for s in self._surveys)

    def judge_clusters(self, verdicts: Verdicts) -> np.ndarray:
        """Note the groups that have few clusters, and say which have too few for any interval."""
        verdicts.add(
            (self.clusters > 0) & (self.clusters < FEW_CLUSTERS),
            "weak",
            f"The survey has under {FEW_CLUSTERS} clusters here, so intervals are too narrow, or "
            "absent with one. Use larger groups, or pool them.",
        )
        return np.equal(self.clusters, 1)

    def stretch(self, draws: np.ndarray, centre: np.ndarray) -> None:
        """Stretch draws about their centre to this variance (Williams and Savitsky 2021)."""
        size = self._root.shape[1]
        matrix = self._root @ power(self.variance, 0.5) @ np.linalg.inv(self._root)
        for chain in draws:
            chain[..., :size] = centre[:, :size] + transform(matrix, (chain - centre)[..., :size])

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Normal draws (draws, groups, coefficients). Groups that share clusters are correlated."""
        shared = [s for s in self._surveys if s.sampling.clustered and len(self._root) > 1]
        rest = self._rest + sum(s.variance for s in self._surveys if s not in shared)

        def parts() -> Iterator[np.ndarray]:
            yield transform(power(rest, 0.5), rng.standard_normal((draws, *self._root.shape[:2])))
            yield from (survey.perturbations(self._root, draws, rng) for survey in shared)

        return np.asarray(sum(parts()))


def transform(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Apply each group's matrix to its vectors (draws, groups, size)."""
    return (vectors.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)
