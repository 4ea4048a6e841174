"""A census beside what its fit expects, age group by age group."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, kl_div, logit

from nuptial_bayes._util.codes import combine
from nuptial_bayes.sources.tables import (
    ByAge,
    Fitted,
    Gaps,
    adding_up,
    binomial_draws,
    class_name,
)

# An estimated misfit grows until it hides any gap, so only this much of it counts as chance.
_MOST_MISFIT = 0.05


class CensusByAge(ByAge):
    """The proportions single of some `CensusCells`, for each label and age group."""

    def __init__(self, cells: Any, label: np.ndarray) -> None:
        self.cells, age = cells, np.unique(cells.lower, return_inverse=True)[1]
        row, example = combine([label[cells.pattern], age], len(age))
        self.label, self.lower = label[cells.pattern[example]], cells.lower[example]
        self.upper = np.where(cells.is_open, np.inf, cells.oldest)[example]
        self.names = list(map(class_name, self.lower, self.upper))
        size = np.ones(len(row)) if cells.total is None else cells.total
        share = size / np.bincount(row, size)[row]
        self._mean = sparse.csr_array((share, (np.arange(len(row)), row)))
        self.observed = cells.single @ self._mean

    def _predicted(self, curves: Fitted, misfit: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's proportion single and misfit: (values, cells)."""
        single = np.clip(self.cells.fitted_single(curves), 1e-15, 1 - 1e-15)
        return single, np.zeros_like(single) if misfit is None else misfit[:, self.cells.pattern]

    def residuals(self, point: Fitted, **nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (expected,), (misfit,) = self._predicted(point, **nuisance)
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

    def replicates(
        self, point: Fitted, sample: Fitted, rng: np.random.Generator, **nuisance: np.ndarray
    ) -> np.ndarray:
        (single, misfit), total = self._predicted(sample, **nuisance), self.cells.total
        if total is None:
            return (
                expit(logit(single) + 2 * misfit * rng.standard_normal(single.shape)) @ self._mean
            )
        if nuisance:
            # The beta-binomial has the variance that the likelihood assumes.
            size = np.nan_to_num(np.clip(misfit**-2 - 1, 1e-3, 1e12), nan=1)
            known = np.nan_to_num(single, nan=0.5)
            single = rng.beta(size * known, size * (1 - known)) + 0 * single
        trials = np.maximum(np.round(total), 1)
        return (binomial_draws(trials, single, rng) / trials) @ self._mean


def census_gaps(cells: Any, fitted: Fitted, label: np.ndarray, misfit: Any = None) -> Gaps:
    """The proportions single of some `CensusCells` in each age group, summed by label."""
    lower, first, age = np.unique(cells.lower, return_index=True, return_inverse=True)
    single = np.clip(cells.fitted_single(fitted).mean(axis=0), 0, 1)
    misfit = 0 if misfit is None else np.minimum(misfit.mean(axis=0)[cells.pattern], _MOST_MISFIT)
    size, variance = cells.total, single * (1 - single)
    if size is None:
        size, variance = np.ones(len(age)), (2 * variance * misfit) ** 2
    else:
        variance = variance * (1 + np.maximum(size - 1, 0) * misfit**2) / size
    place, shape = cells.pattern * len(lower) + age, (label.shape[1], len(lower))
    adding, size = adding_up(label), size * ~np.isnan(single)
    total, observed, single, variance = (
        adding @ np.bincount(place, np.nan_to_num(size * x), shape[0] * shape[1]).reshape(shape)
        for x in (1, cells.single, single, size * variance)
    )
    total[total == 0] = np.nan
    shares = np.minimum(observed / total, 1), single / total, variance / total**2
    upper = np.where(cells.is_open, np.inf, cells.oldest)[first]
    names = [f"single at {class_name(*group)}" for group in zip(lower, upper, strict=True)]
    middles = (lower + cells.oldest[first]) / 2
    return Gaps(names, middles, "single", *shares, _deviance(*shares))


def _deviance(observed: np.ndarray, fitted: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """That of a binomial with this variance. Unlike a squared gap, it holds for rare shares."""
    fitted = np.clip(fitted, 1e-12, 1 - 1e-12)
    divergence = kl_div(observed, fitted) + kl_div(1 - observed, 1 - fitted)
    return 2 * divergence * fitted * (1 - fitted) / np.maximum(variance, 1e-15)
