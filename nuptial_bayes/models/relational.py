"""The logit relational model."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from scipy.special import logit

from nuptial_bayes._util.links import IDENTITY, LOG
from nuptial_bayes.models.base import Output, Parameter, public_value
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.standard import Standard
from nuptial_bayes.sources.survey.cells import Window


def logit_relational(
    age: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    standard: str | pd.Series,
    *,
    output: Output = "married",
) -> jax.Array:
    """The share married by an exact age in the logit relational model, as a pure JAX function.

    ``logit S = alpha + beta * logit S0``, where S and S0 are the shares single in the population
    and the standard, and ``logit p = 0.5 * log(p / (1 - p))`` (Guha Roy, after Brass 1971).

    Parameters
    ----------
    age
        In years. The curve is level past the standard's last age.
    alpha, beta
        A larger alpha is later marriage; a larger beta is more concentrated marriage.
    standard
        As for `LogitRelational`. It is static: close over it, rather than tracing it.
    output
        As for `coale_mcneil`.
    """
    ages, logits = Standard.of(standard).curve

    def log_married(at: jax.Array) -> jax.Array:
        return LogitRelational._log_shape(jnp.interp(at, ages, logits), alpha, beta)

    return public_value(output, "married", log_married, age)


@dataclass(frozen=True)
class LogitRelational(Curve):
    """The logit relational model: see `nuptial_bayes.curves.logit_relational` for the curve.

    On the standard's own age groups the relation holds between the groups' values. At other ages
    it uses a smooth, monotone curve that has the standard's group means. Follow-up ends where the
    standard does.

    Parameters
    ----------
    standard
        ``"india_1"``, ``"india_2"``, ``"japan"``, or a Series of proportions single by age label.
    alpha, beta
        Each is a formula, or a number that fixes it. Covariates act on alpha and on log beta.
    """

    standard: str | pd.Series | Standard
    alpha: str | float = "1"
    beta: str | float = "1"

    _parameters = (
        Parameter("alpha", IDENTITY, prior=(-4, 4), effects=(-2, 2), plausible=(-8, 12)),
        Parameter("beta", LOG, prior=(0.3, 3.3), effects=(0.4, 2.5), plausible=(0.02, 20)),
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "standard", Standard.of(self.standard))
        super().__post_init__()

    @property
    def _standard(self) -> Standard:
        return Standard.of(self.standard)

    @staticmethod
    def _log_shape(age: jax.Array, *parameters: Any) -> jax.Array:
        alpha, beta = parameters
        return jax.nn.log_sigmoid(2 * (beta * age - alpha))

    @property
    def _window(self) -> Window:
        return Window(10.0, 10.0, self._standard.edges[-1])

    def _clock(self, ages: np.ndarray) -> np.ndarray:
        return np.interp(ages, *self._standard.curve)

    def _clock_rate(self, ages: np.ndarray) -> np.ndarray:
        knots, logits = self._standard.curve
        step = np.clip(np.searchsorted(knots, ages, side="right") - 1, 0, len(knots) - 2)
        return (np.diff(logits) / np.diff(knots))[step]

    def _knots(self, extra: np.ndarray | None = None) -> np.ndarray:
        return np.arange(0, self._window.last, 2.5)

    def _nodes(
        self, lower: np.ndarray, upper: np.ndarray, extra: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        edges = np.array(self._standard.edges)
        own = (lower[:, None] == edges[:-1]) & (upper[:, None] == edges[1:])
        as_given = self._standard.logits[own.argmax(axis=1), None]
        if own.any(axis=1).all():
            return as_given, np.ones_like(as_given)
        points, weights = super()._nodes(lower, upper, extra)
        return np.where(own.any(axis=1, keepdims=True), as_given, points), weights

    def _start(self, ages: np.ndarray, married: np.ndarray) -> dict[str, np.ndarray]:
        use = (ages >= min(15, self._window.last - 5)) & (ages <= self._window.last)
        x, y = self._clock(ages[use]), logit(married[:, use]) / 2
        beta = np.clip(y @ (x - x.mean()) / np.sum((x - x.mean()) ** 2), 0.3, 3)
        return {"alpha": beta * x.mean() - y.mean(axis=1), "beta": beta}
