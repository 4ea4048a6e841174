"""The curves as pure JAX functions, to ``jit``, ``grad`` and ``vmap``, or to use in NumPyro.

They compute in JAX's current precision, which is float32 unless you enable float64.
"""

from nuptial_bayes.models.coale_mcneil import coale_mcneil
from nuptial_bayes.models.hazard import piecewise_hazard
from nuptial_bayes.models.hernes import hernes
from nuptial_bayes.models.log_gamma import log_gamma
from nuptial_bayes.models.logistic import logistic
from nuptial_bayes.models.lognormal import lognormal
from nuptial_bayes.models.relational import logit_relational

__all__ = [
    "coale_mcneil",
    "hernes",
    "log_gamma",
    "logistic",
    "logit_relational",
    "lognormal",
    "piecewise_hazard",
]
