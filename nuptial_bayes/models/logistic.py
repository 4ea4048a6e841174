"""The logistic curve, cut off at a first age of marriage."""

from dataclasses import KW_ONLY, dataclass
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
from nuptial_bayes.models.base import Output, Parameter
from nuptial_bayes.models.curve import EVER, Curve
from nuptial_bayes.sources.survey.cells import Window

MIDPOINT = Parameter("midpoint", IDENTITY, prior=(8, 32), effects=(-8, 8), plausible=(-10, 50))
SCALE = Parameter("scale", LOG, prior=(1, 6), effects=(0.5, 2), plausible=(0.15, 20))
START = Parameter("start", IDENTITY, prior=(0, 20), effects=(-1, 1))  # Always fixed.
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
    value = Logistic._public(output, age, midpoint, scale, start, ever=ever)
    return jnp.where(jnp.less_equal(age, start) & (output == "log_married"), -jnp.inf, value)


@dataclass(frozen=True)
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

    _parameters = (MIDPOINT, SCALE, START, EVER)

    def __post_init__(self) -> None:
        if not (isinstance(self.start, Real) and 0 <= self.start <= 30):
            raise DataError(f"start must be an age from 0 to 30, such as 10, not {self.start!r}.")
        super().__post_init__()

    @staticmethod
    def _log_shape(age: jax.Array, *parameters: Any) -> jax.Array:
        midpoint, scale, start = parameters
        begun = ~(age <= start)
        onset = log_complement(-jnp.where(begun, age - start, 1) / scale)
        return jnp.where(begun, onset + log_sigmoid((age - midpoint) / scale), _NOBODY)

    @staticmethod
    def _log_slope(age: jax.Array, *parameters: Any) -> jax.Array:
        midpoint, scale, start = parameters
        z, kept = (age - midpoint) / scale, log_sigmoid((midpoint - start) / scale)
        whole = log_sigmoid(z) + log_sigmoid(-z) - jnp.log(scale)
        return jnp.where(age < start, -jnp.inf, whole - kept)

    @property
    def _window(self) -> Window:
        return Window(self.start, np.floor(self.start) + 1, np.inf)

    def _knots(self, extra: np.ndarray | None = None) -> np.ndarray:
        return np.array([self.start], float)

    def _start(self, ages: np.ndarray, married: np.ndarray) -> dict[str, np.ndarray]:
        rough = super()._start(ages, married)
        return rough | {"midpoint": rough["mean"] - 1, "scale": rough["sd"] * np.sqrt(3) / np.pi}

    def _moments(self, eta: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return np.stack(_mean_and_variance(eta[..., 0], np.exp(eta[..., 1]), self.start), axis=-1)

    def _derived(self, **values: np.ndarray) -> list[tuple[str, Link, np.ndarray]]:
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
