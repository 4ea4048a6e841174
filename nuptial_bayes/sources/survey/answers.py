"""What the parts of a survey's machinery know of its respondents."""

from typing import Protocol

import numpy as np

from nuptial_bayes.sources.multipliers import Multipliers
from nuptial_bayes.sources.sampling import Sampling


class Answers(Protocol):
    """The arrays of a `Survey`, which is built on the modules that use them."""

    age: np.ndarray
    age_at_marriage: np.ndarray
    ever_married: np.ndarray
    sampling: Sampling
    is_exact: bool
    truncated: bool

    @property
    def multipliers(self) -> Multipliers: ...
