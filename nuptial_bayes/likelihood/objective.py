"""A problem's whole log likelihood, with its gradient and curvature, on the host."""

from collections.abc import Hashable, Sequence

import numpy as np

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.effects.predictors import PredictorMap
from nuptial_bayes.errors import DataError
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.part import Derivatives, Part
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.sources.term import Rows


class Objective:
    """The log likelihood in each group's coefficients, followed by the sources' own parameters.

    Attributes
    ----------
    parts
        By the position of their source. A family of sources shares one, under that of the first.
    """

    def __init__(
        self, problem: Problem, backend: Backend, predictors: PredictorMap | None = None
    ) -> None:
        self.problem, self.backend = problem, backend
        self._map = problem.map if predictors is None else predictors
        self.size = self._map.size + len(problem.nuisance)
        check_limit(
            "entries in the curvature matrices",
            len(problem.labels) * self.size**2,
            "Use fewer groups, or fewer coefficients in each.",
        )
        families: dict[Hashable, list[int]] = {}
        for i, cells in enumerate(problem.cells):
            families.setdefault(i if cells.family is None else (cells.family,), []).append(i)
        self.parts = {
            i: self._part(i, problem.cells[i].rows(problem.grid, *(problem.cells[j] for j in rest)))
            for i, *rest in families.values()
        }

    def __call__(
        self,
        theta: np.ndarray,
        active: np.ndarray | None = None,
        sources: Sequence[int] | None = None,
    ) -> Derivatives:
        """At coefficients (groups by coefficients), for all the sources or for some."""
        total = Derivatives.zeros(*theta.shape)
        for i, part in self.parts.items():
            if sources is None or i in sources:
                part.add_derivatives(total, theta, active)
        return total

    def scores(self, source: int, theta: np.ndarray, columns: slice) -> np.ndarray:
        """The gradient for one person of each of a source's cells."""
        rows = self.problem.cells[source].observations(self.problem.grid).rows
        return self._part(source, rows).row_gradients(theta, columns)

    def _part(self, source: int, rows: Rows) -> Part:
        problem, predictors, group = self.problem, self._map, self.problem.group
        bound = problem.bind(source, rows)
        if rows.pattern.ndim > 1:
            if np.ptp(group[rows.pattern], axis=0).any():
                raise DataError(
                    f"A row of {problem.names[source]!r} spans several groups or areas, which "
                    "are fitted apart. Use covariates in place of by= or pool=."
                )
            spans, place = np.unique(rows.pattern, axis=1, return_inverse=True)
            predictors, group = predictors.spanning(spans), group[spans[0]]
            rows = rows._replace(pattern=place.ravel())
        predictors = predictors.with_scalars(len(problem.nuisance), problem.nuisance_of(source))
        return Part(rows, bound, predictors, group, self.backend)
