"""The likelihood as one traceable function of the coefficients, for samplers."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nuptial_bayes.likelihood.devices import bucket
from nuptial_bayes.likelihood.rows import Rows, row_derivatives
from nuptial_bayes.likelihood.term import Term, take_rows
from nuptial_bayes.models.base import Model
from nuptial_bayes.models.design import Design

_CHUNK = 8192  # Ages in a chunk of rows, on a CPU. A GPU takes all rows at once.


class TermArrays(NamedTuple):
    """A term as plain arrays of padded shapes. They are arguments, never compiled-in constants."""

    design: Design
    group: Any  # Of each pattern; None if the design is of kinds of pattern that groups share.
    pattern: Any  # Of each row. From here on, rows are in chunks, along a leading axis.
    rows: Rows
    real: Any  # False for padding.
    baseline: Any  # Each row's value near the mode. Taking it off keeps float32 sums exact enough.


def loglik(model: type[Model], theta: jax.Array, terms: list[TermArrays]) -> jax.Array:
    """The log likelihood of coefficients (groups by coefficients), up to a constant."""
    total = jnp.zeros((), theta.dtype)
    for term in terms:
        if term.group is None:
            jacobian = term.design.jacobian()
            eta = (theta @ jacobian.reshape(-1, theta.shape[1]).T).reshape(-1, jacobian.shape[1])
            eta += term.design.offset
        else:
            eta = term.design.predictors(theta if len(theta) == 1 else theta[term.group])
        total += _sum_chunks(
            model, eta[term.pattern].swapaxes(1, 2), term.rows, term.real, term.baseline
        )
    return total


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _sum_chunks(model: type[Model], *chunks: Any) -> jax.Array:
    return _with_gradient(model, *chunks)[0]


def _with_gradient(model: type[Model], *chunks: Any) -> tuple[jax.Array, jax.Array]:
    """Each chunk's gradient is taken with its value, while its numbers are still in the cache."""

    def one(chunk: Any) -> tuple[jax.Array, jax.Array]:
        eta, rows, real, baseline = chunk
        values, slopes = row_derivatives(model, 1, eta, rows)
        return jnp.where(real, values - baseline, 0).sum(), jnp.where(real, slopes, 0)

    values, slopes = jax.lax.map(one, chunks)
    return values.sum(), slopes


_sum_chunks.defvjp(_with_gradient, lambda _, slopes, scale: (scale * slopes, None, None, None))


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
    chunks = 1
    if term.backend.devices[0].platform == "cpu":
        chunks = max(rows.shape[1] * len(term.packed.rows.ages) // _CHUNK, 1)
    padding = ((0, 0), (0, -rows.shape[1] % (8 * chunks)))
    rows, real = np.pad(rows, padding, mode="edge"), np.pad(real, padding)
    rows, real = (x.reshape(len(x), chunks, -1) for x in (rows, real))
    own = _padded(first, last)[0]
    baseline = np.zeros(len(pattern))
    if term.backend.precision == "float32":
        baseline = term.row_values(theta) - term.packed.constant
    owner: np.ndarray | None = group[own]
    place = pattern[rows] - own[:, :1, None]
    if groups is None and group[-1] > 0:
        x = term.design.x[patterns].reshape(len(patterns), -1)
        _, example, kind = np.unique(x, axis=0, return_index=True, return_inverse=True)
        if len(example) * (group[-1] + 1) <= 2 * len(patterns):
            # Areas with the same few cohorts: one matrix product gives every predictor.
            own, owner, place = example[None], None, (group * len(example) + kind)[pattern[rows]]
    design = term.design.take(patterns[own])
    shared = {
        name: np.broadcast_to(values, (len(first), *values.shape))
        for name, values in design._asdict().items()
        if name in ("loadings", "constant", "offset")
    }
    return TermArrays(
        design._replace(**shared, extra=design.extra[..., :0]),
        owner,
        place,
        jax.tree.map(
            lambda x: np.moveaxis(x, 0, 2) if x.ndim == 4 else x, take_rows(term.packed.rows, rows)
        ),
        real,
        baseline[rows],
    )


def _padded(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranges as rows of one length, padded with a valid position; and which places are real."""
    index = first[:, None] + np.arange(bucket(int((last - first).max()), least=8))
    return np.minimum(index, np.maximum(last - 1, 0)[:, None]), index < last[:, None]
