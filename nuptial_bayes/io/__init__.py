"""Readers of the files that demographers have, and saved fits."""
