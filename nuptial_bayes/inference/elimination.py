"""The posterior precision of a `Hierarchy`, factored by eliminating each area's own block."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nuptial_bayes.inference.curvature import power
from nuptial_bayes.inference.hierarchy import Hierarchy


class Factor:
    """What remains after the elimination is one dense matrix, for the shared effects alone.

    Attributes
    ----------
    local, response
        Given the shared effects: the covariance of each area's own, and how their mean falls as
        what the area inherits rises.
    """

    def __init__(self, hierarchy: Hierarchy, information: np.ndarray, hyper: np.ndarray) -> None:
        """``information`` is each area's, in its slots: (problems, areas, width, width)."""
        self.hierarchy, self.hyper = hierarchy, hyper
        if failed := self._eliminate(information):
            # Far from the mode, the likelihood need not be concave.
            information = information.copy()
            information[failed] = power(np.nan_to_num(information[failed]), 1)
            self._eliminate(information)

    def _eliminate(self, information: np.ndarray) -> list[int]:
        """Factor every problem, and list those whose precision is not positive."""
        h, own = self.hierarchy, information[..., self.hierarchy.local.slots, :]
        sd = h.local.sd(self.hyper)[:, None, :, None]
        scaled = own[..., h.local.slots] * sd * sd.swapaxes(2, 3)
        self.local = _safe_inverse(scaled) * sd * sd.swapaxes(2, 3)
        self.response = self.local @ own
        reduced = h.assemble(information - own.swapaxes(2, 3) @ self.response, self.hyper)
        factored = [lapack.dpotrf(matrix.T, overwrite_a=True) for matrix in reduced]
        self._roots = [root for root, _ in factored]
        return [i for i, (root, error) in enumerate(factored) if error or np.isnan(root[-1, -1])]

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The posterior covariance times vectors (problems, vectors, size)."""
        h = self.hierarchy
        own = np.moveaxis(h.split(right)[-1], 1, -1)
        passed = h.from_areas(np.moveaxis(self.response.swapaxes(2, 3) @ own, -1, 1))
        left = (right - passed)[..., : h.dense]
        shared = np.array(
            [lapack.dpotrs(r, x.T)[0].T for r, x in zip(self._roots, left, strict=True)]
        )
        local = self.local @ own - self.response @ np.moveaxis(h.inherited(shared), 1, -1)
        return np.concatenate([shared, h.join([np.moveaxis(local, -1, 1)])], axis=-1)

    @cached_property
    def shared_covariance(self) -> np.ndarray:
        return _symmetric(np.array([lapack.dpotri(root)[0] for root in self._roots]))

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of the prior precision times the covariance; and each area's covariance."""
        h, slots = self.hierarchy, self.hierarchy.local.slots
        totals = h.inherited_covariance(self.shared_covariance)
        passed = self.response @ totals
        own = self.local + passed @ self.response.swapaxes(2, 3)
        totals[..., slots, :] -= passed
        totals[..., slots] -= passed.swapaxes(2, 3)
        totals[..., slots, slots] += own
        parts = []
        for a, effect in enumerate(h.shared):
            between = np.eye(len(effect.units)) if effect.structure is None else effect.structure
            parts.append(np.einsum("uv,pujvj->puj", between, h.block(self.shared_covariance, a, a)))
        parts.append(np.einsum("pajj->paj", own))
        pairs = zip(h.effects, parts, strict=True)
        return h.join(x / effect.sd(self.hyper)[:, None] ** 2 for effect, x in pairs), totals


def _safe_inverse(scaled: np.ndarray) -> np.ndarray:
    """Of the identity plus each matrix, which may cancel half of it but no more.

    The likelihood of a small area need not be concave, even at the mode.
    """
    result, eye = np.empty(scaled.shape), np.eye(scaled.shape[-1])
    for place in np.ndindex(scaled.shape[:2]) if scaled.size else ():
        if lapack.dpotrf(scaled[place] + eye / 2)[1]:
            values, vectors = np.linalg.eigh(np.nan_to_num(scaled[place]))
            result[place] = vectors / np.maximum(1 + values, 0.5) @ vectors.T
        else:
            result[place] = lapack.dpotri(lapack.dpotrf(scaled[place] + eye)[0])[0]
    return _symmetric(result)


def _symmetric(upper: np.ndarray) -> np.ndarray:
    """Matrices, from their upper triangles."""
    return np.where(np.tri(upper.shape[-1], dtype=bool), upper.swapaxes(-1, -2), upper)
