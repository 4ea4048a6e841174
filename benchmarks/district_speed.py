"""The flexible fit of 640 districts: its time beside mgcv's, and its agreement with NUTS."""

import numpy as np

import nuptial_bayes as nb
from benchmarks.districts import scoring, small_area_peers, truths
from benchmarks.report import Result, in_new_process, main, peak_gb, timed
from nuptial_bayes.results.arviz_adapter import r_hat_and_ess

AGES, CHAINS = [16, 18, 20], 2


def sample(quick):
    return scoring.sample("women", 10, states=[8, 23, 32] if quick else None)[0]


def pooled(quick, method):
    women, options = sample(quick), {"chains": CHAINS, "draws": 250} if method == "nuts" else {}
    seconds, fit = timed(lambda: scoring.fit(nb.Flexible(), women, method, **options))
    shares = fit.schedule().sel(cohort="20-24").married_by(AGES)
    found = {name: shares.summary()[name].tolist() for name in ("estimate", "se")}
    if method == "nuts":
        r_hat, ess = r_hat_and_ess(shares.draws.to_numpy().reshape(CHAINS, options["draws"], -1))
        found |= {"r_hat": r_hat.max(), "ess": np.median(ess)}
    return found | {"seconds": seconds, "memory": peak_gb()}


def run(quick):
    laplace = in_new_process("benchmarks.district_speed", "pooled", quick, "laplace")
    peer = small_area_peers.mgcv(sample(quick), truths.neighbours())[1]
    yield Result("Laplace, compilation included", laplace["seconds"], "s")
    yield Result("Its time over mgcv's", laplace["seconds"] / peer, at_most=1)
    yield Result("Its peak memory", laplace["memory"], "GB", at_most=3)
    nuts = in_new_process("benchmarks.district_speed", "pooled", quick, "nuts")
    yield Result("NUTS, with Laplace and compilation", nuts["seconds"], "s")
    yield Result("NUTS, greatest R-hat of a share at ages 20-24", nuts["r_hat"])
    yield Result("NUTS, median ESS of those", nuts["ess"])
    gaps = np.abs(np.subtract(laplace["estimate"], nuts["estimate"])) / nuts["se"]
    for age, own in zip(AGES, gaps.reshape(-1, len(AGES)).T, strict=True):
        name = f"Districts where the two agree within 0.25 sd, by {age}"
        yield Result(name, 100 * (own < 0.25).mean(), "%", at_least=95)
    ratio = np.median(np.divide(laplace["se"], nuts["se"]))
    yield Result("Laplace's sd over NUTS's, median", ratio)


if __name__ == "__main__":
    main(run)
