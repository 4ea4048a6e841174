"""A fit's data as tables by age."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nuptial_bayes._util.validation import as_list, first_few
from nuptial_bayes.errors import DataError
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.patterns import distinct_rows

Breaks = Sequence[float] | None
By = str | Sequence[str] | None


def split_by(state: State, by: By) -> tuple[pd.DataFrame, np.ndarray]:
    """The combinations of the fit's groups and of more of its covariates, and each pattern's."""
    names = list(dict.fromkeys([*state.labels, *as_list(by)]))
    unknown = [name for name in names if name not in state.patterns]
    if unknown:
        raise DataError(
            f"by= must name columns that the fit used, not {first_few(unknown)}. "
            f"It used {first_few(list(state.patterns), 10) or 'none'}."
        )
    return distinct_rows(state.patterns[names])


def labelled(labels: pd.DataFrame, columns: dict, source: str | None = None) -> pd.DataFrame:
    """A table of the source, the labels and the columns. A label's name gives way to a column's."""
    taken = {name: f"{name}_" for name in [*columns, "source"]}
    table = labels.reset_index(drop=True).rename(columns=taken).assign(**columns)
    if source is not None:
        table.insert(0, "source", source)
    return table


class Cohorts:
    """A survey's people, each followed to the last of some exact ages that she has reached.

    Attributes
    ----------
    edges
        The ages. Class 0 is marriage before the first, and class j between edges j - 1 and j.
    rows, pattern, age, weight
        Each person's row of the survey, covariates, completed age and normalised weight.
    reached, outcome
        How many edges she has reached, and her class. They are equal if she was still single.
    """

    def __init__(self, problem: Problem, source: int, breaks: Breaks) -> None:
        survey = problem.surveys[source][0]
        self.survey, self.truncated = survey, survey.sample == "ever_married"
        self.edges = _edges(problem, survey.age.max(), breaks)
        pattern, age = problem.pattern_of_row[source], survey.age.astype(int)
        reached = np.searchsorted(self.edges, age, side="right")
        outcome = np.minimum(np.searchsorted(self.edges, survey.age_at_marriage, "right"), reached)

        weight = problem.normalised_weights(source)
        undated = survey.ever_married & np.isnan(survey.age_at_marriage)
        if undated.any() and not self.truncated:
            # Leaving out only wives would bias the table, so their cohort's single are thinned too.
            cohort = problem.group[pattern] * (age.max() + 1) + age
            given = survey._sampling.weight * (pattern >= 0)
            lost, wives = (np.bincount(cohort, given * x) for x in (undated, survey.ever_married))
            kept = 1 - lost / np.where(wives > 0, wives, 1)
            weight = weight * np.where(survey.ever_married, 1, kept[cohort])
        informs = outcome < reached if self.truncated else reached > 0
        self.rows = np.flatnonzero((weight > 0) & ~undated & informs)
        self.pattern, self.age, self.weight, self.reached, self.outcome = (
            x[self.rows] for x in (pattern, age, weight, reached, outcome)
        )

    @property
    def cluster(self) -> np.ndarray:
        return self.survey._sampling.cluster[self.rows]

    def chances(self, married: np.ndarray, reached: np.ndarray) -> np.ndarray:
        """Each class's probability, with the single in class ``reached``, from F at the edges.

        ``married`` is (..., people, edges), and the result has one more on its last axis.
        """
        within = np.arange(len(self.edges)) < reached[:, None]
        last = married[..., np.arange(len(reached)), reached - 1][..., None]
        if self.truncated:
            married = married / np.maximum(last, 1e-300)
        return np.maximum(np.diff(np.where(within, married, 1), prepend=0, append=1), 0)


def _edges(problem: Problem, oldest: float, breaks: Breaks) -> np.ndarray:
    window = problem.layout.model._window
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
