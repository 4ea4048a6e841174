"""Expected proportions widowed, from Malaker's paper on widowhood in the Indian censuses."""

import numpy as np

from nuptial_bayes._util.spellings import NOT_GIVEN, either
from nuptial_bayes.demography.ages import (
    Ages,
    age_edges,
    group_labels,
    in_steps,
    midpoints,
    one_age,
    over_marriages,
    ratio,
    sum_from,
    tabulate,
)
from nuptial_bayes.demography.measures import Measures, estimates
from nuptial_bayes.demography.other_data import ByAge, by_age, require_life_tables, require_number
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.life_table import LifeTable


def widowhood(
    schedule: Schedule,
    *,
    women: LifeTable,
    men: LifeTable,
    widows: LifeTable | None = None,
    age_gap: float = 5,
    age_at_marriage: float | None = None,
    breaks: Ages = (15, 20, 25, 30, 35, 40, 45),
    reported: ByAge | None = None,
    ages: Ages = NOT_GIVEN,
) -> Measures:
    """The share of all women who would be widows at each age, if none remarried.

    A woman who marries at y is a living widow at a with probability
    ``integral from y to a of l(t) d'(t + gap) / l'(y + gap) * lw(a) / lw(t) dt``, where l, l' and
    lw are the survivors among women, men and widows, and d' is the men's deaths. The years lived
    as a widow in an age group are divided by all the years that women live in it.

    Parameters
    ----------
    schedule
        The schedule of women.
    women, men, widows
        Life tables from birth. By default widows die at the rates of all women.
    age_gap
        The years by which a husband is older than his wife.
    age_at_marriage
        The one age of ``method_1`` and ``check``. By default, the singulate mean age. The paper
        uses 15.
    breaks, ages
        The exact ages that bound the groups.
    reported
        A census's share of all women who are widowed, by age group.

    Returns
    -------
    Measures
        By age group: ``method_1``, in which all marry at one age; ``method_2``, in which they marry
        by the schedule; and ``check``, the chance that the husband of method 1 has died by the
        group's middle. With a census: ``reported``, and ``shortfall``, which is
        ``1 - reported / method_2``. Remarriage, and mortality that has changed, cause a shortfall
        too. The intervals carry the schedule's uncertainty alone.
    """
    breaks = either("breaks", breaks, "ages", ages, (15, 20, 25, 30, 35, 40, 45))
    edges = age_edges(schedule, breaks)
    widows = women if widows is None else widows
    require_life_tables(women=women, men=men, widows=widows)
    require_number("age_gap", age_gap, -30, 30)
    if age_at_marriage is not None:
        require_number("age_at_marriage", age_at_marriage, 0, 100)
    grid = in_steps(0, edges[-1], 1 / 12)
    loss = midpoints(grid)  # Her age when he dies.
    husbands = men.survival(np.maximum(grid + age_gap, 0))
    lower, upper = edges[:-1, None], edges[1:, None]
    years_left = ratio(widows.years_lived(loss.clip(lower, upper), upper), widows.survival(loss))
    years = sum_from(women.survival(loss) * -np.diff(husbands) * years_left)
    share = ratio(np.pad(years, [(0, 0), (0, 1)]), husbands * women.years_lived(lower, upper))
    worth = tabulate(grid, share.T)

    age = one_age(schedule, age_at_marriage)
    grooms = np.interp(age, grid, husbands)[..., None]
    check = 1 - ratio(np.interp(midpoints(edges), grid, husbands), grooms)
    # Marriages stop where the schedule does, at 45 or later; widowhood goes on.
    end = min(edges[-1], max(schedule.last_age, 45))
    ever = schedule.married_sample(np.array([end])) if end < edges[-1] else 0
    last = worth(np.array(end))
    expected = over_marriages(schedule, 0, end, lambda y: worth(y) - last) + ever * last
    samples = {"method_1": worth(age), "method_2": expected, "check": np.maximum(check, 0)}
    if reported is not None:
        counted = by_age(reported, "reported", schedule.labels, shares=True).on(edges)
        samples["reported"] = np.broadcast_to(counted, expected.shape)
        samples["shortfall"] = 1 - ratio(counted, expected)
    named = {name: (sample, "proportion") for name, sample in samples.items()}
    return Measures("Proportions widowed", estimates(schedule, group_labels(edges), **named))
