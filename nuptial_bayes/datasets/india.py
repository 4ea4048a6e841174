"""The other tables of Malaker's thesis: marriage, death and birth rates, and state covariates."""

from typing import Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.spellings import spelled_as
from nuptial_bayes._util.validation import require_choice
from nuptial_bayes.datasets.bundled import read, read_by_age
from nuptial_bayes.sources.life_table import LifeTable


def india_marriage_probabilities() -> pd.DataFrame:
    """Five-year probabilities of first marriage in India, for the decades 1901-11 to 1961-71.

    They are from Tables 2.2 and 2.3 of Malaker (1978), who smoothed them by eye.

    Returns
    -------
    pandas.DataFrame
        Columns ``period``, ``sex``, ``age`` and ``probability``.
    """
    return read_by_age("india_marriage_probabilities", ["period", "sex"], "probability")


def india_marriage_patterns() -> pd.DataFrame:
    """Proportions of women single in four patterns of 1961, from Table 5.2 of Malaker (1978).

    The patterns ``"I"`` to ``"IV"`` have mean ages at marriage near 15, 17, 19 and 21.

    Returns
    -------
    pandas.DataFrame
        Columns ``pattern``, ``age`` (10-14 to 45-49) and ``proportion_single``.
    """
    return read_by_age("india_marriage_patterns", ["pattern"])


def india_life_table(period: str, sex: str) -> LifeTable:
    """India's life table for one sex in a decade from ``"1901-11"`` to ``"1961-71"``.

    It is the one that the net nuptiality tables of Malaker (1978) imply, by
    ``q = q' / (1 - n / 2)``. He took four decades from the census actuaries' reports, averaged
    them for 1911-21 and 1931-41, and extrapolated 1961-71.
    """
    tables = read("india_life_tables").set_index(["period", "sex"])
    require_choice("period", period, list(tables.index.unique("period")))
    sex = spelled_as(["female", "male"])(sex)
    require_choice("sex", sex, ("female", "male"))
    *dying, first_years, last_years = tables.loc[(period, sex)]
    alive = np.r_[1, np.cumprod(1 - np.array(dying))]
    years = np.r_[first_years, np.full(len(alive) - 2, np.nan), alive[-1] * last_years]
    table = pd.DataFrame({"age": 5 * np.arange(len(alive)), "lx": alive, "Lx": years})
    return LifeTable(table, age="age", survivors="lx", years_lived="Lx")


def india_state_covariates() -> pd.DataFrame:
    """Social and economic measures of 15 states in 1961, from Table 6.1 of Malaker (1978).

    Returns
    -------
    pandas.DataFrame
        ``state``; the percentages ``male_literacy``, ``female_literacy``, ``male_workers`` and
        ``female_workers`` (at ages 15-34), ``in_agriculture`` (of male workers) and ``urban``;
        ``income``, an index per head; and ``sex_ratio_single``, the single men aged 15-44 per
        single woman aged 10-39. Kerala's ratio is corrected from 2.92 to 0.92.
    """
    return read("india_state_covariates")


def marital_fertility(population: Literal["india", "hutterite"] = "india") -> pd.Series:
    """Births per married woman per year, indexed by age group.

    Parameters
    ----------
    population
        ``"india"`` is India in 1961, from Table 5.3 of Malaker (1978). ``"hutterite"`` is the
        Hutterites of 1921-30, the standard of Coale's indices.
    """
    require_choice("population", population, ("india", "hutterite"))
    table = read_by_age("marital_fertility", ["population"], "marital_fertility")
    return table[table["population"] == population].set_index("age")["marital_fertility"]
