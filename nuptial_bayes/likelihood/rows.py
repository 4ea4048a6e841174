"""The compiled likelihood: any model, on dense rows of ages and weights.

Each row belongs to one covariate pattern and depends on no other row. So there is nothing to
gather or scatter, rows can be cut into chunks or shared among devices anywhere, and the Hessian
in the predictors is one small block per row. Rows run along the last axis, for vector units.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nuptial_bayes.models.base import Model

_LEAST_VARIANCE = 1e-12  # Keeps a table that a curve fits exactly from having infinite likelihood.


class SurveyRows(NamedTuple):
    """Rising ages, and the weight of each kind of term at each.

    A year's probability is split into the larger share at its ends (F, or 1 - F, whichever the
    model computes), which goes with ``single`` or ``married``, and the part of it that the year
    takes. Where all rows have the same ``ages`` and ``extra``, those are a single column.
    """

    extra: Any
    ages: Any
    single: Any  # of log(1 - F)
    married: Any  # of log F; negative for truncation
    interval: Any  # of the log of that part, up to the next age; None without completed ages
    density: Any  # None without exact ages

    def loglik(self, model: type[Model], eta: jax.Array) -> jax.Array:
        shape, level = model._log_curve(eta, self.extra, self.ages), model._log_level(eta)
        rising = model._side == "married"
        own, other = (self.married, self.single) if rising else (self.single, self.married)
        total = own * (shape + level) + _weighted_complement(other, shape + level)
        if self.interval is not None:
            # A product with a matrix of 0 and 1, as the gradient of a slice would not vectorise.
            steps = np.eye(len(shape), k=1) - np.eye(len(shape))
            total += _weighted_complement(
                self.interval, jnp.dot(-steps if rising else steps, shape)
            )
        if self.density is not None:
            # Ages without a marriage borrow the row's likeliest one, where the density is finite.
            spare = jnp.take_along_axis(self.ages, self.density.argmax(axis=0)[None], axis=0)
            ages = jnp.where(self.density > 0, self.ages, spare)
            log_density = model._log_density(eta, self.extra, ages)
            total += self.density * jnp.where(self.density > 0, log_density, 0)
        return total.sum(axis=0)


class CountRows(NamedTuple):
    """Census counts: Efron's (1986) double binomial, less the saturated model's log likelihood.

    The variance is the binomial's times ``1 + (total - 1) * misfit**2``. The last predictor is
    the log of the misfit, unless ``excess``, which is ``total - 1``, is None.
    """

    extra: Any
    ages: Any
    shares: Any
    single: Any
    total: Any
    excess: Any

    def loglik(self, model: type[Model], eta: jax.Array) -> jax.Array:
        curve = eta if self.excess is None else eta[:-1]
        divergence = 0.0
        observed = (self.single, 1 - self.single)
        for share, log_mean in zip(observed, _log_means(model, curve, self), strict=True):
            divergence += share * (jnp.log(jnp.where(share > 0, share, 1)) - log_mean)
        if self.excess is None:
            return -self.total * divergence
        inflation = 1 + self.excess * jnp.exp(2 * eta[-1])
        return -self.total * divergence / inflation - jnp.log(inflation) / 2


class ProportionRows(NamedTuple):
    """Proportions single, with normal errors on the half-logit. The last predictor is log sd."""

    extra: Any
    ages: Any
    shares: Any
    logit: Any

    def loglik(self, model: type[Model], eta: jax.Array) -> jax.Array:
        log_single, log_married = _log_means(model, eta[:-1], self)
        variance = jnp.exp(2 * eta[-1]) + _LEAST_VARIANCE
        error = self.logit - (log_single - log_married) / 2
        return -(error**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2


Rows = SurveyRows | CountRows | ProportionRows


def _weighted_complement(weight: jax.Array, log_p: jax.Array) -> jax.Array:
    # The input is made safe where it has no weight: masking the output would leave NaN gradients.
    return weight * jnp.log(-jnp.expm1(jnp.where(weight != 0, log_p, -1.0)))


def _log_means(
    model: type[Model], eta: jax.Array, rows: CountRows | ProportionRows
) -> tuple[jax.Array, jax.Array]:
    """The logs of the mean shares single and married in each age group."""
    log_own = model._log_curve(eta, rows.extra, rows.ages) + model._log_level(eta)
    top = jax.lax.stop_gradient(log_own.max(axis=0))
    own = top + jnp.log((rows.shares * jnp.exp(log_own - top)).sum(axis=0))
    other = jnp.log((rows.shares * -jnp.expm1(log_own)).sum(axis=0))
    return (other, own) if model._side == "married" else (own, other)


def row_derivatives(model: type[Model], order: int, eta: jax.Array, rows: Rows) -> list[jax.Array]:
    """Each row's log likelihood and, up to ``order``, its gradient and Hessian in ``eta``."""
    if order == 0:
        return [rows.loglik(model, eta)]

    def gradient(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, pull_back = jax.vjp(lambda e: rows.loglik(model, e), at)
        return pull_back(jnp.ones_like(value))[0], value

    if order == 1:
        return list(gradient(eta)[::-1])

    def along(direction: jax.Array) -> list[jax.Array]:
        tangent = jnp.broadcast_to(direction[:, None], eta.shape)
        slope, curvature, value = jax.jvp(gradient, (eta,), (tangent,), has_aux=True)
        return [value, slope, curvature]

    return jax.vmap(along, out_axes=[None, None, 0])(jnp.eye(len(eta), dtype=eta.dtype))
