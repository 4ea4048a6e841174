"""All the effects of one fit, and the named blocks in which their coefficients are stored."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import find_rows
from nuptial_bayes._util.links import IDENTITY, LOG, LOGIT, Link
from nuptial_bayes._util.validation import column, refuse_unseen
from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.effect import Basis, Effect, Scale
from nuptial_bayes.effects.offsets import offset_of
from nuptial_bayes.effects.pool import Pool
from nuptial_bayes.effects.predictors import PredictorMap
from nuptial_bayes.effects.priors import Normal, Priors
from nuptial_bayes.effects.trends import Timeline
from nuptial_bayes.sources.term import OFFSET
from nuptial_bayes.sources.years import has_dates

SCALES, NUISANCE = "log scales", "nuisance"


@dataclass(frozen=True, eq=False)
class Pooling:
    """Effects, in the order in which they are stored. The first is everyone's.

    An area's slots are the curve's own coefficients, and then those of each of the ``bases``.
    The last effect of a `Pool` is that of its smallest areas.
    """

    pool: Pool | None
    kinds: pd.DataFrame  # The labels by which bases may differ: cohorts, or groups of by=.
    bases: list[Basis]
    effects: list[Effect]
    scales: list[Scale]
    trend_scales: list[Scale]  # The fixed prior of each direction of the trend that all share.
    timeline: Timeline | None = None  # If the bases' shapes are those of a process in time.

    @property
    def width(self) -> int:
        return max(effect.slots.stop for effect in self.effects)

    @property
    def starts(self) -> list[int]:
        """The first slot of each basis."""
        return (self.width - np.cumsum([basis.size for basis in self.bases[::-1]])[::-1]).tolist()

    @property
    def size(self) -> int:
        """The number of stored coefficients, less the sources' own."""
        return sum(effect.size for effect in self.effects) + len(self.scales)

    @property
    def areas(self) -> pd.DataFrame:
        """The smallest areas that have data."""
        return self.effects[-1].units

    @property
    def spatial(self) -> Effect | None:
        return next((effect for effect in self.effects if effect.neighbours is not None), None)

    def split(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """Views of stored coefficients (last axis) by name. An effect's is (..., units, slots)."""
        ends = np.cumsum([*(effect.size for effect in self.effects), len(self.scales)])
        *parts, scales, nuisance = np.split(theta, ends, axis=-1)
        blocks = {
            effect.name: part.reshape(*part.shape[:-1], *effect.shape)
            for effect, part in zip(self.effects, parts, strict=True)
        }
        return blocks | {SCALES: scales, NUISANCE: nuisance}

    @property
    def offsets(self) -> dict[str, int]:
        """The slot of each source's offset in all areas. Without areas it is a nuisance instead."""
        pairs = zip(self.bases, self.starts, strict=True)
        shared = ((b.sources[0], i) for b, i in pairs if b.sources and i < self.effects[0].size)
        return {source: slot for source, slot in shared if source is not None}

    @property
    def forecasts(self) -> bool:
        """Whether cohorts that the fit did not see have curves too."""
        return self.timeline is not None and has_dates(self.kinds.iloc[:, 0])

    def widen(
        self, predictors: PredictorMap, table: pd.DataFrame, source: str | None = None
    ) -> PredictorMap:
        """The map from an area's slots, given that from the curve's own coefficients.

        It is that of results, or else as one source sees it.
        """
        bases = [
            b._replace(loadings=b.loadings * (b.sources is None or source in b.sources))
            for b in self.bases
            if b.size
        ]
        if self.timeline and self.forecasts:
            kind, weights, _ = self.timeline.predict(self.cohorts(table))
            bases = [
                b if b.shapes is None else b._replace(shapes=weights @ b.shapes) for b in bases
            ]
        else:
            for name, known in self.kinds.items():
                refuse_unseen(column(table, str(name), "the covariates"), known.unique())
            kind = find_rows(self.kinds, table)
        blocks = (basis.block(kind, predictors) for basis in bases)
        return predictors._replace(blocks=(*predictors.blocks, *blocks))

    @cached_property
    def unseen_variance(self) -> np.ndarray | float:
        """Of each predictor, from the slots that keep their prior."""
        total = 0.0
        for basis, start in zip(self.bases, self.starts, strict=True):
            for effect in self.effects if not basis.informed else ():
                if effect.first <= start < effect.slots.stop:
                    sd = np.atleast_2d(effect.fixed_sd)[0, start - effect.first]
                    total += sd**2 * (basis.loadings**2).sum(axis=0)
        return total

    def cohorts(self, table: pd.DataFrame) -> pd.Series:
        return column(table, self.kinds.columns[0], "the covariates")

    def with_noise(self, basis: Basis, sd: np.ndarray) -> "Pooling":
        """With more slots for the smallest areas, whose sds (areas, slots) are known."""
        *shared, local = self.effects
        fixed = np.c_[np.broadcast_to(local.fixed_sd, local.shape), sd]
        local = replace(
            local, scale_of=np.append(local.scale_of, [-1] * basis.size), fixed_sd=fixed
        )
        return replace(self, bases=[*self.bases, basis], effects=[*shared, local])

    def locate(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's unit in each effect (rows, effects); -1 for a new one."""
        return np.column_stack([find_rows(effect.units, table) for effect in self.effects])

    def slots(
        self, theta: np.ndarray, table: pd.DataFrame, units: np.ndarray, key: str
    ) -> np.ndarray:
        """Each row's slots (1 + draws, rows, width), from the stored point and draws of one fit.

        ``units`` is from `locate`. A new unit is drawn from its prior, by its name and ``key``.
        """
        blocks, result = self.split(theta), np.zeros((len(theta), len(table), self.width))
        for effect, unit in zip(self.effects, units.T, strict=True):
            values = blocks[effect.name][:, unit if len(effect.units.columns) else [0]]
            for row in np.flatnonzero(unit < 0).tolist():
                assert self.pool is not None
                depth = len(self.pool.levels) if effect.neighbours else effect.units.shape[1] - 1
                area = [str(table[name].iloc[row]) for name in self.pool.levels[: depth + 1]]
                values[:, row] = effect.predict((key, depth, area), blocks[SCALES])
            result[..., effect.slots] += values
        return result

    def shared(self, theta: np.ndarray) -> np.ndarray:
        """What the bases add to everyone's predictors, on average over any cohorts.

        ``theta`` is (..., groups, stored coefficients).
        """
        return np.sum(
            [
                (theta[..., None, start : start + basis.size] @ basis.loadings)[..., 0, :]
                for basis, start in zip(self.bases, self.starts, strict=True)
                if basis.shapes is None
                and basis.covariates is None
                and None in (basis.sources or [None])
                and start < self.effects[0].size
            ],
            axis=0,
        )

    def report(self, theta: np.ndarray) -> dict[str, tuple[Link, np.ndarray]]:
        """The scales as rows of a summary, on their links' scales."""
        logs = np.moveaxis(self.split(theta)[SCALES], -1, 0)
        rows = {scale.name: (LOG, x) for scale, x in zip(self.scales, logs, strict=True)}
        rows |= {f"{OFFSET}[{name}]": (IDENTITY, theta[..., i]) for name, i in self.offsets.items()}
        if (spatial := self.spatial) is None:
            return rows
        # BYM2 is stated as a total sd and the share of its variance that is spatial.
        smallest = self.effects[-1]
        partners = smallest.scale_of[spatial.first - smallest.first :]
        for mapped, own in dict(zip(spatial.scale_of, partners, strict=False)).items():
            name = self.scales[own].name
            del rows[self.scales[mapped].name]
            with np.errstate(invalid="ignore"):
                rows[name] = LOG, np.logaddexp(2 * logs[own], 2 * logs[mapped]) / 2
            rows[name.replace("spread", "spatial_share", 1)] = LOGIT, 2 * (logs[mapped] - logs[own])
        return rows

    def fixed_prior(self, layout: Layout, table: pd.DataFrame, priors: Priors) -> Normal:
        """The prior of everyone's slots that have no scale, with no precision for the others.

        The shared trend is held at zero in whatever the formulas already fit on this table.
        """
        prior, size = priors.coefficients(layout), len(layout.names)
        if self.trend_scales:
            spreads = [priors.spread(scale.prior, scale.most) for scale in self.trend_scales]
            sd = np.repeat(spreads, self.bases[0].size // len(spreads))
            trend = replace(self, bases=self.bases[:1])
            gram = trend.widen(layout.predictor_map(table), table).gram()
            explained = gram[size:, :size] @ np.linalg.solve(gram[:size, :size], gram[:size, size:])
            values, vectors = np.linalg.eigh(gram[size:, size:] - explained)
            repeated = vectors[:, values < 1e-9 * gram.max()]
            prior = prior.join(Normal(0 * sd, np.diag(sd**-2.0) + 1e5 * repeated @ repeated.T))
        offset = offset_of(layout.curve)
        prior = prior.join(priors.nuisance([(source, offset) for source in self.offsets]))
        return prior.join(Normal.flat(self.effects[0].size - len(prior.mean)))

    def spreads(self, priors: Priors) -> np.ndarray:
        """The scale of each sd's half-normal prior."""
        return np.array([priors.spread(scale.prior, scale.most) for scale in self.scales])

    def prior_draws(
        self, fixed: np.ndarray, spreads: np.ndarray, standard: Callable[[int], np.ndarray]
    ) -> np.ndarray:
        """The prior's centre and then draws, as stored. ``standard`` gives standard normals."""
        scales = spreads * np.abs(standard(len(spreads)))
        scales[0] = spreads * 0.6745  # The median of a half-normal.
        lead, logs = scales.shape[:-1], np.log(scales)
        parts = [
            effect.from_prior(
                standard(math.prod(effect.terms)).reshape(*lead, *effect.terms), logs
            ).reshape(*lead, -1)
            for effect in self.effects
        ]
        parts[0][..., : fixed.shape[-1]] += fixed
        return np.concatenate([*parts, logs], axis=-1)
