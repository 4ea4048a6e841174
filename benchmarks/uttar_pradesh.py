"""Separate and pooled fits of 71 districts by 7 cohorts, on simulated ever-married samples."""

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from benchmarks import cases
from benchmarks.report import Result, main


def errors(seed):
    state = nb.simulate.uttar_pradesh(seed)
    survey, model = cases.survey(state.women, "ever_married"), nb.CoaleMcNeil()
    pooled = cases.quiet_fit(model, survey, pool=nb.Pool("district", across="cohort"))
    separate = cases.quiet_fit(model, survey, by=["district", "cohort"], draws=10)
    table = pooled.schedule().mean_age().summary(0.9).merge(state.truth)
    return table.assign(
        pooled=table["estimate"] - table["mean"],
        separate=separate.schedule(table[["district", "cohort"]]).mean_age().value - table["mean"],
        covered=100 * table["mean"].between(table["lower"], table["upper"]),
        seed=seed,
    )


def run(quick):
    table = pd.concat(map(errors, range(2 if quick else 40)))
    counts = table.groupby("seed")[["pooled", "separate"]].count()
    yield Result("Schedules estimated, pooled, worst sample", counts["pooled"].min(), at_least=497)
    yield Result("Schedules estimated, separate, on average", counts["separate"].mean())
    both = np.sqrt((table.dropna()[["pooled", "separate"]] ** 2).mean())
    yield Result("RMS error in mean age, pooled, where both exist", both["pooled"], "years")
    yield Result("Pooled error over separate", both["pooled"] / both["separate"], at_most=0.5)
    older = np.sqrt((table.query("cohort != '15-19'").dropna()[["pooled", "separate"]] ** 2).mean())
    yield Result("The same, without ages 15-19", older["pooled"] / older["separate"])
    yield Result("90% intervals that cover", table["covered"].mean(), "%", 85, 95)
    yield Result(
        "The same, for ages 15-19", table.query("cohort == '15-19'")["covered"].mean(), "%"
    )


if __name__ == "__main__":
    main(run)
