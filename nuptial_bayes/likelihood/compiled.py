"""The compiled likelihood: any curve joined to any term, with JAX's derivatives of each row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nuptial_bayes._util.links import LINKS
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.evaluate import Kernel
from nuptial_bayes.sources.term import Nuisance, Rows


@jax.tree_util.register_static
@dataclass(frozen=True)
class Recipe:
    """How a row's predictors become its term's arguments. It is what compiled code is keyed by."""

    kernel: Kernel
    nuisance: tuple[tuple[str, str], ...]  # The name and link of each of the last predictors.
    spanned: int  # The number of patterns in a row, or 0 for a term that takes one curve.


class BoundRows(NamedTuple):
    """A term, with all that it needs to be evaluated at some predictors."""

    recipe: Recipe
    constants: Any
    term: Any

    @classmethod
    def bind(
        cls, rows: Rows, curve: Curve, constants: np.ndarray, nuisance: Sequence[Nuisance]
    ) -> "BoundRows":
        """``constants`` are the curve's, for each pattern."""
        spanned, count = np.atleast_2d(rows.pattern), rows.pattern.shape[-1]
        if any(np.shape(x)[-1:] not in ((1,), (count,)) for x in jax.tree.leaves(rows.term)):
            raise DataError(
                f"The arrays of a {type(rows.term).__name__} must have its {count:,} rows on their "
                f"last axis, but their shapes are {jax.tree.map(np.shape, tuple(rows.term))}."
            )
        own = constants[spanned[:, :1] if (constants == constants[0]).all() else spanned]
        names = tuple((parameter.name, parameter.link) for parameter in nuisance)
        recipe = Recipe(Kernel.of(curve), names, len(spanned) * (rows.pattern.ndim > 1))
        return cls(recipe, np.concatenate(own.swapaxes(1, 2)), rows.term)

    def split(self, eta: jax.Array) -> tuple[list[tuple[jax.Array, jax.Array]], jax.Array]:
        """The predictors and constants of each curve in a row, and then the nuisance parameters."""
        count = max(self.recipe.spanned, 1)
        own, rest = jnp.split(eta, [count * sum(self.recipe.kernel.sizes)])
        return list(zip(jnp.split(own, count), jnp.split(self.constants, count), strict=True)), rest

    def loglik(self, eta: jax.Array) -> jax.Array:
        """Of each row, from its predictors (predictors, rows)."""
        recipe, (each, rest) = self.recipe, self.split(eta)
        curves = [recipe.kernel.at(*own) for own in each]
        nuisance = {
            name: LINKS[link].traced_inverse(rest[i])
            for i, (name, link) in enumerate(recipe.nuisance)
        }
        return self.term.loglik(curves if recipe.spanned else curves[0], **nuisance)


def row_derivatives(order: int, eta: jax.Array, rows: BoundRows) -> list[jax.Array]:
    """Each row's log likelihood and, up to ``order``, its gradient and Hessian in ``eta``."""
    if order == 0:
        return [rows.loglik(eta)]

    def gradient(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, pull_back = jax.vjp(rows.loglik, at)
        return pull_back(jnp.ones_like(value))[0], value

    if order == 1:
        return list(gradient(eta)[::-1])
    if rows.recipe.kernel.curve.departure is not None:
        logs, jacobian, rows = _in_log_hazards(eta, rows)
        value, slope, curvature = row_derivatives(2, logs, rows)
        curvature = jnp.einsum("ibr,bcr,jcr->ijr", jacobian, curvature, jacobian)
        return [value, (jacobian * slope).sum(axis=1), curvature]
    (slope, value), (curvature, _) = _with_jacobian(gradient, eta)
    return [value, slope, curvature]


def _with_jacobian(function: Callable[[jax.Array], Any], eta: jax.Array) -> tuple[Any, Any]:
    """A function of each row's predictors, and its slopes in them on a new first axis."""

    def along(direction: jax.Array) -> Any:
        return jax.jvp(function, (eta,), (jnp.broadcast_to(direction[:, None], eta.shape),))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(eta), dtype=eta.dtype))


def _in_log_hazards(eta: jax.Array, rows: BoundRows) -> tuple[jax.Array, jax.Array, BoundRows]:
    """A flexible curve's log hazards, their slopes in ``eta``, and the rows as a function of them.

    The curvature takes the log hazards as linear, as Gauss and Newton would. The base and the
    departure trade off along a curved ridge, which a normal distribution of both would leave.
    """
    kernel: Any = rows.recipe.kernel

    def log_hazards(at: jax.Array) -> jax.Array:
        each, rest = rows.split(at)
        return jnp.concatenate([*(kernel.log_hazards(*own) for own in each), rest])

    recipe = replace(rows.recipe, kernel=Kernel(kernel.curve.in_bands, kernel.sizes[-1:], True))
    return *_with_jacobian(log_hazards, eta), rows._replace(recipe=recipe)


def row_skews(eta: jax.Array, roots: jax.Array, rows: BoundRows) -> list[jax.Array]:
    """How each row's mean gradient, over normal errors in ``eta``, exceeds that at ``eta``.

    ``roots`` (axes, predictors, rows) is a root of the errors' covariance. Second differences of
    the gradient serve, as JAX's third derivatives take several times as long to compile.
    """
    count, size = len(roots), 0.01 if eta.dtype == jnp.float64 else 0.25  # In sds.

    def add(total: jax.Array, i: jax.Array) -> tuple[jax.Array, None]:
        step = size * jnp.sign(i) * roots[jnp.maximum(abs(i) - 1, 0)]
        slope = row_derivatives(1, eta + step, rows)[1]
        return total + slope * jnp.where(i == 0, -2 * count, 1), None

    total = jax.lax.scan(add, jnp.zeros_like(eta), jnp.arange(-count, count + 1))[0]
    return [total / (2 * size**2)]
