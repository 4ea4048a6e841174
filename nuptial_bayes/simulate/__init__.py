"""Simulated data with a known truth. No row describes a real person or place."""

from nuptial_bayes.simulate.many_districts import SimulatedDistricts, districts, uttar_pradesh
from nuptial_bayes.simulate.schooling import SimulatedHistories, school_and_marriage
from nuptial_bayes.simulate.surveys import SimulatedSurveys, nfhs

__all__ = [
    "SimulatedDistricts",
    "SimulatedHistories",
    "SimulatedSurveys",
    "districts",
    "nfhs",
    "school_and_marriage",
    "uttar_pradesh",
]
