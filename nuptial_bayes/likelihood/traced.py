"""The likelihood as one traceable function of the coefficients, for samplers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nuptial_bayes.likelihood.devices import bucket
from nuptial_bayes.likelihood.rows import Rows
from nuptial_bayes.likelihood.term import Term, take_rows
from nuptial_bayes.models.base import Model
from nuptial_bayes.models.design import Design


class TermArrays(NamedTuple):
    """A term as plain arrays of padded shapes. They are arguments, never compiled-in constants."""

    design: Design
    group: Any  # Of each pattern.
    pattern: Any  # Of each row.
    rows: Rows
    real: Any  # False for padding.
    baseline: Any  # Each row's value near the mode. Taking it off keeps float32 sums exact enough.


def loglik(model: type[Model], theta: jax.Array, terms: list[TermArrays]) -> jax.Array:
    """The log likelihood of coefficients (groups by coefficients), up to a constant."""
    total = jnp.zeros((), theta.dtype)
    for term in terms:
        eta = term.design.predictors(theta if len(theta) == 1 else theta[term.group])
        values = term.rows.loglik(model, eta[term.pattern].T)
        total += jnp.where(term.real, values - term.baseline, 0).sum()
    return total


def term_arrays(term: Term, theta: np.ndarray, groups: np.ndarray | None = None) -> TermArrays:
    """A term's arrays, with a leading axis of independent problems.

    Each of ``groups`` is a problem of its own. Without them, all groups make one problem.
    """
    patterns, first_rows, pattern = np.unique(
        term.packed.pattern, return_index=True, return_inverse=True
    )
    group = term.group[patterns]
    if groups is None:
        first, last = np.array([0]), np.array([len(patterns)])
    else:
        first, last = (np.searchsorted(group, groups, side) for side in ("left", "right"))
    first_rows = np.r_[first_rows, len(pattern)]
    rows, real = _padded(first_rows[first], first_rows[last])
    own = _padded(first, last)[0]
    baseline = np.zeros(len(pattern))
    if term.backend.precision == "float32":
        baseline = term.row_values(theta) - term.packed.constant
    design = term.design.take(patterns[own])
    shared = {
        name: np.broadcast_to(values, (len(first), *values.shape))
        for name, values in design._asdict().items()
        if name in ("loadings", "constant", "offset")
    }
    return TermArrays(
        design._replace(**shared, extra=design.extra[..., :0]),
        group[own],
        pattern[rows] - own[:, :1],
        jax.tree.map(lambda x: np.moveaxis(x, -2, 0), take_rows(term.packed.rows, rows)),
        real,
        baseline[rows],
    )


def _padded(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranges as rows of one length, padded with a valid position; and which places are real."""
    index = first[:, None] + np.arange(bucket(int((last - first).max()), least=8))
    return np.minimum(index, np.maximum(last - 1, 0)[:, None]), index < last[:, None]
