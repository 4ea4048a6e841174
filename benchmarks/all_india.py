"""A simulated NFHS-5: 724,115 women in 707 districts, 36 states and 7 cohorts."""

from dataclasses import replace
from functools import cache

import numpy as np

import nuptial_bayes as nb
from benchmarks import cases
from benchmarks.report import Result, in_new_process, main, peak_gb, timed
from nuptial_bayes.results.arviz_adapter import r_hat_and_ess

CHAINS, DRAWS = 2, 1500  # A chain for each core, and enough draws for 4,949 R-hats to settle.


def simulate(quick):
    return (
        nb.simulate.districts(women=20_000, districts=20, states=4)
        if quick
        else nb.simulate.districts()
    )


def pooled(quick, method, spatial=False):
    simulated = simulate(quick)
    pool = replace(cases.DISTRICT_POOL, neighbours=simulated.neighbours if spatial else None)
    options = {"chains": CHAINS, "draws": DRAWS} if method == "nuts" else {}
    seconds, fit = timed(
        lambda: cases.quiet_fit(
            nb.CoaleMcNeil(), cases.survey(simulated.women), method, pool=pool, **options
        )
    )
    mean_age = fit.schedule().mean_age()
    table = mean_age.summary(0.9).merge(simulated.truth)
    found = {"seconds": seconds, "estimate": table["estimate"].tolist(), "se": table["se"].tolist()}
    found["covered"] = 100 * table["mean"].between(table["lower"], table["upper"]).mean()
    if method == "nuts":
        r_hat, ess = r_hat_and_ess(mean_age.draws.to_numpy().reshape(CHAINS, -1, len(table)))
        found |= {"r_hat": r_hat.max(), "ess": ess.min()}
        found["overall"] = fit.diagnostics.groups[["divergences", "r_hat", "ess"]].iloc[0].to_dict()
    return found | {"memory": peak_gb()}


@cache
def reference(quick):
    """The NUTS fit, which another benchmark also needs."""
    return in_new_process("benchmarks.all_india", "pooled", quick, "nuts")


def run(quick):
    laplace = in_new_process("benchmarks.all_india", "pooled", quick, "laplace")
    yield Result("Laplace, compilation included", laplace["seconds"], "s", at_most=60)
    yield Result("Laplace, 90% intervals that cover a mean age", laplace["covered"], "%", 85, 95)
    spatial = in_new_process("benchmarks.all_india", "pooled", quick, "laplace", True)
    yield Result("Laplace with neighbours", spatial["seconds"], "s", at_most=60)
    nuts = reference(quick)
    yield Result(
        f"NUTS, {CHAINS} chains of {DRAWS:,}, compilation and Laplace included",
        nuts["seconds"],
        "s",
        at_most=600,
    )
    yield Result(
        "NUTS, greatest R-hat of a district and cohort's mean age", nuts["r_hat"], at_most=1.01
    )
    yield Result("NUTS, least ESS of those", nuts["ess"], at_least=400)
    yield Result("NUTS, least ESS of a parameter or scale", nuts["overall"]["ess"])
    yield Result("NUTS, divergences", nuts["overall"]["divergences"], at_most=0)
    yield Result("NUTS, peak memory", nuts["memory"], "GB", at_most=4)
    gaps = np.abs(np.subtract(laplace["estimate"], nuts["estimate"])) / nuts["se"]
    close = 100 * (gaps.reshape(-1, 7).max(axis=1) < 0.25).mean()
    yield Result(
        "Districts where the two agree within 0.25 sd in every cohort", close, "%", at_least=95
    )
    yield Result(
        "Laplace's sd over NUTS's, median", np.median(np.divide(laplace["se"], nuts["se"]))
    )


if __name__ == "__main__":
    main(run)
