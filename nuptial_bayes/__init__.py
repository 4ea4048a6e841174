"""At what ages do people first marry, and how sure can we be?"""

from nuptial_bayes.errors import ConvergenceWarning, DataError, FitError, IdentificationWarning

__all__ = ["ConvergenceWarning", "DataError", "FitError", "IdentificationWarning"]
