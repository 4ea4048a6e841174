"""How often a fit warns that it contradicts its data, or that its cohort is unfinished.

It is the last part of `calibration`. All respondents are simulated.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from benchmarks import calibration, cases, clustered
from benchmarks.districts import scoring
from benchmarks.public_data import FOLDER
from benchmarks.report import Result

WRONG = {
    "women": "India's women",
    "mixture": "child brides",
    "spike": "a spike at 18",
    "heaped": "heaped ages",
    "coale": "Coale-McNeil districts",
}
MODELS = (nb.CoaleMcNeil(), nb.PiecewiseHazard(), nb.LogitRelational("india_2"), nb.Flexible())


def warns(model, sources, **options):
    """Whether the fit warns of a misfit; NaN if there is no fit."""
    try:
        fit = cases.quiet_fit(model, sources, **{"draws": 100} | options)
    except nb.FitError:
        return np.nan
    return float((fit.diagnostics.groups["check"] == "misfit").any())


def true_sources(case, rng, groups=1, women=(), census=None):
    """Surveys of so many women, general and then ever-married, and a kind of census."""
    truth = case.truth(np.zeros((groups, len(calibration.BANDS))), case.priors)
    samples = zip(women, ("all", "ever_married"), strict=False)
    sources = [calibration.survey(rng, truth, kind, women=n) for n, kind in samples if n]
    misfit = np.full(groups, 0.05)
    return sources + ([calibration.census(rng, truth, census, misfit)] if census else [])


DESIGNS = {
    "50 women": {"women": [50]},
    "500 women": {"women": [500]},
    "50,000 women": {"women": [50_000]},
    "an ever-married survey": {"women": [0, 2000]},
    "two surveys": {"women": [2000, 2000]},
    "binomial counts": {"census": "binomial"},
    "counts with misfit": {"census": "counts with misfit"},
    "proportions": {"census": "proportions"},
    "two surveys and counts with misfit": {"women": [500, 500], "census": "counts with misfit"},
    "100 groups of 40 women": {"women": [40], "groups": 100},
    "100 groups of counts with misfit": {"census": "counts with misfit", "groups": 100},
}


def true_case(design, rng):
    case = calibration.CASES[rng.integers(len(calibration.CASES))]
    by = "replicate" if "groups" in design else None
    return warns(case.model, true_sources(case, rng, **design), by=by)


def villages(rng, districts, count, model=MODELS[0], spread=0, **options):
    means = clustered.MEAN + spread * rng.normal(size=districts)
    women = clustered.draw_sample(rng, means, count)
    return warns(model, clustered.as_survey(women), **options)


def false_alarms(replicates: int) -> Iterator[Result]:
    rng, pool = np.random.default_rng(5), nb.Pool("district")
    studies = {name: (partial(true_case, design), 1) for name, design in DESIGNS.items()}
    areas = partial(villages, districts=40, spread=1.5)
    studies |= {
        "20 villages": (partial(villages, districts=2, count=10), 1),
        "200 villages": (partial(villages, districts=20, count=10), 1),
        "40 districts of 12 villages, apart": (partial(areas, count=12, by="district"), 3),
        "40 districts of 6 villages, pooled": (partial(areas, count=6, pool=pool), 3),
        "the same, flexible": (partial(areas, count=6, pool=pool, model=nb.Flexible()), 12),
    }
    for name, (study, slower) in studies.items():
        share = 100 * np.nanmean([study(rng) for _ in range(max(replicates // slower, 2))])
        yield Result(f"True models that warn: {name}", share, "%", at_most=2)


def wrong_models(seeds: int) -> Iterator[Result]:
    """Pooled fits of three states' districts, on each truth of `district_accuracy`."""
    for kind, name in WRONG.items():
        samples = [scoring.sample(kind, 10 + seed, states=[8, 23, 32])[0] for seed in range(seeds)]
        for model in MODELS:
            found = [warns(model, scoring.as_survey(x), pool=scoring.pool_for(x)) for x in samples]
            title = f"Pooled {type(model).__name__} fits that warn: {name}"
            yield Result(title, np.nansum(found), f"of {seeds}")


def young_cohorts(replicates: int) -> Iterator[Result]:
    """Cohorts of 1,000 on Coale-McNeil's curve, which marry early, late or in between."""
    rng, parts = np.random.default_rng(6), []
    for oldest in range(17, 35):
        means = rng.uniform(16, 26, replicates)
        women = clustered.draw_sample(rng, means, 1, 1000, 0, 0, (oldest, oldest + 1))
        survey = clustered.as_survey(women, design=False)
        fit = cases.quiet_fit(nb.CoaleMcNeil(), survey, by="district", draws=1000)
        table = fit.schedule().married_by(35).summary()
        truth = pd.Series(clustered.married_by(35, means))
        covered = truth.between(table["lower"], table["upper"])
        parts.append(fit.diagnostics.groups.assign(oldest=oldest, covered=covered))
    table = pd.concat(parts)
    for first, last in ((17, 22), (23, 25), (26, 34)):
        rows, name = table[table["oldest"].between(first, last)], f"Cohorts aged {first}-{last}"
        sound = rows[rows["status"] == "ok"]
        yield Result(f"{name}: called ok", 100 * len(sound) / len(rows), "%")
        if len(sound):
            covered = 100 * sound["covered"].mean()
            yield Result(f"{name}: of those, covered by 35", covered, "%", at_least=92)


def run(quick: bool) -> Iterator[Result]:
    yield from young_cohorts(10 if quick else 100)
    yield from false_alarms(10 if quick else 300)
    if FOLDER.is_dir():
        yield from wrong_models(1 if quick else 3)
