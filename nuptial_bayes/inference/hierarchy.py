"""A model with effects as a latent Gaussian vector, and the algebra that its structure allows.

Arrays start with an axis of independent problems. A pooled fit is one problem of many areas, and
separate fits are many problems of one.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise, product

import numpy as np

from nuptial_bayes._util.labels import find_rows, no_labels
from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.effects.effect import Effect
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.effects.priors import Normal


class Hierarchy:
    """The latent vector: the effects that areas share, and then those of the smallest areas.

    Attributes
    ----------
    shared, local
        The map, each larger kind of area and everyone's effect, in that order; and the last one.
    units
        For each shared effect, each area's unit. A unit's areas are next to each other.
    prior, spreads
        Of everyone's slots that have no scale; of the half-normal prior of each scale.
    """

    def __init__(self, pooling: Pooling, prior: Normal, spreads: np.ndarray) -> None:
        everyone, *others = pooling.effects
        self.width, self.prior, self.spreads = pooling.width, prior, spreads
        self.local = (
            others.pop() if others else Effect("", no_labels(), self.width, np.empty(0, int))
        )
        self.shared = [*others, everyone]
        self.effects, self.areas = [*self.shared, self.local], len(self.local.units)
        self.units = [find_rows(effect.units, self.local.units) for effect in self.shared]
        ends = np.cumsum([0, *(effect.size for effect in self.effects)]).tolist()
        self.places = [slice(*pair) for pair in pairwise(ends)]
        self.dense, self.size, self.everyone = ends[-2], ends[-1], self.places[-2]
        way_out = "Leave out neighbours=, across= or a middle level, or fit the map in parts."
        check_limit("effects shared between areas", self.dense, way_out)
        self.scale_of = np.concatenate([np.tile(e.scale_of, len(e.units)) for e in self.effects])

    def split(self, latent: np.ndarray) -> list[np.ndarray]:
        """Views (..., units, slots) of each effect, in a whole vector or in its shared part."""
        pairs = zip(self.effects, self.places, strict=True)
        return [
            latent[..., place].reshape(*latent.shape[:-1], *effect.shape)
            for effect, place in pairs
            if place.stop <= latent.shape[-1]
        ]

    def join(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1]) for x in parts], -1
        )

    def by_scale(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each latent coefficient (problems, size) by its scale."""
        return np.array(
            [np.bincount(self.scale_of + 1, x, len(self.spreads) + 1)[1:] for x in values]
        )

    def times_precision(self, latent: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """The effects' prior precision times a vector. ``hyper`` starts with the log scales."""
        parts = zip(self.effects, self.split(latent), strict=True)
        return self.join(effect.times_precision(values, hyper) for effect, values in parts)

    def inherited(self, latent: np.ndarray) -> np.ndarray:
        """What the shared effects add to each area's slots: (..., areas, width)."""
        result = np.zeros((*latent.shape[:-1], self.areas, self.width))
        for effect, unit, values in zip(self.shared, self.units, self.split(latent), strict=False):
            result[..., effect.slots] += values[..., unit, :]
        return result

    def theta(self, latent: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """A row for each area of each problem: its slots, and then the nuisance parameters."""
        slots = self.inherited(latent)
        slots[..., self.local.slots] += self.split(latent)[-1]
        nuisance = hyper[:, len(self.spreads) :].repeat(self.areas, axis=0)
        return np.c_[slots.reshape(-1, self.width), nuisance]

    def from_areas(self, values: np.ndarray) -> np.ndarray:
        """Carry gradients in the slots (..., areas, width) back to the latent vector."""
        result = np.zeros((*values.shape[:-2], self.size))
        *shared, local = self.split(result)
        for effect, unit, total in zip(self.shared, self.units, shared, strict=True):
            starts = _starts(unit)
            total[..., unit[starts], :] = np.add.reduceat(
                values[..., effect.slots], starts, axis=-2
            )
        local[:] = values[..., self.local.slots]
        return result

    def block(self, matrix: np.ndarray, a: int, b: int) -> np.ndarray:
        """A view (problems, units, slots, units, slots) of where two shared effects meet."""
        shape = (len(matrix), *self.shared[a].shape, *self.shared[b].shape)
        return matrix[:, self.places[a], self.places[b]].reshape(shape)

    def _pairs(self) -> Iterator[tuple[int, int, slice, slice]]:
        for (a, one), (b, other) in product(enumerate(self.shared), repeat=2):
            yield a, b, one.slots, other.slots

    def assemble(self, matrices: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """The shared part's precision: the areas' matrices added up, and the prior's."""
        total = np.zeros((len(matrices), self.dense, self.dense))
        for a, b, rows, columns in self._pairs():
            starts = np.union1d(_starts(self.units[a]), _starts(self.units[b]))
            own = matrices[..., rows, columns]
            sums = np.add.reduceat(own, starts, axis=1) if len(starts) > 1 else own.sum(1)[:, None]
            self.block(total, a, b)[:, self.units[a][starts], :, self.units[b][starts]] = (
                sums.swapaxes(0, 1)
            )
        for a, effect in enumerate(self.shared):
            between = np.eye(len(effect.units)) if effect.structure is None else effect.structure
            diagonal = np.einsum("pujvj->pjuv", self.block(total, a, a))
            diagonal += between / effect.sd(hyper)[..., None, None] ** 2
        total[:, self.everyone, self.everyone] += self.prior.precision
        return total

    def inherited_covariance(self, covariance: np.ndarray) -> np.ndarray:
        """The covariance of `inherited`, from that of the shared part."""
        result = np.zeros((len(covariance), self.areas, self.width, self.width))
        for a, b, rows, columns in self._pairs():
            own = self.block(covariance, a, b)[:, self.units[a], :, self.units[b]]
            result[..., rows, columns] += own.swapaxes(0, 1)
        return result


def _starts(unit: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(unit, prepend=-1))
