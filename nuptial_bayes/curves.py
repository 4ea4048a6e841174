"""The curves as pure JAX functions, to ``jit``, ``grad`` and ``vmap``, or to use in NumPyro.

They compute in JAX's current precision, which is float32 unless you enable float64.
"""

from nuptial_bayes.models.coale import coale_mcneil
from nuptial_bayes.models.hazard import piecewise_hazard
from nuptial_bayes.models.relational import logit_relational

__all__ = ["coale_mcneil", "logit_relational", "piecewise_hazard"]
