"""Readers of the files that demographers have."""

from nuptial_bayes.io.census.reader import read_census
from nuptial_bayes.io.dhs.reader import read_dhs
from nuptial_bayes.io.tables.reader import read_table

__all__ = ["read_census", "read_dhs", "read_table"]
