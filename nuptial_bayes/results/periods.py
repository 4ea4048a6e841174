"""The schedules of people who are of a given age in given years."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nuptial_bayes._util.age_labels import parse_age_groups
from nuptial_bayes._util.labels import distinct_rows
from nuptial_bayes._util.validation import spellings
from nuptial_bayes.errors import DataError, FitError
from nuptial_bayes.results.covariates import as_table, covariate_table
from nuptial_bayes.results.fitted import fitted_schedule
from nuptial_bayes.results.mixture import mix
from nuptial_bayes.results.population import Population
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.years import BIRTH_YEAR, are_years

YEAR = "year"


def schedule_in(
    state: State, years: ArrayLike, age: str | int, at: pd.DataFrame | Mapping[str, Any] | None
) -> Schedule:
    """See `Fit.schedule_in`."""
    if BIRTH_YEAR not in state.patterns or BIRTH_YEAR in state.labels:
        raise FitError(
            "This needs a fit with a trend. Give its sources year=, and fit them with "
            "pool=nb.Pool(across='birth_year')."
        )
    wanted = np.atleast_1d(years)
    if wanted.dtype.kind not in "iuf" or wanted.ndim > 1 or not wanted.size:
        wanted = np.zeros(1)
    if not (are_years(wanted) & (wanted % 1 == 0)).all():
        raise DataError(f"years must be whole calendar years, such as [2020, 2030], not {years!r}.")
    (lower,), (upper,) = parse_age_groups(pd.Series([age], name="age"))
    if np.isinf(upper):
        raise DataError(f"age must be a closed group, such as '20-24', not {age!r}.")
    others = covariate_table(state, None).drop(columns=BIRTH_YEAR) if at is None else as_table(at)
    if taken := spellings(others, YEAR) + spellings(others, BIRTH_YEAR):
        raise DataError(f"The years and the age give each {taken[0]!r}, so it cannot be a label.")
    others, ages = distinct_rows(others)[0], np.arange(int(lower), int(upper))
    wanted = np.unique(wanted).astype(int)
    # Each cohort is asked for once, though it may be in the age group in several years.
    born, cohort = np.unique(np.subtract.outer(wanted, ages), return_inverse=True)
    cohorts = fitted_schedule(state, others.merge(pd.DataFrame({BIRTH_YEAR: born}), how="cross"))
    rows = cohorts.labels.sort_values(BIRTH_YEAR, kind="stable").index.to_numpy()
    rows = rows.reshape(len(born), -1).T[:, cohort.ravel()].ravel()
    members, parent = cohorts.take(rows), np.arange(len(rows)) // len(ages)
    curves = mix(members.curves, members.positions, parent, Population(np.ones(len(rows))), None)[0]
    labels = members.labels.iloc[:: len(ages)].drop(columns=BIRTH_YEAR)
    return Schedule(
        curves,
        labels.assign(**{YEAR: np.resize(wanted, len(labels))}),
        oldest_age=members.oldest_age.reshape(-1, len(ages)).min(axis=1),
        sizes=None if members.sizes is None else np.bincount(parent, members.sizes),
    )
