"""The Effect seam: coefficients that are normal, with scales estimated from the data.

Areas, maps, trends and smooth departures are all of this one kind. Each area has a row of slots,
which the `Basis` blocks turn into predictors. An `Effect` adds a value of its own, for each of its
units, to a run of those slots.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.seeds import generator
from nuptial_bayes.effects.maps import icar_root
from nuptial_bayes.effects.predictors import Block


class Basis(NamedTuple):
    """Slots: each of some directions among the predictors, times each of some shapes in time."""

    loadings: np.ndarray  # (directions, predictors)
    shapes: np.ndarray | None = None  # (cohorts, shapes); None for a constant.

    @property
    def size(self) -> int:
        return len(self.loadings) * (1 if self.shapes is None else self.shapes.shape[1])

    def block(self, cohort: np.ndarray) -> Block:
        if self.shapes is None:
            return Block.constant(len(cohort), self.loadings)
        return Block(self.shapes[cohort, None], self.loadings[None])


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
        For each of its slots, the number of its `Scale`; or -1, for a prior that is fixed.
    neighbours
        Pairs of units that are alike. Without them, units are independent.
    """

    name: str
    units: pd.DataFrame
    first: int
    scale_of: np.ndarray
    neighbours: Any = None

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
    def root(self) -> np.ndarray:
        """A root of the prior covariance between units, at a scale of 1."""
        if self.neighbours is None:
            return np.eye(len(self.units))
        return icar_root(self.units.iloc[:, 0].tolist(), self.neighbours)

    @cached_property
    def structure(self) -> np.ndarray | None:
        """The prior precision between units, at a scale of 1. None is the identity."""
        if self.neighbours is None:
            return None
        whitening = np.linalg.inv(self.root)
        return whitening.T @ whitening

    def sd(self, log_scales: np.ndarray) -> np.ndarray:
        """Of each slot, along the last axis. It is infinite where the prior is fixed."""
        return np.where(self.scale_of < 0, np.inf, np.exp(log_scales[..., self.scale_of]))

    def times_precision(self, values: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        """The prior precision times values (..., units, slots)."""
        scaled = values / self.sd(log_scales)[..., None, :] ** 2
        return scaled if self.structure is None else self.structure @ scaled

    def from_prior(self, standard: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        """Turn standard normals (..., units, slots) into draws. Slots of fixed prior get 0."""
        sd = np.where(self.scale_of < 0, 0, self.sd(log_scales))[..., None, :]
        return sd * (standard if self.neighbours is None else self.root @ standard)

    def predict(self, label: Any, log_scales: np.ndarray) -> np.ndarray:
        """A point and draws (1 + draws, slots) for a unit without data, seeded by its label."""
        noise = generator(0, *label).standard_normal((len(log_scales), len(self.scale_of)))
        noise[0] = 0
        return noise * self.sd(log_scales)
