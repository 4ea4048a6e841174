"""Marriage rates and Coale's index of marriage (Malaker 1978, chapter 4)."""

import numpy as np
import pandas as pd

from nuptial_bayes._util.spellings import NOT_GIVEN, either
from nuptial_bayes.datasets import marital_fertility
from nuptial_bayes.demography.ages import (
    ROUNDING,
    Ages,
    age_edges,
    group_labels,
    last_age,
    ratio,
    refuse_cells,
    require_schedule,
    single_falling,
    single_in,
)
from nuptial_bayes.demography.other_data import ByAge, by_age, per_group, require_number
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.weights import Weights


def marriage_rates(schedule: Schedule, *, breaks: Ages = None, ages: Ages = NOT_GIVEN) -> Estimate:
    """First marriages per year lived single, in each age group.

    Parameters
    ----------
    schedule
        Observed or fitted. The schedules of `birth_cohorts` give cohort rates.
    breaks, ages
        The exact ages that bound the groups. By default, five-year groups up to 50.
    """
    edges = age_edges(schedule, either("breaks", breaks, "ages", ages))
    rates = _rates(schedule, edges)
    return schedule.as_estimate(rates, "marriage rate", "per year", group_labels(edges))


def crude_marriage_rate(
    schedule: Schedule, population: ByAge, *, total: float | Weights
) -> Estimate:
    """First marriages below age 50 per person per year: ``sum(rate * single * people) / total``.

    Parameters
    ----------
    schedule
        The schedule of one sex.
    population
        The people of that sex by age group, whether married or not.
    total
        The whole population, of both sexes and all ages.
    """
    end = last_age(schedule)
    _, edges, people = by_age(population, "population", schedule.labels).until(end)
    single, _ = single_falling(schedule, edges)
    marriages = (-np.diff(single) / np.diff(edges) * people).sum(axis=-1)
    sample = marriages / whole_population(schedule, total, people)
    return schedule.as_estimate(sample, "crude marriage rate", "per person per year")


def standardised_marriage_rate(schedule: Schedule, standard: ByAge) -> Estimate:
    """The mean of the age-specific marriage rates in a standard single population, per year.

    Parameters
    ----------
    schedule
        Observed or fitted.
    standard
        The numbers single by age group. Its groups set the range of ages.
    """
    require_schedule(schedule)
    _, edges, weights = by_age(standard, "standard", schedule.labels)
    if np.isinf(edges[-1]):
        raise DataError("standard ends with an open age group, which has no rate. Drop it.")
    sample = ratio((_rates(schedule, edges) * weights).sum(axis=-1), weights.sum(axis=-1))
    return schedule.as_estimate(sample, "standardised marriage rate", "per year")


def coale_im(schedule: Schedule, population: ByAge, *, dissolved: ByAge | None = None) -> Estimate:
    """Coale's (1965) index of marriage, ``Im = sum(F m) / sum(F w)``, over ages 15-49.

    F is the Hutterites' marital fertility, m the married women and w all women.

    Parameters
    ----------
    schedule
        The schedule of women.
    population
        All women by age group.
    dissolved
        The share of all women in each five-year group who are widowed, divorced or separated.
        Without it the ever married count as married, which overstates Coale's index.
    """
    require_schedule(schedule)
    _, edges, hutterite = by_age(marital_fertility("hutterite"), "the Hutterites' rates")
    births = hutterite * by_age(population, "population", schedule.labels).on(edges, add=True)
    married = currently_married(schedule, edges, dissolved)
    name = "Im" if dissolved is not None else "Im of the ever married"
    return schedule.as_estimate(ratio((married * births).sum(axis=-1), births.sum(axis=-1)), name)


def peak_types(
    schedule: Schedule, *, breaks: Ages = None, threshold: float = 0.1, ages: Ages = NOT_GIVEN
) -> pd.DataFrame:
    """Where the marriage rate peaks, and whether sharply.

    A peak is broad if the rate in a neighbouring age group is within ``threshold`` of it, as a
    share of the peak. Rates among the few still single at old ages are noisy: see ``breaks``.

    Returns
    -------
    pandas.DataFrame
        The labels, ``peak`` (an age group), ``type`` (``"sharp"`` or ``"broad"``), and
        ``probability``: the share of the draws that have the same peak and type.
    """
    breaks = either("breaks", breaks, "ages", ages)
    require_number("threshold", threshold, 0, 1)
    edges = age_edges(schedule, breaks)
    rates = np.nan_to_num(marriage_rates(schedule, breaks=edges).sample)
    peak = rates.argmax(axis=-1)
    padded = np.pad(rates, [(0, 0), (0, 0), (1, 1)])
    near = np.take_along_axis(padded, peak[..., None] + [0, 2], axis=-1).max(axis=-1)
    sharp = near <= (1 - threshold) * rates.max(axis=-1)
    same = (peak[1:] == peak[0]) & (sharp[1:] == sharp[0])
    result = pd.DataFrame(
        {
            "peak": group_labels(edges)[peak[0]],
            "type": np.where(sharp[0], "sharp", "broad"),
            "probability": same.mean(axis=0) if len(same) else np.nan,
        }
    )
    # A cohort whose rate is highest where its data stop may not have peaked yet.
    seen = ~np.isnan(single_in(schedule, edges)[0])
    unfinished = (peak[0] >= seen.sum(axis=1) - 1) & ~seen[:, -1] | (rates[0].max(axis=1) == 0)
    labels = schedule.labels.rename(columns={name: f"{name}_" for name in result})
    return labels.join(result[~unfinished])


def currently_married(schedule: Schedule, edges: np.ndarray, dissolved: ByAge | None) -> np.ndarray:
    """A sample of the share in a marriage, by age group."""
    married = 1 - single_in(schedule, edges)
    if dissolved is not None:
        married = married - by_age(dissolved, "dissolved", schedule.labels, shares=True).on(edges)
        problem = "More are widowed, divorced or separated than have ever married"
        refuse_cells(schedule.labels, edges, married[0] < -ROUNDING, problem, "Check dissolved=.")
    return married.clip(0, 1)


def whole_population(schedule: Schedule, total: float | Weights, people: np.ndarray) -> np.ndarray:
    """Each group's whole population, which must hold the people by age."""
    whole = per_group(schedule, total, "total")
    if (whole < people.sum(axis=-1) * (1 - ROUNDING)).any():
        raise DataError("total is less than the sum of population. Give both in the same units.")
    return whole


def _rates(schedule: Schedule, edges: np.ndarray) -> np.ndarray:
    at, within = single_falling(schedule, edges)
    return ratio(at[..., :-1] - at[..., 1:], np.diff(edges) * within)
