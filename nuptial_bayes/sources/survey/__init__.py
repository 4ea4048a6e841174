"""Retrospective surveys."""
