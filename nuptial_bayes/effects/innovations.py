"""The error in carrying a fit's trends to cohorts that it did not see."""

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import describe, distinct_rows
from nuptial_bayes._util.seeds import generator
from nuptial_bayes.effects.effect import Effect
from nuptial_bayes.effects.pooling import SCALES, Pooling


def innovations(
    pooling: Pooling, theta: np.ndarray, table: pd.DataFrame, units: np.ndarray, key: str
) -> np.ndarray | float:
    """What trends add to the predictors of unseen cohorts, beyond their expected course.

    The arguments are as for `Pooling.slots`. A unit's draws are the same for any rows.
    """
    if not (pooling.timeline and pooling.forecasts and len(theta) > 1):
        return 0.0
    date, _, errors = pooling.timeline.predict(pooling.cohorts(table))
    if not errors.size:
        return 0.0
    result = np.zeros((len(theta), len(table), pooling.bases[0].loadings.shape[-1]))
    scales = np.exp(pooling.split(theta)[SCALES])
    for effect, unit in zip(pooling.effects, units.T, strict=True):
        slots, loadings = _trending(pooling, effect)
        fixed = np.broadcast_to(effect.fixed_sd, effect.shape)[:, slots]
        labels, place = distinct_rows(table[list(effect.units)])
        for i, label in enumerate(describe(labels) if len(slots) else ()):
            rows = np.flatnonzero(place == i)
            sd = fixed[unit[rows[0]]] if unit[rows[0]] >= 0 else np.quantile(fixed, 0.75, axis=0)
            shape = errors.shape[1], len(theta), len(slots)
            noise = generator(0, key, effect.name, label).standard_normal(shape)
            noise *= sd * scales[:, effect.scale_of[slots]]
            result[1:, rows] += (
                np.tensordot(errors[date[rows]], noise, 1).swapaxes(0, 1)[1:] @ loadings
            )
    return result


def _trending(pooling: Pooling, effect: Effect) -> tuple[np.ndarray, np.ndarray]:
    """An effect's first slot for each direction that has a trend, and those directions."""
    slots: list[np.ndarray] = [np.empty(0, int)]
    loadings: list[np.ndarray] = [np.empty((0, pooling.bases[0].loadings.shape[-1]))]
    for basis, start in zip(pooling.bases, pooling.starts, strict=True):
        if basis.shapes is not None and effect.first <= start < effect.slots.stop:
            slots.append(start - effect.first + np.arange(0, basis.size, basis.shapes.shape[1]))
            loadings.append(basis.loadings.reshape(basis.loadings.shape[-2:]))
    return np.concatenate(slots), np.concatenate(loadings)
