"""Published tables, and schedules to try the methods on."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from nuptial_bayes import datasets
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.results.draws import Curves
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.life_table import LifeTable


def printed(name, index=0):
    path = Path(__file__).parent / "tables" / f"{name}.csv"
    return pd.read_csv(path, comment="#", index_col=index)


def fives(start, end):
    return [f"{age}-{age + 4}" for age in range(start, end, 5)]


def schedule_of(table, by=None):
    return observed(Census(table, age="age", proportion_single="proportion_single"), by)


def from_wide(wide):
    """A schedule with a group for each row of proportions single."""
    long = wide.melt(var_name="age", value_name="proportion_single", ignore_index=False)
    return schedule_of(long.reset_index(), wide.index.name)


def from_values(single, start=10, total=None):
    table = pd.DataFrame(
        {"age": fives(start, start + 5 * len(single)), "proportion_single": single}
    )
    if total is None:
        return schedule_of(table)
    table["total"] = total
    return observed(Census(table, age="age", proportion_single="proportion_single", total="total"))


def india(sex):
    return schedule_of(datasets.india_censuses().query("sex == @sex"), "year")


def states(sex):
    return schedule_of(datasets.india_states_1961().query("sex == @sex"), "state")


def exact(series):
    """An estimate with no draws."""
    return Estimate(series.to_numpy()[None], series.index.to_frame(index=False), "measure")


def life_table(shared, name, **labels):
    table = pd.read_csv(shared / "life_tables" / f"{name}.csv")
    rows = table[(table[list(labels)] == pd.Series(labels)).all(axis=1)]
    return LifeTable(rows, age="age", survivors="lx", years_lived="Lx")


def constant_mortality(rate):
    age = np.arange(0, 121)
    return LifeTable(
        pd.DataFrame({"age": age, "lx": np.exp(-rate * age)}), age="age", survivors="lx"
    )


def coale_mcneil(age, mean=20.0, sd=4.5, ever=0.95):
    return ever * special.gammaincc(0.604, np.exp(-1.896 * ((age - mean) / sd + 0.805)))


def coale_mcneil_density(age):
    return (coale_mcneil(age + 1e-5) - coale_mcneil(age - 1e-5)) / 2e-5


class _Smooth(Curves):
    def __init__(self, means):
        self.means, self.draws = np.array(means, float), len(means) - 1

    def married(self, groups, ages):
        return coale_mcneil(ages, self.means[:, None, None]) + np.zeros((len(groups), 1))


def smooth(means=(20,)):
    """One Coale-McNeil curve, whose point estimate and draws have these means."""
    return Schedule(_Smooth(means), pd.DataFrame(index=[0]), oldest_age=np.array([30.0]))
