"""One term of the log likelihood and its derivatives, as functions of each group's coefficients."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from nuptial_bayes._util.matrices import power
from nuptial_bayes._util.seeds import generator
from nuptial_bayes.effects.predictors import Bordered, PredictorMap
from nuptial_bayes.likelihood.compiled import BoundRows, row_derivatives, row_skews
from nuptial_bayes.likelihood.devices import Backend, bucket, fetch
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
    map: PredictorMap  # Of its patterns.
    group: np.ndarray  # Of each pattern.
    first_rows: np.ndarray  # Of each pattern.
    pattern_of_row: np.ndarray  # Among this chunk's patterns, padded.

    @property
    def row_patterns(self) -> np.ndarray:
        return self.pattern_of_row[: self.span.stop - self.span.start]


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
        least: int = 64,
        central: PredictorMap | None = None,
    ) -> None:
        """Rows are padded to at ``least`` so many, so that small data share a compilation.

        ``central`` gives one curve whose errors stand for those of all that a row spans.
        """
        self._central = central
        self.given, self.map, self.group, self.backend = rows, predictors, group, backend
        total, devices = len(rows.pattern), len(backend.devices)
        self.order = np.argsort(rows.pattern, kind="stable")
        self._as_given = np.argsort(self.order)
        in_order = (np.diff(rows.pattern) >= 0).all()
        self.rows = bound if in_order else take_rows(bound, self.order)
        self.pattern, self.constant, self._cancelled = (
            np.broadcast_to(x, total)[self.order] for x in rows[1:]
        )
        self.height = max(x[..., 0].size for x in jax.tree.leaves(rows.term))
        count = len(predictors.offset)
        per_row = count * max(count, 2 * self.height, predictors.size // 4)
        if bound.has_one_direction:
            per_row = 2 * (self.height * sum(bound.recipe.kernel.sizes) + predictors.size)
        pieces = -(-total * per_row // (_CHUNK * devices))
        size = -(-bucket(-(-total // pieces), least) // devices) * devices
        self._chunks = []
        for start in range(0, total, size):
            index = np.minimum(np.arange(start, start + size), total - 1)
            on_devices = backend.put(take_rows(self.rows, index), axis=-1)
            own, *places = np.unique(self.pattern[index], return_index=True, return_inverse=True)
            span = slice(start, min(start + size, total))
            self._chunks.append(_Chunk(span, on_devices, predictors.take(own), group[own], *places))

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
        sums = Bordered(corner, total.information)
        for chunk, found in self._evaluate(row_derivatives, (2,), theta, active):
            fixed = self.constant[chunk.span], self._cancelled[chunk.span]
            with np.errstate(invalid="ignore", over="ignore"):
                value, slope, constant, cancelled = _by_pattern(chunk, [*found[:2], *fixed])
                np.add.at(total.value, chunk.group, value + constant)
                np.add.at(total.magnitude, chunk.group, np.abs(value) + cancelled)
                np.add.at(total.gradient, chunk.group, chunk.map.pull_back(slope))
                if self.rows.has_one_direction:
                    own, directions = chunk.row_patterns, found[3].swapaxes(1, 2)
                    information = _information(np.moveaxis(found[2], -1, 0).astype(float), concave)
                    chunk.map.take(own).add_curvature_along(
                        sums, chunk.group[own], information, directions
                    )
                else:
                    information = _information(*_by_pattern(chunk, found[2:]), concave=concave)
                    chunk.map.add_curvature(sums, chunk.group, information)

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        """Each row's log likelihood, in the order in which the rows were given."""
        parts = [value for _, (value,) in self._evaluate(row_derivatives, (0,), theta)]
        return (np.concatenate(parts) + self.constant)[self._as_given]

    def row_gradients(self, theta: np.ndarray, columns: slice) -> np.ndarray:
        """Each row's gradient in some of its group's coefficients, in that same order."""
        parts = []
        for chunk, (_, slope) in self._evaluate(row_derivatives, (1,), theta):
            own = chunk.map.take(chunk.row_patterns)
            parts.append(own.pull_back(slope.T)[:, columns].copy())
        return np.concatenate(parts)[self._as_given]

    def skew(self, theta: np.ndarray, covariance: Bordered) -> np.ndarray:
        """How the mean gradient, over normal errors in the coefficients, exceeds that at theta.

        Many predictors' errors are folded into a few axes, by signs that leave the mean unbiased.
        """
        result, count = np.zeros_like(theta), len((self._central or self.map).offset)
        folding = np.eye(min(count, _SKEW_AXES))[np.arange(count) % _SKEW_AXES]
        recipe, source = self.rows.recipe, np.arange(count)
        if self._central is not None:
            curve, nuisance = np.split(source, [sum(recipe.kernel.sizes)])
            source = np.r_[np.tile(curve, recipe.spanned), nuisance]

        def roots(chunk: _Chunk) -> list[np.ndarray]:
            own = chunk.map
            if self._central is not None:
                own = self._central.take(self.pattern[chunk.span][chunk.first_rows])
            spread = np.nan_to_num(own.covariances(covariance, chunk.group))
            spread += 1e-10 * (1 + spread.max(axis=(1, 2), keepdims=True)) * np.eye(count)
            signs = generator(0, "skew").choice([-1, 1], (len(spread), count, 1))
            return [(np.linalg.cholesky(spread) @ (signs * folding))[:, source]]

        for chunk, found in self._evaluate(row_skews, (), theta, more=roots):
            np.add.at(result, chunk.group, chunk.map.pull_back(*_by_pattern(chunk, found)))
        return result

    def _evaluate(
        self,
        function: Callable[..., Any],
        static: tuple[Any, ...],
        theta: np.ndarray,
        active: np.ndarray | None = None,
        more: Callable[[_Chunk], list[np.ndarray]] = lambda chunk: [],
    ) -> Iterator[tuple[_Chunk, list[np.ndarray]]]:
        """A compiled function of each chunk's predictors, and of ``more`` arrays by pattern.

        The devices work on the next chunk while the caller has this one.
        """

        def start(chunk: _Chunk) -> Any:
            arrays = chunk.map(theta[chunk.group]), *more(chunk)
            by_row = self.backend.put([x.T[..., chunk.pattern_of_row] for x in arrays], axis=-1)
            return self.backend.start(function, static, *by_row, chunk.rows)

        wanted = [chunk for chunk in self._chunks if active is None or active[chunk.group].any()]
        ahead = pairwise(chain(map(start, wanted), [None]))
        for chunk, (result, _) in zip(wanted, ahead, strict=True):
            yield chunk, [x[..., : chunk.span.stop - chunk.span.start] for x in fetch(result)]


def _information(curvature: np.ndarray, concave: bool) -> np.ndarray:
    return power(np.nan_to_num(curvature), 1) if concave else -curvature


def _by_pattern(chunk: _Chunk, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Add up the rows (last axis) of each pattern (first axis)."""
    if len(chunk.first_rows) < chunk.span.stop - chunk.span.start:
        arrays = [np.add.reduceat(x, chunk.first_rows, axis=-1, dtype=float) for x in arrays]
    return [np.array(np.moveaxis(x, -1, 0), float, order="C") for x in arrays]
