"""Simulated surveys and schedules whose truth is a shifted gamma distribution."""

import numpy as np
import pandas as pd
from scipy import stats

from nuptial_bayes.results.draws import Curves
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.survey.source import Survey

TRUTH = stats.gamma(4, loc=11, scale=2.25)
EVER = 0.9


def people(n, seed=0, exact=False, shift=0.0, ages=(15, 50)):
    rng = np.random.default_rng(seed)
    age = rng.uniform(*ages, n)
    wed = 11 + rng.gamma(4, 2.25, n) + shift
    wed[(wed > age) | (rng.random(n) > EVER)] = np.nan
    table = pd.DataFrame({"age": age, "wed": wed})
    return table if exact else np.floor(table)


def survey(table, sample="all", **options):
    return Survey(table, age="age", age_at_marriage="wed", sample=sample, **options)


def dhs_women(shared):
    table = pd.read_csv(shared / "dhs_model" / "zzir62_women.csv")
    table = table.assign(age=table.v012, wed=table.v511, stratum=10 * table.v024 + table.v025)
    return survey(table, weight="v005", cluster="v021", stratum="stratum")


class Shifted(Curves):
    def __init__(self, shifts, ever):
        self.shifts, self.level = shifts[..., None], np.asarray(ever, float)
        self.draws = len(shifts) - 1

    def married(self, groups, ages):
        return self.level[groups, None] * TRUTH.cdf(ages - self.shifts[:, groups])


def shifted(shifts=(0.0,), ever=None, sd=0.2, draws=200, seed=0, labels=None, **options):
    noise = np.random.default_rng(seed).normal(0, sd, (1 + draws, len(shifts)))
    noise[0] = 0
    curves = Shifted(np.add(shifts, noise), ever or [EVER] * len(shifts))
    labels = labels or {"area": list("abcdefgh"[: len(shifts)])}
    return Schedule(curves, pd.DataFrame(labels), **options)
