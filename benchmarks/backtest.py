"""A back-test on Colombia's World Fertility Survey of 1976, for every curve.

Each cohort aged 30 or more is fitted as if interviewed at 20, and at 25. The fit then predicts the
share married by 30, which the survey knows.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from benchmarks.calibration import fit_quietly
from benchmarks.public_data import FOLDER
from benchmarks.report import Result, main

MODELS = (
    nb.CoaleMcNeil(),
    nb.LogitRelational("india_2"),
    nb.PiecewiseHazard(breaks=[10, 15, 18, 20, 25, 30]),
    nb.Lognormal(),
    nb.Logistic(),
    nb.Hernes(),
    nb.LogGamma(),
)
CENSORED_AT, TARGET = (20, 25), 30
KEYS = ["years", "censored_at", "cohort"]


def cohorts(women: pd.DataFrame) -> pd.DataFrame:
    """The women once for each width of cohort and age of censoring, with what was known then."""
    older = women[women["age"].between(TARGET, 49)]
    wedding = older["age_first_union"]
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "years": years,
                    "censored_at": age,
                    "cohort": older["age"] // years * years,
                    "known": wedding.where(wedding < age),
                    "married_then": wedding < age,
                    "married_later": wedding < TARGET,
                }
            )
            for years in (5, 1)
            for age in CENSORED_AT
        ],
        ignore_index=True,
    )


def predictions(model: object, method: str, rows: pd.DataFrame) -> pd.DataFrame:
    """For each cohort: the error, and a 95% interval for the share that was later observed.

    The same women are seen twice, so only those single at the censoring can still change that
    share. Each draw of the curve gives their chance of marrying, and a binomial draw their number.
    """
    survey = nb.Survey(rows, age="censored_at", age_at_marriage="known", sample="all")
    options = {"chains": 2, "draws": 1000} if method == "nuts" else {}
    fit = fit_quietly(model, survey, method, by=KEYS, **options)
    schedule = fit.schedule()
    counts = rows.groupby(KEYS).agg(
        women=("known", "size"), then=("married_then", "sum"), later=("married_later", "sum")
    )
    table = schedule.labels.join(counts, on=KEYS).merge(fit.diagnostics.groups[[*KEYS, "status"]])
    women, then, later = table[["women", "then", "later"]].to_numpy().T

    predicted = schedule.married_by(TARGET)
    early, late = (schedule.married_by(age).draws.to_numpy() for age in CENSORED_AT)
    before = np.where(table["censored_at"] == CENSORED_AT[0], early, late)
    chance = (predicted.draws.to_numpy() - before) / np.maximum(1 - before, 1e-12)
    usable = np.isfinite(chance).all(axis=0) & (table["status"] != "poor_mixing")
    more = np.random.default_rng(0).binomial(women - then, np.nan_to_num(chance).clip(0, 1))
    lower, upper = then + np.quantile(more, [0.025, 0.975], axis=0)
    return table.assign(
        usable=usable,
        error=100 * (predicted.value - later / women),
        width=100 * (upper - lower) / women,
        covered=(lower <= later) & (later <= upper),
    )


def scores(title: str, table: pd.DataFrame) -> Iterator[Result]:
    usable = table[table["usable"]]
    yield Result(f"{title}: failed", len(table) - len(usable), f"of {len(table)}")
    if len(usable):
        yield Result(f"{title}: mean error", usable["error"].mean(), "points")
        yield Result(f"{title}: mean absolute error", usable["error"].abs().mean(), "points")
        yield Result(f"{title}: mean width", usable["width"].mean(), "points")
        yield Result(f"{title}: covered", usable["covered"].sum(), f"of {len(usable)}")


def run(quick: bool) -> Iterable[Result]:
    rows = cohorts(pd.read_csv(FOLDER / "colombia" / "colombia1976_women.csv"))
    for model in MODELS[:1] if quick else MODELS:
        # Sampling all seven would take minutes more, so only the three main models are sampled.
        sampled = not quick and model in MODELS[:3]
        for method in ("mle", "laplace", "nuts") if sampled else ("mle", "laplace"):
            table = predictions(model, method, rows)
            for (years, age), own in table.groupby(["years", "censored_at"]):
                name = type(model).__name__
                yield from scores(f"{name}, {method}, {years}-year cohorts at {age}", own)


if __name__ == "__main__":
    main(run)
