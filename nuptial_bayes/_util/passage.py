"""The chance of passing through one state of a Markov chain into the next."""

import jax
import jax.numpy as jnp


def passage(before: jax.Array, after: jax.Array) -> jax.Array:
    """The mean over t in [0, 1] of exp(-before * t - after * (1 - t)): one move, at any time."""
    close = jnp.abs(before - after) < 0.05
    square, gap = (before - after) ** 2, jnp.where(close, 1, before - after)
    series = jnp.exp(-(before + after) / 2) * (1 + square / 24 + square**2 / 1920)
    return jnp.where(close, series, (jnp.exp(-after) - jnp.exp(-before)) / gap)
