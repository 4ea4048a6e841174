"""Estimating the scales of effects, with the effects integrated out by Laplace's method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nuptial_bayes.effects.priors import Normal
from nuptial_bayes.errors import FitError
from nuptial_bayes.inference.curvature import power
from nuptial_bayes.inference.elimination import Factor
from nuptial_bayes.inference.hierarchy import Hierarchy
from nuptial_bayes.inference.newton import maximise
from nuptial_bayes.likelihood.objective import Objective
from nuptial_bayes.likelihood.part import Derivatives

NO_MODE = (
    "The effects have no mode that Newton's method can find. Try simpler formulas, other ages or "
    "bands, or tighter priors."
)
_MOST_ROUNDS = 60
_TOLERANCE = 0.1  # Of the next step in the scales, in standard errors.


class Marginal(NamedTuple):
    """For each problem, the approximation at the mode of ``hyper``.

    Those are the log scales, and then the sources' nuisance parameters.
    """

    hyper: np.ndarray
    hyper_covariance: np.ndarray
    mean: np.ndarray  # Of the latent vector: its mode, corrected for skewness.
    sensitivity: np.ndarray  # Of the mode to each of hyper: (problems, hyper, latent).
    factor: Factor
    loglik: np.ndarray
    rounds: np.ndarray
    has_mode: np.ndarray
    settled: np.ndarray


class Conditional:
    """The posterior of the latent vector at given scales and nuisance parameters."""

    def __init__(self, objective: Objective, hierarchy: Hierarchy) -> None:
        self.objective, self.hierarchy = objective, hierarchy
        self._last: tuple[np.ndarray, Derivatives] | None = None

    def likelihood(self, latent: np.ndarray, hyper: np.ndarray) -> Derivatives:
        """With a first axis for the problems, and a second for their areas."""
        theta = self.hierarchy.theta(latent, hyper)
        if self._last is None or not np.array_equal(theta, self._last[0]):
            parts = (x.reshape(len(latent), -1, *x.shape[1:]) for x in self.objective(theta))
            self._last = theta, Derivatives(*parts)
        return self._last[1]

    def mode(self, latent: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Factor, np.ndarray]:
        """The mode, the precision there, and whether it was found."""
        h, width = self.hierarchy, self.hierarchy.width
        factors: list[Factor] = []

        def evaluate(x: np.ndarray, _: np.ndarray) -> Derivatives:
            at, pull, fixed = (
                self.likelihood(x, hyper),
                h.times_precision(x, hyper),
                x[:, h.everyone],
            )
            value = at.value.sum(axis=1) - (pull * x).sum(axis=1) / 2 + h.prior.log_density(fixed)
            with np.errstate(invalid="ignore"):
                gradient = h.from_areas(at.gradient[..., :width]) - pull
            gradient[:, h.everyone] -= (fixed - h.prior.mean) @ h.prior.precision
            information = at.information[..., :width, :width]
            return Derivatives(value, gradient, information, at.magnitude.sum(axis=1))

        def solve(at: Derivatives) -> np.ndarray:
            with np.errstate(invalid="ignore"):
                factors[:] = [Factor(h, at.information, hyper)]
                return factors[0].solve(at.gradient[:, None])[:, 0]

        tolerance, epsilon = 1e-5 * h.size + 1e-3, self.objective.backend.epsilon
        found = maximise(evaluate, latent, epsilon, solve=solve, tolerance=tolerance)
        if not found.converged.any():
            raise FitError(NO_MODE)
        last = factors[0].solve(found.at.gradient[:, None])[:, 0]
        return (
            np.where(found.converged[:, None], found.theta + last, latent),
            factors[0],
            found.converged,
        )


def integrate(
    conditional: Conditional,
    nuisance_prior: Normal,
    latent: np.ndarray,
    hyper: np.ndarray,
    report: Callable[[], object],
) -> Marginal:
    """Find the mode of the marginal posterior of ``hyper``, starting from the values given."""
    reach, previous = np.ones_like(hyper), np.zeros_like(hyper)
    rounds, active = np.zeros(len(hyper), int), np.ones(len(hyper), bool)
    while True:
        rounds += active
        latent, factor, has_mode = conditional.mode(latent, hyper)
        with np.errstate(all="ignore"):
            gradient, information, shift, sensitivity = _slopes(
                conditional, nuisance_prior, latent, factor
            )
        information[~has_mode] = np.eye(hyper.shape[1])
        covariance = np.linalg.inv(information)
        step = (covariance @ gradient[..., None])[..., 0]
        report()
        settled = (np.abs(step) < _TOLERANCE * np.sqrt(np.einsum("pii->pi", covariance))).all(
            axis=1
        )
        settled, active = settled | ~active, active & has_mode & ~settled
        if not active.any() or rounds.max() == _MOST_ROUNDS:
            loglik = conditional.likelihood(latent, hyper).value.sum(axis=1)
            return Marginal(
                hyper,
                covariance,
                latent + shift,
                sensitivity,
                factor,
                loglik,
                rounds,
                has_mode,
                settled,
            )
        overshot = step * previous < -0.5 * previous**2
        reach = np.where(
            overshot, np.minimum(reach, np.abs(previous)) / 2, np.minimum(2 * reach, 1)
        )
        previous = np.where(active[:, None], np.clip(step, -reach, reach), 0)
        small = active & (np.abs(previous).max(axis=1) < 0.3)
        hyper = hyper + previous
        latent = latent + np.where(small[:, None], (previous[:, None] @ sensitivity)[:, 0], 0)


def _slopes(
    conditional: Conditional, nuisance_prior: Normal, latent: np.ndarray, factor: Factor
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradient of the Laplace approximation in ``hyper``, and its average information.

    The last is that of Gilmour, Thompson and Cullis (1995). Two more results come on the way: how
    far the latent vector's mean is from its mode, and how the mode moves with ``hyper``.
    """
    h, hyper = conditional.hierarchy, factor.hyper
    scales, width, at = len(h.spreads), h.width, conditional.likelihood(latent, hyper)
    lost, covariance = factor.covariances()
    theta, by_area = (
        h.theta(latent, hyper),
        np.nan_to_num(covariance.reshape(-1, width, width), copy=False),
    )
    skew = sum(part.skew(theta, by_area) for part in conditional.objective.parts.values())
    skew = np.reshape(skew, at.gradient.shape)

    # How each of hyper pulls on the gradient in the latent vector, and so moves the mode.
    pull = h.times_precision(latent, hyper)
    crossed = np.moveaxis(at.information[..., :width, width:], -1, 1)
    pulls = np.concatenate(
        [2 * pull[:, None] * (h.scale_of == np.arange(scales)[:, None]), -h.from_areas(crossed)], 1
    )
    solved = factor.solve(np.concatenate([h.from_areas(skew[..., :width])[:, None], pulls], 1))
    shift, sensitivity = solved[:, 0], solved[:, 1:]
    from_data = np.c_[
        h.by_scale(pull * latent + lost - 1), (at.gradient + skew)[..., width:].sum(axis=1)
    ]
    from_data += (pulls @ shift[..., None])[..., 0]
    ratio = np.exp(2 * hyper[:, :scales]) / h.spreads**2
    from_prior = np.c_[
        1 - ratio, (nuisance_prior.mean - hyper[:, scales:]) @ nuisance_prior.precision
    ]

    information, eye = -pulls @ sensitivity.swapaxes(1, 2), np.eye(hyper.shape[1])
    information[:, :scales] /= 2
    information[:, scales:, :scales] /= 2
    information[:, :scales, :scales] += (
        2 * h.by_scale(pull * latent)[:, None] * eye[:scales, :scales]
    )
    information[:, scales:, scales:] += at.information[..., width:, width:].sum(axis=1)
    information = power(np.nan_to_num(information), 1)
    # Near zero, where the average information vanishes, the log scale itself has curvature.
    information[:, :scales, :scales] += (
        np.maximum(2, 2 * (ratio - from_data[:, :scales]))[:, None] * eye[:scales, :scales]
    )
    information[:, scales:, scales:] += nuisance_prior.precision
    return from_data + from_prior, information, shift, sensitivity
