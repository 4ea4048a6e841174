"""One source's log likelihood and its derivatives, as functions of each group's coefficients."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from nuptial_bayes.likelihood.devices import Backend, bucket
from nuptial_bayes.likelihood.packing import Packed
from nuptial_bayes.likelihood.rows import CountRows, Rows, SurveyRows, row_derivatives
from nuptial_bayes.models.base import Model
from nuptial_bayes.models.design import Design

_CHUNK = 2_000_000  # Numbers in a chunk's largest array. It bounds memory, whatever the rows.


class Derivatives(NamedTuple):
    """For each group: a log density, its gradient, and minus its Hessian."""

    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    magnitude: np.ndarray  # The sum of the terms' sizes, which sets the rounding error.

    @classmethod
    def zeros(cls, groups: int, size: int) -> "Derivatives":
        shapes = [(groups,), (groups, size), (groups, size, size), (groups,)]
        return cls(*map(np.zeros, shapes))

    def plus(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(*map(np.add, self, other))


class _Chunk(NamedTuple):
    span: slice  # Of the term's rows.
    rows: Rows  # On the devices, padded.
    patterns: np.ndarray
    first_rows: np.ndarray  # Of each pattern.
    pattern_of_row: np.ndarray  # Among this chunk's patterns, padded.


class Term:
    """Packed rows with the design that gives their predictors.

    The devices compute each row's derivatives in its few predictors. The chain rule back to the
    coefficients is done here, so one compilation serves any formula, grouping or pooling.
    """

    def __init__(
        self,
        model: type[Model],
        packed: Packed,
        design: Design,
        group: np.ndarray,
        backend: Backend,
    ) -> None:
        self.model, self.packed, self.design, self.backend = model, packed, design, backend
        self.group = group  # Of each pattern; patterns are sorted by it.
        predictors, coefficients = design.constant.shape
        total, devices = len(packed.pattern), len(backend.devices)
        per_row = predictors * max(predictors, 2 * len(packed.rows.ages), coefficients // 2)
        pieces = -(-total * per_row // (_CHUNK * devices))
        size = -(-bucket(-(-total // pieces)) // devices) * devices
        self._chunks = []
        for start in range(0, total, size):
            index = np.minimum(np.arange(start, start + size), total - 1)
            rows = backend.put(take_rows(packed.rows, index), axis=-1)
            own = np.unique(packed.pattern[index], return_index=True, return_inverse=True)
            self._chunks.append(_Chunk(slice(start, min(start + size, total)), rows, *own))

    def derivatives(self, theta: np.ndarray, active: np.ndarray | None = None) -> Derivatives:
        """At coefficients (groups by coefficients). Those of inactive groups may be left wrong."""
        result = Derivatives.zeros(*theta.shape)
        for chunk, design, group, eta in self._each_chunk(theta, active):
            value, slope, curvature = self._by_pattern(chunk, eta)
            constant = np.add.reduceat(self.packed.constant[chunk.span], chunk.first_rows)
            np.add.at(result.value, group, value + constant)
            np.add.at(result.magnitude, group, np.abs(value))
            if isinstance(rows := self.packed.rows, CountRows) and rows.excess is None:
                totals = np.add.reduceat(rows.total[chunk.span], chunk.first_rows)
                np.add.at(result.magnitude, group, totals)
            jacobian = design.jacobian()
            with np.errstate(invalid="ignore", over="ignore"):
                np.add.at(result.gradient, group, (slope[:, None, :] @ jacobian)[:, 0])
                weighted = curvature @ jacobian
                owners, starts = np.unique(group, return_index=True)
                for owner, a, b in zip(owners, starts, [*starts[1:], None], strict=True):
                    left, right = (m[a:b].reshape(-1, theta.shape[1]) for m in (jacobian, weighted))
                    result.information[owner] -= left.T @ right
        return result

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        """Each row's log likelihood."""
        parts = [self._run(chunk, eta, 0)[0] for chunk, _, _, eta in self._each_chunk(theta)]
        return np.concatenate(parts) + self.packed.constant

    def row_gradients(self, theta: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Each row's gradient in its group's coefficients, a chunk of rows at a time."""
        for chunk, design, _, eta in self._each_chunk(theta):
            slope = self._run(chunk, eta, 1)[1].T
            x = design.x[chunk.pattern_of_row[: len(slope)]]
            yield (
                chunk.span,
                ((slope @ design.loadings.T)[:, None] @ x)[:, 0] + slope @ design.constant,
            )

    def skew(self, theta: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """How the mean gradient, over normal errors in the coefficients, exceeds that at theta.

        It is half the gradient of ``trace(Hessian @ covariance)``, by differences of Hessians
        along the main axes of each pattern's predictors.
        """
        result, step = np.zeros_like(theta), self.backend.epsilon ** (1 / 4)
        for chunk, design, group, eta in self._each_chunk(theta):
            jacobian = design.jacobian()
            variances, axes = np.linalg.eigh(jacobian @ covariance[group] @ jacobian.swapaxes(1, 2))
            axes = (axes * np.sqrt(np.maximum(variances, 0))[:, None, :])[..., -4:]
            here, total = self._by_pattern(chunk, eta)[2], np.zeros_like(eta)
            for axis in np.moveaxis(axes, -1, 0):
                change = self._by_pattern(chunk, eta + step * axis)[2] - here
                total += (change @ axis[..., None])[..., 0] / (2 * step)
            np.add.at(result, group, (total[:, None, :] @ jacobian)[:, 0])
        return result

    def _each_chunk(
        self, theta: np.ndarray, active: np.ndarray | None = None
    ) -> Iterator[tuple[_Chunk, Design, np.ndarray, np.ndarray]]:
        for chunk in self._chunks:
            group = self.group[chunk.patterns]
            if active is None or active[group].any():
                design = self.design.take(chunk.patterns)
                yield chunk, design, group, design.predictors(theta[group])

    def _run(self, chunk: _Chunk, eta: np.ndarray, order: int) -> list[np.ndarray]:
        on_device = self.backend.put(eta.T[:, chunk.pattern_of_row], axis=-1)
        parts = self.backend.call(row_derivatives, (self.model, order), on_device, chunk.rows)
        return [part[..., : chunk.span.stop - chunk.span.start] for part in parts]

    def _by_pattern(self, chunk: _Chunk, eta: np.ndarray) -> list[np.ndarray]:
        with np.errstate(invalid="ignore", over="ignore"):
            return [
                np.moveaxis(
                    np.add.reduceat(part, chunk.first_rows, axis=-1, dtype=float), -1, 0
                ).copy()
                for part in self._run(chunk, eta, 2)
            ]


def take_rows(rows: Rows, index: np.ndarray) -> Any:
    """The rows at these positions."""
    taken = jax.tree.map(lambda values: values[..., index], rows._replace(ages=None, extra=None))
    shared = isinstance(rows, SurveyRows) and rows.ages.shape[1] == 1 and rows.density is None
    own = index[..., :1] * 0 if shared and len(rows.extra) else index
    return taken._replace(ages=rows.ages[..., own], extra=rows.extra[..., own])
