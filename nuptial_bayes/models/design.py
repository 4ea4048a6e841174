"""The linear map from coefficients to each covariate pattern's predictors."""

from typing import Any, NamedTuple

import numpy as np


class Design(NamedTuple):
    """``predictors = offset + constant @ theta + (x @ theta) @ loadings``, for each pattern.

    A curve has a predictor for each parameter; a hazard model has one for each span of ages.
    """

    x: np.ndarray  # (patterns, parts, coefficients)
    loadings: np.ndarray  # (parts, predictors)
    constant: np.ndarray  # (predictors, coefficients)
    offset: np.ndarray  # (predictors,)
    extra: np.ndarray  # (patterns, anything): what else the curve needs to know.

    def take(self, patterns: Any) -> "Design":
        return self._replace(x=self.x[patterns], extra=self.extra[patterns])

    def predictors(self, theta: Any) -> Any:
        """From coefficients (patterns or 1, coefficients), in NumPy or JAX."""
        parts = (self.x * theta[:, None, :]).sum(axis=-1)
        return self.offset + theta @ self.constant.T + parts @ self.loadings

    def jacobian(self) -> np.ndarray:
        """(patterns, predictors, coefficients)."""
        return self.loadings.T @ self.x + self.constant

    def gram(self) -> np.ndarray:
        """The sum over patterns of the Jacobian's transpose times itself, without forming it."""
        x, size = self.x, self.x.shape[2]
        mixed = (self.loadings @ self.loadings.T @ x).reshape(-1, size)
        cross = x.sum(axis=0).T @ self.loadings @ self.constant
        own = len(x) * self.constant.T @ self.constant
        return mixed.T @ x.reshape(-1, size) + cross + cross.T + own

    def widen(self, x: np.ndarray, loadings: np.ndarray) -> "Design":
        """Add coefficients whose columns ``x`` (patterns, parts, new) act through ``loadings``."""
        old, new = self.x.shape[2], x.shape[2]
        distinct, part = np.unique(np.r_[self.loadings, loadings], axis=0, return_inverse=True)
        wide = np.zeros((len(x), len(distinct), old + new))
        for i, place in enumerate(part[: len(self.loadings)]):
            wide[:, place, :old] += self.x[:, i]
        for i, place in enumerate(part[len(self.loadings) :]):
            wide[:, place, old:] += x[:, i]
        constant = np.pad(self.constant, ((0, 0), (0, new)))
        return self._replace(x=wide, loadings=distinct, constant=constant)

    def with_scalars(self, count: int, predictor: int | None = None) -> "Design":
        """Add coefficients that no pattern uses, one of which may become a last predictor."""
        x = np.pad(self.x, ((0, 0), (0, 0), (0, count))) if count else self.x
        wide = self._replace(x=x, constant=np.pad(self.constant, ((0, 0), (0, count))))
        if predictor is None:
            return wide
        return wide._replace(
            loadings=np.pad(self.loadings, ((0, 0), (0, 1))),
            constant=np.r_[wide.constant, np.eye(1, x.shape[2], self.x.shape[2] + predictor)],
            offset=np.r_[self.offset, 0],
        )
