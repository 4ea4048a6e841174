"""Nuptiality tables, indices and their consequences, each a function of a Schedule."""

from nuptial_bayes.demography.area_patterns import (
    group_areas,
    trend_test,
    two_way_variance,
    variance_split,
)
from nuptial_bayes.demography.births import fertility, fertility_change
from nuptial_bayes.demography.coale_indices import coale_ratios, coale_risk
from nuptial_bayes.demography.cohorts import birth_cohorts, decade_cohort, intercensal_ratios
from nuptial_bayes.demography.graduation import graduate, split_age_groups
from nuptial_bayes.demography.logits import build_standard, first_differences, logit_line
from nuptial_bayes.demography.means import stable_mean_age, stable_population, timing, van_de_walle
from nuptial_bayes.demography.measures import Measures
from nuptial_bayes.demography.nuptiality_tables import (
    NuptialityTable,
    from_probabilities,
    nuptiality_table,
)
from nuptial_bayes.demography.prediction import predict_marriage
from nuptial_bayes.demography.rates import (
    coale_im,
    crude_marriage_rate,
    marriage_rates,
    peak_types,
    standardised_marriage_rate,
)
from nuptial_bayes.demography.regression import correlates
from nuptial_bayes.demography.widows import widowhood
from nuptial_bayes.fitting.schooling import SchoolingFit, fit_schooling

__all__ = [
    "Measures",
    "NuptialityTable",
    "SchoolingFit",
    "birth_cohorts",
    "build_standard",
    "coale_im",
    "coale_ratios",
    "coale_risk",
    "correlates",
    "crude_marriage_rate",
    "decade_cohort",
    "fertility",
    "fertility_change",
    "first_differences",
    "fit_schooling",
    "from_probabilities",
    "graduate",
    "group_areas",
    "intercensal_ratios",
    "logit_line",
    "marriage_rates",
    "nuptiality_table",
    "peak_types",
    "predict_marriage",
    "split_age_groups",
    "stable_mean_age",
    "stable_population",
    "standardised_marriage_rate",
    "timing",
    "trend_test",
    "two_way_variance",
    "van_de_walle",
    "variance_split",
    "widowhood",
]
