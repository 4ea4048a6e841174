"""The posterior precision of a `Hierarchy`, factored by eliminating each area's own block."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nuptial_bayes._util.matrices import from_upper
from nuptial_bayes.effects.predictors import Bordered
from nuptial_bayes.inference.hierarchy import Hierarchy


class Factor:
    """What remains after the elimination is one dense matrix, for the shared effects alone.

    Attributes
    ----------
    local, response
        Given the shared effects: the covariance of each area's own, and how their mean falls as
        what the area inherits rises.
    failed
        The problems whose precision is not positive.
    """

    def __init__(self, hierarchy: Hierarchy, information: Bordered, hyper: np.ndarray) -> None:
        """The rows of ``information`` are (problems, areas, slots not everyone's, all slots)."""
        h, (corner, rows) = hierarchy, information
        self.hierarchy, self.hyper, self.precisions = h, hyper, h.precisions(hyper)
        own, sd = rows[..., h.rows_of(h.local), :], h.local.sd(hyper)[..., None]
        outer = sd * sd.swapaxes(2, 3)
        self.local = _safe_inverse(own[..., h.local.slots] * outer) * outer
        self.response = self.local @ own
        shared = [
            x[..., : h.common].reshape(len(x), math.prod(x.shape[1:3]), h.common)
            for x in (own, self.response)
        ]
        corner = corner + h.prior.precision - shared[0].swapaxes(1, 2) @ shared[1]
        reduced = h.assemble(
            Bordered(corner, rows - own[..., h.common :].swapaxes(2, 3) @ self.response)
        )
        np.einsum("pii->pi", reduced)[:] += self.precisions[:, : h.dense]
        # LAPACK's lower triangle, in its own order, is our upper one.
        factored = [lapack.dpotrf(x.T, lower=True, overwrite_a=True, clean=False) for x in reduced]
        self._roots = [root for root, _ in factored]
        self.failed = np.array([error or np.isnan(root[-1, -1]) for root, error in factored], bool)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The posterior covariance times vectors (problems, vectors, size)."""
        h = self.hierarchy
        own = np.moveaxis(h.split(right)[-1], 1, -1)
        passed = h.from_areas(np.moveaxis(self.response.swapaxes(2, 3) @ own, -1, 1))
        left = (right - passed)[..., : h.dense]
        shared = np.array(
            [lapack.dpotrs(r, x.T, True)[0].T for r, x in zip(self._roots, left, strict=True)]
        )
        local = self.local @ own - self.response @ np.moveaxis(h.inherited(shared), 1, -1)
        return np.concatenate([shared, h.join([np.moveaxis(local, -1, 1)])], axis=-1)

    @cached_property
    def shared_covariance(self) -> np.ndarray:
        return from_upper(np.array([lapack.dpotri(root, True)[0].T for root in self._roots]))

    def covariances(self) -> tuple[np.ndarray, Bordered]:
        """The variance of each latent coefficient, and the covariance of each area's slots."""
        h, size = self.hierarchy, self.hierarchy.common
        corner, rows = h.inherited_covariance(self.shared_covariance)
        from_common, from_rest = self.response[..., :size], self.response[..., size:]
        passed = from_rest @ rows
        passed[..., :size] += from_common @ corner[:, None]
        passed[..., size:] += from_common @ rows[..., :size].swapaxes(2, 3)
        own = self.local + passed @ self.response.swapaxes(2, 3)
        rows[..., h.rows_of(h.local), :] -= passed
        rows[..., h.local.slots] -= passed[..., size:].swapaxes(2, 3)
        rows[..., h.rows_of(h.local), h.local.slots] += own
        variances = (
            np.einsum("pii->pi", self.shared_covariance),
            h.join([np.einsum("paii->pai", own)]),
        )
        return np.concatenate(variances, axis=1), Bordered(corner, rows)


def _safe_inverse(scaled: np.ndarray) -> np.ndarray:
    """Of the identity plus each matrix, which may cancel half of it but no more.

    The likelihood of a small area need not be concave, even at the mode.
    """
    eye = np.eye(scaled.shape[-1])
    scaled = np.nan_to_num(scaled, copy=False)
    bent = np.zeros(scaled.shape[:2], bool)
    for place in np.ndindex(bent.shape) if scaled.size else ():
        bent[place] = lapack.dpotrf(scaled[place] + eye / 2)[1]
    values, vectors = np.linalg.eigh(scaled[bent])
    scaled[bent] = vectors * np.maximum(values, -0.5)[:, None] @ vectors.swapaxes(1, 2)
    return np.linalg.inv(scaled + eye)
