"""The normal approximation at an optimum, with allowance for estimated misfit scales."""

from typing import NamedTuple

import numpy as np

from nuptial_bayes.inference.newton import Optimum
from nuptial_bayes.likelihood.problem import Objective
from nuptial_bayes.likelihood.rows import CountRows
from nuptial_bayes.likelihood.term import Term
from nuptial_bayes.models.priors import Normal

FLAT = 1e-3  # Less curvature than this is a standard error above 30 on a link's scale.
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


def curvature(objective: Objective, prior: Normal, optimum: Optimum, sampling: bool) -> Curvature:
    """Invert the information, leaving out the directions in which a likelihood is flat.

    For ``sampling``, the shares follow the misfit alone. Otherwise they cover a census's whole
    variance, as in quasi-likelihood: a few rows that lie within chance do not show that there is
    no misfit.
    """
    problem, centre = objective.problem, optimum.theta.copy()
    size = objective.size - len(problem.misfits)
    converged = optimum.converged[:, None, None]
    information = np.where(converged, optimum.at.information[:, :size, :size], np.eye(size))
    values, vectors = np.linalg.eigh(information)
    least = np.maximum(FLAT, 10 * objective.backend.epsilon * values[:, -1:])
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
    for m, source in enumerate(problem.misfits):
        own = np.clip(dof[:, m], LEAST_DOF, np.maximum(rows[:, m], 1))
        unbiased = _unbiased_misfit(objective.terms[source], optimum.theta, size + m, own)
        centre[:, size + m] = np.where(dof[:, m] < LEAST_DOF, np.log(0.05), unbiased)
    after = censuses(centre, root)
    step = np.r_[np.zeros(size), np.full(len(problem.misfits), 0.01)]
    dependent = (after - censuses(centre + step, root)) / -np.expm1(-0.02)

    again = power(np.eye(size) + (after - before).sum(axis=1), -0.5, floor=1e-12)
    varying = dependent if sampling else after
    again = again @ np.linalg.eigh(again @ varying.sum(axis=1) @ again)[1]
    shares, part, whole = (
        np.einsum("gik,gmij,gjk->gmk", again, x, again) for x in (varying, dependent, after)
    )
    shares = np.clip(shares, 0, 1)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    # Counts that fit to within chance say little of how small the misfit is.
    sensed = np.clip(part.sum(axis=2) / np.maximum(whole.sum(axis=2), 1e-12), 0, 1)
    precision = 2 * np.clip(dof, 0, rows) * sensed**2 + np.diagonal(prior.precision)[size:]
    return Curvature(centre, root @ again, flat, shares, dof, np.maximum(precision, 1e-2) ** -0.5)


def _unbiased_misfit(term: Term, theta: np.ndarray, place: int, dof: np.ndarray) -> np.ndarray:
    """Each group's log misfit, raised until its scaled deviance is its degrees of freedom."""
    rows, group, found = term.packed.rows, term.group[term.packed.pattern], theta[:, place]
    count = np.maximum(np.bincount(group, minlength=len(theta)), 1)
    if not isinstance(rows, CountRows):
        return found + np.log(count / dof) / 2

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, len(theta))

    with np.errstate(all="ignore"):
        log_inflation = np.log1p(rows.excess * np.exp(2 * found[group]))
        deviance = total(2 * (term.packed.constant - term.row_values(theta)) - log_inflation)
        usual = np.exp(total(np.log1p(rows.excess)) / count)
        wanted = (1 + usual * np.exp(2 * found)) * deviance / dof
        return np.fmax(found, np.log((wanted - 1) / usual) / 2)
