"""Each source beside what its fit expects, age by age: residuals and predictive checks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, kl_div, logit

from nuptial_bayes._util.age_labels import age_label
from nuptial_bayes._util.codes import combine
from nuptial_bayes.checks.tables import Breaks, By, Cohorts, labelled, split_by
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.estimate import tails
from nuptial_bayes.results.fitted import curves_at
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.survey.cells import CensusCells

_BLOCK = 2_000_000  # Numbers held at once.
_TINY = 1e-300


class SurveyByAge:
    """A survey's weighted marriages, for each label and class of age that anyone lived through."""

    def __init__(self, state: State, cohorts: Cohorts, label: np.ndarray) -> None:
        self.state, self.cohorts = state, cohorts
        self._label_of, self._width = label, len(cohorts.edges)
        shape = (label.max() + 1, self._width + 1)
        people, events, own = np.zeros(shape), np.zeros(shape), label[cohorts.pattern]
        np.add.at(people, (own, cohorts.reached), cohorts.weight)
        np.add.at(events, (own, cohorts.outcome), cohorts.weight * self._married)
        self._seen = _beyond(people) > 0
        self.label, place = self._seen.nonzero()
        self.lower, self.upper = np.r_[0, cohorts.edges][place], cohorts.edges[place]
        self.observed = events[:, :-1][self._seen]

    @property
    def _married(self) -> np.ndarray:
        return self.cohorts.outcome < self.cohorts.reached

    def _moments(self, sample: np.ndarray) -> np.ndarray:
        """The sums over people of weight times p, and times p squared: (2, sample, cells)."""
        cohorts, curves = self.cohorts, curves_at(self.state, sample)
        people = sparse.csr_array(
            (cohorts.weight, (cohorts.pattern, cohorts.reached)),
            shape=(len(self._label_of), self._width + 1),
        )
        sums = np.zeros((len(self._seen), 2, len(sample), self._width))
        for block in _blocks(np.unique(cohorts.pattern), len(sample) * self._width):
            married = curves.married(block, cohorts.edges)
            chance = np.maximum(np.diff(married, prepend=0), 0)
            given = np.ones((1, 1, 1))
            if cohorts.truncated:
                given = np.maximum(np.insert(married, 0, 1, axis=-1), 1e-100)
            own = people[block].toarray()
            parts = np.stack([chance**k * _beyond(own / given**k) for k in (1, 2)])
            np.add.at(sums, self._label_of[block], np.moveaxis(parts, 2, 0))
        return np.moveaxis(sums, 0, 2)[..., self._seen]

    def _design_effects(self) -> np.ndarray:
        """Each count's variance under the design, over its variance in a simple random sample."""
        c, width = self.cohorts, self._width
        if not c.survey._complex:
            return np.ones(len(self.observed))
        married = curves_at(self.state, self.state.solution.point[None]).married(
            np.arange(len(self._label_of)), c.edges
        )[0]
        label = self._label_of[c.pattern]
        unit, example = combine([label, c.cluster], len(label))
        totals, simple = np.zeros((len(example), width)), np.zeros(self._seen.shape)
        for block in _blocks(np.arange(len(label)), width):
            chance = c.chances(married[c.pattern[block]], c.reached[block])[:, :-1]
            error = (c.outcome[block, None] == np.arange(width)) - chance
            error *= np.arange(width) < c.reached[block, None]
            np.add.at(totals, unit[block], c.weight[block, None] * error)
            np.add.at(simple, label[block], c.weight[block, None] * error**2)
        design = c.survey._sampling.group_covariances(
            c.cluster[example], label[example], totals, len(simple)
        ).diagonal(axis1=1, axis2=2)
        # An age with hardly a marriage says nothing of its design effect, and falls back on Kish's.
        kish = (c.weight**2).sum() / c.weight.sum()
        return ((design + kish) / (simple + 1))[self._seen]

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        expected, squares = self._moments(self.state.solution.point[None])[:, 0]
        spread = (1 - squares / np.maximum(expected, _TINY)) * self._design_effects()
        deviance = 2 * kl_div(self.observed, np.maximum(expected, _TINY))
        size = np.sqrt(np.maximum(deviance, 0) / np.maximum(spread, 1e-9))
        return expected, np.sign(self.observed - expected) * size

    def replicates(self, sample: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Binomial counts with the mean and design variance of the sum over unlike people."""
        expected, squares = self._moments(sample)
        inflation = self._design_effects()
        trials = np.round(expected**2 / np.maximum(squares, _TINY) / inflation).clip(1, 1e12)
        return inflation * _binomial(trials, expected / inflation / trials, rng)


class CensusByAge:
    """A census's proportions single, for each label and age group."""

    def __init__(self, state: State, problem: Problem, source: int, label: np.ndarray) -> None:
        census, cells = problem.sources[source], problem.cells[source]
        assert isinstance(census, Census)
        assert isinstance(cells, CensusCells)
        self.state, self.cells, self._name = state, cells, problem.names[source]
        self._ages, first, self._age = np.unique(
            cells.lower, return_index=True, return_inverse=True
        )
        self._ends = cells.upper[first]
        row, example = combine([label[cells.pattern], self._age], len(self._age))
        self.label, self.lower = label[cells.pattern[example]], cells.lower[example]
        still_open = np.isin(self.lower, census.lower[np.isinf(census.upper)])
        self.upper = np.where(still_open, np.inf, cells.upper[example])
        size = np.ones(len(row)) if cells.total is None else cells.total
        share = size / np.bincount(row, size)[row]
        self._mean = sparse.csr_array((share, (np.arange(len(row)), row)))
        self.observed = cells.single @ self._mean

    def _predicted(self, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's proportion single and misfit: (sample, cells)."""
        curves, state = curves_at(self.state, sample), self.state
        single = curves.single_in(np.arange(len(state.patterns)), self._ages, self._ends)
        single = np.clip(single[:, self.cells.pattern, self._age], 1e-15, 1 - 1e-15)
        if not self.cells.has_misfit:
            return single, np.zeros_like(single)
        logs = sample[..., state.misfits.index(self._name) - len(state.misfits)]
        return single, np.exp(logs[:, curves.fitted_group[self.cells.pattern]])

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        (expected,), (misfit,) = self._predicted(self.state.solution.point[None])
        single, total = self.cells.single, self.cells.total
        variance = expected * (1 - expected)
        if total is None:
            residual, sd = (logit(single) - logit(expected)) / 2 / misfit, 2 * variance * misfit
        else:
            size = total / (1 + np.maximum(total - 1, 0) * misfit**2)
            deviance = 2 * size * (kl_div(single, expected) + kl_div(1 - single, 1 - expected))
            residual = np.sign(single - expected) * np.sqrt(np.maximum(deviance, 0))
            sd = np.sqrt(variance / size)
        joined = (residual * sd) @ self._mean / np.sqrt(sd**2 @ self._mean.power(2))
        return expected @ self._mean, joined

    def replicates(self, sample: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        (single, misfit), total = self._predicted(sample), self.cells.total
        if total is None:
            return (
                expit(logit(single) + 2 * misfit * rng.standard_normal(single.shape)) @ self._mean
            )
        if self.cells.has_misfit:
            # The beta-binomial has the variance that the likelihood assumes.
            size = np.nan_to_num(np.clip(misfit**-2 - 1, 1e-3, 1e12), nan=1)
            known = np.nan_to_num(single, nan=0.5)
            single = rng.beta(size * known, size * (1 - known)) + 0 * single
        trials = np.maximum(np.round(total), 1)
        return (_binomial(trials, single, rng) / trials) @ self._mean


def residuals(state: State, problem: Problem, by: By, breaks: Breaks) -> pd.DataFrame:
    """See `Fit.residuals`."""
    parts = []
    for name, labels, table in _tables(state, problem, by, breaks):
        expected, residual = table.residuals()
        parts.append(_frame(name, labels, table, expected=expected, residual=residual))
    return pd.concat(parts, ignore_index=True)


def predictive_check(
    state: State,
    problem: Problem,
    sample: np.ndarray,
    by: By,
    breaks: Breaks,
    prob: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Replicate the data once for each draw in ``sample``. See `Fit.predictive_check`."""
    parts, quantiles = [], tails(prob)
    for name, labels, table in _tables(state, problem, by, breaks):
        copies = table.replicates(sample, rng)
        lower, upper = np.quantile(copies, quantiles, axis=0)
        above = (1 + np.sign(np.round(copies - table.observed, 12)).mean(axis=0)) / 2
        columns = {"expected": copies.mean(axis=0), "lower": lower, "upper": upper}
        parts.append(_frame(name, labels, table, **columns, p_above=above))
    return pd.concat(parts, ignore_index=True)


def _tables(
    state: State, problem: Problem, by: By, breaks: Breaks
) -> Iterator[tuple[str, pd.DataFrame, SurveyByAge | CensusByAge]]:
    labels, label = split_by(
        state, list(state.patterns) if by is None and not problem.surveys else by
    )
    for i, name in enumerate(problem.names):
        if i in problem.surveys:
            yield name, labels, SurveyByAge(state, Cohorts(problem, i, breaks), label)
        else:
            yield name, labels, CensusByAge(state, problem, i, label)


def _frame(
    name: str, labels: pd.DataFrame, table: SurveyByAge | CensusByAge, **columns: np.ndarray
) -> pd.DataFrame:
    lower = table.lower
    ages = [_age_label(*ends) for ends in zip(lower, table.upper, strict=True)]
    if isinstance(table, SurveyByAge):
        # The first class reaches back to birth, but is drawn where the model's ages start.
        lower = np.maximum(lower, np.floor(table.state.layout.model._window.first))
    first = {"age": ages, "lower_age": lower, "upper_age": table.upper, "observed": table.observed}
    return labelled(labels.iloc[table.label], first | columns, name)


def _age_label(lower: float, upper: float) -> str:
    return f"under {upper:g}" if lower == 0 else age_label(lower, upper)


def _beyond(people: np.ndarray) -> np.ndarray:
    """From numbers by how many edges they reached, those who lived through each class."""
    return np.cumsum(people[..., :0:-1], axis=-1)[..., ::-1]


def _blocks(index: np.ndarray, width: int) -> list[np.ndarray]:
    step = max(1, _BLOCK // width)
    return [index[start : start + step] for start in range(0, len(index), step)]


def _binomial(trials: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Binomial draws, which are NaN for a group that failed."""
    known = np.clip(np.nan_to_num(chance), 0, 1)
    return rng.binomial(np.nan_to_num(trials).astype(np.int64), known) + 0 * chance
