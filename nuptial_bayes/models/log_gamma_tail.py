"""The generalised log-gamma distribution in logs, without loops and smooth in its shape.

Its density is ``C exp(-h(w))``, with ``h = (exp(shape w) - 1 - shape w) / shape**2`` (Prentice
1974). Its tails are incomplete gamma functions of order ``1 / shape**2``, but
`jax.scipy.special.gammainc` iterates on its data and has no second derivative in its order. Here a
fixed quadrature integrates the tail that leads away from the mode, and shape 0, the normal, is no
special case.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

_NODES = 24
_DEPTH = 32.0  # The integrand is followed until its log has fallen by this much.
_LARGEST = 30.0  # Of shape * w. Past it the log of the tail is below -1e11.
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6])
_SHIFT = 10  # The least order at which Stirling's series is used.


def constants(shape: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """log C, and the mean and sd of w.

    They are Stirling's series for log-gamma, digamma and trigamma, after a shift where the order
    is small. The library's functions would cancel to nothing as the shape nears 0.
    """
    direct = shape**2 < 1 / _SHIFT
    safe = jnp.where(direct, 1, shape)
    order, even = 1 / safe**2, 2 * np.arange(1, len(_BERNOULLI) + 1)
    z = jnp.where(direct, shape**2, 1 / (order + _SHIFT))
    remainder = z * _polynomial(z**2, _BERNOULLI / (even * (even - 1)))
    first = 0.5 + z * _polynomial(z**2, _BERNOULLI / even)
    second = 1 + z / 2 + z**2 * _polynomial(z**2, _BERNOULLI)

    steps = [1 / (order + j) for j in range(_SHIFT)]
    gap = jnp.log1p(_SHIFT / order)
    shifted = (order - 0.5) * gap + jnp.log(math.prod(step / z for step in steps)) - _SHIFT
    log_c = -math.log(2 * math.pi) / 2 - remainder - jnp.where(direct, 0, shifted)
    mean = jnp.where(direct, -shape * first, (gap - z * first - sum(steps)) / safe)
    variance = jnp.where(direct, second, order * (z * second + sum(step**2 for step in steps)))
    return log_c, mean, jnp.sqrt(variance)


def log_kernel(w: jax.Array, shape: jax.Array) -> jax.Array:
    """-h(w), the log of the density less log C."""
    w = _limited(w, shape)
    return -(w**2) * _bend(shape * w)


def log_cdf(w: jax.Array, shape: jax.Array, log_c: jax.Array) -> jax.Array:
    """log P(W <= w). It keeps its relative accuracy as P nears 0 and as it nears 1."""
    lower = w < 0
    side = jnp.where(lower, -1, 1)
    log_tail = log_c + log_kernel(w, shape) + _log_mills(side * _limited(w, shape), side * shape)
    return jnp.where(lower, log_tail, jnp.log1p(-jnp.exp(log_tail)))


def _limited(w: jax.Array, shape: jax.Array) -> jax.Array:
    beyond = shape * w > _LARGEST
    return jnp.where(beyond, _LARGEST / jnp.where(beyond, shape, 1), w)


def _polynomial(x: jax.Array, coefficients: Sequence[float] | np.ndarray) -> jax.Array:
    total = jnp.zeros_like(x)
    for coefficient in coefficients[::-1]:
        total = total * x + float(coefficient)
    return total


def _bend(x: jax.Array) -> jax.Array:
    """(exp(x) - 1 - x) / x**2, by its series near 0."""
    near = jnp.abs(x) < 0.1
    series = _polynomial(jnp.where(near, x, 0), [1 / math.factorial(n) for n in range(2, 10)])
    far = jnp.where(near, 1, x)
    return jnp.where(near, series, ((jnp.exp(far) - 1) / far - 1) / far)


def _integrate(w: jax.Array, shape: jax.Array) -> jax.Array:
    """The log of the integral over d > 0 of exp(h(w) - h(w + d)), for w >= 0."""
    slope, curvature = w * (1 + shape * w * _bend(shape * w)), jnp.exp(shape * w)
    length, stretch = _span(*jax.lax.stop_gradient((slope, curvature, shape)))
    nodes, weights = (
        jnp.asarray(x, w.dtype).reshape(-1, *[1] * w.ndim) for x in legendre.leggauss(_NODES)
    )
    unit, growth = length / jnp.expm1(stretch), jnp.exp(stretch * (nodes + 1) / 2)
    d = unit * (growth - 1)
    fall = slope * d + curvature * d**2 * _bend(shape * d)
    return jnp.log(unit * stretch / 2 * (weights * growth * jnp.exp(-fall)).sum(axis=0))


def _span(slope: jax.Array, curvature: jax.Array, shape: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A bound on the d at which the fall is `_DEPTH`, and how much to crowd the nodes near 0."""
    normal, size = jnp.sqrt(2 * _DEPTH / curvature), jnp.maximum(jnp.abs(shape), 1e-6)
    slow = normal + size * normal**2 / 2
    length = jnp.where(shape > 0, jnp.log1p(size * slow) / size, slow)
    length = jnp.minimum(length, _DEPTH / slope)
    return length, jnp.where(shape > 0, 0.5, 0.5 + jnp.log1p(size * length / 2))


@jax.custom_jvp
def _log_mills(w: jax.Array, shape: jax.Array) -> jax.Array:
    """The log of Mills's ratio: the tail beyond w >= 0 over the density at w."""
    return _integrate(w, shape)


@_log_mills.defjvp
def _derivatives(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # Both slopes are summed over the nodes at once, so that a gradient stores nothing per node.
    value, linear = jax.linearize(_integrate, *primals)
    one, zero = jnp.ones_like(value), jnp.zeros_like(value)
    return value, linear(one, zero) * tangents[0] + linear(zero, one) * tangents[1]
