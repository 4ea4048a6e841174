"""A map from standard normals to nearly the pooled posterior, built from its Laplace fit.

Applied to random normals it gives the Laplace draws; NUTS samples through it. Each stage is placed
by its normal approximation given the stages before. As a scale moves, each effect shrinks as a
lone normal effect would, so an effect is centred where the data fix it and non-centred where they
do not, and there is no funnel at either end.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from nuptial_bayes.inference.hierarchy import Hierarchy
from nuptial_bayes.inference.marginal import Marginal
from nuptial_bayes.likelihood.traced import TermArrays, loglik
from nuptial_bayes.models.base import Model
from nuptial_bayes.models.priors import Normal


class Stage(NamedTuple):
    mean: Any
    regression: Any  # On the earlier stages' departures from their means.
    root: Any
    drift: Any  # With the scales and misfits, beyond what shrinking and regression give.
    prior_share: Any  # Of each effect's conditional precision.
    scale_of: Any  # -1 for a fixed coefficient.
    below_share: Any  # Of the noise in the data on an effect, the part that is smaller areas' own.
    scale_below: Any

    def place(self, pull: Any, noise: Any, change: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The coefficients, and the log of the Jacobian."""
        data = 1 / (1 + self.below_share * jnp.expm1(2 * change)[self.scale_below])
        prior = jnp.exp(-2 * change)[self.scale_of]
        variance = 1 / (self.prior_share * prior + (1 - self.prior_share) * data)
        value = variance * data * (self.mean + pull) + jnp.sqrt(variance) * (
            noise + self.drift @ jnp.tanh(change)
        )
        return value, jnp.log(variance).sum() / 2


class Preconditioner(NamedTuple):
    hyper: Any
    hyper_root: Any
    shared: list[Stage]  # The last is the fixed coefficients.
    local: Stage
    bases: list[Any]  # From each shared stage of effects to nodes or areas.
    sources: Any
    inherited_mean: Any
    spreads: Any
    prior: Normal
    misfit_prior: Normal

    @classmethod
    def build(cls, marginal: Marginal, misfit_prior: Normal) -> "Preconditioner":
        factor, h = marginal.factor, marginal.factor.hierarchy
        turns = _turns(h, factor.shared_covariance)
        turn = linalg.block_diag(*turns)
        means, slope = (
            np.r_[turn.T @ x[: h.shared], x[h.shared :]]
            for x in (marginal.mean, marginal.sensitivity)
        )
        precisions = h.precisions(marginal.hyper[: len(h.spreads)])

        eye, own = np.eye(len(marginal.hyper)), h.scale_of[-h.block :]
        sensed = 1 - np.einsum("aii->i", factor.local) * precisions[-h.block :] / h.areas

        def stage(index: Any, regression: Any, root: np.ndarray, passed: np.ndarray) -> Stage:
            mean = means[index]
            share = np.clip((root**2).sum(axis=-1) * precisions[index], 0, 1)
            scale_of, below_share, scale_below = own, np.zeros(h.block), own
            if index.ndim == 1:
                scale_of, scale_below = h.scale_of[index], own[h.below[index]]
                below_share = np.clip(sensed[h.below[index]], 0, 0.99) * (scale_of >= 0)
            change = eye[scale_of] - below_share[:, None] * eye[scale_below]
            drift = slope[index] - passed - (2 * share * mean)[..., None] * change
            return Stage(mean, regression, root, drift, share, scale_of, below_share, scale_below)

        lower, shared = np.linalg.cholesky(turn.T @ factor.shared_covariance @ turn), []
        for end, size in zip(np.cumsum(h.stages), h.stages, strict=True):
            start = end - size
            before, beside = lower[:start, :start], lower[start:end, :start]
            regression = linalg.solve_triangular(before, beside.T, trans="T", lower=True).T
            root = lower[start:end, start:end]
            shared.append(
                stage(np.arange(start, end), regression, root, regression @ slope[:start])
            )
        index = np.arange(h.shared, len(h.scale_of)).reshape(h.areas, -1)
        passed = -factor.response @ h.inherited(marginal.sensitivity[: h.shared])
        local = stage(index, -factor.response, np.linalg.cholesky(factor.local), passed)
        hyper_root = np.linalg.cholesky(marginal.hyper_covariance)
        return cls(
            marginal.hyper,
            hyper_root,
            shared,
            local,
            [h.basis @ turns[0] if h.basis.size else turns[0], *turns[1:]][:-1],
            h.sources,
            h.inherited(marginal.mean[: h.shared]),
            h.spreads,
            h.prior,
            misfit_prior,
        )

    @property
    def dimension(self) -> int:
        return len(self.hyper) + sum(stage.mean.size for stage in (*self.shared, self.local))

    def place(self, z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The stored coefficients, each area's coefficients, and the log prior and Jacobian."""
        sizes = [len(self.hyper), *(len(stage.mean) for stage in self.shared)]
        first, *middle, last = jnp.split(z, np.cumsum(sizes))
        change = self.hyper_root @ first
        log_scales, misfits = jnp.split(self.hyper + change, [len(self.spreads)])
        density = (log_scales - (jnp.exp(log_scales) / self.spreads) ** 2 / 2).sum()
        density += self.misfit_prior.log_density(misfits)

        def effect_prior(stage: Stage, value: jax.Array) -> jax.Array:
            # Scales are counted from their centres, to keep the sum small.
            standard = value * jnp.exp(-log_scales)[stage.scale_of]
            return ((1 - standard**2) / 2 - change[stage.scale_of]).sum()

        moved, values = jnp.zeros(0, z.dtype), []
        for stage, noise in zip(self.shared, middle, strict=True):
            value, log_jacobian = stage.place(stage.regression @ moved, stage.root @ noise, change)
            fixed = stage is self.shared[-1]
            density += log_jacobian + (
                self.prior.log_density(value) if fixed else effect_prior(stage, value)
            )
            moved = jnp.concatenate([moved, value - stage.mean])
            values.append(value)
        nodal = [basis @ value for basis, value in zip(self.bases, values, strict=False)]
        upper = jnp.concatenate([*nodal, jnp.zeros(0, z.dtype)])
        inherited = jnp.concatenate([upper, values[-1], jnp.zeros(1, z.dtype)])[self.sources].sum(
            axis=1
        )

        stage = self.local
        pull = (stage.regression * (inherited - self.inherited_mean)[:, None]).sum(axis=2)
        noise = (stage.root * last.reshape(len(stage.mean), 1, -1)).sum(axis=2)
        local, log_jacobian = stage.place(pull, noise, change)
        density += log_jacobian + effect_prior(stage, local)
        own = jnp.pad(local, ((0, 0), (len(values[-1]), 0)))
        theta = jnp.concatenate([inherited + own, jnp.tile(misfits, (len(local), 1))], axis=1)
        return (
            jnp.concatenate([values[-1], upper, local.ravel(), log_scales, misfits]),
            theta,
            density,
        )


def _turns(hierarchy: Hierarchy, covariance: np.ndarray) -> list[np.ndarray]:
    """For each shared stage, a rotation after which effects of one kind are uncorrelated.

    Their prior is the same in any rotation. This one parts what the data fix, such as differences
    between states, from what only the prior does, such as their mean.
    """
    lower, turns = np.linalg.cholesky(covariance), []
    for end, size in zip(np.cumsum(hierarchy.stages), hierarchy.stages, strict=True):
        root, kind = lower[end - size : end, end - size : end], hierarchy.below[end - size : end]
        turns.append(np.eye(size))
        for own in (kind == k for k in np.unique(kind) if end < hierarchy.shared):
            turns[-1][np.ix_(own, own)] = np.linalg.eigh(root[own] @ root[own].T)[1]
    return turns


def place_each(preconditioner: Preconditioner, z: jax.Array) -> jax.Array:
    """The stored coefficients for each row of z."""
    return jax.lax.map(lambda row: preconditioner.place(row)[0], z)


class PooledPosterior(NamedTuple):
    """The pooled posterior, in coordinates where it is close to a standard normal."""

    preconditioner: Preconditioner
    terms: list[TermArrays]

    def coefficients(self, z: jax.Array) -> jax.Array:
        return self.preconditioner.place(z)[0]

    def log_density(self, model: type[Model], z: jax.Array) -> jax.Array:
        _, theta, density = self.preconditioner.place(z)
        return density + loglik(model, theta, self.terms)
