"""Coverage of pooled intervals in repeated, simulated samples of villages."""

import numpy as np
import pandas as pd

import nuptial_bayes as nb
from tests.studies.clustered import MEAN, as_survey, draw_sample, married_by


def covers(table: pd.DataFrame, truth: object) -> float:
    """The percentage of a summary's intervals that hold the truth."""
    return 100 * float(((table["lower"] <= truth) & (truth <= table["upper"])).mean())


def district_coverage(
    method: str, samples: int, design: bool, villages: dict | None = None, **options: int
) -> np.ndarray:
    """Of 90% intervals for the mean age and the share married by 18, in 40 pooled districts."""
    rng, hits = np.random.default_rng(2), []
    for _ in range(samples):
        means = rng.normal(MEAN, 1, 40)
        survey = as_survey(draw_sample(rng, means, **villages or {}), design=design)
        pool = nb.Pool("district")
        fit = nb.fit(nb.CoaleMcNeil(), survey, method, pool=pool, progress=False, **options)
        districts = fit.schedule()
        measures = (districts.mean_age(), means), (districts.married_by(18), married_by(18, means))
        hits.append([covers(measure.summary(0.9), truth) for measure, truth in measures])
    return np.mean(hits, axis=0)
