"""Checking a fit against its data, and comparing fits."""
