"""The pooled model as a latent Gaussian vector, and the algebra that its structure allows."""

from functools import cached_property

import numpy as np
from scipy import linalg

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.inference.curvature import power
from nuptial_bayes.models.design import Design
from nuptial_bayes.models.effects import Effects
from nuptial_bayes.models.priors import Normal, Priors


class Hierarchy:
    """The latent vector: the shared part, then a block for each of the smallest areas.

    The shared part is in stages: the spatial effect in its eigenbasis (so that its constraints
    hold exactly, and its terms are independent), each higher level, and the fixed coefficients.
    Every effect is then an independent normal with one of a few scales.

    Attributes
    ----------
    scale_of
        For each latent coefficient, its scale; -1 for the fixed ones.
    sources : (areas, parts, width)
        The places that add up to each area's coefficients, less its own block. They index the
        shared part with the spatial effect by node, followed by a zero.
    """

    def __init__(self, effects: Effects, design: Design, priors: Priors) -> None:
        areas, self.block = effects.areas, len(effects.kinds)
        counts = [len(table) for table in areas.tables]
        self.areas, self.width = counts[-1], effects.fixed + self.block
        nodes, upper = len(areas.nodes), self.block * sum(counts[:-1])
        check_limit(
            "effects shared between areas",
            nodes + upper + effects.fixed,
            "Leave out neighbours=, across= or a middle level, or fit the map in parts.",
        )
        self.basis = areas.spatial_basis()
        terms = self.basis.shape[1]
        self.stages = [n for n in (terms, *(self.block * n for n in counts[:-1])) if n]
        self.stages.append(effects.fixed)
        self.shared = sum(self.stages)
        self.fixed = slice(self.shared - effects.fixed, self.shared)
        blocks = [np.tile(effects.scales_of(level), n) for level, n in enumerate(counts)]
        spatial = np.full(terms, len(effects.scale_names) - 1)
        self.scale_of = np.concatenate([spatial, *blocks[:-1], [-1] * effects.fixed, blocks[-1]])
        # For each shared effect, the one in an area's own block that lies along it.
        self.below = np.r_[np.zeros(terms, int), np.arange(upper) % self.block, [0] * effects.fixed]

        self._nodal = nodes + upper + effects.fixed
        parts = max(len(counts) - 1 + bool(nodes), 1)
        self.sources = np.full((self.areas, parts, self.width), self._nodal)
        self.sources[:, 0, : effects.fixed] = nodes + upper + np.arange(effects.fixed)
        for level, parent in enumerate(areas.locate(areas.tables[-1])[:-1]):
            first = nodes + self.block * (sum(counts[:level]) + parent)
            self.sources[:, level, effects.fixed :] = first[:, None] + np.arange(self.block)
        if nodes:
            self.sources[:, -1, effects.fixed] = np.arange(self.areas)

        parameters = effects.directions.parameters
        self.prior = priors.coefficients(effects.layout).join(_trend_prior(effects, design, priors))
        spreads = np.resize([priors.spread(p) for p in parameters], effects.kinds.max() + 1)
        self.spreads = np.r_[np.tile(spreads, len(counts)), spreads[: bool(nodes)]]
        self.counts = self.by_scale(np.ones(len(self.scale_of)))

    def by_scale(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each latent coefficient by its scale."""
        return np.bincount(self.scale_of + 1, values, len(self.spreads) + 1)[1:]

    def precisions(self, log_scales: np.ndarray) -> np.ndarray:
        """The prior precision of each effect, and 0 for the fixed coefficients."""
        return np.r_[np.exp(-2 * log_scales), 0][self.scale_of]

    def to_nodes(self, shared: np.ndarray) -> np.ndarray:
        """The shared part (first axis) as `sources` indexes it."""
        terms = self.basis.shape[1]
        return np.concatenate([self.basis @ shared[:terms], shared[terms:], 0 * shared[:1]])

    def from_nodes(self, nodal: np.ndarray) -> np.ndarray:
        """The transpose of `to_nodes`."""
        nodes = len(self.basis)
        return np.concatenate([self.basis.T @ nodal[:nodes], nodal[nodes:-1]])

    def inherited(self, shared: np.ndarray) -> np.ndarray:
        """What the shared part adds to each area's coefficients."""
        return self.to_nodes(shared)[self.sources].sum(axis=1)

    def theta(self, latent: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """Each area's coefficients, then the log misfits, which follow the scales in ``hyper``."""
        result = self.inherited(latent[: self.shared])
        result[:, -self.block :] += latent[self.shared :].reshape(self.areas, -1)
        return np.c_[result, np.tile(hyper[len(self.spreads) :], (self.areas, 1))]

    def from_areas(self, values: np.ndarray) -> np.ndarray:
        """Carry gradients in the areas' coefficients back to the latent vector."""
        spread = np.broadcast_to(values[:, None], self.sources.shape)
        nodal = np.bincount(self.sources.ravel(), spread.ravel(), self._nodal + 1)
        return np.r_[self.from_nodes(nodal), values[:, -self.block :].ravel()]

    @cached_property
    def _pairs(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each pair of parts: their columns in an area's matrix, and the shared entries."""
        parts = [(np.flatnonzero(s[0] < self._nodal), s) for s in self.sources.swapaxes(0, 1)]
        return [
            (i[:, None], j, (a[:, i, None] * (self._nodal + 1) + b[:, None, j]).ravel())
            for i, a in parts
            for j, b in parts
        ]

    def assemble(self, matrices: np.ndarray) -> np.ndarray:
        """Add up the areas' information matrices in the shared part."""
        size = self._nodal + 1
        values = np.concatenate([matrices[:, i, j].ravel() for i, j, _ in self._pairs])
        entries = np.concatenate([entries for _, _, entries in self._pairs])
        nodal = np.bincount(entries, values, size**2).reshape(size, size)
        return self.from_nodes(self.from_nodes(nodal).T)

    def inherited_covariance(self, covariance: np.ndarray) -> np.ndarray:
        """The covariance of `inherited`, from that of the shared part."""
        nodal = self.to_nodes(self.to_nodes(covariance).T).ravel()
        result = np.zeros((self.areas, self.width, self.width))
        for i, j, entries in self._pairs:
            result[:, i, j] += nodal[entries].reshape(self.areas, len(i), len(j))
        return result


def _trend_prior(effects: Effects, design: Design, priors: Priors) -> Normal:
    """The prior of the shared trend. It is held at zero in whatever the formulas already fit."""
    terms, size = effects.areas.trend.shape[1], len(effects.layout.names)
    if not terms:
        return Normal(np.empty(0), np.empty((0, 0)))
    sd = np.repeat([priors.spread(p) for p in effects.directions.parameters], terms)
    gram = design.gram()[: effects.fixed, : effects.fixed]
    explained = gram[size:, :size] @ np.linalg.solve(gram[:size, :size], gram[:size, size:])
    values, vectors = np.linalg.eigh(gram[size:, size:] - explained)
    repeated = vectors[:, values < 1e-9 * gram.max()]
    return Normal(np.zeros(len(sd)), np.diag(sd**-2.0) + 1e5 * repeated @ repeated.T)


class Factor:
    """The posterior precision, with each area's own block eliminated.

    What remains is a dense matrix for the shared part alone, so the cost is linear in the areas
    apart from a spatial effect.
    """

    def __init__(
        self, hierarchy: Hierarchy, information: np.ndarray, log_scales: np.ndarray
    ) -> None:
        self.hierarchy, precisions = hierarchy, hierarchy.precisions(log_scales)
        try:
            self._eliminate(information, precisions)
        except linalg.LinAlgError:  # Far from the mode, the likelihood need not be concave.
            self._eliminate(power(information, 1), precisions)

    def _eliminate(self, information: np.ndarray, precisions: np.ndarray) -> None:
        h = self.hierarchy
        # Nor need it be concave in a small area. There it may cancel half the prior, but no more.
        sd = precisions[-h.block :] ** -0.5
        values, vectors = np.linalg.eigh(information[:, -h.block :, -h.block :] * np.outer(sd, sd))
        vectors *= sd[:, None]
        # Given the shared part: the covariance of an area's block, and how its mean responds.
        self.local = vectors / np.maximum(1 + values, 0.5)[:, None] @ vectors.swapaxes(1, 2)
        own = information[:, -h.block :]
        self.response = self.local @ own
        reduced = h.assemble(information - own.swapaxes(1, 2) @ self.response)
        reduced[np.diag_indices(h.shared)] += precisions[: h.shared]
        reduced[h.fixed, h.fixed] += h.prior.precision
        self._cholesky = linalg.cho_factor(reduced, check_finite=False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The posterior covariance times a vector."""
        h = self.hierarchy
        own = right[h.shared :].reshape(h.areas, -1, 1)
        passed = h.from_areas((self.response.swapaxes(1, 2) @ own)[..., 0])[: h.shared]
        shared = linalg.cho_solve(self._cholesky, right[: h.shared] - passed, check_finite=False)
        local = self.local @ own - self.response @ h.inherited(shared)[..., None]
        return np.r_[shared, local.ravel()]

    @cached_property
    def shared_covariance(self) -> np.ndarray:
        upper = np.triu(linalg.lapack.dpotri(self._cholesky[0])[0])
        return upper + np.triu(upper, 1).T

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each latent coefficient, and the covariance of each area's totals."""
        h = self.hierarchy
        inherited = h.inherited_covariance(self.shared_covariance)
        own = self.local + self.response @ inherited @ self.response.swapaxes(1, 2)
        passing = np.tile(np.eye(h.width), (h.areas, 1, 1))
        passing[:, -h.block :] -= self.response
        totals = passing @ inherited @ passing.swapaxes(1, 2)
        totals[:, -h.block :, -h.block :] += self.local
        return np.r_[self.shared_covariance.diagonal(), np.einsum("aii->ai", own).ravel()], totals
