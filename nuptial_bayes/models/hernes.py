"""Hernes's diffusion curve."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.typing import ArrayLike
from scipy import special

from nuptial_bayes.models.curve import FAR, Curve, Rough
from nuptial_bayes.models.evaluate import Output, public_value
from nuptial_bayes.models.parameter import EVER, Parameter

PRESSURE = Parameter("A", (0.2, 10), "log", effects=(0.25, 4), plausible=(1e-3, 1e4))
DECAY = Parameter("r", (0.03, 0.4), "log", effects=(0.5, 2), plausible=(0.01, 3))
# Unlike `EVER` it bends the curve too, so it neither cancels from a sample nor can be 1.
LIMIT = replace(EVER, plausible=(0, 1 - 1e-7), may_reach_bound=False)
_ORIGIN = 15.0


def hernes(
    age: ArrayLike, A: ArrayLike, r: ArrayLike, ever: ArrayLike, *, output: Output = "married"
) -> jax.Array:
    """The share married by an exact age on Hernes's curve, as a pure JAX function.

    ``logit F = logit(ever) - A * exp(-r * (age - 15)) / r``, which solves
    ``F' = A * exp(-r * (age - 15)) * F * (1 - F)``: the pressure to marry grows with the share
    already married, and eligibility fades with age (Hernes 1972).

    Parameters
    ----------
    age, output
        As for `coale_mcneil`.
    A, r
        Eligibility at age 15, and the rate at which it fades, both per year.
    ever
        The share that ever marries, below 1.
    """
    return public_value(Hernes(), output, age, ever, A=A, r=r, ever=ever)


def _gap(age: jax.Array, A: Any, r: Any) -> tuple[jax.Array, jax.Array]:
    """How far logit F is below its limit, and the log of the slope of logit F."""
    log_slope = jnp.minimum(jnp.log(A) - r * (age - _ORIGIN), 25)
    return jnp.exp(log_slope) / r, log_slope


class Hernes(Curve):
    """Hernes's model: see `nuptial_bayes.curves.hernes` for the curve.

    Ever-married samples alone identify ``ever`` only weakly, through the curve's shape.

    Parameters
    ----------
    A, r, ever
        Each is a formula or a number that fixes it. Covariates act on the logs of A and r and on
        the logit of ever. Multiplying A by x delays the whole curve by ``log(x) / r`` years.
    """

    A: str | float = "1"
    r: str | float = "1"
    ever: str | float = "1"

    parameters = (PRESSURE, DECAY, LIMIT)
    horizon = FAR
    takes_ever = True

    def log_married(self, age: jax.Array, A: Any, r: Any, ever: Any) -> jax.Array:
        gap = _gap(age, A, r)[0]
        near = jnp.where(gap < 20, gap, 20)  # Past this, expm1 is split up, so as not to overflow.
        rest = jnp.where(gap < 20, 0, gap - 20)
        return -rest - jnp.log1p((1 - ever) * jnp.expm1(near) + ever * jnp.expm1(-rest))

    def log_density(self, age: jax.Array, A: Any, r: Any, ever: Any) -> jax.Array:
        gap, log_slope = _gap(age, A, r)
        logit = jax.scipy.special.logit(ever) - gap
        return log_slope + log_sigmoid(logit) + log_sigmoid(-logit) - jnp.log(ever)

    def guess(self, rough: Rough) -> dict[str, np.ndarray]:
        seen = rough.summary()
        r, ever = 0.8 / seen["sd"], seen["ever"]
        median = seen["mean"] - seen["sd"] / 4
        gap = special.logit(ever) - special.logit(ever / 2)
        return {"A": gap * r * np.exp(r * (median - _ORIGIN)), "r": r, "ever": ever}
