"""Averages of a curve over age groups."""

import numpy as np

OPEN_GROUP_YEARS = 5.0
HAJNAL_END = 50.0  # Those still single at this age are taken never to marry.
NEARLY_FINISHED = 45.0  # Data that reach this age are taken to reach that one.


def close_groups(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Upper ages, with an open group such as 80+ standing for its first five years."""
    return np.where(np.isinf(upper), lower + OPEN_GROUP_YEARS, upper)


def group_nodes(
    lower: np.ndarray, upper: np.ndarray, knots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre ages and weights (groups by nodes) that average a curve over each group.

    Groups are cut at the knots, where the curve may have a kink, and into pieces of at most five
    years. The knots are the same for all groups, or a row for each.
    """
    lower, upper = lower[:, None], upper[:, None]
    fives = lower + np.arange(0, (upper - lower).max() + 5, 5.0)
    cuts = np.c_[fives, np.broadcast_to(knots, (len(lower), knots.shape[-1]))]
    cuts = np.sort(np.clip(cuts, lower, upper), axis=1)
    widths = np.diff(cuts, axis=1)
    keep = np.argsort(widths <= 0, axis=1, kind="stable")[:, : (widths > 0).sum(axis=1).max()]
    starts, widths = (np.take_along_axis(x, keep, axis=1)[..., None] for x in (cuts, widths))
    order = 8 if widths.max() > 1 else 4 if widths.max() > 0.5 else 2
    nodes, weights = np.polynomial.legendre.leggauss(order)
    ages = np.where(widths > 0, starts + widths * (nodes + 1) / 2, (lower + upper)[..., None] / 2)
    shares = (widths * weights / 2).reshape(len(lower), -1) / (upper - lower)
    return ages.reshape(len(lower), -1), shares
