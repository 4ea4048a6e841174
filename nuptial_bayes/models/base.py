"""What the likelihood, the samplers and the results need from a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from nuptial_bayes._util.links import LOG, LOGIT, Link, log_complement
from nuptial_bayes._util.quadrature import group_nodes
from nuptial_bayes._util.validation import require_choice
from nuptial_bayes.models.design import Design
from nuptial_bayes.models.formula import Encoder
from nuptial_bayes.sources.survey.cells import Window

Output = Literal["married", "log_married", "log_single", "log_density"]


class Parameter(NamedTuple):
    """A parameter, with its default priors as central 95% ranges on its own scale."""

    name: str
    link: Link
    prior: tuple[float, float]
    effects: tuple[float, float]  # Differences; under a link, ratios or odds ratios.
    plausible: tuple[float, float] = (-np.inf, np.inf)  # An optimum outside this is no answer.

    @property
    def effect_link(self) -> Link:
        return LOG if self.link is LOGIT else self.link


class Block(NamedTuple):
    """The coefficients of one parameter: levels (such as an intercept), and effects."""

    parameter: Parameter
    names: list[str]
    level: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    correlation: np.ndarray | None = None  # Between the levels, in the prior.

    @property
    def to_raw(self) -> np.ndarray:
        return (np.eye(len(self.names)) - np.outer(self.level, self.centre)) / self.scale


class Bounds(NamedTuple):
    """For each predictor: its name, its range, and whether the rest can do without it.

    An optional predictor that leaves its range has reached a limit that is a fair answer, such
    as a hazard of zero. Any other has run off.
    """

    names: list[str]
    low: np.ndarray
    high: np.ndarray
    optional: np.ndarray


class Directions(NamedTuple):
    """The ways in which areas may differ. The first is the timing of marriage."""

    names: list[str]
    loadings: np.ndarray  # (directions, predictors)
    parameters: list[Parameter]


@dataclass(frozen=True)
class Model(ABC):
    """A description of F(a), the share married by exact age a. It knows nothing of samples.

    The class methods are the compiled part. They depend on the class alone, so models that differ
    in their formulas share a compilation. Predictors run along the first axis.
    """

    _side: ClassVar[Literal["married", "single"]] = "married"

    @classmethod
    @abstractmethod
    def _log_curve(cls, eta: jax.Array, extra: jax.Array, ages: jax.Array) -> jax.Array:
        """The log of the share on `_side`, less `_log_level`. Ages are (ages, rows)."""

    @classmethod
    def _log_level(cls, eta: jax.Array) -> jax.Array | float:
        """The log of a constant factor, kept apart so that differences in the tail stay exact."""
        return 0.0

    @classmethod
    def _log_density(cls, eta: jax.Array, extra: jax.Array, ages: jax.Array) -> jax.Array:
        """The log of the slope of F."""
        value, slope = jax.jvp(
            lambda at: cls._log_curve(eta, extra, at), (ages,), (jnp.ones_like(ages),)
        )
        return cls._log_level(eta) + value + jnp.log(jnp.abs(slope))

    @property
    def _window(self) -> Window:
        return Window(10.0, 10.0, np.inf)

    @property
    @abstractmethod
    def _columns(self) -> tuple[str, ...]:
        """The columns that the data must have."""

    @property
    def _never_empty(self) -> dict[str, str]:
        """Columns where dropping the empty rows would bias the fit, with what to do instead."""
        return {}

    @abstractmethod
    def _learn(self, table: pd.DataFrame, counts: np.ndarray) -> list[Encoder]:
        """Learn the formulas' levels from the covariate patterns."""

    @abstractmethod
    def _blocks(self, encoders: list[Encoder]) -> list[Block]:
        """The coefficients, in order."""

    @abstractmethod
    def _design(self, encoders: list[Encoder], table: pd.DataFrame) -> Design:
        """The map from the coefficients to the predictors of each row of a table."""

    @abstractmethod
    def _start(self, ages: np.ndarray, married: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's starting value, on its own scale, from rough curves (groups by ages)."""

    @abstractmethod
    def _bounds(self) -> Bounds: ...

    @abstractmethod
    def _directions(self) -> Directions: ...

    def _report(self, raw: dict[str, np.ndarray]) -> list[tuple[str, Link | None, np.ndarray]]:
        """Summary rows from the named coefficients: name, link, and value on the link's scale."""
        return [(name, None, values) for name, values in raw.items()]

    def _clock(self, ages: np.ndarray) -> np.ndarray:
        """Ages on the scale that the compiled functions take."""
        return ages

    def _clock_rate(self, ages: np.ndarray) -> np.ndarray:
        """The slope of `_clock`."""
        return np.ones_like(ages)

    def _knots(self, extra: np.ndarray | None = None) -> np.ndarray:
        """The ages at which the curve has kinks; for each pattern, if they differ."""
        return np.empty(0)

    def _nodes(
        self, lower: np.ndarray, upper: np.ndarray, extra: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points on the clock, and weights, that average the curve over each age group."""
        ages, weights = group_nodes(lower, upper, self._knots(extra))
        return self._clock(ages), weights

    def _known_until(self, eta: np.ndarray, extra: np.ndarray) -> np.ndarray:
        """The point on the clock up to which predictors that are NaN (last axis) do not matter."""
        return np.where(np.isnan(eta).any(axis=-1), -np.inf, np.inf)

    def _moments(self, eta: np.ndarray, extra: np.ndarray) -> np.ndarray | None:
        """The mean and variance among those who marry, on the last axis, if there is a formula."""
        return None

    def _among_married(self, eta: np.ndarray) -> np.ndarray | None:
        """The predictors (last axis) with everyone marrying, if the level is a parameter."""
        return None

    def _without_level(self) -> "Model | None":
        """The model that ever-married samples can fit, if a parameter cancels from them."""
        return None


def public_value(output: Output, side: str, log_curve: Any, age: Any) -> jax.Array:
    """What a public curve function returns, from a function of age for the log of one side."""
    require_choice("output", output, ("married", "log_married", "log_single", "log_density"))
    age = jnp.asarray(age, float)
    if output == "log_density":
        value, slope = jax.jvp(log_curve, (age,), (jnp.ones_like(age),))
        return value + jnp.log(jnp.abs(slope))
    value = log_curve(age)
    if output == "married":
        return jnp.exp(value) if side == "married" else -jnp.expm1(value)
    return value if output == f"log_{side}" else log_complement(value)
