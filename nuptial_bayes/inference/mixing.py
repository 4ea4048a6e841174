"""How well chains have mixed (Vehtari and others 2021), for thousands of quantities at once."""

import numpy as np
from scipy.special import ndtri

from nuptial_bayes._util.progress import import_numpyro


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of (chains, draws, ...); NaN for a constant."""
    import_numpyro()
    from numpyro.diagnostics import effective_sample_size, gelman_rubin
    from scipy.stats import rankdata

    half = draws.shape[1] // 2
    flat = draws.reshape(*draws.shape[:2], -1)
    r_hat, ess = np.full((2, flat.shape[2]), np.nan)
    with np.errstate(invalid="ignore"):
        varying = np.flatnonzero(np.ptp(flat, axis=(0, 1)) > 0)

    def scores(x: np.ndarray) -> np.ndarray:
        ranks = rankdata(x.reshape(-1, x.shape[2]).T, axis=1).T
        return ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(x.shape)

    for columns in np.array_split(varying, len(varying) // 256 + 1) if len(varying) else ():
        split = np.concatenate([flat[:, :half, columns], flat[:, -half:, columns]])
        bulk, tail = scores(split), scores(np.abs(split - np.median(split, axis=(0, 1))))
        with np.errstate(invalid="ignore", divide="ignore"):
            r_hat[columns] = np.fmax(gelman_rubin(bulk), gelman_rubin(tail))
            size, total = effective_sample_size(bulk), 2 * half * len(draws)
        # Strongly alternating chains can give an estimate beyond any bound, or below zero.
        most = total * np.log10(total)
        ess[columns] = np.where(size > 0, np.minimum(size, most), most)
    return r_hat.reshape(draws.shape[2:]), ess.reshape(draws.shape[2:])
