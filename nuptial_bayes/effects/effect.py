"""The Effect seam: coefficients that are normal, with scales estimated from the data.

Areas, maps, trends and smooth departures are all of this one kind. Each area has a row of slots,
which the `Basis` blocks turn into predictors. An `Effect` adds a value of its own, for each of its
units, to a run of those slots.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.seeds import generator
from nuptial_bayes.effects.maps import icar_root
from nuptial_bayes.effects.predictors import Block, PredictorMap


class Basis(NamedTuple):
    """Slots: each of some directions among the predictors, times each of some shapes in time.

    The directions or the shapes may differ between kinds of pattern, such as cohorts.
    """

    loadings: np.ndarray  # (directions, predictors), or one such for each kind.
    shapes: np.ndarray | None = None  # (kinds, shapes); None for a constant.
    covariates: np.ndarray | None = None  # Or in their place, these of the formulas' columns.
    informed: bool = True  # If not, the likelihood ignores these slots, and they keep their prior.
    sources: tuple[str | None, ...] | None = None  # If given, who sees them. None is the results.

    @property
    def size(self) -> int:
        along = self.covariates if self.shapes is None else self.shapes
        return self.loadings.shape[-2] * (1 if along is None else along.shape[-1])

    def block(self, kind: np.ndarray, formulas: PredictorMap) -> Block:
        loadings = self.loadings.reshape(-1, *self.loadings.shape[-2:])
        x = np.equal.outer(kind * (len(loadings) > 1), range(len(loadings)))[..., None] * 1.0
        if self.covariates is not None:
            x = x * formulas.covariates[:, None, self.covariates]
        return Block(x if self.shapes is None else x * self.shapes[kind, None], loadings)


class Scale(NamedTuple):
    """The sd of some effects. Its prior is half-normal, and by default 95% below ``most``."""

    name: str
    prior: str  # What priors= calls it.
    most: float


@dataclass(frozen=True, eq=False)
class Effect:
    """A value for each unit in each of a run of slots.

    Attributes
    ----------
    name
        Of its block of coefficients.
    units
        Their labels. An effect that everyone shares has one unit, and no columns.
    first
        The first of its slots.
    scale_of
        For each of its slots, the number of its `Scale`; or -1, if it has none.
    neighbours
        Pairs of units that are alike. Without them, units are independent.
    most_terms
        With neighbours, how many of the map's smoothest components are kept. By default, all.
    fixed_sd
        What multiplies the scale, or else is the sd: a number, or one for each unit and slot. It is
        infinite if the prior is given elsewhere.
    """

    name: str
    units: pd.DataFrame
    first: int
    scale_of: np.ndarray
    neighbours: Any = None
    most_terms: int | None = None
    fixed_sd: Any = 1.0

    @property
    def slots(self) -> slice:
        return slice(self.first, self.first + len(self.scale_of))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.units), len(self.scale_of)

    @property
    def size(self) -> int:
        return len(self.units) * len(self.scale_of)

    @cached_property
    def root(self) -> np.ndarray | None:
        """The basis (units, terms) in which the effect is independent, if not the units' own."""
        if self.neighbours is None:
            return None
        return icar_root(self.units.iloc[:, 0].tolist(), self.neighbours, self.most_terms)

    @property
    def terms(self) -> tuple[int, int]:
        """The shape of its independent coefficients."""
        return self.shape if self.root is None else (self.root.shape[1], len(self.scale_of))

    def sd(self, log_scales: np.ndarray) -> np.ndarray:
        """Of each of those coefficients (..., terms, slots). Its precision is diagonal there."""
        sd = self.fixed_sd * np.exp(log_scales[..., None, self.scale_of] * (self.scale_of >= 0))
        return np.broadcast_to(sd, (*log_scales.shape[:-1], *self.terms))

    def from_prior(self, standard: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        """Draws, from standard normals (..., terms, slots). They are 0 where the sd is infinite."""
        values = standard * np.nan_to_num(self.sd(log_scales), posinf=0)
        return values if self.root is None else self.root @ values

    def predict(self, label: Any, log_scales: np.ndarray) -> np.ndarray:
        """A point and draws (1 + draws, slots) for a unit without data, seeded by its label."""
        noise = generator(0, *label).standard_normal((len(log_scales), len(self.scale_of)))
        noise[0] = 0
        wide = replace(self, fixed_sd=np.quantile(np.atleast_2d(self.fixed_sd), 0.75, axis=0))
        return noise * wide.sd(log_scales)[:, 0]
