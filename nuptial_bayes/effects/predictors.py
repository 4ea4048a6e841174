"""The linear map from coefficients to each pattern's predictors, and the chain rule back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Block(NamedTuple):
    """Coefficients that each multiply a covariate by a direction among the predictors.

    They are in order of direction, and then of covariate. Both may differ between stages.
    """

    x: Any  # (patterns, stages, covariates)
    loadings: Any  # (stages, directions, predictors)

    @classmethod
    def constant(cls, patterns: int, loadings: np.ndarray) -> "Block":
        """A coefficient for each direction (directions, predictors), whatever the pattern."""
        return cls(np.ones((patterns, 1, 1)), loadings[None])

    @property
    def size(self) -> int:
        return self.loadings.shape[1] * self.x.shape[2]

    @property
    def stacked(self) -> Any:
        """The loadings, with a row for each stage and direction."""
        return self.loadings.reshape(-1, self.loadings.shape[2])


class PredictorMap(NamedTuple):
    """``predictors = offset + jacobian @ coefficients`` for each pattern, kept in blocks."""

    blocks: tuple[Block, ...]
    offset: Any  # (predictors,)

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def take(self, patterns: Any) -> "PredictorMap":
        return self._replace(blocks=tuple(b._replace(x=b.x[patterns]) for b in self.blocks))

    def __call__(self, theta: Any) -> Any:
        """The predictors, from coefficients (patterns or 1, coefficients), in NumPy or JAX."""
        total, start = self.offset, 0
        for block in self.blocks:
            own = theta[:, start : start + block.size].reshape(len(theta), 1, -1, block.x.shape[2])
            amounts = (block.x[:, :, None] * own).sum(axis=-1)
            total, start = (
                total + amounts.reshape(len(amounts), -1) @ block.stacked,
                start + block.size,
            )
        return total

    def jacobian(self) -> Any:
        """(patterns, predictors, coefficients), in NumPy or JAX."""
        parts, join = [], self.offset.__array_namespace__().concatenate
        for x, loadings in self.blocks:
            by_stage = loadings.transpose(2, 1, 0).reshape(-1, len(loadings))
            parts.append(
                (by_stage @ x).reshape(len(x), len(self.offset), loadings.shape[1] * x.shape[2])
            )
        return join(parts, axis=2)

    def pull_back(self, slopes: np.ndarray) -> np.ndarray:
        """Each pattern's gradient in the coefficients, from that in its predictors."""
        parts = []
        for block in self.blocks:
            along = (slopes @ block.stacked.T).reshape(len(slopes), *block.loadings.shape[:2])
            parts.append((along.swapaxes(1, 2) @ block.x).reshape(len(slopes), -1))
        return np.concatenate(parts, axis=1)

    def add_curvature(self, total: np.ndarray, group: np.ndarray, matrices: np.ndarray) -> None:
        """Carry each pattern's matrix in its predictors back, and add it to its group's total."""
        jacobian = self.jacobian()
        weighted, (owners, starts) = matrices @ jacobian, np.unique(group, return_index=True)
        for owner, a, b in zip(owners, starts, [*starts[1:], None], strict=True):
            left, right = (m[a:b].reshape(-1, total.shape[1]) for m in (jacobian, weighted))
            total[owner] += left.T @ right

    def covariances(self, covariance: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Of each pattern's predictors, from that of its group's first coefficients."""
        jacobian = self.jacobian()[..., : covariance.shape[1]]
        product, (owners, starts) = np.empty(jacobian.shape), np.unique(group, return_index=True)
        for owner, a, b in zip(owners, starts, [*starts[1:], None], strict=True):
            own = jacobian[a:b]
            product[a:b] = (own.reshape(-1, own.shape[2]) @ covariance[owner]).reshape(own.shape)
        return product @ jacobian.swapaxes(1, 2)

    def gram(self) -> np.ndarray:
        """The sum over patterns of the Jacobian's transpose times itself, without forming it."""

        def pair(a: Block, b: Block) -> np.ndarray:
            covariates = np.tensordot(a.x, b.x, (0, 0))
            directions = np.tensordot(a.loadings, b.loadings, (2, 2))
            return np.einsum("sctf,sdte->dcef", covariates, directions).reshape(a.size, b.size)

        return np.block([[pair(a, b) for b in self.blocks] for a in self.blocks])

    def spanning(self, patterns: np.ndarray) -> "PredictorMap":
        """The map to the predictors of several patterns (spanned, rows), one after another."""
        each = np.eye(len(patterns))[:, None, :]
        blocks = tuple(
            Block(np.concatenate(x[patterns], axis=1), np.kron(each, loadings))
            for x, loadings in self.blocks
        )
        return PredictorMap(blocks, np.tile(self.offset, len(patterns)))

    def with_scalars(self, count: int, used: Sequence[int]) -> "PredictorMap":
        """Add coefficients that no covariate touches. Those ``used`` become last predictors."""
        if not count:
            return self
        padding = [(0, 0), (0, 0), (0, len(used))]
        blocks = [b._replace(loadings=np.pad(b.loadings, padding)) for b in self.blocks]
        own = np.c_[np.zeros((count, len(self.offset))), np.eye(count)[:, list(used)]]
        blocks.append(Block.constant(len(blocks[0].x), own))
        return PredictorMap(tuple(blocks), np.pad(self.offset, padding[-1]))
