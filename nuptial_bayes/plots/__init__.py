"""Figures and maps. A plot draws on the matplotlib axes ``ax``, or new ones, and returns them."""

from nuptial_bayes.plots.fits import check, forest, residuals
from nuptial_bayes.plots.maps import choropleth, neighbours_from
from nuptial_bayes.plots.rankings import ranks
from nuptial_bayes.plots.raw_data import lexis, logit_logit
from nuptial_bayes.plots.schedules import difference, hazard, schedule
from nuptial_bayes.plots.trends import trend

__all__ = [
    "check",
    "choropleth",
    "difference",
    "forest",
    "hazard",
    "lexis",
    "logit_logit",
    "neighbours_from",
    "ranks",
    "residuals",
    "schedule",
    "trend",
]
