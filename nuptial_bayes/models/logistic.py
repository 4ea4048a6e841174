"""The logistic curve, cut off at a first age of marriage."""

from dataclasses import KW_ONLY
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.typing import ArrayLike
from scipy import special

from nuptial_bayes._util.links import IDENTITY, LOG, Link, log_complement
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.curve import FAR, Curve, Rough
from nuptial_bayes.models.evaluate import Output, public_value
from nuptial_bayes.models.parameter import EVER, Parameter
from nuptial_bayes.sources.base import Window

MIDPOINT = Parameter("midpoint", (8, 32), effects=(-8, 8), plausible=(-10, 50))
SCALE = Parameter("scale", (1, 6), "log", effects=(0.5, 2), plausible=(0.15, 20))
START = Parameter("start", (0, 20))  # Always fixed.
_NOBODY = -1e4  # The log of a share of 0, kept finite so that a weight of 0 removes it.


def logistic(
    age: ArrayLike,
    midpoint: ArrayLike,
    scale: ArrayLike,
    ever: ArrayLike = 1.0,
    *,
    start: ArrayLike = 10.0,
    output: Output = "married",
) -> jax.Array:
    """The share married by an exact age on the logistic curve, as a pure JAX function.

    ``F = ever * (L(age) - L(start)) / (1 - L(start))`` from the start on, with
    ``L(a) = 1 / (1 + exp(-(a - midpoint) / scale))``. Cutting the curve off gives it its skew
    (Malaker 1978, chapter 7, whose T, K and B are midpoint, 1 / scale and 1 - ever).

    Parameters
    ----------
    age, ever, output
        As for `coale_mcneil`.
    midpoint, scale
        In years. The midpoint is the point of inflexion, where marriages are most frequent.
    start
        The exact age until which everyone is single.
    """
    value = public_value(Logistic(), output, age, ever, midpoint=midpoint, scale=scale, start=start)
    return jnp.where(jnp.less_equal(age, start) & (output == "log_married"), -jnp.inf, value)


class Logistic(Curve):
    """The logistic model: see `nuptial_bayes.curves.logistic` for the curve.

    Summaries also give the mean and sd of the age at marriage.

    Parameters
    ----------
    midpoint, scale, ever
        Each is a formula or a number that fixes it. Covariates act on the midpoint in years, on the
        log of the scale and on the logit of the share that ever marries.
    start
        The first age of marriage. Marriages before it count as in its first year.
    """

    midpoint: str | float = "1"
    scale: str | float = "1"
    ever: str | float = "1"
    _: KW_ONLY
    start: float = 10

    parameters = (MIDPOINT, SCALE, START, EVER)
    horizon = FAR

    def __post_init__(self) -> None:
        if not (isinstance(self.start, Real) and 0 <= self.start <= 30):
            raise DataError(f"start must be an age from 0 to 30, such as 10, not {self.start!r}.")
        super().__post_init__()

    def log_married(self, age: jax.Array, midpoint: Any, scale: Any, start: Any) -> jax.Array:
        begun = ~(age <= start)
        onset = log_complement(-jnp.where(begun, age - start, 1) / scale)
        return jnp.where(begun, onset + log_sigmoid((age - midpoint) / scale), _NOBODY)

    def log_density(self, age: jax.Array, midpoint: Any, scale: Any, start: Any) -> jax.Array:
        z, kept = (age - midpoint) / scale, log_sigmoid((midpoint - start) / scale)
        whole = log_sigmoid(z) + log_sigmoid(-z) - jnp.log(scale)
        return jnp.where(age < start, -jnp.inf, whole - kept)

    def without_formulas(self) -> "Logistic":
        return self.with_settings(midpoint="1", scale="1", ever="1", start=10)

    @property
    def window(self) -> Window:
        return Window(self.start, np.floor(self.start) + 1, np.inf)

    def knots(self, constants: np.ndarray | None = None) -> np.ndarray:
        return np.array([self.start], float)

    def guess(self, rough: Rough) -> dict[str, np.ndarray]:
        seen = rough.summary()
        return seen | {"midpoint": seen["mean"] - 1, "scale": seen["sd"] * np.sqrt(3) / np.pi}

    def moments(self, midpoint: Any, scale: Any, start: Any) -> tuple[Any, Any]:
        return _mean_and_variance(midpoint, scale, self.start)

    def derived(self, **values: np.ndarray) -> list[tuple[str, Link, np.ndarray]]:
        if not {"midpoint", "scale"} <= set(values):
            return []
        mean, variance = _mean_and_variance(values["midpoint"], values["scale"], self.start)
        return [("mean", IDENTITY, mean), ("sd", LOG, np.sqrt(variance))]


def _mean_and_variance(
    midpoint: np.ndarray, scale: np.ndarray, start: float
) -> tuple[np.ndarray, np.ndarray]:
    lead = (midpoint - start) / scale
    # Beyond these limits the curve is an exponential, or a whole logistic, to eight digits.
    c = np.clip(lead, -18, 40)
    first = np.logaddexp(0, c) / special.expit(c)
    second = -2 * special.spence(1 + np.exp(c)) / special.expit(c)
    return start + scale * (first + np.maximum(lead - c, 0)), scale**2 * (second - first**2)
