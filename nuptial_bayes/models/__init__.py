"""Curves, the formulas that set their parameters, priors and pooling."""

from nuptial_bayes.models.coale import CoaleMcNeil
from nuptial_bayes.models.hazard import PiecewiseHazard
from nuptial_bayes.models.pool import Pool
from nuptial_bayes.models.relational import LogitRelational
from nuptial_bayes.models.varying import Capped, Until

__all__ = ["Capped", "CoaleMcNeil", "LogitRelational", "PiecewiseHazard", "Pool", "Until"]
