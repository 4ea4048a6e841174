"""What a survey records of simulated women."""

import numpy as np


def ages_at_interview(rng: np.random.Generator, size: int) -> np.ndarray:
    """Exact ages from 15 to 50 in a young population, with 3.3% fewer women at each year."""
    decline = 0.033
    return 15 - np.log1p(rng.random(size) * np.expm1(-decline * 35)) / decline


def in_completed_years(age: np.ndarray, marriage: np.ndarray) -> dict[str, np.ndarray]:
    """The two ages as reported. A marriage that is still to come is NaN."""
    return {
        "age": age.astype(np.int64),
        "age_at_marriage": np.where(marriage < age, np.floor(marriage), np.nan),
    }
