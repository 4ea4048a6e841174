"""Likelihood-ratio tests of fit and of cohort homogeneity (Rodríguez and Trussell 1980)."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, kl_div

from nuptial_bayes._util.labels import labelled
from nuptial_bayes._util.seeds import generator
from nuptial_bayes.checks.labelling import Breaks, By, split_by
from nuptial_bayes.checks.rao_scott import correction, whiten
from nuptial_bayes.errors import FitError, IdentificationWarning, warn
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.fitted import curves_at
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.tables import STEP, CountTable

_SPARSE, _MOST_SPARSE = 5, 0.2  # Cochran's (1954) rule.


def goodness_of_fit(state: State, problem: Problem, breaks: Breaks, years: int) -> pd.DataFrame:
    """See `Fit.goodness_of_fit`."""
    if state.method != "mle":
        raise FitError(
            "A likelihood-ratio test needs method='mle'. For a posterior, use .predictive_check()."
        )
    point, size = state.solution.point, len(state.layout.names) + len(problem.with_offsets)
    steps = STEP * np.eye(size, point.shape[1])[:, None]
    fitted = curves_at(state, np.concatenate([point[None], point + steps, point - steps]), problem)
    tables = [
        table
        for name, cells in zip(problem.names, problem.cells, strict=True)
        if (table := cells.counts(fitted.seen_by(name), breaks, years))
    ]
    if not tables:
        raise FitError(
            "A census with an estimated misfit scale cannot fail a test of fit. See .misfit() and "
            ".residuals(), or give counts with noise='binomial' to test against chance alone."
        )
    columns = _test(tables, len(point), None, state.fingerprint)
    return _caution(labelled(state.labels.rename(columns={"source": "source_"}), columns))


def cohort_homogeneity(
    state: State, problem: Problem, by: By, breaks: Breaks, years: int
) -> pd.DataFrame:
    """See `Fit.cohort_homogeneity`."""
    (labels, label), parts = split_by(state, by), []
    for name, cells in zip(problem.names, problem.cells, strict=True):
        if found := cells.cohort_counts(label, breaks, years):
            columns = _test([found[0]], len(labels), found[1], state.fingerprint)
            parts.append(labelled(labels, columns, name).iloc[np.unique(found[0].group)])
    if not parts:
        raise FitError(
            "The test of homogeneity needs a Survey with ages at marriage: a census or a household "
            "roster sees each cohort once. Use residuals() instead."
        )
    return _caution(pd.concat(parts, ignore_index=True))


def _test(
    tables: list[CountTable], groups: int, parameters: np.ndarray | None, key: str
) -> dict[str, np.ndarray]:
    """Each group's test. The parameters are counted from the scores unless they are given."""
    whole = CountTable.join(tables)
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
