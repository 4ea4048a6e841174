"""Published tables that come with the package."""

from nuptial_bayes.datasets.censuses import (
    india_censuses,
    india_states_1961,
    japan_censuses,
    standard,
)
from nuptial_bayes.datasets.india import (
    india_life_table,
    india_marriage_patterns,
    india_marriage_probabilities,
    india_state_covariates,
    marital_fertility,
)

__all__ = [
    "india_censuses",
    "india_life_table",
    "india_marriage_patterns",
    "india_marriage_probabilities",
    "india_state_covariates",
    "india_states_1961",
    "japan_censuses",
    "marital_fertility",
    "standard",
]
