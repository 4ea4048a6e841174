"""A model with effects as a latent Gaussian vector, and the algebra that its structure allows.

Arrays start with an axis of independent problems. A pooled fit is one problem of many areas, and
separate fits are many problems of one.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from nuptial_bayes._util.labels import find_rows, no_labels
from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.effects.effect import Effect
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.effects.predictors import Bordered
from nuptial_bayes.effects.priors import Normal


class _Reach(NamedTuple):
    """How a shared effect's terms reach the areas: by one unit each, or through a map's basis."""

    unit: np.ndarray  # Of each area. A unit's areas are next to each other.
    basis: np.ndarray | None  # (areas, terms)

    @property
    def starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    def runs(self) -> Iterator[tuple[int, slice]]:
        for start, stop in pairwise([*self.starts, len(self.unit)]):
            yield self.unit[start], slice(start, stop)

    def down(self, values: np.ndarray) -> np.ndarray:
        """From (..., terms, slots) to (..., areas, slots)."""
        return values[..., self.unit, :] if self.basis is None else self.basis @ values

    def up(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `down`."""
        if self.basis is None:
            return np.add.reduceat(values, self.starts, axis=-2)
        return self.basis.T @ values


class Hierarchy:
    """The latent vector: the effects that areas share, and then those of the smallest areas.

    Every coefficient is an independent normal, but for everyone's that have the fixed ``prior``.

    Attributes
    ----------
    shared, local
        Any map, each larger kind of area and everyone's effect, in that order; and the last one.
    common, dense, size
        The number of everyone's slots; of the shared coefficients; and of all.
    spreads
        Of the half-normal prior of each scale.
    """

    def __init__(self, pooling: Pooling, prior: Normal, spreads: np.ndarray) -> None:
        everyone, *others = pooling.effects
        self.width = pooling.width
        self.common = everyone.size
        self.prior = prior
        self.spreads = spreads
        self.in_time = pooling.timeline is not None
        self.local = (
            others.pop() if others else Effect("", no_labels(), self.width, np.empty(0, int))
        )
        self.shared = [*others, everyone]
        self.effects, self.areas = [*self.shared, self.local], len(self.local.units)
        self.units = [find_rows(effect.units, self.local.units) for effect in self.shared]
        self._reaches = [
            _Reach(unit, None if effect.root is None else effect.root[unit])
            for effect, unit in zip(self.shared, self.units, strict=True)
        ]
        ends = np.cumsum([0, *(math.prod(effect.terms) for effect in self.effects)]).tolist()
        self.places = [slice(*pair) for pair in pairwise(ends)]
        self.dense, self.size, self.everyone = ends[-2], ends[-1], self.places[-2]
        way_out = "Leave out neighbours=, across= or a middle level, or fit the map in parts."
        check_limit("effects shared between areas", self.dense, way_out)
        self.scale_of = np.concatenate([np.tile(e.scale_of, e.terms[0]) for e in self.effects])

    def split(self, latent: np.ndarray) -> list[np.ndarray]:
        """Views (..., terms, slots) of each effect, in a whole vector or in its shared part."""
        return [
            latent[..., place].reshape(*latent.shape[:-1], *effect.terms)
            for effect, place in zip(self.effects, self.places, strict=True)
            if place.stop <= latent.shape[-1]
        ]

    def join(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [x.reshape(*x.shape[:-2], math.prod(x.shape[-2:])) for x in parts], -1
        )

    def rows_of(self, effect: Effect) -> slice:
        """Where the slots of an effect other than everyone's are among `Bordered` rows."""
        return slice(effect.slots.start - self.common, effect.slots.stop - self.common)

    def by_scale(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each latent coefficient (problems, size) by its scale."""
        return np.array(
            [np.bincount(self.scale_of + 1, x, len(self.spreads) + 1)[1:] for x in values]
        )

    def precisions(self, hyper: np.ndarray) -> np.ndarray:
        """Of each latent coefficient's prior. ``hyper`` starts with the log scales."""
        return self.join(effect.sd(hyper) for effect in self.effects) ** -2

    def inherited(self, latent: np.ndarray) -> np.ndarray:
        """What the shared effects add to each area's slots: (..., areas, width)."""
        result = np.zeros((*latent.shape[:-1], self.areas, self.width))
        for effect, reach, values in zip(
            self.shared, self._reaches, self.split(latent), strict=False
        ):
            result[..., effect.slots] += reach.down(values)
        return result

    def theta(self, latent: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """A row for each area of each problem: its slots, and then the nuisance parameters."""
        slots = self.inherited(latent)
        slots[..., self.local.slots] += self.split(latent)[-1]
        nuisance = hyper[:, len(self.spreads) :].repeat(self.areas, axis=0)
        return np.c_[slots.reshape(-1, self.width), nuisance]

    def from_areas(self, values: np.ndarray) -> np.ndarray:
        """Carry gradients in the slots (..., areas, width) back to the latent vector."""
        pairs = zip(self.shared, self._reaches, strict=True)
        shared = [reach.up(values[..., effect.slots]) for effect, reach in pairs]
        return self.join([*shared, values[..., self.local.slots]])

    def _blocks(self, matrix: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """For each pair of shared effects, on or above the diagonal, but for everyone's own.

        It gives the two effects, their reaches, and a view (terms, slots, terms, slots) of their
        block. There are such pairs only in a pooled fit, which is one problem.
        """
        for a, b in list(combinations_with_replacement(range(len(self.shared)), 2))[:-1]:
            one, other = self.shared[a], self.shared[b]
            block = matrix[0, self.places[a], self.places[b]].reshape(*one.terms, *other.terms)
            yield one, other, self._reaches[a], self._reaches[b], block

    def assemble(self, matrices: Bordered) -> np.ndarray:
        """The upper triangle of the shared part's matrix, which adds up the areas'."""
        total = np.zeros((len(matrices.corner), self.dense, self.dense))
        total[:, self.everyone, self.everyone] = matrices.corner
        for one, other, down, across, block in self._blocks(total):
            own = matrices.rows[0][:, self.rows_of(one), other.slots]
            if across.basis is not None:
                block[:] = np.tensordot(
                    down.basis, own[:, :, None] * across.basis[:, None, :, None], (0, 0)
                )
            elif down.basis is not None:
                for unit, run in across.runs():
                    block[:, :, unit] = np.tensordot(down.basis[run], own[run], (0, 0))
            else:
                starts = np.union1d(down.starts, across.starts)
                block[down.unit[starts], :, across.unit[starts]] = np.add.reduceat(own, starts)
        return total

    def inherited_covariance(self, covariance: np.ndarray) -> Bordered:
        """The covariance of `inherited`, from that of the shared part."""
        rows = np.zeros((len(covariance), self.areas, self.width - self.common, self.width))
        for one, other, down, across, block in self._blocks(covariance):
            if across.basis is not None:
                own = np.einsum("ajtk,at->ajk", np.tensordot(down.basis, block, 1), across.basis)
            elif down.basis is not None:
                own = np.concatenate(
                    [
                        np.tensordot(down.basis[run], block[:, :, unit], 1)
                        for unit, run in across.runs()
                    ]
                )
            else:
                own = block[down.unit, :, across.unit]
            rows[0, :, self.rows_of(one), other.slots] += own
            if other is not one and other.first >= self.common:
                rows[0, :, self.rows_of(other), one.slots] += own.swapaxes(1, 2)
        return Bordered(covariance[:, self.everyone, self.everyone], rows)
