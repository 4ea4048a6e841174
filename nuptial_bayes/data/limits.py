"""Limits on the size of a fit, far above real use, that refuse before memory runs out."""

from nuptial_bayes.errors import DataError

LIMITS = {
    "groups": 50_000,
    "cells": 20_000_000,
    "coefficients": 2_000,
    "entries in the design matrix": 200_000_000,
    "entries in the curvature matrices": 100_000_000,
    "effects shared between areas": 6_000,
    "stored draws": 200_000_000,
}


def check_limit(what: str, count: float, way_out: str) -> None:
    """Refuse a count above its limit."""
    if count > LIMITS[what]:
        raise DataError(
            f"This needs {count:,.0f} {what}, and the limit is {LIMITS[what]:,}. {way_out}"
        )
