"""Curves with a few named parameters, each set by a formula or fixed at a number."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from nuptial_bayes._util.links import IDENTITY, LOG, LOGIT, Link
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.base import (
    Block,
    Bounds,
    Directions,
    Model,
    Output,
    Parameter,
    public_value,
)
from nuptial_bayes.models.design import Design
from nuptial_bayes.models.formula import Encoder, formula_columns

MEAN = Parameter("mean", IDENTITY, prior=(12, 32), effects=(-8, 8), plausible=(0, 50))
SD = Parameter("sd", LOG, prior=(2, 10), effects=(0.5, 2), plausible=(0.3, 30))
EVER = Parameter("ever", LOGIT, prior=(0.6, 0.999), effects=(0.05, 20), plausible=(0, 0.995))
_EVERYONE = 80.0  # The logit that stands for ever = 1.


@dataclass(frozen=True)
class Curve(Model):
    """The base of the parametric models.

    A subclass has a field for each of its `_parameters`, the timing first and any `EVER` last,
    and gives `_log_shape`. Parameters named ``mean`` and ``sd`` are taken to be the moments, and
    one that `_start` leaves out starts in the middle of its prior.
    """

    _parameters: ClassVar[tuple[Parameter, ...]]

    @staticmethod
    @abstractmethod
    def _log_shape(age: jax.Array, *parameters: Any) -> jax.Array:
        """The log of F / ever, from the parameters other than ``ever``, on their own scales."""

    @staticmethod
    def _log_slope(age: jax.Array, *parameters: Any) -> jax.Array | None:
        """The log of the slope of F / ever, if there is a formula. Else JAX differentiates."""
        return None

    def _derived(self, **values: np.ndarray) -> list[tuple[str, Link, np.ndarray]]:
        """More rows for the summary, from those parameters that have no covariates."""
        return []

    def __post_init__(self) -> None:
        for parameter in self._parameters:
            value = getattr(self, parameter.name)
            if isinstance(value, str):
                object.__setattr__(self, parameter.name, value.strip())
                formula_columns(value.strip())
            elif not (isinstance(value, Real) and np.isfinite(self._fixed(parameter))):
                raise DataError(
                    f"{parameter.name} must be a formula such as 'cohort', or a value that it can "
                    f"take, not {value!r}."
                )
        if not self._free:
            raise DataError(
                "Every parameter is fixed. Leave at least one as a formula, such as '1'."
            )

    @property
    def _free(self) -> list[Parameter]:
        return [p for p in self._parameters if isinstance(getattr(self, p.name), str)]

    def _fixed(self, parameter: Parameter) -> float:
        """The parameter's value on its link's scale, or 0 if it has a formula."""
        value = getattr(self, parameter.name)
        if isinstance(value, str):
            return 0.0
        with np.errstate(all="ignore"):
            everyone = parameter is EVER and value == 1
            return _EVERYONE if everyone else float(parameter.link.forward(float(value)))

    @classmethod
    def _log_curve(cls, eta: jax.Array, extra: jax.Array, ages: jax.Array) -> jax.Array:
        return cls._log_shape(ages, *cls._natural(eta))

    @classmethod
    def _log_density(cls, eta: jax.Array, extra: jax.Array, ages: jax.Array) -> jax.Array:
        log_slope = cls._log_slope(ages, *cls._natural(eta))
        if log_slope is None:
            return super()._log_density(eta, extra, ages)
        return cls._log_level(eta) + log_slope

    @classmethod
    def _natural(cls, eta: jax.Array) -> list[jax.Array]:
        shape = [p for p in cls._parameters if p is not EVER]
        return [p.link.traced_inverse(eta[i]) for i, p in enumerate(shape)]

    @classmethod
    def _public(cls, output: Output, age: Any, *parameters: Any, ever: Any) -> jax.Array:
        """What the curve's function in `nuptial_bayes.curves` returns."""
        age, ever, *shape = (jnp.asarray(x, float) for x in (age, ever, *parameters))
        if output == "log_density" and (log_slope := cls._log_slope(age, *shape)) is not None:
            return jnp.log(ever) + log_slope
        return public_value(
            output, "married", lambda at: jnp.log(ever) + cls._log_shape(at, *shape), age
        )

    @classmethod
    def _log_level(cls, eta: jax.Array) -> jax.Array | float:
        return jax.nn.log_sigmoid(eta[-1]) if EVER in cls._parameters else 0.0

    @property
    def _columns(self) -> tuple[str, ...]:
        used = (name for p in self._free for name in formula_columns(getattr(self, p.name)))
        return tuple(dict.fromkeys(used))

    def _learn(self, table: pd.DataFrame, counts: np.ndarray) -> list[Encoder]:
        return [Encoder.learn(getattr(self, p.name), table, counts) for p in self._free]

    def _blocks(self, encoders: list[Encoder]) -> list[Block]:
        return [
            Block(p, [f"{p.link.prefix}{p.name}:{n}" for n in e.names], e.level, e.centre, e.scale)
            for p, e in zip(self._free, encoders, strict=True)
        ]

    def _design(self, encoders: list[Encoder], table: pd.DataFrame) -> Design:
        ends = np.cumsum([len(encoder.names) for encoder in encoders])
        x = np.zeros((len(table), len(encoders), ends[-1]))
        for i, encoder in enumerate(encoders):
            x[:, i, ends[i] - len(encoder.names) : ends[i]] = encoder.encode(table)
        return Design(
            x,
            loadings=self._directions().loadings,
            constant=np.zeros((len(self._parameters), ends[-1])),
            offset=np.array([self._fixed(parameter) for parameter in self._parameters]),
            extra=np.zeros((len(table), 0)),
        )

    def _start(self, ages: np.ndarray, married: np.ndarray) -> dict[str, np.ndarray]:
        shares = np.diff(married, axis=1) / (married[:, -1:] - married[:, :1])
        middle = (ages[1:] + ages[:-1]) / 2
        mean = shares @ middle
        sd = np.sqrt(shares @ middle**2 - mean**2)
        return {
            "mean": np.clip(mean, 8, 35),
            "sd": np.clip(sd, 2.5, 8),
            "ever": np.clip(married[:, -1], 0.3, 0.98),
        }

    def _bounds(self) -> Bounds:
        with np.errstate(divide="ignore", invalid="ignore"):
            ranges = np.array([p.link.forward(np.array(p.plausible)) for p in self._parameters])
        ranges[[p not in self._free for p in self._parameters]] = -np.inf, np.inf
        optional = np.array([p is EVER for p in self._parameters])
        return Bounds([p.name for p in self._parameters], ranges[:, 0], ranges[:, 1], optional)

    def _directions(self) -> Directions:
        loadings = np.array([[float(p is q) for q in self._parameters] for p in self._free])
        return Directions([p.link.prefix + p.name for p in self._free], loadings, self._free)

    def _report(self, raw: dict[str, np.ndarray]) -> list[tuple[str, Link | None, np.ndarray]]:
        rows: list[tuple[str, Link | None, np.ndarray]] = []
        plain = {}
        for p in self._parameters:
            own = {k: v for k, v in raw.items() if k.startswith(f"{p.link.prefix}{p.name}:")}
            if own and getattr(self, p.name) != "1":
                rows += [(name, None, values) for name, values in own.items()]
                continue
            fixed = np.full_like(next(iter(raw.values())), self._fixed(p))
            rows.append((p.name, p.link, next(iter(own.values()), fixed)))
            plain[p.name] = p.link.inverse(rows[-1][2])
        return rows + [(name, link, link.forward(v)) for name, link, v in self._derived(**plain)]

    def _moments(self, eta: np.ndarray, extra: np.ndarray) -> np.ndarray | None:
        if [p.name for p in self._parameters[:2]] != ["mean", "sd"]:
            return None
        mean = self._parameters[0].link.inverse(eta[..., 0])
        return np.stack([mean, np.exp(2 * eta[..., 1])], axis=-1)

    def _among_married(self, eta: np.ndarray) -> np.ndarray | None:
        if EVER not in self._parameters:
            return None
        return np.concatenate([eta[..., :-1], np.full_like(eta[..., -1:], _EVERYONE)], axis=-1)

    def _without_level(self) -> Model | None:
        everyone: dict[str, Any] = {"ever": 1.0}
        return replace(self, **everyone) if EVER in self._free else None
