"""The error in carrying a fit's trends to cohorts that it did not see."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.labels import describe, distinct_rows
from nuptial_bayes._util.seeds import generator
from nuptial_bayes.effects.effect import Effect
from nuptial_bayes.effects.pooling import SCALES, Pooling


class Innovation(NamedTuple):
    """How far the trends of one effect stray, for each pair of a unit and an unseen cohort."""

    amounts: Any  # (1 + draws, pairs, directions).
    pair: Any  # Of each row. The last pair is for the cohorts that the fit saw, and is zero.
    loadings: Any  # (directions, predictors).

    def added(self) -> Any:
        """To the predictors of each row. The amounts may also be those of one draw."""
        return self.amounts[..., self.pair, :] @ self.loadings


def innovations(
    pooling: Pooling, theta: np.ndarray, table: pd.DataFrame, units: np.ndarray, key: str
) -> list[Innovation]:
    """What trends add to the predictors of unseen cohorts, beyond their expected course.

    The arguments are as for `Pooling.slots`. A unit's draws are the same for any rows.
    """
    if not (pooling.timeline and pooling.forecasts and len(theta) > 1):
        return []
    date, _, errors = pooling.timeline.predict(pooling.cohorts(table))
    if not errors.size:
        return []
    scales, found = np.exp(pooling.split(theta)[SCALES]), []
    (ahead,) = np.nonzero(np.count_nonzero(errors, axis=1)[date])
    for effect, unit in zip(pooling.effects, units[ahead].T, strict=True):
        slots, loadings = _trending(pooling, effect)
        if not len(slots):
            continue
        fixed = np.broadcast_to(effect.fixed_sd, effect.shape)[:, slots]
        labels, place = distinct_rows(table.iloc[ahead][list(effect.units)])
        pair, example = combine([place, date[ahead]], len(ahead))
        amounts = np.zeros((len(theta), len(example) + 1, len(slots)))
        for i, label in enumerate(describe(labels)):
            (own,) = np.nonzero(place[example] == i)
            number = unit[example[own[0]]]
            sd = fixed[number] if number >= 0 else np.quantile(fixed, 0.75, axis=0)
            shape = errors.shape[1], len(theta), len(slots)
            noise = generator(0, key, effect.name, label).standard_normal(shape)
            noise *= sd * scales[:, effect.scale_of[slots]]
            strayed = np.tensordot(errors[date[ahead[example[own]]]], noise, 1)
            amounts[1:, own] = strayed.swapaxes(0, 1)[1:]
        of_rows = np.full(len(table), len(example))
        of_rows[ahead] = pair
        found.append(Innovation(amounts, of_rows, loadings))
    return found


def most_directions(pooling: Pooling) -> int:
    """The largest number of directions in which any effect has a trend."""
    return max(len(_trending(pooling, effect)[0]) for effect in pooling.effects)


def _trending(pooling: Pooling, effect: Effect) -> tuple[np.ndarray, np.ndarray]:
    """An effect's first slot for each direction that has a trend, and those directions."""
    slots: list[np.ndarray] = [np.empty(0, int)]
    loadings: list[np.ndarray] = [np.empty((0, pooling.bases[0].loadings.shape[-1]))]
    for basis, start in zip(pooling.bases, pooling.starts, strict=True):
        if basis.shapes is not None and effect.first <= start < effect.slots.stop:
            slots.append(start - effect.first + np.arange(0, basis.size, basis.shapes.shape[1]))
            loadings.append(basis.loadings.reshape(basis.loadings.shape[-2:]))
    return np.concatenate(slots), np.concatenate(loadings)
