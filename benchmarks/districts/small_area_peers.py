"""What a statistician would use instead. Each takes the respondents of testbed.survey()."""

import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize


def fay_herriot(women: pd.DataFrame, pairs: pd.DataFrame, age: int, cohort: str) -> pd.DataFrame:
    """Direct shares married by `age`, smoothed on the arcsine scale over states and the map."""
    own = women[women.cohort == cohort]
    weight = own.weight / own.groupby("district").weight.transform("sum")
    married = (own.age_at_marriage < age) * 1.0
    share = (weight * married).groupby(own.district).sum()
    size = 1 / (weight**2).groupby(own.district).sum()
    totals = (
        (weight * (married - own.district.map(share))).groupby([own.stratum, own.cluster]).sum()
    )
    variance = (totals.groupby("stratum").var() * totals.groupby("stratum").size()).sum()
    design_effect = variance / (share * (1 - share) / size).sum()
    y = np.arcsin(np.sqrt((share * size + 0.25) / (size + 0.5))).to_numpy()
    noise = np.diag(design_effect / (4 * size))

    a, b = (share.index.get_indexer(pairs.iloc[:, i]) for i in (0, 1))
    linked = np.zeros((len(y), len(y)))
    linked[a[(a >= 0) & (b >= 0)], b[(a >= 0) & (b >= 0)]] = 1
    linked += linked.T
    spatial = np.linalg.pinv(np.diag(linked.sum(axis=1)) - linked, hermitian=True)
    state = own.groupby("district").state.first().to_numpy()
    parts = np.array([np.eye(len(y)), spatial, state[:, None] == state])

    def prior(log_variances: np.ndarray) -> np.ndarray:
        return np.tensordot(np.exp(log_variances), parts, 1) + 1

    def deviance(log_variances: np.ndarray) -> float:
        root = np.linalg.cholesky(prior(log_variances) + noise)
        return 2 * np.log(root.diagonal()).sum() + np.sum(np.linalg.solve(root, y) ** 2)

    covariance = prior(minimize(deviance, [-6, -5, -5], method="L-BFGS-B").x)
    gain = np.linalg.solve(covariance + noise, covariance).T
    mean, sd = gain @ y, np.sqrt((covariance - gain @ covariance).diagonal())
    ends = {"estimate": mean, "lower": np.maximum(mean - 1.96 * sd, 0), "upper": mean + 1.96 * sd}
    return np.sin(pd.DataFrame(ends, index=share.index)) ** 2


def mgcv(women: pd.DataFrame, pairs: pd.DataFrame) -> tuple[pd.Series, float]:
    """The share of those aged 20-24 married by 18, and the seconds that R's bam() took to fit."""
    weight = women.weight / women.groupby("district").weight.transform("mean")
    married = women.age_at_marriage.where(women.age_at_marriage < women.age, 99)
    breaks, cells = [5, 14, 16, 18, 20, 22, 25, 30], []
    for start, end in pairwise(breaks):
        rows = women.assign(events=weight * (married < end), size=weight, band=start)
        rows = rows[(married >= start) & (women.age >= end)]
        cells.append(
            rows.groupby(["state", "district", "cohort", "band"])[["events", "size"]].sum()
        )
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(cells).to_csv(Path(folder, "cells.csv"))
        pairs.iloc[:, :2].to_csv(Path(folder, "pairs.csv"), index=False)
        script = Path(__file__).with_name("bam.R")
        seconds = subprocess.check_output(["Rscript", script], cwd=folder)
        return pd.read_csv(Path(folder, "shares.csv"), index_col=0).iloc[:, 0], float(seconds)
