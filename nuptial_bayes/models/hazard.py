"""The piecewise-constant proportional hazards model."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.links import LOG
from nuptial_bayes._util.validation import column, numbers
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
from nuptial_bayes.models.varying import Capped, Until
from nuptial_bayes.sources.survey.cells import Window

HAZARD = Parameter("hazard", LOG, prior=(0.001, 1), effects=(0.05, 20))
_PRIOR_RANGE = 10.0  # Years over which the prior correlation of log hazards falls to 1 / e.


def piecewise_hazard(
    age: ArrayLike, hazards: ArrayLike, breaks: ArrayLike, *, output: Output = "married"
) -> jax.Array:
    """The share married by an exact age under a piecewise-constant hazard, as a pure JAX function.

    ``F = 1 - exp(-H)``, where H adds up each band's hazard times the years lived in it.

    Parameters
    ----------
    age
        In years.
    hazards
        Rates per year, one for each band on the last axis. Other axes broadcast with ``age``.
    breaks
        The bands' edges, one more than the hazards. Nobody marries outside them.
    output
        As for `coale_mcneil`.
    """
    edges, rates = jnp.asarray(breaks, float), jnp.asarray(hazards, float)

    def log_single(at: jax.Array) -> jax.Array:
        # Written so that the slope at a break is that of the band which starts there.
        within = jnp.where(at[..., None] < edges[1:], at[..., None], edges[1:]) - edges[:-1]
        return -(rates * jnp.where(within >= 0, within, 0)).sum(axis=-1)

    return public_value(output, "single", log_single, age)


@dataclass(frozen=True)
class PiecewiseHazard(Model):
    """A hazard of first marriage that is constant in bands of age, times covariates' rate ratios.

    ``log hazard = log_hazard[band] + x @ coefficients`` (Kulathinal and others 2021, equation 6.1).

    Parameters
    ----------
    formula
        The covariates, such as ``"cohort + rural + C(education)"``. The bands are the intercept.
    breaks
        The bands' edges in exact years. Marriages before the first count as in its first year.
        Follow-up ends at the last.
    varying
        Covariates of the formula that change with age, each as a `Capped` or an `Until`.
    """

    formula: str = "1"
    breaks: Sequence[float] = (10, 15, 18, 20, 22, 25, 30, 50)
    _: KW_ONLY
    varying: Mapping[str, Capped | Until] | tuple[tuple[str, Capped | Until], ...] | None = ()

    _side = "single"

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise DataError(f"formula must be text, such as 'cohort', not {self.formula!r}.")
        edges = np.asarray(self.breaks)
        valid = edges.dtype.kind in "iuf" and edges.ndim == 1 and len(edges) > 1
        if not (valid and edges[0] >= 0 and (np.diff(edges) > 0).all() and edges[-1] <= 120):
            raise DataError(
                f"breaks must be two or more rising ages up to 120, such as [12, 15, 18, 25, 50], "
                f"not {self.breaks!r}."
            )
        check_limit("bands", len(edges) - 1, "Use fewer breaks.")
        varying = dict(self.varying or ())
        for name, rule in varying.items():
            if name not in formula_columns(self.formula) or not isinstance(rule, Capped | Until):
                raise DataError(
                    f"varying must map covariates of the formula {self.formula!r} to nb.Capped or "
                    f"nb.Until, but it has {name!r}: {rule!r}."
                )
        formula_columns(self.formula)
        object.__setattr__(self, "breaks", tuple(edges.tolist()))
        object.__setattr__(self, "varying", tuple(sorted(varying.items())))

    @classmethod
    def _log_curve(cls, eta: jax.Array, extra: jax.Array, ages: jax.Array) -> jax.Array:
        start, width = jnp.split(extra.T[:, None], 2, axis=2)
        years = jnp.clip(ages.T[..., None] - start, 0, width)
        if len(years) == 1:
            return -years[0] @ jnp.exp(eta)
        return -jnp.einsum("rak,kr->ar", years, jnp.exp(eta))

    @classmethod
    def _log_density(cls, eta: jax.Array, extra: jax.Array, ages: jax.Array) -> jax.Array:
        start, width = jnp.split(extra[:, None], 2)
        inside = (ages >= start) & (ages - start < width)
        log_rate = jnp.where(inside, eta[:, None], 0).sum(axis=0)
        return jnp.where(inside.any(axis=0), log_rate, -jnp.inf) + cls._log_curve(eta, extra, ages)

    def _rules(self, kind: type) -> dict[str, Any]:
        return {name: r for name, r in dict(self.varying or ()).items() if isinstance(r, kind)}

    @property
    def _window(self) -> Window:
        return Window(self.breaks[0], np.floor(self.breaks[0]) + 1, self.breaks[-1])

    @property
    def _columns(self) -> tuple[str, ...]:
        spells = self._rules(Until)
        used = (spells[n].column if n in spells else n for n in formula_columns(self.formula))
        return tuple(dict.fromkeys(used))

    @property
    def _never_empty(self) -> dict[str, str]:
        way_out = "If the spell had not ended by the interview, fill in numpy.inf."
        return {rule.column: way_out for rule in self._rules(Until).values()}

    @property
    def _band_names(self) -> list[str]:
        return [f"log_hazard[{a:g}-{b:g}]" for a, b in pairwise(self.breaks)]

    @property
    def _stages(self) -> np.ndarray:
        """The first ages of the spans within which no cap changes."""
        ages = [age for rule in self._rules(Capped).values() for age in rule._ages]
        return np.union1d(
            [self.breaks[0]], [a for a in ages if self.breaks[0] < a < self.breaks[-1]]
        )

    @property
    def _spans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each predictor's first and last age, and how many of the `Until` spells have ended."""
        edges, phases = np.union1d(self.breaks, self._stages), len(self._rules(Until)) + 1
        ended = np.tile(np.arange(phases), len(edges) - 1)
        return edges[:-1].repeat(phases), edges[1:].repeat(phases), ended

    @property
    def _band(self) -> np.ndarray:
        """Each predictor's band."""
        return np.searchsorted(self.breaks, self._spans[0], side="right") - 1

    def _phases(
        self, table: pd.DataFrame, orders: Mapping[str, list[Any]]
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """The table as it stood in each stage and phase, stacked; and the sorted ends of spells."""
        spells = self._rules(Until)
        ends = np.empty((len(table), len(spells)))
        for i, rule in enumerate(spells.values()):
            ends[:, i] = numbers(column(table, rule.column, "the covariates").replace(np.inf, 120))
        place = ends.argsort(axis=1, kind="stable").argsort(axis=1)
        tables = [
            table.assign(
                **{name: (place[:, i] >= ended).astype(int) for i, name in enumerate(spells)},
                **{
                    name: rule._at(
                        age, column(table, name, "the covariates"), orders.get(f"order of {name}")
                    )
                    for name, rule in self._rules(Capped).items()
                },
            )
            for age in self._stages
            for ended in range(len(spells) + 1)
        ]
        return pd.concat(tables), np.sort(ends, axis=1)

    def _learn(self, table: pd.DataFrame, counts: np.ndarray) -> list[Encoder]:
        orders = {}
        for name in self._rules(Capped):
            if isinstance(table[name].dtype, pd.CategoricalDtype):
                order = table.attrs.get(name, table[name].cat.categories.tolist())
                if (
                    isinstance(order[0], str)
                    and order == sorted(order)
                    and not table[name].cat.ordered
                ):
                    raise DataError(
                        f"The levels of {name!r} are in alphabetical order, which may not be the "
                        "rising one that Capped needs. Use pd.Categorical(..., ordered=True)."
                    )
                orders[f"order of {name}"] = order
        stacked = self._phases(table, orders)[0].reset_index(drop=True)
        for name in stacked.select_dtypes("category"):
            stacked[name] = stacked[name].cat.remove_unused_categories()
        encoder = Encoder.learn(self.formula, stacked, np.resize(counts, len(stacked)))
        if encoder.names[0] != "Intercept":
            raise DataError(f"The bands are the intercept, so leave it in {self.formula!r}.")
        return [replace(encoder, categories=orders | encoder.categories)]

    def _blocks(self, encoders: list[Encoder]) -> list[Block]:
        (e,), bands = encoders, len(self.breaks) - 1
        middles = np.add(self.breaks[1:], self.breaks[:-1]) / 2
        return [
            Block(
                HAZARD,
                names=self._band_names + e.names[1:],
                level=np.arange(bands + len(e.names) - 1) < bands,
                centre=np.r_[np.zeros(bands), e.centre[1:]],
                scale=np.r_[np.ones(bands), e.scale[1:]],
                correlation=np.exp(-np.abs(middles[:, None] - middles) / _PRIOR_RANGE),
            )
        ]

    def _design(self, encoders: list[Encoder], table: pd.DataFrame) -> Design:
        (encoder,), bands = encoders, len(self.breaks) - 1
        size = len(table) * 8 * len(self._band)
        check_limit("entries in the design matrix", size, "Use fewer bands, or round covariates.")
        stacked, ends = self._phases(table, encoder.categories)
        parts = len(stacked) // len(table)
        columns = encoder.encode(stacked)[:, 1:].reshape(parts, len(table), -1)
        first, last, ended = self._spans
        part = (np.searchsorted(self._stages, first, side="right") - 1) * (
            ends.shape[1] + 1
        ) + ended
        cuts = np.pad(ends, ((0, 0), (1, 1)), constant_values=(0, np.inf))
        start, stop = (np.clip(cuts[:, ended + i], first, last) for i in (0, 1))
        return Design(
            x=np.pad(columns.swapaxes(0, 1), ((0, 0), (0, 0), (bands, 0))),
            loadings=np.eye(parts)[part].T,
            constant=np.eye(bands, bands + columns.shape[2])[self._band],
            offset=np.zeros(len(first)),
            extra=np.c_[start, stop - start],
        )

    def _start(self, ages: np.ndarray, married: np.ndarray) -> dict[str, np.ndarray]:
        at_breaks = np.array([np.interp(self.breaks, ages, unit) for unit in np.eye(len(ages))])
        rates = np.diff(-np.log1p(-married) @ at_breaks, axis=1) / np.diff(self.breaks)
        return {"hazard": np.clip(rates, 0.002, np.minimum(0.5, 4 / np.diff(self.breaks)))}

    def _bounds(self) -> Bounds:
        names = [self._band_names[i] for i in self._band]
        return Bounds(names, *(np.full(len(names), value) for value in (-8.0, 2.0, True)))

    def _directions(self) -> Directions:
        # Straight and bent departures from the common age shape, over the ages of most marriages.
        middles = np.add(self.breaks[1:], self.breaks[:-1]) / 2
        age = np.tanh((middles - 20) / 8)
        count = min(3, len(age))
        shapes = np.linalg.qr(np.vander(age, count, increasing=True))[0] * np.sqrt(len(age))
        shapes *= np.where(shapes[-1] < 0, -1, 1)
        shapes[:, 0] = 1
        return Directions(["level", "tilt", "bend"][:count], shapes[self._band].T, [HAZARD] * count)

    def _knots(self, extra: np.ndarray | None = None) -> np.ndarray:
        if extra is None or not self._rules(Until):
            return np.union1d(self.breaks, self._stages)
        return extra[:, : extra.shape[1] // 2]

    def _known_until(self, eta: np.ndarray, extra: np.ndarray) -> np.ndarray:
        start, width = np.split(extra, 2, axis=-1)
        return np.where(np.isnan(eta) & (width > 0), start, np.inf).min(axis=-1)

    def _moments(self, eta: np.ndarray, extra: np.ndarray) -> np.ndarray:
        start, width = np.split(extra, 2, axis=-1)
        h = np.where(width > 0, np.exp(eta) * width, 0)
        share = np.exp(h - np.cumsum(h, axis=-1)) * -np.expm1(-h)
        share /= share.sum(axis=-1, keepdims=True)
        # The moments of an exponential on [0, 1], by their series where the hazard is small.
        safe = np.clip(h, 1e-3, 700)
        tail = 1 / np.expm1(safe)
        within = np.where(h < 1e-3, 0.5 - h / 12, 1 / safe - tail)
        spread = np.where(h < 1e-3, 1 / 12, 1 / safe**2 - tail * (1 + tail))
        centres = start + width * within
        mean = (share * centres).sum(axis=-1)
        square = (share * (centres**2 + width**2 * spread)).sum(axis=-1)
        return np.stack([mean, square - mean**2], axis=-1)
