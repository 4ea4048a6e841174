"""Each source beside what its fit expects, age by age: residuals and predictive checks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import labelled
from nuptial_bayes.checks.labelling import Breaks, By, split_by
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.estimate import tails
from nuptial_bayes.results.fitted import curves_at
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.tables import ByAge


def residuals(state: State, problem: Problem, by: By, breaks: Breaks) -> pd.DataFrame:
    """See `Fit.residuals`."""
    parts, point = [], curves_at(state, state.solution.point[None], problem)
    for name, labels, table in _tables(state, problem, by, breaks):
        expected, residual = table.residuals(point.seen_by(name), **point.nuisance(name))
        parts.append(_frame(name, labels, table, expected=expected, residual=residual))
    return pd.concat(parts, ignore_index=True)


def predictive_check(
    state: State,
    problem: Problem,
    source: State,
    by: By,
    breaks: Breaks,
    prob: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Replicate the data once for each draw of ``source``. See `Fit.predictive_check`."""
    parts, quantiles = [], tails(prob)
    point, drawn = (
        curves_at(state, state.solution.point[None], problem),
        curves_at(source, source.sample, problem),
    )
    for name, labels, table in _tables(state, problem, by, breaks):
        copies = table.replicates(
            point.seen_by(name), drawn.seen_by(name), rng, **drawn.nuisance(name)
        )[1:]
        lower, upper = np.quantile(copies, quantiles, axis=0)
        above = (1 + np.sign(np.round(copies - table.observed, 12)).mean(axis=0)) / 2
        columns = {"expected": copies.mean(axis=0), "lower": lower, "upper": upper}
        parts.append(_frame(name, labels, table, **columns, p_above=above))
    return pd.concat(parts, ignore_index=True)


def _tables(
    state: State, problem: Problem, by: By, breaks: Breaks
) -> Iterator[tuple[str, pd.DataFrame, ByAge]]:
    all_tables = all(cells.respondents is None for cells in problem.cells)
    labels, label = split_by(state, list(state.patterns) if by is None and all_tables else by)
    for name, cells in zip(problem.names, problem.cells, strict=True):
        yield name, labels, cells.by_age(label, breaks)


def _frame(name: str, labels: pd.DataFrame, table: ByAge, **columns: np.ndarray) -> pd.DataFrame:
    ages = {"age": table.names, "lower_age": table.lower, "upper_age": table.upper}
    return labelled(labels.iloc[table.label], {**ages, "observed": table.observed, **columns}, name)
