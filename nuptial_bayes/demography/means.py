"""Indices of the age at marriage (Malaker 1978, chapters 3 and 8)."""

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import describe
from nuptial_bayes._util.spellings import NOT_GIVEN, either
from nuptial_bayes._util.validation import first_few
from nuptial_bayes.demography.ages import (
    Ages,
    age_edges,
    first_age,
    group_labels,
    in_steps,
    interpolate,
    last_age,
    midpoints,
    ratio,
    single_falling,
    single_in,
)
from nuptial_bayes.demography.measures import Measures, estimates
from nuptial_bayes.demography.other_data import (
    AgeTable,
    ByAge,
    by_age,
    per_group,
    require_life_tables,
    require_number,
)
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.weights import Weights
from nuptial_bayes.sources.life_table import LifeTable


def timing(schedule: Schedule, *, breaks: Ages = None, ages: Ages = NOT_GIVEN) -> Measures:
    """The mean and median age at marriage, and how marriages crowd about the median.

    As in Malaker's Table 3.3, the proportion single is joined by straight lines between the middles
    of the age groups. With s the share single at the last age, the median m is where it equals
    ``(1 + s) / 2``, and Dixon's (1970) concentration is ``(S(m - 2.5) - S(m + 2.5)) / (1 - s)``.

    Parameters
    ----------
    schedule
        Observed or fitted.
    breaks, ages
        The exact ages that bound the groups. By default, five-year groups up to 50. For a fit,
        single years, as in ``range(51)``, follow the curve more closely.

    Returns
    -------
    Measures
        ``mean_age`` (Hajnal's) and ``median_age`` in years, and ``concentration``.
    """
    edges = age_edges(schedule, either("breaks", breaks, "ages", ages))
    at, within = single_falling(schedule, edges)
    ever = 1 - schedule.curves.never(schedule.positions, edges[-1])
    age = np.r_[edges[0], midpoints(edges), edges[-1]]
    married = 1 - np.concatenate([at[..., :1], within, at[..., -1:]], axis=-1)
    median = interpolate(ever / 2, married, age)
    middle = interpolate(median + 2.5, age, married) - interpolate(median - 2.5, age, married)
    results = estimates(
        schedule,
        mean_age=(schedule.smam(edges[0], edges[-1]).sample, "years"),
        median_age=(np.where(ever > 0, median, np.nan), "years"),
        concentration=(ratio(middle, ever), "proportion"),
    )
    return Measures(f"Timing of marriages before age {edges[-1]:g}", results)


def stable_population(life_table: LifeTable, growth_rate: float) -> pd.Series:
    """The share of a stable population in each five-year age group, with the last ``"80+"``.

    A group's share is proportional to ``exp(-r x) L``, with x its middle age and L its years lived.

    Parameters
    ----------
    life_table
        From birth to old age.
    growth_rate
        r, per year: 0.02 is 2%.
    """
    require_life_tables(life_table=life_table)
    require_number("growth_rate", growth_rate, -0.1, 0.1)
    end = float(np.clip(life_table.last_age, 80, 120))
    edges = in_steps(0, end, 5)
    people = life_table.years_lived(edges[:-1], edges[1:]) * np.exp(-growth_rate * midpoints(edges))
    if life_table.survival(end) > 0.1:
        raise DataError(
            f"The life table stops at age {end:g} with over a tenth still alive. Pass one that "
            "reaches further, or give it years_lived=."
        )
    shares = np.r_[people[:16], people[16:].sum()] / people.sum()
    return pd.Series(shares, group_labels(np.r_[edges[:17], np.inf]), name="share")


def van_de_walle(
    schedule: Schedule, population: ByAge, *, single: float | Weights = None
) -> Estimate:
    """Van de Walle's (1968) mean age at marriage, in years, which misreported ages do not upset.

    It is the age below which a share ``(S - s) / (1 - s)`` of a stable population lies, with S the
    share single at all ages together and s the share single at 50.

    Parameters
    ----------
    schedule
        Gives s.
    population
        The same sex by age group from birth, such as a `stable_population`: shares of all ages, or
        counts that end with an open group.
    single
        S, from the census's totals. By default it is the schedule's, in ``population``.
    """
    end = last_age(schedule)
    _, edges, shares = _shares(schedule, population).until(end)
    never = schedule.curves.never(schedule.positions, end)
    if single is None:
        overall = (single_in(schedule, edges) * shares).sum(-1) + (1 - shares.sum(-1)) * never
    else:
        overall = per_group(schedule, single, "single")
    younger = ratio(overall - never, 1 - never)
    below = np.insert(shares.cumsum(axis=-1), 0, 0, axis=-1)
    bad = (younger[0] < 0) | (younger[0] > below[:, -1])
    if bad.any():
        raise DataError(
            f"No age from 0 to {edges[-1]:g} gives the share single of "
            f"{first_few(describe(schedule.labels[bad]))}. Give single= per 1, for all ages."
        )
    return schedule.as_estimate(
        interpolate(younger, below, edges), "van de Walle's mean age", "years"
    )


def stable_mean_age(schedule: Schedule, population: ByAge) -> Estimate:
    """The mean age of those who marry in one year in a population, in years.

    It is ``sum(x c dS) / sum(c dS)`` over the age groups below 50, with x a group's middle age, c
    its people per year of age, and dS the fall in the proportion single across it. Deaths and
    growth make it lower than the singulate mean.

    Parameters
    ----------
    schedule
        Observed or fitted.
    population
        The same sex by age group, such as a `stable_population`.
    """
    end = last_age(schedule)
    _, edges, people = by_age(population, "population", schedule.labels).until(end)
    if edges[0] > first_age(schedule) or edges[-1] <= end - 5:
        raise DataError(f"population must cover the ages from {first_age(schedule):g} to {end:g}.")
    marriages = -np.diff(single_falling(schedule, edges)[0]) * people / np.diff(edges)
    sample = ratio(marriages @ midpoints(edges), marriages.sum(axis=-1))
    return schedule.as_estimate(sample, "mean age at marriage in the population", "years")


def _shares(schedule: Schedule, population: ByAge) -> AgeTable:
    name, edges, people = by_age(population, "population", schedule.labels)
    if np.isinf(edges[-1]):
        people = ratio(people, people.sum(axis=-1, keepdims=True))
    if edges[0] > 0 or (people.sum(axis=-1) > 1.005).any():
        raise DataError(
            "population must start at birth, and hold shares of all ages or end with an open "
            "group such as '80+'."
        )
    return AgeTable(name, edges, people)
