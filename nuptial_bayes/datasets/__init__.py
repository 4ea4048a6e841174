"""Published tables that come with the package."""

from nuptial_bayes.datasets.censuses import (
    india_censuses,
    india_states_1961,
    japan_censuses,
    standard,
)

__all__ = ["india_censuses", "india_states_1961", "japan_censuses", "standard"]
