"""A census as the age groups that a fit uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, logit, xlogy

from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes.sources.base import ROUGH_AGES, Cells, Observations, by_year
from nuptial_bayes.sources.census.by_age import CensusByAge, census_gaps
from nuptial_bayes.sources.census.term import CountTerm, ProportionTerm
from nuptial_bayes.sources.tables import ByAge, CountTable, Fitted, Gaps, log_slopes
from nuptial_bayes.sources.term import Grid, Nuisance, Rows, take_rows

MISFIT = Nuisance("misfit", prior=(0.003, 0.5), start=0.1, link="log", is_error_scale=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class CensusCells(Cells):
    """Age groups, from ``lower`` to `oldest`. Counts are summed within a pattern."""

    lower: np.ndarray
    is_open: np.ndarray
    single: np.ndarray  # A proportion.
    total: np.ndarray | None
    group: np.ndarray  # Of each pattern.

    def rows(self, grid: Grid, *others: Any) -> Rows:
        ages, weights = grid.nodes(self.pattern, self.lower, self.oldest)
        single, total = self.single, self.total
        if total is None:
            return Rows(ProportionTerm(ages.T, weights.T, logit(single) / 2), self.pattern)
        saturated = gammaln(total + 1)
        for share in (single, 1 - single):
            saturated += xlogy(total * share, share) - gammaln(total * share + 1)
        term = CountTerm(ages.T, weights.T, single, total)
        return Rows(term, self.pattern, saturated, 0 if self.nuisance else total)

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
        return Observations(Rows(term, self.pattern[both]), place, count, constant)

    @property
    def _order(self) -> np.ndarray:
        """An order of the cells that does not depend on a model's covariates."""
        total = self.single if self.total is None else self.total
        return np.lexsort((self.single.round(12), total, self.lower))

    def identity(self) -> list[Any]:
        return [self.pattern, self.lower, self.single.round(12), self.total]

    def contents(self) -> str:
        return fingerprint(*(x[self._order] for x in self.identity()[1:] if x is not None))

    def rough(self, group: np.ndarray, groups: int) -> np.ndarray:
        middle = (self.lower + self.oldest) / 2
        rows = by_year(group, groups, middle, np.ones(len(middle)))
        sums = by_year(group, groups, middle, 1 - self.single)
        curves = np.zeros_like(rows)
        for curve, n, married in zip(curves, rows, sums, strict=True):
            if n.any():
                ages = ROUGH_AGES[n > 0] + 0.5
                start = min(12, ages[0] - 5)
                curve[:] = np.interp(
                    ROUGH_AGES, np.r_[start, ages], np.r_[0, married[n > 0] / n[n > 0]]
                )
        return np.maximum.accumulate(curves, axis=1)

    def unbiased_scale(
        self, rows: Rows, logliks: np.ndarray, group: np.ndarray, found: np.ndarray, dof: np.ndarray
    ) -> np.ndarray:
        """For counts, the misfit at which the scaled deviance is its degrees of freedom."""
        if self.total is None:
            return super().unbiased_scale(rows, logliks, group, found, dof)
        excess = np.maximum(self.total - 1, 0)
        count = np.maximum(np.bincount(group, minlength=len(dof)), 1)
        with np.errstate(all="ignore"):
            log_inflation = np.log1p(excess * np.exp(2 * found[group]))
            deviance = np.bincount(group, 2 * (rows.constant - logliks) - log_inflation, len(dof))
            usual = np.exp(np.bincount(group, np.log1p(excess), len(dof)) / count)
            wanted = (1 + usual * np.exp(2 * found)) * deviance / dof
            return np.fmax(found, np.log((wanted - 1) / usual) / 2)

    def by_age(self, label: np.ndarray, breaks: Sequence[float] | None) -> ByAge:
        return CensusByAge(self, label)

    def gaps(self, fitted: Fitted, label: np.ndarray, **nuisance: np.ndarray) -> Gaps:
        return census_gaps(self, fitted, label, **nuisance)

    def counts(
        self, fitted: Fitted, breaks: Sequence[float] | None, years: int
    ) -> CountTable | None:
        if self.nuisance or self.total is None:  # An estimated misfit absorbs any failure.
            return None
        single, row = self.fitted_single(fitted), np.tile(np.arange(len(self.single)), 2)
        chances, total = np.c_[single, 1 - single], self.total[row]
        observed, group = total * np.r_[self.single, 1 - self.single], self.group[self.pattern[row]]
        return CountTable(group, row, observed, total * chances[0], log_slopes(chances))

    def fitted_single(self, fitted: Fitted) -> np.ndarray:
        """Each cell's fitted proportion single: (values, cells)."""
        lower, first, age = np.unique(self.lower, return_index=True, return_inverse=True)
        single = fitted.single_in(np.arange(len(self.group)), lower, self.oldest[first])
        return single[:, self.pattern, age]
