"""Ranks, tail probabilities and simultaneous bands, from a point (row 0) and its draws."""

import numpy as np


def ranks(sample: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Each group's place from the smallest, within its family. Ties share the mean place."""
    from scipy.stats import rankdata

    # A group that has a point but no draws must still take up a place in each draw.
    filled = np.where(np.isnan(sample) | np.isnan(sample[0]), sample[0], sample)
    result = np.empty(sample.shape)
    for member in np.unique(family):
        own = family == member
        result[:, own] = rankdata(filled[:, own], axis=1, nan_policy="omit")
    return np.where(np.isnan(sample), np.nan, result)


def share_positive(sample: np.ndarray) -> np.ndarray:
    """The share of the draws above zero. NaN if there are none, or if any is unknown."""
    if len(sample) == 1:
        return np.full(sample.shape[1:], np.nan)
    return np.where(np.isnan(sample).any(axis=0), np.nan, (sample[1:] > 0).mean(axis=0))


def simultaneous_band(sample: np.ndarray, prob: float) -> np.ndarray:
    """Lower and upper limits that hold this share of each group's whole curves.

    The limits are the same order statistic at every age (Besag, Green, Higdon and Mengersen 1995),
    which suits the skewed draws of a share near 0 or 1.
    """
    from scipy.stats import rankdata

    band = np.full((2, *sample.shape[1:]), np.nan)
    for group in range(sample.shape[1] if len(sample) > 2 else 0):
        known = ~np.isnan(sample[:, group]).any(axis=0)
        if known.any():
            draws = sample[1:, group, known].round(12)  # Rounding error is not variation.
            depth = np.minimum(*(rankdata(sign * draws, "max", axis=0) for sign in (1, -1)))
            k = int(np.quantile(depth.min(axis=1), 1 - prob, method="lower"))
            # The draws that set a limit count as inside it, so a new curve needs one more place.
            k = max(k - 1, 1)
            band[:, group, known] = np.sort(draws, axis=0)[[k - 1, -k]]
    return band
