"""A safeguarded Newton method for a batch of independent problems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nuptial_bayes.likelihood.part import Derivatives

_LONGEST = 3.0  # Of a step, in centred and scaled coefficients.
_MOST_EVALUATIONS = 200


class Optimum(NamedTuple):
    theta: np.ndarray
    at: Derivatives
    converged: np.ndarray
    steps: np.ndarray


def maximise(
    evaluate: Callable[[np.ndarray, np.ndarray], Derivatives],
    start: np.ndarray,
    epsilon: float,
    *,
    solve: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    tolerance: float = 1e-9,
    report: Callable[[int], object] = lambda finished: None,
) -> Optimum:
    """Maximise each problem (a row of ``start``), with one evaluation of all per round.

    A problem whose step fails shortens it while the others go on. One has converged when a full
    step would gain less than ``tolerance``, which also happens on the way to a bound.

    Parameters
    ----------
    evaluate
        Takes the coefficients, and which problems are still wanted.
    epsilon
        The relative rounding error of the evaluation.
    solve
        Every problem's step, from its coefficients and gradient, if the information is no matrix.
    report
        Told after each round how many problems have just finished.
    """
    count, theta = len(start), start.copy()
    at = evaluate(theta, np.ones(count, bool))
    active = moved = _finite(at)
    step, gain, size = np.zeros_like(theta), np.full(count, np.inf), np.ones(count)
    converged, steps, finished = np.zeros(count, bool), np.zeros(count, int), 0
    for _ in range(_MOST_EVALUATIONS):
        if moved.any():
            gradient = at.gradient[moved]
            step[moved] = (
                solve(theta, at.gradient)[moved]
                if solve
                else _step(at.information[moved], gradient, epsilon)
            )
            gain[moved] = (step[moved] * gradient).sum(axis=1)
            size[moved] = _LONGEST / np.maximum(np.abs(step[moved]).max(axis=1), _LONGEST)
        # A gain that rounding error hides from the line search is as good as none.
        stalled = size < 1e-7
        converged |= active & ((gain < max(tolerance, 100 * epsilon)) | stalled & (gain < 1e-3))
        active = active & ~converged & ~stalled
        report(count - active.sum() - finished)
        finished = count - active.sum()
        if not active.any():
            break
        trial = np.where(active[:, None], theta + size[:, None] * step, theta)
        new = evaluate(trial, active)
        with np.errstate(invalid="ignore"):
            enough = new.value >= at.value + 1e-4 * size * gain - 8 * epsilon * at.magnitude
        moved = active & _finite(new) & enough
        for kept, found in zip((theta, *at), (trial, *new), strict=True):
            kept[moved] = found[moved]
        steps += moved
        size[~moved] *= 0.3
    return Optimum(theta, at, converged, steps)


def _finite(at: Derivatives) -> np.ndarray:
    return np.all([np.isfinite(part).reshape(len(part), -1).all(axis=1) for part in at], axis=0)


def _step(information: np.ndarray, gradient: np.ndarray, epsilon: float) -> np.ndarray:
    """Newton's step, turned uphill where the curvature is wrong and cut short where it is flat."""
    scale = np.sqrt(np.maximum(np.abs(information).max(axis=2) * 1e-8, 1e-8))
    scale = np.maximum(scale, np.sqrt(np.abs(np.diagonal(information, axis1=1, axis2=2))))
    values, vectors = np.linalg.eigh(information / scale[:, :, None] / scale[:, None, :])
    vectors /= scale[:, :, None]
    lengths = (gradient[:, None, :] @ vectors)[:, 0] / np.maximum(np.abs(values), 100 * epsilon)
    longest = _LONGEST / np.abs(vectors).max(axis=1)
    step = (vectors @ np.clip(lengths, -longest, longest)[..., None])[..., 0]
    return step * (information.any(axis=2) | (gradient != 0))  # Rounding must not move the unseen.
