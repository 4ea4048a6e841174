"""Readers of the files that demographers have."""

from nuptial_bayes.io.census import read_census
from nuptial_bayes.io.dhs import read_dhs
from nuptial_bayes.io.table import read_table

__all__ = ["read_census", "read_dhs", "read_table"]
