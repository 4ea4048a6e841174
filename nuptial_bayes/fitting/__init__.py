"""Making a Fit, and what may be done with one."""
