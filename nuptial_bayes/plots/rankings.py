"""Many areas at once, in order of an estimate."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nuptial_bayes._util.validation import require_whole
from nuptial_bayes.plots import style
from nuptial_bayes.results.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 60


def ranks(
    estimate: Estimate,
    *,
    ax: "Axes | None" = None,
    prob: float = 0.95,
    threshold: float | None = None,
    top: int | None = None,
) -> "Axes":
    """Groups in order from the highest, each with its interval. Up to 60 are named.

    Parameters
    ----------
    estimate
        One value for each group, such as ``schedule.married_by(18)``.
    ax
        Axes to draw on. New ones by default.
    prob
        The probability of the intervals.
    threshold
        A value to mark, in the estimate's unit: 0.3 for 30%.
    top
        Show only this many of the highest.
    """
    scale, label = style.scale_and_label(estimate)
    if top is not None:
        require_whole("top", top, 1)
    if threshold is not None:
        estimate.check_threshold(threshold)
    value, (_, lower, upper) = estimate.value, estimate.spread(prob)
    known = int(np.isfinite(value).sum())
    order = np.argsort(-value, kind="stable")[:known][:top]
    place, named = 1 + np.arange(len(order)), len(order) <= MOST_NAMED
    ax = style.axes(ax, (6.4, 1.4 + 0.19 * len(order) if named else 5.5))
    colour = style.COLOURS[0]
    bars: dict[str, Any] = {"linewidth": 1.2} if named else {"linewidth": 0.6, "alpha": 0.35}
    ax.hlines(place, scale * lower[order], scale * upper[order], color=colour, **bars)
    ax.plot(scale * value[order], place, "o", color=colour, markersize=4 if named else 1.2)
    if named:
        names = style.group_names(estimate.labels)
        ax.set_yticks(place, [style.plain(names[i]) for i in order], fontsize="small")
    else:
        ax.set_ylabel("Rank (1 is the highest)")
        ax.set_yticks([1, *(tick for tick in ax.get_yticks() if 1 < tick <= len(order))])
    if threshold is not None:
        ax.axvline(scale * threshold, color=style.GREY, linestyle=":", linewidth=1)
    margin = max(0.7, 0.015 * len(order))
    ax.set_ylim(len(order) + margin, 1 - margin)
    label += f", with {style.percent(prob)} intervals" * bool(np.isfinite(lower).any())
    label += f"\n{len(value) - known:,} without an estimate not shown" * (known < len(value))
    ax.set_xlabel(style.sentence(label))
    return ax
