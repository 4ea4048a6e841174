"""What a fit knows of the people behind it: how many they are, and which surveys saw them."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.labels import distinct_rows
from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.draws import Curves
from nuptial_bayes.results.marks import APART
from nuptial_bayes.results.population import Population, count_people
from nuptial_bayes.sources.base import streams_of
from nuptial_bayes.sources.years import BIRTH_YEAR, runs_over_birth_years


class People:
    """As a saved fit holds it. ``streams`` is as in `Marks`."""

    def __init__(self, streams: Mapping[str, str], population: Population | None) -> None:
        self.streams, self._population = streams, population

    def population(self, curves: Callable[[Problem], Curves]) -> Population | None:
        """That of each pattern. ``curves`` makes the fit's for those patterns."""
        return self._population


class PeopleInData(People):
    """Worked out from the data when it is first wanted.

    If the fit's draws do not follow its surveys' multipliers, ``unpaired`` tells it from others.
    """

    def __init__(self, problem: Problem, seed: int, unpaired: tuple[Any, ...] | None) -> None:
        self._problem, self._seed, self._unpaired = problem, seed, unpaired

    @cached_property
    def streams(self) -> Mapping[str, str]:  # type: ignore[override]
        streams = streams_of(self._problem.sources, self._seed)
        if self._unpaired is None:
            return streams
        own = fingerprint(self._problem.fingerprint, self._seed, *self._unpaired)
        return dict.fromkeys(streams, APART * self._groups_share_clusters() + own)

    def _groups_share_clusters(self) -> bool:
        problem = self._problem
        for i in problem.designs:
            cell, _, sampling = problem.respondents(i)
            cluster, group = sampling.cluster[cell >= 0], problem.group_of_cells(i)[cell[cell >= 0]]
            if len(combine([cluster, group], len(group))[1]) > len(np.unique(cluster)):
                return True
        return False

    def population(self, curves: Callable[[Problem], Curves]) -> Population | None:
        if "_population" not in vars(self):
            problem, family = self._problem, None
            if runs_over_birth_years(problem.patterns):
                family = distinct_rows(problem.patterns.drop(columns=BIRTH_YEAR))[1]
            self._population = count_people(
                problem.sources,
                problem.pattern_of_row,
                len(problem.patterns),
                curves(problem),
                self._seed,
                family,
            )
        return self._population
