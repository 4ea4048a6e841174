"""The logit relational model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from scipy.special import logit

from nuptial_bayes.models.curve import Curve, Rough
from nuptial_bayes.models.evaluate import Output, public_value
from nuptial_bayes.models.parameter import Parameter
from nuptial_bayes.models.standard import Standard
from nuptial_bayes.sources.base import FIRST_AGE, Window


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
    curve = LogitRelational(standard)
    age, last = jnp.asarray(age, float), curve.window.last
    within = jnp.where(age > last, last, jnp.where(age < 0, 0, age))
    return public_value(curve, output, within, alpha=alpha, beta=beta)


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

    parameters = (
        Parameter("alpha", (-4, 4), effects=(-2, 2), plausible=(-8, 12)),
        Parameter("beta", (0.3, 3.3), "log", effects=(0.4, 2.5), plausible=(0.02, 20)),
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "standard", Standard.of(self.standard))
        super().__post_init__()

    @property
    def _standard(self) -> Standard:
        return Standard.of(self.standard)

    def log_married(self, age: jax.Array, alpha: Any, beta: Any) -> jax.Array:
        knots, logits = self._extended
        step = jnp.searchsorted(knots[1:-1], age, side="right", method="scan_unrolled")
        slope = np.diff(logits) / np.diff(knots)
        start, rate = (jnp.asarray(x)[step] for x in (logits[:-1] - slope * knots[:-1], slope))
        return jax.nn.log_sigmoid(2 * (beta * (start + rate * age) - alpha))

    @property
    def _extended(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard's curve, carried a little further, so that it reaches each group's logit."""
        knots, logits = self._standard.curve
        return np.r_[knots, knots[-1] + 1], np.r_[logits, logits[-1] + 0.1]

    @property
    def window(self) -> Window:
        return Window(FIRST_AGE, FIRST_AGE, self._standard.edges[-1])

    def knots(self, constants: np.ndarray | None = None) -> np.ndarray:
        return np.arange(0, self.window.last, 2.5)

    def nodes(
        self, lower: np.ndarray, upper: np.ndarray, constants: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """One of the standard's own groups is read at the age that has the group's logit."""
        edges = np.array(self._standard.edges)
        own = (lower[:, None] == edges[:-1]) & (upper[:, None] == edges[1:])
        as_given = np.interp(self._standard.logits, *self._extended[::-1])[own.argmax(axis=1), None]
        if own.any(axis=1).all():
            return as_given, np.ones_like(as_given)
        ages, weights = super().nodes(lower, upper, constants)
        return np.where(own.any(axis=1, keepdims=True), as_given, ages), weights

    def guess(self, rough: Rough) -> dict[str, np.ndarray]:
        use = (rough.ages >= min(15, self.window.last - 5)) & (rough.ages <= self.window.last)
        x, y = np.interp(rough.ages[use], *self._standard.curve), logit(rough.married[:, use]) / 2
        beta = np.clip(y @ (x - x.mean()) / np.sum((x - x.mean()) ** 2), 0.3, 3)
        return {"alpha": beta * x.mean() - y.mean(axis=1), "beta": beta}
