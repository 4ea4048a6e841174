"""Coverage of intervals and size of tests, in repeated clustered samples with informative weights.

The samples are simulated: see `tests.studies.clustered`. Nothing here depends on the machine.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from benchmarks.report import Result, main
from tests.studies.clustered import EVER, MEAN, SD, as_survey, draw_sample, married_by
from tests.studies.survey_design import covers, district_coverage

TRUTH = pd.Series({"mean": MEAN, "sd": SD, "ever": EVER})
METHODS = {
    "mle": (1000, {"draws": 1000}),
    "laplace": (500, {"draws": 1000}),
    "nuts": (300, {"draws": 250, "warmup": 100, "chains": 2}),
}
MERGED = {"breaks": [16, 18, 20, 22, 25]}


def coverage(method: str, samples: int, design: bool, **options: int) -> np.ndarray:
    """For the three parameters together, and for the share married by 18."""
    rng, hits = np.random.default_rng(1), []
    for _ in range(samples):
        survey = as_survey(draw_sample(rng), design=design)
        fit = nb.fit(nb.CoaleMcNeil(), survey, method, progress=False, **options)
        parameters, by_18 = fit.summary().loc[TRUTH.index], fit.schedule().married_by(18).summary()
        hits.append([covers(parameters, TRUTH), covers(by_18, married_by(18))])
    return np.mean(hits, axis=0)


def rejections(samples: int, clustered: bool, design: bool, **cells: object) -> np.ndarray:
    """The percentages of true models that the tests of fit and of homogeneity reject at 5%."""
    rng, p_values = np.random.default_rng(3), []
    simple = {} if clustered else {"correlation": 0, "tilt": 0}
    for _ in range(samples):
        survey = as_survey(draw_sample(rng, ages=(20, 30), **simple), design=design)
        fit = nb.fit(nb.CoaleMcNeil(), survey, draws=10, progress=False)
        tests = fit.goodness_of_fit(**cells), fit.cohort_homogeneity(**cells)
        p_values.append([test["p_value"].item() for test in tests])
    return 100 * (np.array(p_values) < 0.05).mean(axis=0)


def run(quick: bool) -> Iterator[Result]:
    # Short chains and sparse cells are warned of. Every sample counts, whatever its warnings.
    warnings.simplefilter("ignore", nb.ConvergenceWarning)
    warnings.simplefilter("ignore", nb.IdentificationWarning)

    def rows(
        title: str, names: tuple[str, str], values: np.ndarray, *target: float
    ) -> list[Result]:
        pairs = zip(names, values, strict=True)
        return [Result(title.format(name), value, "%", *target) for name, value in pairs]

    def some(samples: int) -> int:
        return max(2, samples // 50) if quick else samples

    names = "parameters", "share married by 18"
    for method, (samples, options) in METHODS.items():
        title = f"95% intervals of the {{}}, {method}, {some(samples):,} samples"
        yield from rows(title, names, coverage(method, some(samples), True, **options), 92, 98)
    title = "95% intervals of the {}, mle, design ignored"
    yield from rows(title, names, coverage("mle", some(200), False, draws=1000))

    names = "mean age", "share married by 18"
    for method, samples in ("laplace", 100), ("nuts", 12):
        title = f"90% intervals of districts' {{}}, pooled, {method}, {some(samples)} samples of 40"
        found = district_coverage(method, some(samples), True, **METHODS[method][1])
        yield from rows(title, names, found, 85, 95)
    title = "90% intervals of districts' {}, pooled, laplace, 4 villages and stronger weights"
    few = {"villages": 4, "tilt": 0.8}
    yield from rows(title, names, district_coverage("laplace", some(100), True, few, draws=1000))

    names = "fit", "homogeneity"
    for clustered, title in (False, "simple sample"), (True, "clustered sample"):
        found = rejections(some(600), clustered, clustered, **MERGED)
        yield from rows(f"True models rejected at 5%, test of {{}}, {title}", names, found, 3, 7.5)
    title = "True models rejected at 5%, test of {}, "
    yield from rows(title + "design ignored", names, rejections(some(200), True, False, **MERGED))
    yield from rows(title + "sparse cells", names, rejections(some(200), False, False))


if __name__ == "__main__":
    main(run)
