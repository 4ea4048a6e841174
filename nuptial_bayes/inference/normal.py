"""Covariances and draws around an optimum, from its curvature."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nuptial_bayes.effects.priors import Normal
from nuptial_bayes.inference.curvature import LEAST_DOF, Curvature, curvature
from nuptial_bayes.inference.newton import Optimum
from nuptial_bayes.inference.sandwich import Sandwich, transform
from nuptial_bayes.inference.solution import Solution
from nuptial_bayes.likelihood.objective import Objective

Noise = Callable[[], np.ndarray]  # Gives the whitened errors (draws, groups, coefficients).
_NEAR, _AT = 2e-3, 1e-10  # Of a hazard, or of the odds of never marrying, from its bound.
_SWEEPS = 8


def _root(shape: Curvature) -> np.ndarray:
    """Widened because a source's weight in the fit rests on its estimated misfit (Meier 1953)."""
    unsure = shape.shares * (1 - shape.shares) / np.maximum(shape.dof, 2)[..., None]
    return shape.root * np.sqrt(1 + 4 * unsure.sum(axis=1))[:, None]


def wald(shape: Curvature, sandwich: Sandwich | None) -> Solution:
    """A solution without its draws. There is a sandwich only for a sample design."""
    (_, scales, size), root = shape.shares.shape, _root(shape)

    def whole(block: np.ndarray, scale_variance: Any = 0) -> np.ndarray:
        padded = np.pad(block, [(0, 0)] * (block.ndim - 2) + [(0, scales)] * 2)
        padded[..., range(size, size + scales), range(size, size + scales)] = scale_variance
        return padded

    naive = root @ root.swapaxes(1, 2)
    covariance = root @ sandwich.variance @ root.swapaxes(1, 2) if sandwich else naive
    parts = (root[:, None] * shape.shares[:, :, None, :]) @ root.swapaxes(1, 2)[:, None]
    return Solution(
        point=shape.centre.copy(),
        draws=np.empty(0),
        loglik=np.empty(0),
        steps=np.empty(0),
        covariance=whole(covariance, shape.scale_sd**2),
        naive_covariance=whole(naive) if sandwich else None,
        misfit_covariance=whole(parts) if scales else None,
        misfit_dof=np.clip(shape.dof, LEAST_DOF, 1e9) if scales else None,
        flat=whole(shape.flat),
    )


def normal_draws(shape: Curvature, noise: Noise, rng: np.random.Generator) -> np.ndarray:
    """(draws, groups, coefficients). Chi-squared draws of the error scales make them Student's."""
    z, dof = noise(), np.clip(shape.dof, LEAST_DOF, 1e9)
    precision = np.maximum(rng.chisquare(dof, (len(z), *dof.shape)) / dof, 1e-8)
    if dof.size:
        z /= np.sqrt(1 + transform(shape.shares.swapaxes(1, 2), precision - 1))
    return shape.centre + np.concatenate([transform(_root(shape), z), -np.log(precision) / 2], 2)


def bounded_draws(
    objective: Objective, optimum: Optimum, shape: Curvature, noise: Noise, rng: np.random.Generator
) -> np.ndarray:
    """Draws from tables alone, whose shares are nearly linear in a hazard and not in its log.

    Neighbouring bands trade off along a ridge, which often runs on past a hazard of zero. So a
    parameter that may reach a bound is drawn on its own scale, about the optimum that it would have
    without the bound. A draw past the bound then slides back along the ridge.
    """
    layout, theta = objective.problem.layout, optimum.theta
    side = np.zeros(objective.size)  # The sign of the coefficient's way out from its bound.
    for parameter, _, intercept, _, place in layout.blocks.values():
        if parameter.may_reach_bound and (parameter.elements or intercept.sum() == 1):
            side[place] = intercept * (-1 if parameter.link == "logit" else 1)
    size = shape.root.shape[1]
    vague = np.einsum("gii->gi", shape.flat + shape.root @ shape.root.swapaxes(1, 2) / 10) > 0.5
    reached = np.pad(vague, [(0, 0), (0, len(side) - size)]) & (side * theta < np.log(_NEAR))
    inside = np.where(reached, side * np.log(_NEAR), theta)

    def linear(theta: np.ndarray, **options: Any) -> Any:
        at = objective(theta, **options)
        np.einsum("gii->gi", at.information)[:] += side * at.gradient
        return at

    at = linear(inside)
    near = optimum._replace(theta=inside, at=at)
    shape = curvature(objective, Normal.flat(objective.size), near, False, linear)
    slope = np.nan_to_num(objective(shape.centre).gradient[:, :size])
    covariance = shape.root @ shape.root.swapaxes(1, 2)
    drawn = normal_draws(shape, noise, rng)
    errors, side = (drawn - inside)[..., :size], side[:size]
    errors += np.einsum("gij,gj->gi", covariance, slope)
    pushed = np.zeros_like(errors)
    for _ in range(_SWEEPS):  # The nearest point within all the bounds (Hildreth 1957).
        for i in np.flatnonzero(side).tolist():
            push = -(1 + side[i] * errors[..., i]) / np.maximum(covariance[:, i, i], 1e-300)
            push = np.maximum(push, -pushed[..., i])
            pushed[..., i] += push
            draw, group = push.nonzero()
            errors[draw, group] += side[i] * push[draw, group, None] * covariance[group, i]
    least = _AT * np.exp(-side * inside[:, :size])
    logs = side * np.log(np.maximum(1 + side * errors, least))
    drawn[..., :size] = inside[:, :size] + np.where(side, logs, errors)
    return drawn
