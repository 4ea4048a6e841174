"""The sizes of a fit's patterns and the names of its surveys' random numbers, as they are saved."""

from typing import Any

import numpy as np

from nuptial_bayes.errors import IdentificationWarning, warn
from nuptial_bayes.results.fitted import population_of
from nuptial_bayes.results.people import People
from nuptial_bayes.results.population import AgeTotals, Population, StoredErrors
from nuptial_bayes.results.state import State
from nuptial_bayes.storage.netcdf import Arrays

_MOST_ERRORS = 2_000_000  # Or as many as the fit has draws of coefficients, if that is more.


def describe_people(state: State) -> tuple[dict[str, Any], Arrays]:
    description: dict[str, Any] = {"streams": dict(state.people.streams)}
    if (population := population_of(state)) is None:
        return description, {}
    (sizes, by_age, errors), draws = population, len(state.sample) - 1
    arrays: Arrays = {"sizes": (("pattern",), sizes)}
    if by_age is not None:
        arrays["age_bounds"] = ("bound", "age_group"), by_age.bounds
        arrays["age_sizes"] = ("pattern", "age_group"), by_age.totals
    if errors is not None and len(sizes) > 1:
        if isinstance(errors, _LeftOut) or draws * len(sizes) > max(
            _MOST_ERRORS, state.sample.size
        ):
            description["size_errors_left_out"] = True
        else:
            arrays["size_errors"] = ("sample", "pattern"), errors(np.arange(len(sizes)))
    return description, arrays


def rebuild_people(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> People:
    population = None
    if "sizes" in arrays:
        population = Population(arrays["sizes"])
        if "age_sizes" in arrays:
            population = Population(
                arrays["sizes"], AgeTotals(arrays["age_bounds"], arrays["age_sizes"])
            )
        elif "size_errors" in arrays:
            population = population._replace(errors=StoredErrors(arrays["size_errors"]))
        elif description.get("size_errors_left_out"):
            population = population._replace(errors=_LeftOut(arrays["draws"][:, :, 0, 0].size))
    return People(description.get("streams", {}), population)


class _LeftOut:
    def __init__(self, draws: int) -> None:
        self.draws = draws

    def __call__(self, groups: np.ndarray) -> np.ndarray:
        warn(
            "This saved fit has too many combinations of covariates to keep the sampling errors of "
            "their sizes, so intervals of their average may be too narrow. Fit it again, or pass "
            "each group's population as weights=.",
            IdentificationWarning,
        )
        return np.zeros((self.draws, len(groups)), np.int16)
