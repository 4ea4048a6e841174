"""Two censuses and NFHS-4 predict NFHS-5's share married by 18, which the fit does not see."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from benchmarks import cases
from benchmarks.public_data import FOLDER
from benchmarks.report import Result, main, timed

WOMEN = 180 / 1.5  # A fact sheet's usual sample, over its design effect.


def censuses() -> pd.DataFrame:
    """Women by 2011 district. The 2001 census covers only those that kept their boundaries."""
    new = pd.read_csv(FOLDER / "census_2011/districts.csv").assign(year=2011)
    links = pd.read_csv(FOLDER / "census_2001/to_2011.csv").drop_duplicates(
        "stable_region", keep=False
    )
    links = links[links["region_growth"].between(0.9, 1.5)]
    old = pd.read_csv(FOLDER / "census_2001/districts.csv").merge(
        links,
        left_on=["state_code", "district_code"],
        right_on=["state_code", "district_code_2001"],
    )
    old = old.assign(district_code=old["district_code_2011"], year=2001)
    table = pd.concat([old, new], ignore_index=True).query("sex == 'F'")
    table["state"] = table["district_code"].map(new.groupby("district_code")["state_code"].first())
    table = table.rename(columns={"district_code": "district"})
    return table[["state", "district", "year", "age", "total", "never_married"]]


def fact_sheets(name: str, code: str) -> pd.Series:
    table = pd.read_csv(FOLDER / f"nfhs/{name}_districts.csv")
    table = table[table.get("changed", pd.Series(0, table.index)) == 0]
    return table.set_index(code)["married_before_18_pct"].rename_axis("district").dropna() / 100


def sources(states=None):
    table = censuses()
    table = table[table["state"].isin(states or table["state"])]
    sheets = table[["state", "district"]].drop_duplicates()
    sheets = sheets.join(fact_sheets("nfhs4", "district_code").rename("p"), on="district")
    counts = {"age": "age", "single": "never_married", "total": "total"}
    return [
        nb.Census(table, **counts, year="year", age_range=(15, 50)),
        nb.Shares(sheets, married="p", by_age=18, age="20-24", year=2016, n=WOMEN, name="nfhs4"),
    ]


def predict(states=None):
    data, pairs = sources(states), pd.read_csv(FOLDER / "districts/neighbours.csv")
    pairs = pairs[pairs.iloc[:, :2].isin(set(data[0].data["district"])).all(axis=1)]
    pool = nb.Pool(["state", "district"], neighbours=pairs, across="birth_year")
    fit = cases.quiet_fit(nb.Flexible(), data, pool=pool, reference="nfhs4")
    return fit, fit.schedule_in(2020).married_by(18)


def run(quick: bool) -> Iterator[Result]:
    seconds, (fit, predicted) = timed(lambda: predict([8, 19, 32] if quick else None))
    before, after = (
        fact_sheets("nfhs4", "district_code"),
        fact_sheets("nfhs5", "district_code_2011"),
    )
    codes = predicted.labels["district"]
    scored = (codes.isin(after.index) & codes.isin(before.index)).to_numpy()
    before, after = (x[codes[scored]].to_numpy() for x in (before, after))
    draws = predicted.draws.to_numpy()[:, scored]
    lower, upper = np.quantile(
        np.random.default_rng(0).binomial(int(WOMEN), draws) / WOMEN, [0.05, 0.95], axis=0
    )

    def error(shares):
        return 100 * np.sqrt(np.mean((shares - after) ** 2))

    yield Result("Unchanged districts", scored.sum())
    yield Result("Root mean square error", error(predicted.value[scored]), "points", at_most=6)
    yield Result("The same, carrying NFHS-4 forward", error(before), "points")
    yield Result("Mean error", 100 * np.mean(predicted.value[scored] - after), "points")
    covered = 100 * np.mean((lower <= after) & (after <= upper))
    yield Result("90% intervals that cover, with sampling error", covered, "%", 85, 95)
    yield Result("Their mean width", 100 * np.mean(upper - lower), "points")
    yield Result("The censuses' offset", fit.summary().loc["offset[census]", "estimate"], "years")
    yield Result("Reading, fitting and predicting", seconds, "s", at_most=120)


if __name__ == "__main__":
    main(run)
