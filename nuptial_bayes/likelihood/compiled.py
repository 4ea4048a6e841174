"""The compiled likelihood: any curve joined to any term, with JAX's derivatives of each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nuptial_bayes._util.links import LINKS
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.evaluate import Kernel
from nuptial_bayes.sources.term import Nuisance, Rows

_SKEW_STEP = 0.25  # In standard deviations.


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

    def loglik(self, eta: jax.Array, linearised: bool = False) -> jax.Array:
        """Of each row, from its predictors (predictors, rows). See `Kernel.linearised`."""
        recipe, kernel, count = self.recipe, self.recipe.kernel, max(self.recipe.spanned, 1)
        size, width, curves = sum(kernel.sizes), len(self.constants) // count, []
        for i in range(count):
            own, constants = (
                eta[i * size : (i + 1) * size],
                self.constants[i * width : (i + 1) * width],
            )
            curves.append(
                kernel.at(kernel.linearised(own, constants) if linearised else own, constants)
            )
        nuisance = {
            name: LINKS[link].traced_inverse(eta[count * size + i])
            for i, (name, link) in enumerate(recipe.nuisance)
        }
        return self.term.loglik(curves if recipe.spanned else curves[0], **nuisance)


def row_derivatives(order: int, eta: jax.Array, rows: BoundRows) -> list[jax.Array]:
    """Each row's log likelihood and, up to ``order``, its gradient and Hessian in ``eta``."""
    if order == 0:
        return [rows.loglik(eta)]

    def gradient(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, pull_back = jax.vjp(partial(rows.loglik, linearised=order == 2), at)
        return pull_back(jnp.ones_like(value))[0], value

    if order == 1:
        return list(gradient(eta)[::-1])

    def along(direction: jax.Array) -> list[jax.Array]:
        tangent = jnp.broadcast_to(direction[:, None], eta.shape)
        slope, curvature, value = jax.jvp(gradient, (eta,), (tangent,), has_aux=True)
        return [value, slope, curvature]

    return jax.vmap(along, out_axes=[None, None, 0])(jnp.eye(len(eta), dtype=eta.dtype))


def row_skews(eta: jax.Array, roots: jax.Array, rows: BoundRows) -> list[jax.Array]:
    """How each row's mean gradient, over normal errors in ``eta``, exceeds that at ``eta``.

    ``roots`` (axes, predictors, rows) is a root of the errors' covariance. Second differences of
    the gradient serve, as JAX's third derivatives take several times as long to compile.
    """
    count = len(roots)

    def add(total: jax.Array, i: jax.Array) -> tuple[jax.Array, None]:
        step = _SKEW_STEP * jnp.sign(i) * roots[jnp.maximum(abs(i) - 1, 0)]
        slope = row_derivatives(1, eta + step, rows)[1]
        return total + slope * jnp.where(i == 0, -2 * count, 1), None

    total = jax.lax.scan(add, jnp.zeros_like(eta), jnp.arange(-count, count + 1))[0]
    return [total / (2 * _SKEW_STEP**2)]
