"""Scaling a survey's weights to each area's effective sample size, for pooled fits."""

import numpy as np

from nuptial_bayes._util.codes import combine
from nuptial_bayes.likelihood.objective import Objective


def design_effects(objective: Objective, source: int, theta: np.ndarray, timing: int) -> np.ndarray:
    """Each area's design effect on the score of the coefficient ``timing``.

    An area has too few clusters to estimate its own. So the weights' part (Kish 1965) and the
    clusters' sizes are its own, and the correlation within clusters is estimated from all areas.
    """
    problem = objective.problem
    (cell_of_row, weight, sampling), areas = problem.respondents(source), len(problem.labels)
    used = cell_of_row >= 0
    cell, weight, cluster = cell_of_row[used], weight[used], sampling.cluster[used]
    area = problem.group_of_cells(source)[cell]
    score = objective.scores(source, theta, slice(timing, timing + 1))[cell, 0]
    unit, example = combine([area, cluster], len(cell))
    stratum = combine([area, sampling.stratum[cluster]], len(cell))[0]
    clusters = np.bincount(stratum[example])
    if clusters.max() < 2:  # Strata so fine that none has two clusters: use the areas instead.
        stratum, clusters = area, np.bincount(area[example])

    def centred(within: np.ndarray) -> np.ndarray:
        totals = np.bincount(within, weight)
        return (
            score - (np.bincount(within, weight * score) / np.where(totals > 0, totals, 1))[within]
        )

    # Only strata with several clusters show how clusters vary.
    seen, n = clusters[stratum] > 1, clusters[stratum[example]]
    share = np.bincount(unit, weight) / np.bincount(stratum, weight)[stratum[example]]
    # A heavy cluster pulls its stratum's mean towards itself. With equal ones this is 1 - 1 / n.
    left = 1 - 2 * share + np.bincount(stratum[example], share**2)[stratum[example]]
    between = (np.bincount(unit, weight * centred(stratum)) ** 2 / np.maximum(left, 1e-9))[
        n > 1
    ].sum()
    squares = weight * centred(area) ** 2
    variance = squares.sum() / weight.sum()
    alone = np.bincount(area, weight**2, areas)
    informative = (weight * squares).sum() / (variance * alone.sum()) if variance > 0 else 1.0
    pairs = np.bincount(unit, weight) ** 2 - np.bincount(unit, weight**2)
    correlation = 0.0
    if sampling.clustered and variance > 0 and pairs[n > 1].sum() > 0:
        excess = between - (weight * squares)[seen].sum()
        correlation = np.clip(excess / (variance * pairs[n > 1].sum()), 0, 1)
    totals = np.bincount(area, weight, areas)
    inflated = informative * alone + correlation * np.bincount(area[example], pairs, areas)
    return np.divide(inflated, totals, out=np.ones(areas), where=totals > 0)
