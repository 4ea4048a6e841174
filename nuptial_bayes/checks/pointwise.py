"""Log likelihoods of single observations, by draw, a few distinct observations at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import gammaln

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.packing import Packed, pack_census, pack_each
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.likelihood.rows import CountRows, Rows
from nuptial_bayes.likelihood.term import take_rows
from nuptial_bayes.models.base import Model
from nuptial_bayes.results.fitted import curves_at
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.survey.cells import Cells, CensusCells, SurveyCells

_DRAWS, _ROWS = 512, 64  # Tiles have one shape, so that no new size compiles again.


class Observations(NamedTuple):
    """What can be left out of a source: a person, or a group of a census with a misfit scale.

    Attributes
    ----------
    packed
        A row for each distinct observation.
    place, copies
        For each row of a survey or part of a census: its row of ``packed`` (or -1), and how many
        observations it stands for.
    constant
        What the source's log likelihood has beyond the sum over its observations.
    """

    packed: Packed
    place: np.ndarray
    copies: np.ndarray
    misfit: int | None = None
    constant: float = 0.0


def observations(problem: Problem, source: int, cells: Cells | None = None) -> Observations:
    """A source's observations, from the fit's own cells unless others are given."""
    model, extra = problem.layout.model, problem.design.extra
    cells = problem.cells[source] if cells is None else cells
    if isinstance(cells, SurveyCells):
        index = cells.cell_of_row
        return Observations(pack_each(model, extra, cells), index, (index >= 0) * 1.0)
    packed, order = pack_census(model, extra, cells), census_order(cells)
    if cells.has_misfit:
        misfit = problem.misfits.index(source) - len(problem.misfits)
        return Observations(packed, order, np.ones(len(order)), misfit)
    assert isinstance(packed.rows, CountRows)
    assert cells.total is not None
    both, ones = order.repeat(2), np.ones(2 * len(order))
    single = np.tile([1.0, 0.0], len(order))
    rows = take_rows(packed.rows, both)._replace(single=single, total=ones)
    count = cells.total[both] * np.where(single, cells.single[both], 1 - cells.single[both])
    constant = gammaln(cells.total + 1).sum() - gammaln(count + 1).sum()
    people = Packed(rows, cells.pattern[both], 0 * ones)
    return Observations(
        people, np.where(count > 0, np.arange(len(both)), -1), count, None, constant
    )


def census_order(cells: CensusCells) -> np.ndarray:
    """An order of the cells that does not depend on a model's covariates."""
    total = cells.single if cells.total is None else cells.total
    return np.lexsort((cells.single.round(12), total, cells.lower))


def _by_draw(model: type[Model], eta: jax.Array, rows: Rows) -> jax.Array:
    return jax.vmap(lambda one: rows.loglik(model, one))(eta)


def log_likelihoods(
    state: State, sample: np.ndarray, seen: Observations, rows: np.ndarray
) -> Iterator[np.ndarray]:
    """Blocks (rows, sample) of the log likelihoods of some distinct observations, in order."""
    curves, backend = curves_at(state, sample), Backend(Backend.choose().devices[:1])
    for start in range(0, len(rows), _ROWS):
        own = rows[start : start + _ROWS]
        padded = np.pad(own, (0, _ROWS - len(own)), mode="edge")
        patterns, place = np.unique(seen.packed.pattern[padded], return_inverse=True)
        eta = curves.predictors(patterns)
        if seen.misfit is not None:
            group = curves.fitted_group[patterns]
            eta = np.concatenate([eta, sample[:, group, seen.misfit, None]], axis=2)
        eta = np.pad(eta.swapaxes(1, 2), [(0, -len(eta) % _DRAWS), (0, 0), (0, 0)], mode="edge")
        tile = backend.put(take_rows(seen.packed.rows, padded))
        values = [
            backend.call(_by_draw, (type(curves.model),), backend.put(part[..., place]), tile)
            for part in np.split(eta, len(eta) // _DRAWS)
        ]
        yield np.concatenate(values)[: len(sample), : len(own)].T + seen.packed.constant[own, None]


def expanded(state: State, problem: Problem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Every observation's log likelihood (chains, draws, observations), with its source and row."""
    sources = [observations(problem, i) for i in range(len(problem.cells))]
    sample, counts = state.sample[1:], [np.round(seen.copies).astype(int) for seen in sources]
    way_out = "nb.compare_models gives PSIS-LOO without them. Or fit with fewer draws."
    check_limit("stored draws", len(sample) * sum(int(n.sum()) for n in counts), way_out)
    values, rows = [], []
    for i, (seen, count) in enumerate(zip(sources, counts, strict=True)):
        distinct = log_likelihoods(state, sample, seen, np.arange(len(seen.packed.pattern)))
        own = np.arange(len(count)).repeat(count)
        values.append(np.concatenate(list(distinct))[seen.place[own]])
        rows.append(own if i in problem.surveys else np.full(len(own), -1))
    names = np.repeat(problem.names, list(map(len, rows)))
    matrix = np.concatenate(values).T.reshape(*state.solution.draws.shape[:2], -1)
    return matrix, {"source": names, "row": np.concatenate(rows)}
