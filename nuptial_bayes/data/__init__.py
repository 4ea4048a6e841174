"""Surveys and census tables: validation, and reduction to cells."""
