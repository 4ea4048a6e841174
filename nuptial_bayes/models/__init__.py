"""Curves: the share married by each age, as a pure JAX function of named parameters."""

from nuptial_bayes.models.coale_mcneil import CoaleMcNeil
from nuptial_bayes.models.flexible import Flexible
from nuptial_bayes.models.hazard import PiecewiseHazard
from nuptial_bayes.models.hernes import Hernes
from nuptial_bayes.models.log_gamma import LogGamma
from nuptial_bayes.models.logistic import Logistic
from nuptial_bayes.models.lognormal import Lognormal
from nuptial_bayes.models.relational import LogitRelational
from nuptial_bayes.models.varying import Capped, Until

__all__ = [
    "Capped",
    "CoaleMcNeil",
    "Flexible",
    "Hernes",
    "LogGamma",
    "Logistic",
    "LogitRelational",
    "Lognormal",
    "PiecewiseHazard",
    "Until",
]
