"""One term of the log likelihood and its derivatives, as functions of each group's coefficients."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from nuptial_bayes._util.matrices import power
from nuptial_bayes._util.seeds import generator
from nuptial_bayes.effects.predictors import Bordered, PredictorMap
from nuptial_bayes.likelihood.compiled import BoundRows, row_derivatives, row_skews
from nuptial_bayes.likelihood.devices import Backend, bucket
from nuptial_bayes.sources.term import Rows, take_rows

_CHUNK = 2_000_000  # Numbers in a chunk's largest array. It bounds memory, whatever the rows.
_SKEW_AXES = 8


class Derivatives(NamedTuple):
    """For each group: a log density, its gradient, and minus its Hessian."""

    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    magnitude: np.ndarray  # The sum of the terms' sizes, which sets the rounding error.


class _Chunk(NamedTuple):
    span: slice  # Of the part's rows.
    rows: BoundRows  # On the devices, padded.
    patterns: np.ndarray
    first_rows: np.ndarray  # Of each pattern.
    pattern_of_row: np.ndarray  # Among this chunk's patterns, padded.


class Part:
    """A term's rows, sorted by pattern, with the map that gives their predictors.

    The devices compute each row's derivatives in its few predictors, and the map carries them
    back to the coefficients. So one compilation serves any formula, grouping or pooling. Here a
    pattern is all that a row spans.
    """

    def __init__(
        self,
        rows: Rows,
        bound: BoundRows,
        predictors: PredictorMap,
        group: np.ndarray,
        backend: Backend,
    ) -> None:
        self.given, self.map, self.group, self.backend = rows, predictors, group, backend
        total, devices = len(rows.pattern), len(backend.devices)
        self.order = np.argsort(rows.pattern, kind="stable")
        in_order = (np.diff(rows.pattern) >= 0).all()
        self.rows = bound if in_order else take_rows(bound, self.order)
        self.pattern, self.constant, self._cancelled = (
            np.broadcast_to(x, total)[self.order] for x in rows[1:]
        )
        self.height = max(x[..., 0].size for x in jax.tree.leaves(rows.term))
        count = len(predictors.offset)
        per_row = count * max(count, 2 * self.height, predictors.size // 4)
        pieces = -(-total * per_row // (_CHUNK * devices))
        size = -(-bucket(-(-total // pieces)) // devices) * devices
        self._chunks = []
        for start in range(0, total, size):
            index = np.minimum(np.arange(start, start + size), total - 1)
            on_devices = backend.put(take_rows(self.rows, index), axis=-1)
            own = np.unique(self.pattern[index], return_index=True, return_inverse=True)
            self._chunks.append(_Chunk(slice(start, min(start + size, total)), on_devices, *own))

    def add_derivatives(
        self,
        total: Derivatives,
        corner: np.ndarray,
        theta: np.ndarray,
        active: np.ndarray | None,
        concave: bool,
    ) -> None:
        """At coefficients (groups by coefficients). Those of inactive groups may be left wrong.

        With ``concave``, each pattern's curvature is made to bend downwards in every direction.
        """
        for chunk, predictors, group, eta in self._each_chunk(theta, active):
            with np.errstate(invalid="ignore", over="ignore"):
                found = self._run(chunk, row_derivatives, (2,), eta)
                fixed = self.constant[chunk.span], self._cancelled[chunk.span]
                value, slope, curvature, constant, cancelled = _by_pattern(chunk, [*found, *fixed])
                np.add.at(total.value, group, value + constant)
                np.add.at(total.magnitude, group, np.abs(value) + cancelled)
                np.add.at(total.gradient, group, predictors.pull_back(slope))
                information = power(np.nan_to_num(curvature), 1) if concave else -curvature
                predictors.add_curvature(Bordered(corner, total.information), group, information)

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        """Each row's log likelihood, in the order in which the rows were given."""
        parts = [
            self._run(chunk, row_derivatives, (0,), eta)[0]
            for chunk, *_, eta in self._each_chunk(theta)
        ]
        return self._as_given(np.concatenate(parts) + self.constant)

    def row_gradients(self, theta: np.ndarray, columns: slice) -> np.ndarray:
        """Each row's gradient in some of its group's coefficients, in that same order."""
        parts = []
        for chunk, predictors, _, eta in self._each_chunk(theta):
            slope = self._run(chunk, row_derivatives, (1,), eta)[1].T
            own = predictors.take(chunk.pattern_of_row[: len(slope)])
            parts.append(own.pull_back(slope)[:, columns].copy())
        return self._as_given(np.concatenate(parts))

    def skew(self, theta: np.ndarray, covariance: Bordered) -> np.ndarray:
        """How the mean gradient, over normal errors in the coefficients, exceeds that at theta.

        Many predictors' errors are folded into a few axes, by signs that leave the mean unbiased.
        """
        result, count = np.zeros_like(theta), len(self.map.offset)
        folding = np.eye(min(count, _SKEW_AXES))[np.arange(count) % _SKEW_AXES]
        for chunk, predictors, group, eta in self._each_chunk(theta):
            spread = np.nan_to_num(predictors.covariances(covariance, group))
            spread += 1e-10 * (1 + spread.max(axis=(1, 2), keepdims=True)) * np.eye(count)
            signs = generator(0, "skew").choice([-1, 1], (len(eta), count, 1))
            roots = np.linalg.cholesky(spread) @ (signs * folding)
            (excess,) = _by_pattern(chunk, self._run(chunk, row_skews, (), eta, roots))
            np.add.at(result, group, predictors.pull_back(excess))
        return result

    def _as_given(self, values: np.ndarray) -> np.ndarray:
        return values[np.argsort(self.order)]

    def _each_chunk(
        self, theta: np.ndarray, active: np.ndarray | None = None
    ) -> Iterator[tuple[_Chunk, PredictorMap, np.ndarray, np.ndarray]]:
        for chunk in self._chunks:
            group = self.group[chunk.patterns]
            if active is None or active[group].any():
                predictors = self.map.take(chunk.patterns)
                yield chunk, predictors, group, predictors(theta[group])

    def _run(
        self,
        chunk: _Chunk,
        function: Callable[..., Any],
        static: tuple[Any, ...],
        *arrays: np.ndarray,
    ) -> list[np.ndarray]:
        """Call a compiled function on arrays whose first axis runs over the chunk's patterns."""
        by_row = self.backend.put([x.T[..., chunk.pattern_of_row] for x in arrays], axis=-1)
        parts = self.backend.call(function, static, *by_row, chunk.rows)
        return [part[..., : chunk.span.stop - chunk.span.start] for part in parts]


def _by_pattern(chunk: _Chunk, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Add up the rows (last axis) of each pattern (first axis)."""
    sums = (np.add.reduceat(x, chunk.first_rows, axis=-1, dtype=float) for x in arrays)
    return [np.moveaxis(x, -1, 0).copy() for x in sums]
