"""The labels by which a check splits a fit's data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import distinct_rows
from nuptial_bayes._util.validation import as_list, first_few
from nuptial_bayes.errors import DataError
from nuptial_bayes.results.state import State

Breaks = Sequence[float] | None
By = str | Sequence[str] | None


def split_by(state: State, by: By) -> tuple[pd.DataFrame, np.ndarray]:
    """The combinations of the fit's groups and of more of its covariates, and each pattern's."""
    names = list(dict.fromkeys([*state.labels, *as_list(by)]))
    unknown = [name for name in names if name not in state.patterns]
    if unknown:
        raise DataError(
            f"by= must name columns that the fit used, not {first_few(unknown)}. "
            f"It used {first_few(list(state.patterns), 10) or 'none'}."
        )
    return distinct_rows(state.patterns[names])
