"""Evaluating a model's curve for many draws and groups, from NumPy to NumPy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from nuptial_bayes.models.base import Model

_ROWS = 4096  # Work is cut into tiles of fixed shape, so that no new size compiles again.


@partial(jax.jit, static_argnums=(0, 1))
def _tile(
    model: type[Model], density: bool, eta: jax.Array, extra: jax.Array, ages: jax.Array
) -> jax.Array:
    if density:
        return jnp.exp(model._log_density(eta, extra, ages))
    value = model._log_curve(eta, extra, ages) + model._log_level(eta)
    return jnp.exp(value) if model._side == "married" else -jnp.expm1(value)


def on_clock(
    model: Model, eta: np.ndarray, extra: np.ndarray, points: np.ndarray, density: bool = False
) -> np.ndarray:
    """F, or its slope, at points on the model's clock. Leading axes broadcast with ``eta``'s."""
    lead, count = eta.shape[:-1], points.shape[-1]
    rows = int(np.prod(lead))
    eta, extra, points = (
        np.broadcast_to(x, (*lead, x.shape[-1])).reshape(rows, x.shape[-1])
        for x in (eta, extra, points)
    )
    width, result = 1 if count < 4 else 8, np.empty((rows, count))

    unknown = None
    if np.isnan(eta).any():
        limit = model._known_until(eta, extra)[:, None]
        unknown = points >= limit if density else points > limit
        unknown |= np.isnan(eta).all(axis=1, keepdims=True)
        eta = np.nan_to_num(eta)

    def padded(x: np.ndarray, height: int) -> np.ndarray:
        tile = np.ones((height, _ROWS))
        tile[: x.shape[1], : len(x)] = x.T
        return tile

    with jax.enable_x64(True):
        for start in range(0, rows, _ROWS):
            span = slice(start, start + _ROWS)
            fixed = [padded(x[span], x.shape[1]) for x in (eta, extra)]
            for first in range(0, count, width):
                target = result[span, first : first + width]
                ages = padded(points[span, first : first + width], width)
                tile = np.asarray(_tile(type(model), density, *fixed, ages))
                target[:] = tile[: target.shape[1], : len(target)].T
    if unknown is not None:
        result[unknown] = np.nan
    return result.reshape(*lead, count)


def share_married(model: Model, eta: np.ndarray, extra: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """F at exact ages."""
    return on_clock(model, eta, extra, model._clock(ages))
