"""The normal approximation at an optimum, with allowance for estimated misfit scales."""

from typing import NamedTuple

import numpy as np

from nuptial_bayes.inference.newton import Optimum
from nuptial_bayes.likelihood.problem import Objective
from nuptial_bayes.models.priors import Normal

_FLAT = 1e-3  # Less curvature than this is a standard error above 30 on a link's scale.
LEAST_DOF = 0.5


class Curvature(NamedTuple):
    """For each group, ``coefficients = centre + root @ (stretch * z)`` with z standard normal.

    ``shares`` says how much of the precision along each column of ``root`` is inversely
    proportional to each squared misfit, and so how `stretch` follows the misfits.
    """

    centre: np.ndarray  # (groups, coefficients + misfits)
    root: np.ndarray  # (groups, coefficients, coefficients)
    flat: np.ndarray  # (groups, coefficients, coefficients)
    shares: np.ndarray  # (groups, misfits, coefficients)
    dof: np.ndarray  # (groups, misfits); infinite where a group has no rows of that census.
    misfit_sd: np.ndarray  # (groups, misfits), of the logs


def power(matrices: np.ndarray, exponent: float, floor: float = 0) -> np.ndarray:
    """A power of symmetric matrices whose eigenvalues are first made positive."""
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors * np.maximum(np.abs(values), floor)[..., None, :] ** exponent
    return scaled @ vectors.swapaxes(-1, -2)


def curvature(objective: Objective, prior: Normal, optimum: Optimum) -> Curvature:
    """Invert the information, leaving out the directions in which a likelihood is flat."""
    problem, centre = objective.problem, optimum.theta.copy()
    size = objective.size - len(problem.misfits)
    converged = optimum.converged[:, None, None]
    information = np.where(converged, optimum.at.information[:, :size, :size], np.eye(size))
    values, vectors = np.linalg.eigh(information)
    least = np.maximum(_FLAT, 10 * objective.backend.epsilon * values[:, -1:])
    is_flat = (values < least) & (not prior.precision.any())
    flat = (vectors * is_flat[:, None, :]) @ vectors.swapaxes(1, 2)
    kept = vectors * ~is_flat[:, None, :]
    root = kept / np.sqrt(np.maximum(np.abs(values), 1e-12))[:, None, :]
    if not problem.misfits:
        empty = np.empty((len(centre), 0))
        return Curvature(centre, root, flat, np.empty((len(centre), 0, size)), empty, empty)

    def censuses(theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Each census's information on the whitened scale: (groups, misfits, size, size)."""
        parts = [objective.terms[i].derivatives(theta).information for i in problem.misfits]
        whitened = root.swapaxes(1, 2) @ np.stack(parts)[..., :size, :size] @ root
        return np.where(converged, whitened, 0).swapaxes(0, 1)

    # The joint optimum understates a misfit, as dividing by n understates a residual variance.
    before = censuses(centre, root)
    rows = np.stack([problem.per_group(i) for i in problem.misfits], axis=1)
    dof = np.where(rows > 0, rows - np.trace(before, axis1=2, axis2=3), np.inf)
    inflation = np.log(np.clip(rows / np.maximum(dof, LEAST_DOF), 1, None)) / 2
    centre[:, size:] = np.where(dof < LEAST_DOF, np.log(0.05), centre[:, size:] + inflation)
    after = censuses(centre, root)
    step = np.r_[np.zeros(size), np.full(len(problem.misfits), 0.01)]
    dependent = (after - censuses(centre + step, root)) / -np.expm1(-0.02)

    again = power(np.eye(size) + (after - before).sum(axis=1), -0.5, floor=1e-12)
    again = again @ np.linalg.eigh(again @ dependent.sum(axis=1) @ again)[1]
    shares, whole = (np.einsum("gik,gmij,gjk->gmk", again, x, again) for x in (dependent, after))
    shares = np.clip(shares, 0, 1)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    # Counts that fit to within chance say little of how small the misfit is.
    sensed = np.minimum(shares.sum(axis=2) / np.maximum(whole.sum(axis=2), 1e-12), 1)
    precision = 2 * np.clip(dof, 0, rows) * sensed**2 + np.diagonal(prior.precision)[size:]
    return Curvature(centre, root @ again, flat, shares, dof, np.maximum(precision, 1e-2) ** -0.5)
