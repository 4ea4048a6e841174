"""Figures and maps. Each draws on the matplotlib axes ``ax``, or on new ones, and returns them."""

from nuptial_bayes.plots.areas import choropleth, neighbours_from, ranks
from nuptial_bayes.plots.fits import forest, residuals
from nuptial_bayes.plots.schedules import difference, hazard, schedule
from nuptial_bayes.plots.sources import lexis, logit_logit

__all__ = [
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
]
