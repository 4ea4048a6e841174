"""A survey as cohorts by age at marriage, for the tests of Rodríguez and Trussell (1980)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.validation import require_whole
from nuptial_bayes.errors import DataError
from nuptial_bayes.sources.base import Placement, Window
from nuptial_bayes.sources.survey.answers import Answers
from nuptial_bayes.sources.tables import CountTable, Fitted, log_slopes


class Cohorts:
    """A survey's people, each followed to the last of some exact ages that she has reached.

    Attributes
    ----------
    edges
        The ages. Class 0 is marriage before the first, and class j between edges j - 1 and j.
    rows, pattern, age, weight
        Each person's row of the survey, covariates, completed age and normalised weight. The
        people of one row have one entry, with the sum of their weights.
    reached, outcome
        How many edges she has reached, and her class. They are equal if she was still single.
    """

    def __init__(
        self,
        survey: Answers,
        placement: Placement,
        weight: np.ndarray,
        breaks: Sequence[float] | None,
    ) -> None:
        self.sampling, self.placement, self.truncated = survey.sampling, placement, survey.truncated
        self.edges = _edges(placement.window, survey.age.max(), breaks)
        pattern, age = placement.pattern, survey.age.astype(int)
        passed = np.searchsorted(self.edges, np.arange(age.max() + 1), side="right")
        reached, outcome = passed[age], passed[np.fmin(survey.age_at_marriage, age).astype(int)]

        undated = survey.ever_married & np.isnan(survey.age_at_marriage)
        if undated.any() and not self.truncated:
            # Leaving out only wives would bias the table, so their cohort's single are thinned too.
            cohort = placement.group[pattern] * (age.max() + 1) + age
            given = survey.sampling.weight * (pattern >= 0)
            lost, wives = (np.bincount(cohort, given * x) for x in (undated, survey.ever_married))
            dated = 1 - lost / np.where(wives > 0, wives, 1)
            weight = weight * np.where(survey.ever_married, 1, dated[cohort])
        informs = outcome < reached if self.truncated else reached > 0
        self.rows = np.flatnonzero((weight > 0) & ~undated & informs)
        kept = slice(None) if len(self.rows) == len(age) else self.rows
        self.pattern, self.age, self.weight, self.reached, self.outcome = (
            x[kept] for x in (pattern, age, weight, reached, outcome)
        )

    @property
    def cluster(self) -> np.ndarray:
        return self.sampling.cluster[self.rows]

    @property
    def squared_weight(self) -> np.ndarray:
        """The sum of the squares of the weights of each row's people."""
        squares = self.weight**2
        return squares / self.sampling.count[self.rows] if self.sampling.is_counted else squares

    def chances(self, married: np.ndarray, reached: np.ndarray) -> np.ndarray:
        """Each class's probability, with the single in class ``reached``, from F at the edges.

        ``married`` is (..., people, edges), and the result has one more on its last axis.
        """
        within = np.arange(len(self.edges)) < reached[:, None]
        last = married[..., np.arange(len(reached)), reached - 1][..., None]
        if self.truncated:
            married = married / np.maximum(last, 1e-300)
        return np.maximum(np.diff(np.where(within, married, 1), prepend=0, append=1), 0)


def _edges(window: Window, oldest: float, breaks: Sequence[float] | None) -> np.ndarray:
    first, last = np.floor(window.first) + 1, np.floor(window.last)
    if breaks is None:
        return np.arange(first, max(first, min(last, np.floor(oldest))) + 1)
    edges = np.asarray(breaks)
    valid = edges.dtype.kind in "iuf" and edges.ndim == 1 and len(edges) > 0
    if not (valid and np.isin(edges, np.arange(first, min(last, 120) + 1)).all()) or any(
        np.diff(edges.astype(float)) <= 0
    ):
        raise DataError(
            f"breaks must be rising whole ages from {first:g} to {min(last, 120):g}, such as "
            f"[16, 18, 20, 25], not {breaks!r}."
        )
    if edges[0] > oldest:
        raise DataError(f"Nobody in the survey has reached {edges[0]:g}. Start breaks= earlier.")
    return edges.astype(float)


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

    def table(self, group: np.ndarray, chance: np.ndarray, scores: np.ndarray) -> CountTable:
        sampling, totals = self.cohorts.sampling, None
        if sampling.is_complex:
            shape = len(sampling.stratum), len(self.row)
            where = self.cohorts.cluster, self._cell
            totals = sparse.csr_array((self.cohorts.weight, where), shape=shape)
        expected = np.bincount(self.row, self.observed)[self.row] * chance
        return CountTable(
            group[self.row], self.row, self.observed, expected, scores, sampling, totals
        )


def against_fit(cohorts: Cohorts, fitted: Fitted, years: int) -> CountTable:
    """The table of each pattern's cohorts, as the fit expects it."""
    patterns = np.arange(len(cohorts.placement.group))
    cross = _CrossTable(cohorts, patterns, years, 2 * (1 + fitted.draws))
    chances = np.stack([cross.chances(one) for one in fitted.married(patterns, cohorts.edges)])
    return cross.table(cohorts.placement.group[cross.key], chances[0], log_slopes(chances))


def against_common_schedule(
    cohorts: Cohorts, label: np.ndarray, years: int
) -> tuple[CountTable, np.ndarray]:
    """The table of each label's cohorts if they share one schedule, and its parameters."""
    labels = label.max() + 1
    cross = _CrossTable(cohorts, label, years, 4 * len(cohorts.edges))
    classes = np.arange(len(cohorts.edges))
    outcome, within = cross.outcome[:, None], classes < cross.reached[cross.row, None]
    # The common schedule is the product-limit one. Time runs backwards under truncation.
    at_risk = within & (
        (classes >= outcome) & (classes > 0) if cohorts.truncated else classes <= outcome
    )
    event, group = at_risk & (classes == outcome), cross.key[cross.row]
    adding = sparse.csr_array(
        (cross.observed, (group, np.arange(len(group)))), shape=(labels, len(group))
    )
    hazard = np.minimum(adding @ event / np.maximum(adding @ at_risk, 1e-300), 1)[group]
    chance = np.exp((xlogy(event, hazard) + xlogy(at_risk & ~event, 1 - hazard)).sum(axis=1))
    parameters = np.zeros(labels, int)
    np.maximum.at(parameters, cross.key, cross.reached - cohorts.truncated)
    return cross.table(cross.key, chance, event - at_risk * hazard), parameters
