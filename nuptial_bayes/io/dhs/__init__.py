"""The recode files of the DHS."""
