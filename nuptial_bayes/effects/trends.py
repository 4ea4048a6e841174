"""The shapes that a trend across cohorts may take."""

import numpy as np
import pandas as pd

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.errors import DataError

_TREND_TERMS = 6  # The smoothest shapes of a trend. With up to 7 cohorts, that is all of them.


def trend_basis(values: pd.Series) -> np.ndarray:
    """The leading shapes of a straight line plus a random walk, both centred.

    They are (cohorts, terms), with an average variance of 1.
    """
    if len(values) < 2:
        raise DataError(
            f"Column {values.name!r} has one level, so it has no trend. Leave across= out."
        )
    check_limit("coefficients", len(values), f"Group the values of {values.name!r}.")
    time = (
        values.to_numpy(float)
        if values.dtype.kind in "iuf"
        else np.arange(len(values), dtype=float)
    )
    centring = np.eye(len(time)) - 1 / len(time)
    time = centring @ time
    line, walk = np.outer(time, time), -centring @ np.abs(time[:, None] - time) @ centring
    variances, shapes = np.linalg.eigh(line / line.trace() + walk / walk.trace())
    keep = slice(-1, -1 - min(len(time) - 1, _TREND_TERMS), -1)
    basis = shapes[:, keep] * np.where(shapes[-1, keep] < 0, -1, 1) * np.sqrt(variances[keep])
    return basis / np.sqrt((basis**2).sum() / len(time))
