"""What the age at marriage does to fertility and growth (Malaker 1978, chapter 5)."""

import numpy as np

from nuptial_bayes.demography.ages import (
    in_steps,
    midpoints,
    one_age,
    over_marriages,
    ratio,
    require_schedule,
    sum_from,
    tabulate,
)
from nuptial_bayes.demography.measures import Measures, estimates
from nuptial_bayes.demography.other_data import ByAge, by_age, require_life_tables, require_number
from nuptial_bayes.demography.rates import currently_married, whole_population
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.weights import Weights
from nuptial_bayes.sources.life_table import LifeTable


def fertility(
    schedule: Schedule,
    marital_fertility: ByAge,
    *,
    women: LifeTable | None = None,
    men: LifeTable | None = None,
    age_gap: float = 5,
    age_at_marriage: float | None = None,
    share_female: float = 0.4878,
    population: ByAge | None = None,
    total: float | Weights = None,
    dissolved: ByAge | None = None,
) -> Measures:
    """The fertility of women who marry by a schedule and then bear children at fixed rates.

    A woman who marries at y has ``integral of f(a) da`` births from y on. Her daughters, allowing
    for her death and her husband's, are ``share_female`` times the integral of
    ``f(a) l(a) l'(a + gap) / l'(y + gap)``. Nobody gives birth outside marriage, or remarries.

    Parameters
    ----------
    schedule
        The schedule of women.
    marital_fertility
        Births per married woman per year by age group, such as ``nb.datasets.marital_fertility()``.
    women, men
        Life tables from birth, for the reproduction and growth rates.
    age_gap
        The years by which a husband is older than his wife.
    age_at_marriage
        The one age of the measures ``..._one_age``. By default, the singulate mean age.
    share_female
        The share of births that are girls.
    population, total, dissolved
        For the birth rate: women by age group; the whole population of both sexes; and the share
        of women by age group who are widowed, divorced or separated (by default none).

    Returns
    -------
    Measures
        ``total_fertility`` and, if all married at one age, ``total_fertility_one_age``. With life
        tables: ``net_reproduction`` (Malaker's NRR2), ``net_reproduction_one_age`` (NRR1), the mean
        age of mothers as ``generation``, and Lotka's intrinsic ``growth_rate``, from the mean and
        variance of that age. With a population: ``birth_rate``.
    """
    require_schedule(schedule)
    require_number("age_gap", age_gap, -30, 30)
    require_number("share_female", share_female, 0, 1)
    if age_at_marriage is not None:
        require_number("age_at_marriage", age_at_marriage, 0, 100)
    _, edges, (rates,) = by_age(marital_fertility, "marital_fertility", shares=True)
    if np.isinf(edges[-1]):
        raise DataError("marital_fertility ends with an open age group. Close it, as in '45-49'.")
    grid = in_steps(0, edges[-1], 1 / 12)
    age = midpoints(grid)
    births = np.r_[0, rates][np.searchsorted(edges, age)] * np.diff(grid)
    to_come = np.r_[sum_from(births), 0][:, None]
    if women is not None and men is not None:
        require_life_tables(women=women, men=men)
        couples = women.survival(np.r_[0, age])[1:] * men.survival(np.maximum(age + age_gap, 0))
        moments = sum_from(share_female * births * couples * age ** np.arange(3)[:, None])
        grooms = men.survival(np.maximum(grid + age_gap, 0))
        to_come = np.c_[to_come, ratio(np.pad(moments, [(0, 0), (0, 1)]), grooms).T]
    elif women is not None or men is not None:
        raise DataError("Reproduction rates need both life tables. Pass women= and men=.")

    worth = tabulate(grid, to_come)
    spread = over_marriages(schedule, 0, edges[-1], worth)
    together = worth(one_age(schedule, age_at_marriage))
    samples = {
        "total_fertility": (spread[..., 0], "births per woman"),
        "total_fertility_one_age": (together[..., 0], "births per woman"),
    }
    if women is not None:
        daughters = spread[..., 1]
        mean = ratio(spread[..., 2], daughters)
        variance = ratio(spread[..., 3], daughters) - mean**2
        growth = np.log(np.where(daughters > 0, daughters, np.nan))
        samples |= {
            "net_reproduction": (daughters, "daughters per woman"),
            "net_reproduction_one_age": (together[..., 1], "daughters per woman"),
            "generation": (mean, "years"),
            "growth_rate": (
                2 * growth / (mean + np.sqrt(mean**2 - 2 * variance * growth)),
                "per year",
            ),
        }
    if population is not None:
        people = by_age(population, "population", schedule.labels).on(edges, add=True)
        born = (currently_married(schedule, edges, dissolved) * people) @ rates
        whole = whole_population(schedule, total, people)
        samples["birth_rate"] = born / whole, "per person per year"
    elif total is not None or dissolved is not None:
        raise DataError("total= and dissolved= are for the birth rate, which needs population=.")
    return Measures("Fertility", estimates(schedule, None, **samples))


def fertility_change(before: Measures, after: Measures) -> Measures:
    """The relative change in fertility from one schedule to another: -0.1 is a fall of 10%.

    Parameters
    ----------
    before, after
        Results of `fertility`. Their groups are paired by label.

    Returns
    -------
    Measures
        ``after / before - 1`` for each measure that both have. With life tables there is also
        Malaker's ``growth_rate_same_generation``, which is ``(R1 - R0) / (R0 log R0)`` in the net
        reproduction rates. Where growth is near 0, subtract the two growth rates instead.
    """
    for result in before, after:
        if not isinstance(result, Measures) or "total_fertility" not in result:
            raise DataError("Pass two results of nb.demography.fertility(schedule, ...).")
    changes = {name: after[name] / before[name] - 1 for name in before if name in after}
    if "net_reproduction" in changes:
        start = before["net_reproduction"]
        log = np.log(np.where(start.sample > 0, start.sample, np.nan))
        changes["growth_rate_same_generation"] = changes["net_reproduction"] / Estimate(
            log, start.labels, "log"
        )
    for name, change in changes.items():
        change.name = f"relative change in {name.replace('_', ' ')}"
    return Measures("Relative change in fertility", changes)
