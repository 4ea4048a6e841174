"""A survey beside what its fit expects, age by age."""

import numpy as np
from scipy import sparse
from scipy.special import kl_div

from nuptial_bayes._util.blocks import blocks
from nuptial_bayes._util.codes import combine
from nuptial_bayes.sources.survey.cohorts import Cohorts
from nuptial_bayes.sources.tables import ByAge, Fitted, binomial_draws, class_name

_TINY = 1e-300


class SurveyByAge(ByAge):
    """A survey's weighted marriages, for each label and class of age that anyone lived through."""

    def __init__(self, cohorts: Cohorts, label: np.ndarray) -> None:
        self.cohorts = cohorts
        self._label_of, self._width = label, len(cohorts.edges)
        shape = (label.max() + 1, self._width + 1)
        people, events, own = np.zeros(shape), np.zeros(shape), label[cohorts.pattern]
        np.add.at(people, (own, cohorts.reached), cohorts.weight)
        np.add.at(events, (own, cohorts.outcome), cohorts.weight * self._married)
        self._seen = _beyond(people) > 0
        self.label, place = self._seen.nonzero()
        lower, self.upper = np.r_[0, cohorts.edges][place], cohorts.edges[place]
        self.names = list(map(class_name, lower, self.upper))
        # The first class reaches back to birth, but is drawn where the model's ages start.
        self.lower = np.maximum(lower, np.floor(cohorts.placement.window.first))
        self.observed = events[:, :-1][self._seen]

    @property
    def _married(self) -> np.ndarray:
        return self.cohorts.outcome < self.cohorts.reached

    def _moments(self, curves: Fitted) -> np.ndarray:
        """The sums over people of weight times p, and times p squared: (2, sample, cells)."""
        cohorts, count = self.cohorts, 1 + curves.draws
        people = sparse.csr_array(
            (cohorts.weight, (cohorts.pattern, cohorts.reached)),
            shape=(len(self._label_of), self._width + 1),
        )
        sums = np.zeros((len(self._seen), 2, count, self._width))
        for block in blocks(np.unique(cohorts.pattern), count * self._width):
            married = curves.married(block, cohorts.edges)
            chance = np.maximum(np.diff(married, prepend=0), 0)
            given = np.ones((1, 1, 1))
            if cohorts.truncated:
                given = np.maximum(np.insert(married, 0, 1, axis=-1), 1e-100)
            own = people[block].toarray()
            parts = np.stack([chance**k * _beyond(own / given**k) for k in (1, 2)])
            np.add.at(sums, self._label_of[block], np.moveaxis(parts, 2, 0))
        return np.moveaxis(sums, 0, 2)[..., self._seen]

    def _design_effects(self, point: Fitted) -> np.ndarray:
        """Each count's variance under the design, over its variance in a simple random sample."""
        c, width = self.cohorts, self._width
        if not c.sampling.is_complex:
            return np.ones(len(self.observed))
        married = point.married(np.arange(len(self._label_of)), c.edges)[0]
        label = self._label_of[c.pattern]
        unit, example = combine([label, c.cluster], len(label))
        totals, simple = np.zeros((len(example), width)), np.zeros(self._seen.shape)
        for block in blocks(np.arange(len(label)), width):
            chance = c.chances(married[c.pattern[block]], c.reached[block])[:, :-1]
            error = (c.outcome[block, None] == np.arange(width)) - chance
            error *= np.arange(width) < c.reached[block, None]
            np.add.at(totals, unit[block], c.weight[block, None] * error)
            np.add.at(simple, label[block], c.weight[block, None] * error**2)
        design = c.sampling.group_covariances(
            c.cluster[example], label[example], totals, len(simple)
        ).diagonal(axis1=1, axis2=2)
        # An age with hardly a marriage says nothing of its design effect, and falls back on Kish's.
        kish = c.squared_weight.sum() / c.weight.sum()
        return ((design + kish) / (simple + 1))[self._seen]

    def residuals(self, point: Fitted, **_: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected, squares = self._moments(point)[:, 0]
        spread = (1 - squares / np.maximum(expected, _TINY)) * self._design_effects(point)
        deviance = 2 * kl_div(self.observed, np.maximum(expected, _TINY))
        size = np.sqrt(np.maximum(deviance, 0) / np.maximum(spread, 1e-9))
        return expected, np.sign(self.observed - expected) * size

    def replicates(
        self, point: Fitted, sample: Fitted, rng: np.random.Generator, **_: np.ndarray
    ) -> np.ndarray:
        """Binomial counts with the mean and design variance of the sum over unlike people."""
        expected, squares = self._moments(sample)
        inflation = self._design_effects(point)
        trials = np.round(expected**2 / np.maximum(squares, _TINY) / inflation).clip(1, 1e12)
        return inflation * binomial_draws(trials, expected / inflation / trials, rng)


def _beyond(people: np.ndarray) -> np.ndarray:
    """From numbers by how many edges they reached, those who lived through each class."""
    return np.cumsum(people[..., :0:-1], axis=-1)[..., ::-1]
