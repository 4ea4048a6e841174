"""The lognormal curve."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike

from nuptial_bayes.models.curve import FAR, Curve
from nuptial_bayes.models.evaluate import Output, public_value
from nuptial_bayes.models.parameter import EVER, MEAN, SD

_LEAST = 1e-6  # Years. It keeps logs finite at birth, and for a trial mean below zero.


def lognormal(
    age: ArrayLike,
    mean: ArrayLike,
    sd: ArrayLike,
    ever: ArrayLike = 1.0,
    *,
    output: Output = "married",
) -> jax.Array:
    """The share married by an exact age on the lognormal curve, as a pure JAX function.

    ``F = ever * Phi((log(age) - mu) / sigma)``, with ``sigma**2 = log(1 + (sd / mean)**2)`` and
    ``mu = log(mean) - sigma**2 / 2`` (Malaker 1978, chapter 7).

    Parameters
    ----------
    age, mean, sd, ever, output
        As for `coale_mcneil`. The mean and sd are of the age in years, not of its log.
    """
    return public_value(Lognormal(), output, age, ever, mean=mean, sd=sd)


def _standardise(age: jax.Array, mean: Any, sd: Any) -> tuple[jax.Array, jax.Array]:
    """The normal deviate of the log of age, and its slope in age."""
    age, mean = jnp.maximum(age, _LEAST), jnp.maximum(mean, _LEAST)
    sigma = jnp.sqrt(jnp.log1p((sd / mean) ** 2))
    return jnp.log(age / mean) / sigma + sigma / 2, 1 / (age * sigma)


class Lognormal(Curve):
    """The lognormal model: see `nuptial_bayes.curves.lognormal` for the curve.

    Parameters
    ----------
    mean, sd, ever
        Each is a formula or a number that fixes it, as for `CoaleMcNeil`.
    """

    mean: str | float = "1"
    sd: str | float = "1"
    ever: str | float = "1"

    parameters = (replace(MEAN, plausible=(1, 50)), SD, EVER)
    horizon = FAR

    def log_married(self, age: jax.Array, mean: Any, sd: Any) -> jax.Array:
        z = _standardise(age, mean, sd)[0]
        # Only the lower tail of log_ndtr keeps its relative accuracy.
        log_tail = log_ndtr(jnp.where(z < 0, z, -z), series_order=6)
        return jnp.where(z < 0, log_tail, jnp.log1p(-jnp.exp(log_tail)))

    def log_density(self, age: jax.Array, mean: Any, sd: Any) -> jax.Array:
        z, rate = _standardise(age, mean, sd)
        return jnp.log(rate) - (z**2 + math.log(2 * math.pi)) / 2

    def moments(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        return mean, sd**2
