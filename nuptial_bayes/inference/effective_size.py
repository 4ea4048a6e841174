"""Allowing for a survey's design in a fit with effects, area by area.

A cluster tends to marry early or late as a whole. So clustering inflates the error in the
timing of marriage far more than in the shape of the curve. Weights are scaled to the effective
sample size for the shape, and the rest is noise in the timing, and in what else clusters move most.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.matrices import power
from nuptial_bayes.likelihood.objective import Objective

_NOISY = 2  # Directions.
_LEAST_SPREAD = 0.02  # Of the variance of areas' design effects about the common one, relatively.

# A design effect is itself uncertain, and one that is too small does more harm than one that is too
# large. So it is taken this many standard errors above its estimate.
_CAUTION = 1.28


class Allowance(NamedTuple):
    """What to divide each survey's weights by in each area, and the noise that is left."""

    for_timing: dict[int, np.ndarray]
    for_shape: dict[int, np.ndarray]
    directions: np.ndarray  # (directions, the slots that were scored)
    noise_sd: np.ndarray  # (areas, directions)


class _Scores:
    """One survey's scores in a few slots, as the sums by area that its design effects need."""

    def __init__(self, objective: Objective, source: int, theta: np.ndarray, slots: slice) -> None:
        problem = objective.problem
        (cell_of_row, weight, sampling), areas = problem.respondents(source), len(problem.labels)
        used = cell_of_row >= 0
        cell, weight, cluster = cell_of_row[used], weight[used], sampling.cluster[used]
        area = problem.group_of_cells(source)[cell]
        score = objective.scores(source, theta, slots)[cell]
        unit, example = combine([area, cluster], len(cell))
        stratum = combine([area, sampling.stratum[cluster]], len(cell))[0]
        # A row may hold several people, and a unit several identical clusters.
        squared, copies = weight**2 / sampling.count[used], sampling.copies[cluster[example]]
        if np.bincount(stratum[example], copies).max() < 2:  # No stratum has two clusters.
            stratum = area
        owner, within, n = area[example], stratum[example], np.bincount(stratum[example], copies)

        def add(groups: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
            return np.column_stack([np.bincount(groups, x, count) for x in values.T])

        def centred(groups: np.ndarray) -> np.ndarray:
            totals = np.maximum(np.bincount(groups, weight), 1e-300)[:, None]
            return score - (add(groups, weight[:, None] * score) / totals)[groups]

        def squares(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return np.stack(
                [add(groups, values * (weights * x)[:, None], areas) for x in values.T], 1
            )

        # Only strata with several clusters show how clusters vary.
        several, total = n[within] > 1, np.bincount(unit, weight)
        share = total / copies / np.bincount(stratum, weight)[within]
        # A heavy cluster pulls its stratum's mean towards itself. For equal ones this is 1 - 1/n.
        left = np.maximum(1 - 2 * share + np.bincount(within, copies * share**2)[within], 1e-9)
        sums = add(unit, weight[:, None] * centred(stratum))
        self.between = squares(owner, sums, several / left / copies)
        errors = centred(area)
        self.information = squares(area, errors, weight)
        self.alone = squares(area, errors, squared * several[unit])
        self.informative = squares(area, errors, squared).sum(axis=0)
        self.total, self.kish = (np.bincount(area, x, areas) for x in (weight, squared))
        pairs = total**2 / copies - np.bincount(unit, squared)
        self.pairs, self.pairs_seen = (
            np.bincount(owner, x, areas) for x in (pairs, pairs * several)
        )
        # Satterthwaite's degrees of freedom, from the clusters' sizes.
        sizes = total**2 / copies * several
        spread = sizes**2 / copies * n[within] / np.maximum(n[within] - 1, 1)
        spread = np.bincount(owner, spread, areas)
        self.dof = np.bincount(owner, sizes, areas) ** 2 / np.maximum(spread, 1e-300)

    def common(self, direction: np.ndarray) -> tuple[np.ndarray, float]:
        """Each area's design effect from its own weights and clusters' sizes (Kish 1965), with a
        correlation within clusters that all areas share; and that correlation.
        """
        variance = max(_along(self.information, direction).sum() / self.total.sum(), 1e-300)
        excess = _along(self.between - self.alone, direction).sum()
        correlation = np.clip(excess / variance / (self.pairs_seen.sum() or np.inf), 0, 1)
        alone = _along(self.informative, direction) / variance / self.kish.sum() or 1.0
        inflated = alone * self.kish + correlation * self.pairs
        return np.divide(
            inflated, self.total, out=np.ones_like(inflated), where=self.total > 0
        ), correlation

    def own(self, direction: np.ndarray) -> np.ndarray:
        """Each area's own design effect, shrunk toward the common one, with a margin."""
        common, correlation = self.common(direction)
        variance = _along(self.information, direction) / np.maximum(self.total, 1e-300)
        expected = _along(self.alone, direction) + correlation * variance * self.pairs_seen
        known = (expected > 0) & (self.dof > 0) & (self.pairs_seen > 0)
        if not known.any():
            return common
        ratio, spread = _along(self.between, direction)[known] / expected[known], 0.1
        for _ in range(20):  # How far the true ratios vary, by weighted moments.
            noise = 2 * (1 + spread) / self.dof[known]
            found = np.average((ratio - 1) ** 2 - noise, weights=(spread + noise) ** -2)
            spread = max(found, _LEAST_SPREAD + 3 / len(ratio))  # A few may be alike by chance.
        weight = spread / (spread + noise)
        most = (self.kish + self.pairs)[known] / self.total[known]  # If a cluster's people agree.
        common[known] *= 1 + weight * (ratio - 1)
        margin = common[known] * _CAUTION * np.sqrt(weight * noise)
        common[known] += np.clip(most - common[known], 0, margin)
        return common


def _along(matrices: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return matrices @ direction @ direction


def allow_for_designs(objective: Objective, theta: np.ndarray, slots: slice) -> Allowance:
    """From the scores at ``theta`` in a few slots, of which the first is for timing."""
    surveys = {i: _Scores(objective, i, theta, slots) for i in objective.problem.designs}
    within = np.sum([survey.information.sum(axis=0) for survey in surveys.values()], axis=0)
    excess = sum((survey.between - survey.alone).sum(axis=0) for survey in surveys.values())
    whitening = power(within, -0.5, floor=1e-9 * np.trace(within) + 1e-300)
    rest = whitening @ linalg.null_space((within @ whitening)[:1])  # Uncorrelated with the first.
    rest = (rest @ np.linalg.eigh(rest.T @ excess @ rest)[1]).T[::-1]
    directions = np.r_[np.eye(len(whitening))[:1], rest][: len(whitening)]
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    noisy, others = np.split(directions, [np.clip(len(directions) - 1, 1, _NOISY)])
    for_timing, for_shape, information, variance = {}, {}, 1e-300, 0.0
    for i, survey in surveys.items():
        own = np.array([survey.own(direction) for direction in noisy])
        shape = np.median([survey.common(direction)[0] for direction in others] or own, axis=0)
        own = np.maximum(own, np.minimum(shape, 1))
        for_timing[i], for_shape[i] = own.max(axis=0), np.minimum(shape, own.max(axis=0))
        scaled = np.array([_along(survey.information, x) for x in noisy]) / for_shape[i]
        information += scaled
        variance += scaled * np.maximum(own / for_shape[i] - 1, 0)
    return Allowance(for_timing, for_shape, noisy, np.maximum(variance**0.5 / information, 1e-4).T)
