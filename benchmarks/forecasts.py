"""Forecasts of the share married by 40, from what was known when a cohort was 22, 25 or 30.

The trend model was tuned on England and Wales. The NSFG is the test.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from benchmarks import cases
from benchmarks.public_data import FOLDER
from benchmarks.report import Result, main

AGES, TARGET = (22, 25, 30), 40
TREND = nb.Pool(across="birth_year")


def frozen_rates(seen: pd.DataFrame, cohort: int, age: int) -> float:
    """Complete a cohort with the latest older cohort's rate at each age.

    ``seen`` has the share married by each whole exact age (rows) for each birth year (columns).
    """
    single = 1 - seen
    staying = (single / single.shift()).loc[:, :cohort].ffill(axis=1)[cohort]
    last = single[cohort].last_valid_index()
    return 1 - single.loc[last, cohort] * staying.loc[last + 1 : age].prod()


class EnglandAndWales:
    """The Office for National Statistics' table, which has no counts."""

    name, cohorts = "England and Wales", (1930, 1940, 1950, 1960, 1980)

    def __init__(self):
        table = pd.read_csv(FOLDER / "cohorts/england_wales_women.csv")
        self.table = table.assign(birth_year=table["cohort"], p=table["pct_ever_married"] / 100)
        self.shares = self.table.pivot(index="exact_age", columns="birth_year", values="p")

    def known(self, year):
        rows = self.table[self.table["birth_year"] + self.table["exact_age"] <= year]
        return nb.Shares(rows, married="p", by_age="exact_age")


class Nsfg:
    """All the cycles' women, in cohorts of so many years, each named by its middle one."""

    def __init__(self, years):
        self.name = f"NSFG, {years}-year cohorts"
        self.cohorts = range(1950 + years // 2, 1978, max(years, 3))
        women = pd.read_csv(FOLDER / "cohorts/nsfg_women.csv.gz").query("birth_year >= 1940")
        women["birth_year"] = women["birth_year"] // years * years + years // 2
        women[["age", "age_at_marriage"]] = np.floor(women[["age", "age_at_marriage"]])
        self.women = women[~(women["age_at_marriage"] > women["age"])]
        seen = nb.observed(self.known(9999), "birth_year", draws=0).married_by(np.arange(11, 45))
        self.shares = seen.summary().pivot(index="age", columns="birth_year", values="estimate")

    def known(self, year):
        age = np.minimum(self.women["age"], year - self.women["birth_year"])
        wedding = self.women["age_at_marriage"].where(self.women["age_at_marriage"] < age)
        rows = self.women.assign(age=age, age_at_marriage=wedding)[age > 10]
        columns = {"age": "age", "age_at_marriage": "age_at_marriage", "weight": "weight"}
        return nb.Survey(rows, **columns, sample="all")


def forecast(model, source, cohort, pool):
    """The estimate and its 95% limits; NaN if there is no fit."""
    try:
        fit = cases.quiet_fit(model, source, method="laplace", pool=pool, draws=1000)
    except nb.FitError:
        return np.full(3, np.nan)
    table = fit.schedule({"birth_year": cohort} if pool else None).married_by(TARGET).summary()
    return table.loc[0, ["estimate", "lower", "upper"]].to_numpy(float)


METHODS = {
    "Flexible with a trend": (nb.Flexible(), TREND),
    "PiecewiseHazard with a trend": (nb.PiecewiseHazard(breaks=[10, *range(16, 42, 2)]), TREND),
    "CoaleMcNeil with a trend": (nb.CoaleMcNeil(), TREND),
    "CoaleMcNeil alone": (nb.CoaleMcNeil(), None),
    "Hernes alone": (nb.Hernes(), None),
}


def back_test(data, methods, ages=AGES) -> pd.DataFrame:
    """In percentage points. A case needs an older cohort that had reached 40, as the peer does."""
    rows, shares = [], data.shares
    finished = [cohort for cohort in data.cohorts if shares[cohort].notna()[TARGET]]
    for age in ages:
        for cohort in (c for c in finished if c + age - shares.columns[0] >= TARGET):
            year = cohort + age
            source, truth = data.known(year), shares.loc[TARGET, cohort]
            seen = shares.where(np.add.outer(shares.index.values, shares.columns.values) <= year)
            found = {"frozen rates": [frozen_rates(seen, cohort, TARGET), np.nan, np.nan]}
            for name, (model, pool) in methods.items():
                own = source if pool else source.query(f"birth_year == {cohort}")
                found[name] = forecast(model, own, cohort, pool)
            rows += [(name, age, cohort, *100 * (np.array(x) - truth)) for name, x in found.items()]
    table = pd.DataFrame(rows, columns=["method", "age", "cohort", "error", "lower", "upper"])
    missed = np.maximum(table["lower"], 0) + np.maximum(-table["upper"], 0)
    width = table["upper"] - table["lower"]
    return table.assign(width=width, covered=missed == 0, score=width + 40 * missed)


def run(quick: bool) -> Iterator[Result]:
    ours = next(iter(METHODS))
    for data in (EnglandAndWales(), Nsfg(5), Nsfg(1)):
        table = (
            back_test(data, {ours: METHODS[ours]}, AGES[2:]) if quick else back_test(data, METHODS)
        )
        errors = table["error"].abs().groupby([table["method"], table["age"]]).mean()
        for method, rows in table.groupby("method", sort=False):
            title, judged = f"{data.name}, {method}", method == ours
            for age, error in errors[method].items():
                most = round(errors["frozen rates", age], 4) if judged else None
                yield Result(f"{title}: mean error from {age}", error, "points", at_most=most)
            if method != "frozen rates":
                covered = 100 * rows["covered"].mean()
                yield Result(
                    f"{title}: covered, of {len(rows)}", covered, "%", 85 if judged else None
                )
                yield Result(f"{title}: width", rows["width"].mean(), "points")
                yield Result(f"{title}: interval score", rows["score"].mean(), "points")
                yield Result(f"{title}: no fit", rows["error"].isna().sum())


if __name__ == "__main__":
    main(run)
