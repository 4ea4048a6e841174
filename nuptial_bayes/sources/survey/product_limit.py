"""Product-limit estimates of one group's curve, from weighted counts by step of age.

Counts are (..., 3, steps + 1): marriages in each step, exits, and marriages of unknown date. A
person who exits at z was seen for all the steps before z. F is returned at each step's start.
Counts may be complex, so that their imaginary parts carry derivatives.
"""

import numpy as np

from nuptial_bayes.errors import ConvergenceWarning, warn

MARRIAGE, EXIT, UNDATED = range(3)


def forward(counts: np.ndarray, partial: float) -> np.ndarray:
    """Kaplan and Meier's (1958) estimate, made self-consistent (Turnbull 1974) for the undated.

    ``partial`` is how much of the step of her interview a person has lived, on average.
    """
    marriages, exits, undated = np.moveaxis(counts, -2, 0)
    if not undated.any():
        return _kaplan_meier(marriages, exits)
    mass = ((marriages + np.roll(undated, -1, axis=-1)).real > 0).astype(counts.dtype)
    married = np.zeros_like(mass)
    for _ in range(2000):
        mass[..., -1] = mass[..., -2]  # The last step is unseen, so its neighbour stands for it.
        before = np.cumsum(mass, axis=-1) - mass
        ratio = _divide(undated, before + partial * mass)
        earlier = mass * (_from_the_end(ratio) - ratio)
        # One who married in the step of her interview exits at its start, like a dated one.
        update = _kaplan_meier(marriages + earlier, exits + undated - ratio * before)
        change, married = np.abs(update - married).max(), update
        if change < 1e-11:
            break
        mass[..., :-1] = np.diff(married)
    if change > 1e-6:
        warn(
            "So many marriages have no known age that the observed curve is unsettled. "
            "Use larger groups, or fit a model.",
            ConvergenceWarning,
        )
    return married


def backward(counts: np.ndarray) -> np.ndarray:
    """Lynden-Bell's (1971) estimate for right-truncated data: F over its last value."""
    marriages, exits = counts[..., MARRIAGE, :], counts[..., EXIT, :]
    at_risk = np.cumsum(marriages - exits, axis=-1)
    earlier = 1 - _divide(marriages, at_risk)
    earlier[earlier.real < 1e-10] = 0  # Rounding in the sum of weights.
    return np.cumprod(earlier[..., ::-1], axis=-1)[..., ::-1]


def _kaplan_meier(marriages: np.ndarray, exits: np.ndarray) -> np.ndarray:
    at_risk = _from_the_end(marriages)[..., :-1] + _from_the_end(exits)[..., 1:]
    married = np.zeros_like(marriages)
    married[..., 1:] = 1 - np.cumprod(1 - _divide(marriages[..., :-1], at_risk), axis=-1)
    return married


def _from_the_end(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def _divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom.real > 0)
