"""log Q(0.604, exp(t)), the regularised upper incomplete gamma function, without loops.

`jax.scipy.special.gammainc` iterates on its data and underflows in the tail. For one fixed shape,
two polynomials do the job at a small fraction of the cost.
"""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, laguerre

SHAPE = 0.604
LOG_GAMMA = math.lgamma(SHAPE)
_SPLIT = 4.0
_DEGREE = 14
_LARGEST = 30.0  # Past this, log Q is below -1e13, and squares would overflow in float32.


@cache
def _polynomials() -> tuple[np.ndarray, np.ndarray]:
    """Coefficients on [-1, 1], highest first, for x below and above the split."""

    def series(v: np.ndarray) -> np.ndarray:  # (1 - Q) / x**shape
        x, n = _SPLIT * (v + 1) / 2, np.arange(60)
        terms = x[:, None] ** n / [math.gamma(SHAPE + 1 + i) for i in n]
        return np.exp(-x) * terms.sum(axis=1)

    def correction(v: np.ndarray) -> np.ndarray:  # log Q, less its leading term for large x
        nodes, weights = laguerre.laggauss(60)
        return np.log((1 + np.outer((v + 1) / (2 * _SPLIT), nodes)) ** (SHAPE - 1) @ weights)

    nodes = chebyshev.chebpts1(_DEGREE + 1)
    low, high = (chebyshev.chebfit(nodes, f(nodes), _DEGREE) for f in (series, correction))
    return chebyshev.cheb2poly(low)[::-1], chebyshev.cheb2poly(high)[::-1]


@jax.custom_jvp
def _with_slope(t: jax.Array) -> tuple[jax.Array, jax.Array]:
    """log Q, and minus its slope in t."""
    x = jnp.exp(t)
    small = x < _SPLIT
    v = jnp.where(small, x * (2 / _SPLIT), (2 * _SPLIT) / x) - 1
    polynomial = jnp.zeros_like(v)
    for low, high in zip(*_polynomials(), strict=True):
        polynomial = polynomial * v + jnp.where(small, float(low), float(high))
    power = jnp.exp(SHAPE * t)
    lower = jnp.where(small, power * polynomial, 0)
    value = jnp.where(small, jnp.log1p(-lower), (SHAPE - 1) * t - x - LOG_GAMMA + polynomial)
    decay = jnp.exp(-jnp.where(small, x + LOG_GAMMA, polynomial))
    return value, decay * jnp.where(small, power / (1 - lower), x)


@_with_slope.defjvp
def _derivatives(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    (t,), (dt,) = primals, tangents
    value, ratio = _with_slope(t)
    return (value, ratio), (-ratio * dt, ratio * (SHAPE + (ratio - jnp.exp(t))) * dt)


def log_upper_gamma(t: jax.Array) -> jax.Array:
    """log Q(0.604, exp(t)). It keeps its relative accuracy as Q nears 0 and as it nears 1."""
    return _with_slope(jnp.where(t > _LARGEST, _LARGEST, t))[0]
