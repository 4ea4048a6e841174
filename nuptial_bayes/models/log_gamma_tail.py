"""The generalised log-gamma distribution in logs, without loops and smooth in its shape.

Its density is ``C exp(-h(w))``, with ``h = (exp(shape w) - 1 - shape w) / shape**2`` (Prentice
1974). Its tails are incomplete gamma functions of order ``1 / shape**2``, but
`jax.scipy.special.gammainc` iterates on its data and has no second derivative in its order. Here a
fixed quadrature integrates the tail that leads away from the mode, and shape 0, the normal, is no
special case.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

Pair = tuple[jax.Array, jax.Array]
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

    steps = 1 / (order + _first_axis(np.arange(_SHIFT), order))
    gap = jnp.log1p(_SHIFT / order)
    shifted = (order - 0.5) * gap + jnp.log(steps / z).sum(axis=0) - _SHIFT
    log_c = -math.log(2 * math.pi) / 2 - remainder - jnp.where(direct, 0, shifted)
    mean = jnp.where(direct, -shape * first, (gap - z * first - steps.sum(axis=0)) / safe)
    variance = jnp.where(direct, second, order * (z * second + (steps**2).sum(axis=0)))
    return log_c, mean, jnp.sqrt(variance)


def log_kernel(w: jax.Array, shape: jax.Array) -> jax.Array:
    """-h(w), the log of the density less log C."""
    w = _limited(w, shape)
    return -(w**2) * _remainders(shape * w)[1]


def log_cdf(w: jax.Array, shape: jax.Array, log_c: jax.Array) -> jax.Array:
    """log P(W <= w). It keeps its relative accuracy as P nears 0 and as it nears 1."""
    lower = w < 0
    side = jnp.where(lower, -1, 1)
    log_tail = log_c + _log_tail(side * _limited(w, shape), side * shape)
    return jnp.where(lower, log_tail, jnp.log1p(-jnp.exp(log_tail)))


def _limited(w: jax.Array, shape: jax.Array) -> jax.Array:
    beyond = shape * w > _LARGEST
    return jnp.where(beyond, _LARGEST / jnp.where(beyond, shape, 1), w)


def _first_axis(values: np.ndarray, like: jax.Array) -> jax.Array:
    return jnp.asarray(values, like.dtype).reshape(-1, *[1] * like.ndim)


def _polynomial(x: jax.Array, coefficients: Sequence[float] | np.ndarray) -> jax.Array:
    total = jnp.zeros_like(x)
    for coefficient in coefficients[::-1]:
        total = total * x + float(coefficient)
    return total


def _remainders(x: jax.Array) -> list[jax.Array]:
    """For n from 1 to 4, exp(x) less the first n terms of its series, over x**n."""
    near = jnp.abs(x) < 0.5
    small, inverse = jnp.where(near, x, 0), 1 / jnp.where(near, 1, x)
    series = [_polynomial(small, [1 / math.factorial(n) for n in range(4, 15)])]
    closed = [(jnp.exp(x) - 1) * inverse]
    for n in (1, 2, 3):
        series.insert(0, 1 / math.factorial(4 - n) + small * series[0])
        closed.append((closed[-1] - 1 / math.factorial(n)) * inverse)
    return [jnp.where(near, *pair) for pair in zip(series, closed, strict=True)]


def _nodes(slope: jax.Array, curvature: jax.Array, shape: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Distances beyond w, and weights, from the slope and curvature of h at w."""
    normal, size = jnp.sqrt(2 * _DEPTH / curvature), jnp.maximum(jnp.abs(shape), 1e-6)
    slow = normal + size * normal**2 / 2
    length = jnp.minimum(jnp.where(shape > 0, jnp.log1p(size * slow) / size, slow), _DEPTH / slope)
    # A long exponential tail bends only near its start, so the nodes crowd there.
    crowding = jnp.where(shape > 0, 0.5, 0.5 + jnp.log1p(size * length / 2))
    points, weights = (_first_axis(x / 2, slope) for x in legendre.leggauss(_NODES))
    unit, growth = length / jnp.expm1(crowding), jnp.exp(crowding * (points + 0.5))
    return unit * (growth - 1), unit * crowding * weights * growth


def _expand(w: jax.Array, shape: jax.Array) -> tuple[Pair, Pair, Pair, jax.Array]:
    """The log of the integral of exp(-h) beyond w >= 0: its slopes, its Hessian's rows, its value.

    Derivatives in the shape are moments of those of h. Left to JAX, they take many seconds to
    compile.
    """
    p1, p2, p3, p4 = _remainders(shape * w)
    slope, curvature = w * p1, jnp.exp(shape * w)
    d, weights = _nodes(slope, curvature, shape)
    _, q2, q3, q4 = _remainders(shape * d)
    # h(w + d) - h(w) is slope * d + bend * q2. Its derivatives in the shape follow.
    bend, dq = curvature * d**2, d * (q2 - 2 * q3)
    mass = weights * jnp.exp(-slope * d - bend * q2)
    first = w**2 * (p1 - p2) * d + bend * (w * q2 + dq)
    second = w**3 * (p1 - 2 * p2 + 2 * p3) * d
    second += bend * (w**2 * q2 + 2 * w * dq + d**2 * (q2 - 4 * q3 + 6 * q4))
    ratio = 1 / mass.sum(axis=0)
    mean = (mass * first).sum(axis=0) * ratio
    spread = (mass * (first**2 - second)).sum(axis=0) * ratio - mean**2
    return (
        (-ratio, -(w**3) * (p2 - 2 * p3) - mean),
        (ratio * (slope - ratio), -ratio * mean),
        (-ratio * mean, spread - w**4 * (p2 - 4 * p3 + 6 * p4)),
        -(w**2) * p2 - jnp.log(ratio),
    )


def _along(slopes: Pair, tangents: Pair) -> jax.Array:
    return slopes[0] * tangents[0] + slopes[1] * tangents[1]


@jax.custom_jvp
def _log_tail(w: jax.Array, shape: jax.Array) -> jax.Array:
    return _expand(w, shape)[-1]


@jax.custom_jvp
def _with_slopes(w: jax.Array, shape: jax.Array) -> tuple[jax.Array, Pair]:
    slopes, _, _, value = _expand(w, shape)
    return value, slopes


@_log_tail.defjvp
def _first_derivatives(primals: Pair, tangents: Pair) -> Pair:
    value, slopes = _with_slopes(*primals)
    return value, _along(slopes, tangents)


@_with_slopes.defjvp
def _second_derivatives(primals: Pair, tangents: Pair) -> Any:
    slopes, in_w, in_shape, value = _expand(*primals)
    changes = _along(in_w, tangents), _along(in_shape, tangents)
    return (value, slopes), (_along(slopes, tangents), changes)
