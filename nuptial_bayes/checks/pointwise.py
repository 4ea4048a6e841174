"""Log likelihoods of single observations, by draw, a few distinct observations at a time."""

from collections.abc import Iterator

import jax
import numpy as np

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.likelihood.compiled import BoundRows
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.fitted import FittedCurves
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.term import Rows, take_rows

_DRAWS, _ROWS = 512, 64  # Tiles have one shape, so that no new size compiles again.


def _by_draw(eta: jax.Array, rows: BoundRows) -> jax.Array:
    return jax.vmap(rows.loglik)(eta)


def log_likelihoods(
    state: State, problem: Problem, source: int, rows: Rows, wanted: np.ndarray
) -> Iterator[np.ndarray]:
    """Blocks (rows, 1 + draws) of the log likelihoods of some of a source's rows, in order."""
    curves = FittedCurves(state, state.patterns).seen_by(problem.names[source])
    backend = Backend(Backend.choose().devices[:1])
    bound, spanned = problem.bind(source, rows), np.atleast_2d(rows.pattern)
    nuisance = state.sample[..., np.array(problem.nuisance_of(source), int) - len(state.nuisance)]
    constant = np.broadcast_to(rows.constant, spanned.shape[1])
    for start in range(0, len(wanted), _ROWS):
        own = wanted[start : start + _ROWS]
        padded = np.pad(own, (0, _ROWS - len(own)), mode="edge")
        spans, place = np.unique(spanned[:, padded], axis=1, return_inverse=True)
        parts = [*map(curves.predictors, spans), nuisance[:, curves.fitted_group[spans[0]]]]
        eta = np.concatenate(parts, axis=2).swapaxes(1, 2)
        eta = np.pad(eta, [(0, -len(eta) % _DRAWS), (0, 0), (0, 0)], mode="edge")
        tile = backend.put(take_rows(bound, padded))
        values = [
            backend.call(_by_draw, (), backend.put(part[..., place.ravel()]), tile)
            for part in np.split(eta, len(eta) // _DRAWS)
        ]
        yield np.concatenate(values)[: len(state.sample), : len(own)].T + constant[own, None]


def expanded(state: State, problem: Problem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Every observation's log likelihood (chains, draws, observations), with its source and row."""
    sources = [cells.observations(problem.grid) for cells in problem.cells]
    counts = [np.round(seen.copies).astype(int) for seen in sources]
    way_out = "nb.compare_models gives PSIS-LOO without them. Or fit with fewer draws."
    check_limit(
        "stored draws", (len(state.sample) - 1) * sum(int(n.sum()) for n in counts), way_out
    )
    values, rows = [], []
    for i, (seen, count) in enumerate(zip(sources, counts, strict=True)):
        distinct = log_likelihoods(
            state, problem, i, seen.rows, np.arange(seen.rows.pattern.shape[-1])
        )
        own = np.arange(len(count)).repeat(count)
        values.append(np.concatenate(list(distinct))[seen.place[own], 1:])
        rows.append(own if problem.cells[i].respondents else np.full(len(own), -1))
    names = np.repeat(problem.names, list(map(len, rows)))
    matrix = np.concatenate(values).T.reshape(*state.solution.draws.shape[:2], -1)
    return matrix, {"source": names, "row": np.concatenate(rows)}
