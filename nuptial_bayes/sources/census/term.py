"""A census's term of the likelihood, with a row for each age group."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from nuptial_bayes.sources.proportions import double_binomial
from nuptial_bayes.sources.term import RowCurves

_LEAST_VARIANCE = 1e-12  # Keeps a table that a curve fits exactly from having infinite likelihood.


class CountTerm(NamedTuple):
    """Counts, less the saturated model's log likelihood."""

    ages: Any
    weights: Any  # Of the ages, in the group's mean.
    single: Any
    total: Any

    def logit(self, curves: RowCurves) -> jax.Array:
        return jnp.subtract(*curves.log_means(self.ages, self.weights))

    def given(self, logit: jax.Array, misfit: Any = None) -> jax.Array:
        return double_binomial(self.single, logit, self.total, misfit)


class ProportionTerm(NamedTuple):
    """Proportions single, with normal errors on the half-logit, whose sd is the misfit."""

    ages: Any
    weights: Any
    half_logit: Any

    def logit(self, curves: RowCurves) -> jax.Array:
        return jnp.subtract(*curves.log_means(self.ages, self.weights))

    def given(self, logit: jax.Array, misfit: jax.Array) -> jax.Array:
        error, variance = self.half_logit - logit / 2, misfit**2 + _LEAST_VARIANCE
        return -(error**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2
