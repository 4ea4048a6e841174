"""A census as the age groups that a fit uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, logit

from nuptial_bayes._util.quadrature import group_nodes
from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes.sources.age_groups import shares_of_years, years_in
from nuptial_bayes.sources.base import Observations
from nuptial_bayes.sources.census.term import CountTerm, ProportionTerm
from nuptial_bayes.sources.proportions import ProportionCells, saturated
from nuptial_bayes.sources.tables import Fitted, class_name
from nuptial_bayes.sources.term import Grid, Rows, take_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class CensusCells(ProportionCells):
    """Age groups. Counts are summed within a pattern, or within the birth years that they span."""

    side = "single"
    is_open: np.ndarray

    @property
    def reach(self) -> np.ndarray:
        if self.pattern.ndim == 1:
            return self.oldest
        return np.minimum(self.lower + np.arange(len(self.pattern))[:, None] + 1, self.oldest)

    def _nodes(self, nodes: Callable[..., Any]) -> tuple[np.ndarray, np.ndarray]:
        """Ages and weights (ages, cells) that average each birth year over its own year of age."""
        if self.pattern.ndim == 1:
            ages, weights = nodes(self.pattern, self.lower, self.oldest)
            return ages.T, weights.T
        upper, (most, count) = self.reach.ravel(), self.pattern.shape
        ages, weights = nodes(self.pattern.ravel(), upper - 1, upper)
        weights = weights * shares_of_years(years_in(self.lower, self.oldest), most).reshape(-1, 1)
        ages, weights = (x.reshape(most, count, -1).swapaxes(1, 2) for x in (ages, weights))
        return ages.reshape(-1, count), weights.reshape(-1, count)

    def rows(self, grid: Grid, *others: Any) -> Rows:
        nodes, single, total = self._nodes(grid.nodes), self.single, self.total
        if total is None:
            return Rows(ProportionTerm(*nodes, logit(single) / 2), self.pattern)
        term = CountTerm(*nodes, single, total)
        return Rows(term, self.pattern, saturated(single, total), 0 if self.nuisance else total)

    def observations(self, grid: Grid) -> Observations:
        """Age groups if there is a misfit, which they share. Otherwise, people."""
        rows, order = self.rows(grid), self._order
        if self.nuisance or self.total is None:
            return Observations(rows, order, np.ones(len(order)))
        both, single = order.repeat(2), np.tile([1.0, 0.0], len(order))
        term = take_rows(rows.term, both)._replace(single=single, total=np.ones(len(both)))
        count = self.total[both] * np.where(single, self.single[both], 1 - self.single[both])
        constant = gammaln(self.total + 1).sum() - gammaln(count + 1).sum()
        place = np.where(count > 0, np.arange(len(both)), -1)
        return Observations(Rows(term, self.pattern[..., both]), place, count, constant)

    @property
    def _order(self) -> np.ndarray:
        """An order of the cells that does not depend on a model's covariates."""
        total = self.single if self.total is None else self.total
        return np.lexsort((self.single.round(12), total, self.lower))

    def identity(self) -> list[Any]:
        return [self.pattern, self.lower, self.single.round(12), self.total]

    def contents(self) -> str:
        return fingerprint(*(x[self._order] for x in self.identity()[1:] if x is not None))

    def classes(self, cells: np.ndarray) -> tuple[list[str], np.ndarray]:
        upper = np.where(self.is_open, np.inf, self.oldest)[cells]
        return list(map(class_name, self.lower[cells], upper)), upper

    def fitted_single(self, fitted: Fitted) -> np.ndarray:
        if self.pattern.ndim > 1:
            nodes = self._nodes(lambda _, lower, upper: group_nodes(lower, upper, np.empty(0)))
            return 1 - self.mean_married(fitted, *nodes)
        lower, first, age = np.unique(self.lower, return_index=True, return_inverse=True)
        single = fitted.single_in(np.arange(len(self.group)), lower, self.oldest[first])
        return single[:, self.pattern, age]
