"""Estimating a pooled model's scales, with the effects integrated out by Laplace's method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nuptial_bayes.inference.curvature import power
from nuptial_bayes.inference.hierarchy import Factor, Hierarchy
from nuptial_bayes.inference.newton import maximise
from nuptial_bayes.likelihood.problem import Objective
from nuptial_bayes.likelihood.term import Derivatives
from nuptial_bayes.models.priors import Normal

_MOST_ROUNDS = 60
_TOLERANCE = 0.1  # Of the next step in the scales, in standard errors.


class Marginal(NamedTuple):
    """The approximation at the mode of the log scales and log misfits, together ``hyper``."""

    hyper: np.ndarray
    hyper_covariance: np.ndarray
    mean: np.ndarray  # Of the latent vector: its mode, corrected for skewness.
    sensitivity: np.ndarray  # Of the mode to each of hyper: (latent, hyper).
    factor: Factor
    loglik: float
    rounds: int
    converged: bool


class _Conditional:
    """The posterior of the latent vector at given scales and misfits."""

    def __init__(self, objective: Objective, hierarchy: Hierarchy) -> None:
        self.objective, self.hierarchy = objective, hierarchy
        self._last: tuple[np.ndarray, Derivatives] | None = None

    def likelihood(self, latent: np.ndarray, hyper: np.ndarray) -> Derivatives:
        theta = self.hierarchy.theta(latent, hyper)
        if self._last is None or not np.array_equal(theta, self._last[0]):
            self._last = theta, self.objective(theta)
        return self._last[1]

    def mode(self, latent: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Factor | None]:
        """The mode and the precision there, or None if it was not found."""
        h, log_scales = self.hierarchy, hyper[: len(self.hierarchy.spreads)]
        precisions = h.precisions(log_scales)
        factors: list[Factor] = []

        def evaluate(batch: np.ndarray, _: np.ndarray) -> Derivatives:
            (x,) = batch
            at = self.likelihood(x, hyper)
            value = at.value.sum() - precisions @ x**2 / 2 + h.prior.log_density(x[h.fixed])
            with np.errstate(invalid="ignore"):
                gradient = h.from_areas(at.gradient[:, : h.width]) - precisions * x
            gradient[h.fixed] -= h.prior.precision @ (x[h.fixed] - h.prior.mean)
            parts = (value, gradient, at.information[:, : h.width, : h.width], at.magnitude.sum())
            return Derivatives(*(np.array([part]) for part in parts))

        def solve(information: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            factors[:] = [Factor(h, information[0], log_scales)]
            return factors[0].solve(gradient[0])[None]

        tolerance = 1e-5 * len(latent) + 1e-3
        epsilon = self.objective.backend.epsilon
        found = maximise(evaluate, latent[None], epsilon, solve=solve, tolerance=tolerance)
        if not found.converged[0]:
            return latent, None
        return found.theta[0] + factors[0].solve(found.at.gradient[0]), factors[0]


def integrate(
    objective: Objective,
    hierarchy: Hierarchy,
    misfit_prior: Normal,
    start: np.ndarray,
    report: Callable[[], object],
) -> Marginal | None:
    """Find the mode of the scales' marginal posterior; None if the effects have no mode.

    Steps use the gradient of the Laplace approximation and the average information (Gilmour,
    Thompson and Cullis 1995). ``start`` is the model's coefficients and then the log misfits.
    """
    h, conditional = hierarchy, _Conditional(objective, hierarchy)
    scales, misfits = len(h.spreads), len(misfit_prior.mean)
    latent = np.zeros(len(h.scale_of))
    latent[h.fixed][: len(start) - misfits] = start[: len(start) - misfits]
    hyper = np.r_[np.log(h.spreads / 4), start[len(start) - misfits :]]
    reach, previous = np.ones(len(hyper)), np.zeros(len(hyper))
    rounds = 0
    while True:
        rounds += 1
        latent, factor = conditional.mode(latent, hyper)
        if factor is None:
            return None
        at, precisions = conditional.likelihood(latent, hyper), h.precisions(hyper[:scales])
        variances, covariance = factor.covariances()
        covariance = np.pad(covariance, [(0, 0), (0, misfits), (0, misfits)])
        theta = h.theta(latent, hyper)
        skew = np.sum([term.skew(theta, covariance) for term in objective.terms.values()], axis=0)
        shift = factor.solve(h.from_areas(skew[:, : h.width]))

        # How each of hyper pulls on the gradient in the latent vector, and so moves the mode.
        pulls = [2 * precisions * latent * (h.scale_of == i) for i in range(scales)]
        pulls += [-h.from_areas(at.information[:, : h.width, h.width + i]) for i in range(misfits)]
        sensitivity = np.column_stack([factor.solve(pull) for pull in pulls])
        from_data = h.by_scale(precisions * (latent**2 + variances)) - h.counts
        from_data = (
            np.r_[from_data, (at.gradient + skew)[:, h.width :].sum(axis=0)]
            + np.array(pulls) @ shift
        )
        ratio = np.exp(2 * hyper[:scales]) / h.spreads**2
        from_prior = misfit_prior.precision @ (misfit_prior.mean - hyper[scales:])
        gradient = from_data + np.r_[1 - ratio, from_prior]

        own = np.einsum("aii->i", at.information)[h.width :]
        information = np.diag(np.r_[2 * h.by_scale(precisions * latent**2), own])
        information = power(information - np.array(pulls) @ sensitivity / 2, 1)
        # Near zero, where the average information vanishes, the log scale itself has curvature.
        extra = np.maximum(2, 2 * (ratio - from_data[:scales]))
        information += np.diag(np.r_[extra, misfit_prior.precision.diagonal()])
        hyper_covariance = np.linalg.inv(information)
        step = hyper_covariance @ gradient
        report()
        converged = (np.abs(step) < _TOLERANCE * np.sqrt(hyper_covariance.diagonal())).all()
        if converged or rounds == _MOST_ROUNDS:
            break
        overshot = step * previous < -0.5 * previous**2
        reach = np.where(
            overshot, np.minimum(reach, np.abs(previous)) / 2, np.minimum(2 * reach, 1)
        )
        previous = np.clip(step, -reach, reach)
        hyper = hyper + previous
        latent = latent + sensitivity @ previous * (np.abs(previous).max() < 0.3)
    return Marginal(
        hyper,
        hyper_covariance,
        latent + shift,
        sensitivity,
        factor,
        at.value.sum(),
        rounds,
        bool(converged),
    )
