"""The chance that a single person will marry (Kulathinal and others 2021, section 4)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nuptial_bayes.demography.ages import (
    in_steps,
    last_age,
    over_marriages,
    ratio,
    single_falling,
)
from nuptial_bayes.demography.measures import Measures, estimates
from nuptial_bayes.demography.other_data import require_life_tables, require_number
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.life_table import LifeTable


def predict_marriage(
    schedule: Schedule,
    life_table: LifeTable | None = None,
    *,
    single_at: float,
    ages: ArrayLike | None = None,
) -> Measures:
    """The chance that someone who is alive and single at one age marries before another.

    With F the schedule, S = 1 - F and l the survivors, equation 4.1 is
    ``integral from a1 to a2 of l dF / (l(a1) S(a1))``, and equation 4.2 is
    ``l(a2) (F(a2) - F(a1)) / (l(a1) S(a1))``. Death is taken not to depend on marriage.

    Parameters
    ----------
    schedule
        Observed or fitted. Covariates follow the paths that the schedule gives them.
    life_table
        The user's, or ``nb.datasets.india_life_table(...)``. Without one nobody dies.
    single_at
        The exact age a1.
    ages
        One or more exact ages a2. By default, each birthday up to 50.

    Returns
    -------
    Measures
        By age: ``marries`` (4.1) and ``marries_and_survives`` (4.2). Its tables have a column
        ``extrapolated``, which is true past the oldest age that the group's data reach.
    """
    end = last_age(schedule)
    require_number("single_at", single_at, 0, 100)
    at = np.atleast_1d(in_steps(single_at, end, 1)[1:] if ages is None else ages)
    if at.dtype.kind not in "iuf" or at.ndim != 1 or not at.size or not (at > single_at).all():
        raise DataError(f"ages must be above single_at={single_at:g}, not {at.tolist()!r}.")
    schedule.check_ages(at)
    edges = np.unique(np.r_[in_steps(single_at, at.max(), 5), at])
    single = single_falling(schedule, edges)[0]
    start = single[..., :1]
    married = ratio(start - single[..., np.searchsorted(edges, at)], start)
    marries = survives = married
    if life_table is not None:
        require_life_tables(life_table=life_table)

        def alive(age: np.ndarray) -> np.ndarray:
            return ratio(life_table.survival(age), life_table.survival(single_at))

        def dies_since(age: np.ndarray) -> np.ndarray:
            return alive(np.minimum(age[:, None], at)) - alive(at)

        survives = married * alive(at)
        died = ratio(over_marriages(schedule, single_at, at.max(), dies_since), start)
        marries = np.minimum(survives + died, married)
    results = estimates(
        schedule,
        pd.Index(at, name="age"),
        marries=(marries, "proportion"),
        marries_and_survives=(survives, "proportion"),
    )
    marks = {"extrapolated": at > schedule.oldest_age[:, None]}
    return Measures(f"Chances of those single at {single_at:g}", results, marks)
