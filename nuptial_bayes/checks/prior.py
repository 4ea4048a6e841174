"""Draws from a fit's priors, laid out as its posterior draws are."""

from collections.abc import Mapping

import numpy as np

from nuptial_bayes.effects.priors import Normal, Priors
from nuptial_bayes.errors import FitError
from nuptial_bayes.models.parameter import Range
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

    nuisance = normal(priors.nuisance(state.nuisance))
    if (pooling := state.pooling) is None:
        return np.concatenate([normal(priors.coefficients(state.layout)), nuisance], axis=-1)
    mean, precision = pooling.fixed_prior(state.layout, state.patterns, priors)
    size = np.count_nonzero(precision.diagonal())
    fixed = normal(Normal(mean[:size], precision[:size, :size]))
    effects = pooling.prior_draws(fixed, pooling.spreads(priors), standard)
    return np.concatenate([effects, nuisance], axis=-1)
