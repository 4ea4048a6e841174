"""A census's term of the likelihood, with a row for each age group."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from nuptial_bayes.sources.term import RowCurves

_LEAST_VARIANCE = 1e-12  # Keeps a table that a curve fits exactly from having infinite likelihood.


class CountTerm(NamedTuple):
    """Counts: Efron's (1986) double binomial, less the saturated model's log likelihood.

    The variance is the binomial's times ``1 + (total - 1) * misfit**2``.
    """

    ages: Any
    weights: Any  # Of the ages, in the group's mean.
    single: Any
    total: Any

    def loglik(self, curves: RowCurves, misfit: Any = None) -> jax.Array:
        divergence, observed = 0.0, (self.single, 1 - self.single)
        for share, log_mean in zip(observed, curves.log_means(*self[:2]), strict=True):
            divergence += share * (jnp.log(jnp.where(share > 0, share, 1)) - log_mean)
        if misfit is None:
            return -self.total * divergence
        inflation = 1 + jnp.maximum(self.total - 1, 0) * misfit**2
        return -self.total * divergence / inflation - jnp.log(inflation) / 2


class ProportionTerm(NamedTuple):
    """Proportions single, with normal errors on the half-logit, whose sd is the misfit."""

    ages: Any
    weights: Any
    logit: Any

    def loglik(self, curves: RowCurves, misfit: jax.Array) -> jax.Array:
        log_single, log_married = curves.log_means(self.ages, self.weights)
        variance = misfit**2 + _LEAST_VARIANCE
        error = self.logit - (log_single - log_married) / 2
        return -(error**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2
