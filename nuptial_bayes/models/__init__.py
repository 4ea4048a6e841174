"""Curves, the formulas that set their parameters, priors and pooling."""
