"""Draws from a fit's priors, laid out as its posterior draws are."""

from collections.abc import Mapping

import numpy as np

from nuptial_bayes.errors import FitError
from nuptial_bayes.inference.hierarchy import Hierarchy
from nuptial_bayes.models.priors import Normal, Priors, Range
from nuptial_bayes.results.state import State


def prior_sample(
    state: State, ranges: Mapping[str, Range], draws: int, rng: np.random.Generator
) -> np.ndarray:
    """The priors' centre and then draws from them: (1 + draws, groups, coefficients)."""
    if state.method == "mle":
        raise FitError("Maximum likelihood has no priors. Fit with method='laplace' or 'nuts'.")
    priors = Priors({k: ends[1] if k.endswith("_spread") else ends for k, ends in ranges.items()})

    def standard(size: int) -> np.ndarray:
        z = rng.standard_normal((1 + draws, len(state.solution.point), size))
        z[0] = 0
        return z

    def normal(prior: Normal) -> np.ndarray:
        root = np.linalg.cholesky(np.linalg.inv(prior.precision))
        return prior.mean + standard(len(prior.mean)) @ root.T

    misfits, effects = normal(priors.misfits(len(state.misfits))), state.effects
    if effects is None:
        return np.concatenate([normal(priors.coefficients(state.layout)), misfits], axis=-1)
    design = effects.design(state.layout.design(state.patterns), state.patterns)
    hierarchy = Hierarchy(effects, design, priors)
    scales = hierarchy.spreads * np.abs(standard(len(hierarchy.spreads)))
    scales[0] = hierarchy.spreads * 0.6745  # The median of a half-normal.
    spatial = scales[..., -1:] * standard(hierarchy.basis.shape[1]) @ hierarchy.basis.T
    blocks = [
        scales[..., np.tile(effects.scales_of(level), len(table))]
        * standard(len(table) * len(effects.kinds))
        for level, table in enumerate(effects.areas.tables)
    ]
    parts = [normal(hierarchy.prior), spatial, *blocks, np.log(scales), misfits]
    return np.concatenate(parts, axis=-1)
