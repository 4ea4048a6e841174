"""Likelihood-ratio tests of fit and of cohort homogeneity (Rodríguez and Trussell 1980)."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, fdtrc, kl_div, xlogy

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.seeds import generator
from nuptial_bayes._util.validation import require_whole
from nuptial_bayes.checks.rao_scott import Table, correction, whiten
from nuptial_bayes.checks.tables import Breaks, By, Cohorts, labelled, split_by
from nuptial_bayes.errors import FitError, IdentificationWarning, warn
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.fitted import curves_at
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.survey.cells import CensusCells

_STEP = 1e-5
_LEAST_CHANCE = 1e-14  # Below this, a difference of two shares is rounding error.
_SPARSE, _MOST_SPARSE = 5, 0.2  # Cochran's (1954) rule.


class _CrossTable:
    """A survey's cohorts by class of age at marriage, with the empty cells too.

    Attributes
    ----------
    key, reached : (rows,)
    row, outcome, observed : (cells,)
    """

    def __init__(self, cohorts: Cohorts, key: np.ndarray, years: int, columns: int) -> None:
        require_whole("cohort_years", years, 1)
        self.cohorts, key = cohorts, key[cohorts.pattern]
        row, example = combine([key, cohorts.age // years, cohorts.reached], len(key))
        self.key, self.reached = key[example], cohorts.reached[example]
        lengths = self.reached + (not cohorts.truncated)
        way_out = "Pass breaks= and cohort_years=, or group continuous covariates."
        check_limit("entries in the curvature matrices", lengths.sum() * columns, way_out)
        starts = lengths.cumsum() - lengths
        self.row = np.arange(len(lengths)).repeat(lengths)
        self.outcome = np.arange(len(self.row)) - starts[self.row]
        self._cell = starts[row] + cohorts.outcome
        self.observed = np.bincount(self._cell, cohorts.weight, len(self.row))

    def chances(self, married: np.ndarray) -> np.ndarray:
        """Each cell's probability within its row, from F (keys by edges)."""
        chances = self.cohorts.chances(married[self.key], self.reached)
        return chances[self.row, self.outcome]

    def table(self, group: np.ndarray, chance: np.ndarray, scores: np.ndarray) -> Table:
        survey, totals = self.cohorts.survey, None
        if survey._complex:
            shape = len(survey._sampling.stratum), len(self.row)
            where = self.cohorts.cluster, self._cell
            totals = sparse.csr_array((self.cohorts.weight, where), shape=shape)
        expected = np.bincount(self.row, self.observed)[self.row] * chance
        return Table(
            group[self.row], self.row, self.observed, expected, scores, survey._sampling, totals
        )


def goodness_of_fit(state: State, problem: Problem, breaks: Breaks, years: int) -> pd.DataFrame:
    """See `Fit.goodness_of_fit`."""
    if state.method != "mle":
        raise FitError(
            "A likelihood-ratio test needs method='mle'. For a posterior, use .predictive_check()."
        )
    tested = [i for i in range(len(problem.cells)) if i not in problem.misfits]
    if not tested:
        raise FitError(
            "A census with an estimated misfit scale cannot fail a test of fit. See .misfit() and "
            ".residuals(), or give counts with noise='binomial' to test against chance alone."
        )
    point, size = state.solution.point, len(state.layout.names)
    steps = _STEP * np.eye(size, point.shape[1])[:, None]
    sample = np.concatenate([point[None], point + steps, point - steps])
    build = {i: _survey_table if i in problem.surveys else _census_table for i in tested}
    tables = [build[i](state, problem, i, sample, breaks, years) for i in tested]
    columns = _test(tables, len(point), None, state.fingerprint)
    return _caution(labelled(state.labels, columns))


def _scores(chances: np.ndarray) -> np.ndarray:
    """The slopes of the log probabilities, from those at the point and a step either side."""
    up, down = np.split(chances[1:], 2)
    return np.nan_to_num((up - down) / (2 * _STEP) / np.maximum(chances[0], _LEAST_CHANCE)).T


def _survey_table(
    state: State, problem: Problem, source: int, sample: np.ndarray, breaks: Breaks, years: int
) -> Table:
    patterns, cohorts = np.arange(len(problem.patterns)), Cohorts(problem, source, breaks)
    cross = _CrossTable(cohorts, patterns, years, 2 * len(sample))
    married = curves_at(state, sample).married(patterns, cohorts.edges)
    chances = np.stack([cross.chances(one) for one in married])
    return cross.table(problem.group[cross.key], chances[0], _scores(chances))


def _census_table(
    state: State, problem: Problem, source: int, sample: np.ndarray, *_: object
) -> Table:
    cells = problem.cells[source]
    assert isinstance(cells, CensusCells)
    assert cells.total is not None
    lower, first, age = np.unique(cells.lower, return_index=True, return_inverse=True)
    patterns = np.arange(len(problem.patterns))
    single = curves_at(state, sample).single_in(patterns, lower, cells.upper[first])
    single, row = single[:, cells.pattern, age], np.tile(np.arange(len(age)), 2)
    chances, total = np.c_[single, 1 - single], cells.total[row]
    observed = total * np.r_[cells.single, 1 - cells.single]
    group = problem.group[cells.pattern[row]]
    return Table(group, row, observed, total * chances[0], _scores(chances))


def cohort_homogeneity(
    state: State, problem: Problem, by: By, breaks: Breaks, years: int
) -> pd.DataFrame:
    """See `Fit.cohort_homogeneity`."""
    if not problem.surveys:
        raise FitError("The test of homogeneity needs a Survey: a census sees each cohort once.")
    (labels, label), parts = split_by(state, by), []
    for i in problem.surveys:
        cohorts = Cohorts(problem, i, breaks)
        cross = _CrossTable(cohorts, label, years, 4 * len(cohorts.edges))
        classes = np.arange(len(cohorts.edges))
        outcome, within = cross.outcome[:, None], classes < cross.reached[cross.row, None]
        # The common schedule is the product-limit one. Time runs backwards under truncation.
        at_risk = within & (
            (classes >= outcome) & (classes > 0) if cohorts.truncated else classes <= outcome
        )
        event, group = at_risk & (classes == outcome), cross.key[cross.row]
        adding = sparse.csr_array(
            (cross.observed, (group, np.arange(len(group)))), shape=(len(labels), len(group))
        )
        hazard = np.minimum(adding @ event / np.maximum(adding @ at_risk, 1e-300), 1)[group]
        chance = np.exp((xlogy(event, hazard) + xlogy(at_risk & ~event, 1 - hazard)).sum(axis=1))
        parameters = np.zeros(len(labels), int)
        np.maximum.at(parameters, cross.key, cross.reached - cohorts.truncated)
        table = cross.table(cross.key, chance, event - at_risk * hazard)
        columns = _test([table], len(labels), parameters, state.fingerprint)
        parts.append(labelled(labels, columns, problem.names[i]).iloc[np.unique(cross.key)])
    return _caution(pd.concat(parts, ignore_index=True))


def _test(
    tables: list[Table], groups: int, parameters: np.ndarray | None, key: str
) -> dict[str, np.ndarray]:
    """Each group's test. The parameters are counted from the scores unless they are given."""
    whole = Table.join(tables)
    group, observed, expected = whole.group, whole.observed, whole.expected
    statistic = np.bincount(group, 2 * kl_div(observed, np.maximum(expected, 1e-300)), groups)
    known = np.nan_to_num(expected)
    basis, rank = whiten(whole.scores, known, group, groups)
    # The fit saw finer ages, or other sources. One scoring step reaches this table's own optimum.
    slope = np.zeros((groups, basis.shape[1]))
    np.add.at(slope, group, basis * (observed - known)[:, None])
    statistic = np.maximum(statistic - (slope**2).sum(axis=1), 0)
    df = whole.free(groups) - (rank if parameters is None else parameters)
    df = np.maximum(df, 0)
    tested = np.where(df > 0, df, np.nan)

    effect, p_value = np.ones(groups), chdtrc(tested, statistic)
    if any(table.totals is not None for table in tables):
        effect, spread, clusters = correction(tables, groups, generator(0, key, "rao-scott"))
        p_value = fdtrc(tested / spread, tested / spread * clusters, statistic / effect / tested)
    cells = np.maximum(np.bincount(group, minlength=groups), 1)
    thin = np.bincount(group, known < _SPARSE * np.fmax(effect, 0)[group], groups) / cells
    return {
        "statistic": statistic,
        "df": df,
        "design_effect": effect,
        "p_value": p_value,
        "sparse": np.where(np.isnan(statistic), np.nan, thin),
    }


def _caution(tests: pd.DataFrame) -> pd.DataFrame:
    thin = tests["sparse"] > _MOST_SPARSE
    if thin.any():
        warn(
            f"In {thin.sum():,} of {len(tests):,} tests, over {_MOST_SPARSE:.0%} of the cells are "
            f"sparse (fewer than {_SPARSE} people expected), so the p-value may be far too large "
            "or too small. Merge cells, as with breaks=[16, 18, 20, 25] and cohort_years=5.",
            IdentificationWarning,
        )
    return tests
