"""India's 640 districts in the 2011 census: both sexes, three models, separate and pooled."""

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from benchmarks import cases
from benchmarks.public_data import FOLDER
from benchmarks.report import Result, main, timed

MODELS = [
    nb.CoaleMcNeil(),
    nb.PiecewiseHazard(breaks=[10, 18, 23, 28, 33, 50]),
    nb.LogitRelational("india_1"),
]


def sound(fit):
    """The districts with a finite, ordered interval for the share married by 25."""
    table = fit.schedule().married_by(25).summary()
    return int((table["lower"] < table["upper"]).sum()) * fit.converged


def run(quick):
    table = pd.read_csv(FOLDER / "census_2011" / "districts.csv")
    pairs = pd.read_csv(FOLDER / "districts" / "neighbours.csv")
    areas = ["state_code", "district_code"]
    maps = {"pooled": pairs, "pooled, with islands": pairs.query("kind != 'artificial_bridge'")}
    routes = {name: {"pool": nb.Pool(areas, neighbours=links)} for name, links in maps.items()}
    routes |= {f"separate, {m}": {"by": "district_code", "method": m} for m in ("mle", "laplace")}
    counts, seconds, bounded = ({name: [] for name in routes} for _ in range(3))
    for sex in "F" if quick else "FM":
        rows = table[table["sex"] == sex]
        census = nb.Census(rows, age="age", single="never_married", total="total", ages=(15, 50))
        for model in MODELS[:1] if quick else MODELS:
            for name, options in routes.items():
                time, fit = timed(lambda m=model, c=census, o=options: cases.quiet_fit(m, c, **o))
                counts[name].append(sound(fit))
                seconds[name].append(time)
                bounded[name].append((fit.diagnostics.groups["status"] != "ok").sum())
    yield Result(
        "Women, pooled Coale-McNeil, compilation included", seconds["pooled"][0], "s", at_most=30
    )
    for name in routes:
        yield Result(
            f"Districts estimated, worst of the six fits: {name}", min(counts[name]), at_least=640
        )
        yield Result(f"Slowest of the six fits: {name}", max(seconds[name]), "s")
    share = 100 * np.mean(bounded["separate, mle"]) / 640
    yield Result("Separate mle fits flagged as at or near a bound", share, "%")


if __name__ == "__main__":
    main(run)
