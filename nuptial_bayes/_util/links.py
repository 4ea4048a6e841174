"""The scales on which parameters are linear, and small stable functions of logs."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special


class Link(NamedTuple):
    """A map from a parameter's own scale to the real line, and back, in NumPy and in JAX."""

    prefix: str
    forward: Callable[..., np.ndarray]
    inverse: Callable[..., np.ndarray]
    traced_forward: Callable[..., jax.Array]
    traced_inverse: Callable[..., jax.Array]


IDENTITY = Link("", np.positive, np.positive, jnp.asarray, jnp.asarray)
LOG = Link("log_", np.log, np.exp, jnp.log, jnp.exp)
LOGIT = Link("logit_", special.logit, special.expit, jax.scipy.special.logit, jax.nn.sigmoid)
LEAST_ERROR = 0.01
FLOORED_LOG = Link(
    "log_",
    lambda x: np.log(x**2 - LEAST_ERROR**2) / 2,
    lambda x: np.hypot(np.exp(x), LEAST_ERROR),
    lambda x: jnp.log(x**2 - LEAST_ERROR**2) / 2,
    lambda x: jnp.hypot(jnp.exp(x), LEAST_ERROR),
)
LINKS = {"identity": IDENTITY, "log": LOG, "logit": LOGIT, "floored_log": FLOORED_LOG}
ENDLESS = 80.0  # On a link's scale, this stands for infinity: a share of 1, or a rate of 0.


def half_logit(share: np.ndarray) -> np.ndarray:
    """The demographer's logit, ``0.5 log(p / (1 - p))``. It is NaN for shares of 0 and 1."""
    share = np.where((share > 0) & (share < 1), share, np.nan)
    return 0.5 * np.log(share / (1 - share))


def log_complement(log_p: jax.Array) -> jax.Array:
    """log(1 - p) from log(p), to full relative accuracy at both ends (Maechler 2012)."""
    near_one = log_p > -0.693
    high, low = jnp.where(near_one, log_p, -1.0), jnp.where(near_one, -1.0, log_p)
    return jnp.where(near_one, jnp.log(-jnp.expm1(high)), jnp.log1p(-jnp.exp(low)))
