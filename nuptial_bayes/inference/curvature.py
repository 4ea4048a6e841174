"""The normal approximation at an optimum, with allowance for estimated error scales."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nuptial_bayes._util.matrices import power
from nuptial_bayes.effects.priors import Normal
from nuptial_bayes.inference.newton import Optimum
from nuptial_bayes.likelihood.objective import Objective
from nuptial_bayes.likelihood.part import Derivatives

FLAT = 1e-3  # Less curvature than this is a standard error above 30 on a link's scale.
LEAST_DOF = 0.5


class Curvature(NamedTuple):
    """For each group, ``coefficients = centre + root @ (stretch * z)`` with z standard normal.

    ``shares`` says how much of the precision along each column of ``root`` is inversely
    proportional to each squared error scale, such as a census's misfit.
    """

    centre: np.ndarray  # (groups, coefficients + scales)
    root: np.ndarray  # (groups, coefficients, coefficients)
    flat: np.ndarray  # (groups, coefficients, coefficients)
    shares: np.ndarray  # (groups, scales, coefficients)
    dof: np.ndarray  # (groups, scales); infinite where a group has no rows of that source.
    scale_sd: np.ndarray  # (groups, scales), of the logs


def curvature(
    objective: Objective,
    prior: Normal,
    optimum: Optimum,
    sampling: bool,
    evaluate: Callable[..., Derivatives] | None = None,
) -> Curvature:
    """Invert the information, leaving out the directions in which a likelihood is flat.

    For ``sampling``, the shares follow the misfit alone. Otherwise they cover a census's whole
    variance, as in quasi-likelihood: a few rows that lie within chance do not show that there is
    no misfit. ``evaluate`` takes the objective's place, to give the information in other terms.
    """
    problem, centre = objective.problem, optimum.theta.copy()
    size = objective.size - len(problem.error_scales)
    converged = optimum.converged[:, None, None]
    information = np.where(converged, optimum.at.information[:, :size, :size], np.eye(size))
    values, vectors = np.linalg.eigh(information)
    least = np.maximum(FLAT, 10 * objective.backend.epsilon * values[:, -1:])
    is_flat = (values < least) & (not prior.precision.any())
    flat = (vectors * is_flat[:, None, :]) @ vectors.swapaxes(1, 2)
    kept = vectors * ~is_flat[:, None, :]
    root = kept / np.sqrt(np.maximum(np.abs(values), 1e-12))[:, None, :]
    if not problem.error_scales:
        empty = np.empty((len(centre), 0))
        return Curvature(centre, root, flat, np.empty((len(centre), 0, size)), empty, empty)

    def by_source(theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Each source's information on the whitened scale: (groups, scales, size, size)."""
        parts = [
            (evaluate or objective)(theta, sources=[i]).information for i in problem.error_scales
        ]
        whitened = root.swapaxes(1, 2) @ np.stack(parts)[..., :size, :size] @ root
        return np.where(converged, whitened, 0).swapaxes(0, 1)

    # The joint optimum understates a misfit, as dividing by n understates a residual variance.
    before = by_source(centre, root)
    rows = np.stack([problem.per_group(i) for i in problem.error_scales], axis=1)
    dof = np.where(rows > 0, rows - np.trace(before, axis1=2, axis2=3), np.inf)
    for m, source in enumerate(problem.error_scales):
        own = np.clip(dof[:, m], LEAST_DOF, np.maximum(rows[:, m], 1))
        part = objective.parts[source]
        unbiased = problem.cells[source].unbiased_scale(
            part.given,
            part.row_values(optimum.theta),
            part.group[part.given.pattern],
            optimum.theta[:, size + m],
            own,
        )
        centre[:, size + m] = np.where(dof[:, m] < LEAST_DOF, np.log(0.05), unbiased)
    after = by_source(centre, root)
    step = np.r_[np.zeros(size), np.full(len(problem.error_scales), 0.01)]
    dependent = (after - by_source(centre + step, root)) / -np.expm1(-0.02)

    again = power(np.eye(size) + (after - before).sum(axis=1), -0.5, floor=1e-12)
    varying = dependent if sampling else after
    again = again @ np.linalg.eigh(again @ varying.sum(axis=1) @ again)[1]
    shares, moving, whole = (
        np.einsum("gik,gmij,gjk->gmk", again, x, again) for x in (varying, dependent, after)
    )
    shares = np.clip(shares, 0, 1)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    # Counts that fit to within chance say little of how small the misfit is.
    sensed = np.clip(moving.sum(axis=2) / np.maximum(whole.sum(axis=2), 1e-12), 0, 1)
    precision = 2 * np.clip(dof, 0, rows) * sensed**2 + np.diagonal(prior.precision)[size:]
    return Curvature(centre, root @ again, flat, shares, dof, np.maximum(precision, 1e-2) ** -0.5)
