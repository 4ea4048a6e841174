"""Fits, schedules and estimates, and what can be asked of them."""
