"""Kinds of data. Each reduces itself to cells, and gives the likelihood its own term."""
