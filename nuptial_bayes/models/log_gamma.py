"""Coale-McNeil with a free shape: the generalised log-gamma curve."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from scipy import special

from nuptial_bayes.models import coale_mcneil, gamma_tail
from nuptial_bayes.models.curve import FAR, Curve
from nuptial_bayes.models.evaluate import Output, public_value
from nuptial_bayes.models.log_gamma_tail import constants, log_cdf, log_kernel
from nuptial_bayes.models.parameter import EVER, MEAN, SD, Parameter

SHAPE = Parameter("shape", (-3, 0.5), effects=(-1, 1), plausible=(-4, 4))

# Coale-McNeil's constants are rounded moments. Sharing that rounding nests it exactly.
_EXACT_RATE = float(special.polygamma(1, gamma_tail.SHAPE)) ** 0.5
_STRETCH = coale_mcneil.RATE / _EXACT_RATE
_OFFSET = _STRETCH * coale_mcneil.SHIFT + float(special.digamma(gamma_tail.SHAPE)) / _EXACT_RATE


def log_gamma(
    age: ArrayLike,
    mean: ArrayLike,
    sd: ArrayLike,
    shape: ArrayLike,
    ever: ArrayLike = 1.0,
    *,
    output: Output = "married",
) -> jax.Array:
    """The share married by an exact age on the generalised log-gamma curve, as a pure JAX function.

    For a negative shape, ``F = ever * Q(k, k * exp(shape * (age - u) / b))``, with
    ``k = 1 / shape**2`` and Q the regularised upper incomplete gamma function; a positive shape
    takes 1 - Q (Kaneko 2003). The mode u and the scale b follow from the mean and sd.

    Parameters
    ----------
    age, mean, sd, ever, output
        As for `coale_mcneil`.
    shape
        Kaneko's lambda, from -4 to 4. The lower it is, the longer the tail of late marriages:
        ``-0.604**-0.5``, or -1.287, is `coale_mcneil`, and 0 is the normal curve.
    """
    return public_value(LogGamma(), output, age, ever, mean=mean, sd=sd, shape=shape)


def _standardise(age: jax.Array, mean: Any, sd: Any, shape: Any) -> tuple[jax.Array, ...]:
    """The standard variable, its slope in age, and the log of its density's constant."""
    log_c, centre, spread = constants(shape)
    rate = spread * _STRETCH / sd
    return (age - mean) * rate + (centre + spread * _OFFSET), rate, log_c


class LogGamma(Curve):
    """Coale-McNeil with a free shape: see `nuptial_bayes.curves.log_gamma` for the curve.

    Parameters
    ----------
    mean, sd, shape, ever
        Each is a formula or a number that fixes it, as for `CoaleMcNeil`. Covariates add to the
        shape, which is -1.287 for Coale-McNeil and 0 for a symmetric curve.
    """

    mean: str | float = "1"
    sd: str | float = "1"
    shape: str | float = "1"
    ever: str | float = "1"

    parameters = (MEAN, SD, SHAPE, EVER)
    horizon = FAR

    def log_married(self, age: jax.Array, mean: Any, sd: Any, shape: Any) -> jax.Array:
        w, _, log_c = _standardise(age, mean, sd, shape)
        return log_cdf(w, shape, log_c)

    def log_density(self, age: jax.Array, mean: Any, sd: Any, shape: Any) -> jax.Array:
        w, rate, log_c = _standardise(age, mean, sd, shape)
        return jnp.log(rate) + log_c + log_kernel(w, shape)

    def moments(self, mean: Any, sd: Any, shape: Any) -> tuple[Any, Any]:
        return mean, sd**2
