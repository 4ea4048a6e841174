"""Bounds for random results, each from the distribution of its statistic.

A seed fixes neither a chain across processors nor a stream across releases, so a bound has to hold
for any random numbers. Sound code exceeds one of these with the chance FALSE_ALARM, which is shared
among ``comparisons``. A test adds the error of an approximation separately. To try other random
numbers, set NUPTIAL_BAYES_TEST_SEED to 1, 2, ...
"""

import os

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-3
# What one of our NUTS draws is worth, in independent draws, for an sd or an R-hat. ArviZ's ESS of
# the squared errors is about half of the draws, and 0.4 in a skewed posterior.
NUTS_WORTH = 0.4


def sds(comparisons=1, dof=np.inf):
    """How many standard errors an estimate may be off: 3.3 for one, and 3.9 for the worst of 10."""
    return stats.t.isf(FALSE_ALARM / 2 / comparisons, dof)


def mean_error(draws, comparisons=1):
    """Of the mean of so many effective draws, in their sds. Also of a correlation that is 0."""
    return sds(comparisons) / np.sqrt(draws)


def sd_error(draws, comparisons=1, kurtosis=3):
    """Of the sd of so many effective draws, as a share of it. A variance has twice as much."""
    return sds(comparisons) * np.sqrt((kurtosis - 1) / (4 * draws))


def share_error(share, draws, comparisons=1):
    """Of a share of many draws."""
    return sds(comparisons) * np.sqrt(share * (1 - share) / draws)


def quantile_error(law, share, draws, comparisons=1):
    """Of a quantile of draws from a SciPy distribution."""
    return share_error(share, draws, comparisons) / law.pdf(law.ppf(share))


def share_range(share, trials, comparisons=1):
    """The least and the greatest share of hits, where hits or misses are too few to be normal."""
    return np.array(stats.binom.interval(1 - FALSE_ALARM / comparisons, trials, share)) / trials


def most_r_hat(draws, chains, comparisons=1):
    """Of chains that have mixed and are worth so many draws: their halves' means are normal.

    Pass the worth that is expected, not the run's own ESS, which a stuck chain would lower.
    """
    halves = 2 * chains
    between = stats.chi2.isf(FALSE_ALARM / comparisons, halves - 1) / (halves - 1)
    return np.sqrt(1 + between * halves / draws)


def reseed():
    """Mix NUPTIAL_BAYES_TEST_SEED, unless it is unset or 0, into every new generator."""
    extra, plain = int(os.environ.get("NUPTIAL_BAYES_TEST_SEED") or 0), np.random.default_rng

    def mixed(seed=None):
        if isinstance(seed, int | np.integer | list | tuple):
            seed = np.random.SeedSequence(seed, spawn_key=[extra])
        return plain(seed)

    if extra:
        np.random.default_rng = mixed
