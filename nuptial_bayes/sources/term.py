"""The Term seam: how a source states its likelihood, whatever the curve.

A term is a NamedTuple of arrays whose last axis runs over rows. A row depends only on the curve of
its own covariate pattern, so rows can be cut into chunks or shared among devices anywhere, and the
Hessian is one small block a row. An array with a last axis of 1 is common to all rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from nuptial_bayes._util.links import LEAST_ERROR, log_complement

Side = Literal["married", "single"]
OFFSET = "offset"  # The `Nuisance` that moves a source's timing of marriage from the reference's.


class Term(Protocol):
    """Rows of data, and their log likelihood."""

    @property
    def loglik(self) -> Callable[..., jax.Array]:
        """A method ``loglik(curves, **nuisance)`` that gives each row's log likelihood.

        It is given `RowCurves`, or `SpannedCurves` if each row spans several patterns; and each of
        its source's `Nuisance` parameters by name, on its own scale.

        If a row is one proportion, the term may instead have ``logit(curves)``, for the fitted one,
        and ``given(logit, **nuisance)``. A flexible curve is then much faster.
        """


class Rows(NamedTuple):
    """A term, and where its rows belong."""

    term: Any
    pattern: np.ndarray  # Of each row; or (spanned, rows), if each spans several of one group.
    constant: Any = 0.0  # The part of each row's log likelihood that no parameter changes.
    cancelled: Any = 0.0  # The size of any large numbers that cancel within a row.


class Nuisance(NamedTuple):
    """A parameter that belongs to one source. Summaries call it ``name[source]``."""

    name: str
    prior: tuple[float, float]  # A central 95% range.
    start: float
    link: str = "identity"
    is_error_scale: bool = False  # If so, its link is the log, and intervals use Student's t.

    def floored(self) -> "Nuisance":
        """For a curve that can pass through every row. An error scale would then go to zero."""
        if not self.is_error_scale:
            return self
        prior = tuple(np.hypot(self.prior, LEAST_ERROR).round(4).tolist())
        return self._replace(prior=prior, start=max(self.start, prior[0]), link="floored_log")


class Grid(NamedTuple):
    """What a term may know of the curve while it is being laid out.

    ``nodes(pattern, lower, upper)`` gives ages and weights (rows, nodes) that average each row's
    curve from one exact age to another.
    """

    side: Side  # The share whose log the curve computes.
    prefers_common_ages: bool  # Whether the curve is much faster if all rows have the same ages.
    nodes: Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class RowCurves(ABC):
    """Each row's curve, as JAX functions of exact ages (ages, rows)."""

    side: Side
    values: dict[str, jax.Array]  # The curve's parameters, on their own scales.
    log_factor: jax.Array | float  # Kept apart, so that differences in the tail stay exact.

    @abstractmethod
    def log_shape(self, ages: jax.Array) -> jax.Array:
        """The log of the share on `side`, less `log_factor`."""

    @abstractmethod
    def log_density(self, ages: jax.Array) -> jax.Array:
        """The log of the slope of the share married."""

    def log_married(self, ages: jax.Array) -> jax.Array:
        own = self.log_shape(ages) + self.log_factor
        return own if self.side == "married" else log_complement(own)

    def log_single(self, ages: jax.Array) -> jax.Array:
        own = self.log_shape(ages) + self.log_factor
        return own if self.side == "single" else log_complement(own)

    def log_means(self, ages: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The logs of each row's weighted mean shares single and married."""
        return _log_means(self.side, self.log_shape(ages) + self.log_factor, weights)


class SpannedCurves(list[RowCurves]):
    """The curves of each pattern that a row spans. ``joined`` has all of them, side by side."""

    def __init__(self, each: list[RowCurves], joined: RowCurves) -> None:
        super().__init__(each)
        self.joined = joined

    def log_means(self, ages: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """As for one curve. The first of the ages are the first pattern's, and so on."""
        joined, beside = self.joined, jnp.concatenate(jnp.split(ages, len(self)), axis=1)
        log_own = jnp.split(joined.log_shape(beside) + joined.log_factor, len(self), axis=1)
        return _log_means(joined.side, jnp.concatenate(log_own), weights)


def _log_means(side: Side, log_own: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    top = jax.lax.stop_gradient(log_own.max(axis=0))
    own = top + jnp.log((weights * jnp.exp(log_own - top)).sum(axis=0))
    other = jnp.log((weights * -jnp.expm1(log_own)).sum(axis=0))
    return (other, own) if side == "married" else (own, other)


def take_rows(arrays: Any, index: np.ndarray) -> Any:
    """The rows at these positions. An array that is common to all rows stays so."""
    if max(x.shape[-1] for x in jax.tree.leaves(arrays)) == 1:
        return jax.tree.map(lambda x: x[..., index], arrays)
    return jax.tree.map(lambda x: x[..., index if x.shape[-1] > 1 else 0 * index[..., :1]], arrays)
