"""Schedules, their hazards and their differences, by age."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nuptial_bayes._util.spellings import NOT_GIVEN, either
from nuptial_bayes.errors import DataError
from nuptial_bayes.plots import style
from nuptial_bayes.plots.points import observed_points
from nuptial_bayes.results.comparison import Comparison, compare
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.schedule import Schedule, as_schedule
from nuptial_bayes.sources.base import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AGE = "Exact age (years)"


def schedule(
    schedule: Any,
    observed: Source | Schedule | None = None,
    *,
    ax: "Axes | None" = None,
    prob: float = 0.95,
    age_range: tuple[float, float] = (10, 50),
    ages: tuple[float, float] = NOT_GIVEN,
) -> "Axes":
    """The share married by age, with its pointwise band, over the observed points.

    A curve is dashed past the oldest age in its data. If any schedule shows only those who marry,
    all are drawn that way.

    Parameters
    ----------
    schedule : Schedule, Fit or dict of them
        A dict's keys name them. More than eight curves are drawn thin, without bands.
    observed
        Data, which are split by the schedule's labels, or their `observed` schedule. A census's
        points are the means of its age groups. Data on the ever married are scaled to meet the
        curve at their oldest age, so only their shape can be judged.
    ax
        Axes to draw on. New ones by default.
    prob
        The probability of the band.
    age_range, ages
        The first and last age to show.
    """
    age_range = either("age_range", age_range, "ages", ages, (10, 50))
    named = _named(schedule)
    among = any(s.curves.unknown_ever is not None for s in named.values())
    named = {name: s.among_married() if among else s for name, s in named.items()}
    points = [
        group
        for s in named.values()
        for group in ([None] * len(s) if observed is None else observed_points(s, observed, among))
    ]
    ax = style.axes(ax)
    for (label, one, look), seen in zip(_series(ax, named), points, strict=True):
        first, last = _span(one, age_range)
        grid = np.r_[np.linspace(first, last, _steps(look)), one.curves.knots, one.oldest_age]
        grid = np.unique(grid[(grid >= first) & (grid <= last)])
        _curve(ax, grid, 100 * one.married_by(grid), one.oldest_age[0], label, look, prob)
        if seen is not None:
            shown = (seen.ages >= age_range[0]) & (seen.ages <= age_range[1])
            dots: dict[str, Any] = {"linestyle": "", "markersize": 4, "markerfacecolor": "white"}
            ax.plot(seen.ages[shown], 100 * seen.married[shown], clip_on=False, **dots, **look)
            style.key(ax, seen.name, marker="o", **dots)
    ax.set(xlabel=AGE, ylabel="Married, of those who marry (%)" if among else "Ever married (%)")
    ax.set_ylim(0, 102)
    style.legend(ax, loc="lower right")
    return ax


def hazard(
    schedule: Any,
    *,
    ax: "Axes | None" = None,
    prob: float = 0.95,
    age_range: tuple[float, float] = (10, 40),
    ages: tuple[float, float] = NOT_GIVEN,
) -> "Axes":
    """The rate of first marriage among the single, by age, with its pointwise band.

    An observed schedule is drawn as steps: its mean rate in each year of age, ``-log(S(a + 1) /
    S(a))``. The arguments are those of `schedule`.
    """
    age_range = either("age_range", age_range, "ages", ages, (10, 40))
    named = _named(schedule)
    for s in named.values():
        s.require_ever()
    ax = style.axes(ax)
    for label, one, look in _series(ax, named):
        first, last = _span(one, age_range)
        if one.curves.model_free:
            edges = np.arange(np.ceil(first), np.floor(last) + 1)
            with np.errstate(divide="ignore", invalid="ignore"):
                rates = -np.diff(np.log(one.single(edges).sample))
            rates[np.isinf(rates)] = np.nan
            grid = edges.repeat(2)[1:-1]
            rate = Estimate(rates.repeat(2, axis=-1), one.labels, "hazard")
        else:
            # Ages just short of each knot let a piecewise rate jump there.
            knots = np.r_[one.curves.knots, one.oldest_age]
            grid = np.r_[np.linspace(first, last, _steps(look)), knots, knots - 1e-3]
            grid = np.unique(grid[(grid >= first) & (grid <= last)])
            rate = one.hazard(np.minimum(grid, last - 1e-3))
        _curve(ax, grid, rate, one.oldest_age[0], label, look, prob)
    ax.set(xlabel=AGE, ylabel="First marriages per year lived single")
    ax.set_ylim(bottom=0, auto=None)
    style.legend(ax)
    return ax


def difference(a: Any, b: Any = None, *, ax: "Axes | None" = None, prob: float = 0.95) -> "Axes":
    """The share married in ``a`` less that in ``b``, with pointwise and simultaneous bands.

    Filled markers show the ages at which the simultaneous band excludes zero. Past the oldest
    age in either side's data the line is dashed, and no age is marked.

    Parameters
    ----------
    a, b : Schedule or Fit
        The two sides, as for `compare`. Or pass a `Comparison` alone.
    ax
        Axes to draw on. New ones by default.
    prob
        The probability of both bands.
    """
    comparison = a if isinstance(a, Comparison) and b is None else compare(a, b)
    bands, ages = comparison.bands(prob), np.asarray(comparison.difference.axis)
    ax = style.axes(ax)
    names = style.group_names(comparison.labels)
    for i, look in enumerate(style.next_styles(ax, len(names))):
        line, colour = 100 * bands["estimate"][i], look["color"]
        for kind, alpha in (("simultaneous_", 0.13), ("", 0.22)):
            limits = (100 * bands[kind + side][i] for side in ("lower", "upper"))
            ax.fill_between(ages, *limits, color=colour, alpha=alpha, linewidth=0)
        beyond = comparison.difference.marks.extrapolated[i]
        ax.plot(ages[~beyond], line[~beyond], color=colour, label=style.plain(names[i]))
        if beyond.any():
            dashed = slice(max(beyond.argmax() - 1, 0), None)
            ax.plot(ages[dashed], line[dashed], color=colour, linestyle="--")
            style.key(ax, "Extrapolated", linestyle="--")
        differs = bands["differs"][i]
        ax.plot(ages[differs], line[differs], linestyle="", markersize=3.5, **look)
    if np.isfinite(bands["lower"]).any():
        style.band_key(ax, f"{style.percent(prob)} pointwise band", 0.32)
        style.band_key(ax, f"{style.percent(prob)} simultaneous band", 0.13)
    if bands["differs"].any():
        style.key(ax, "Credibly different", marker="o", markersize=3.5, linestyle="")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    what = "share married, of those who marry" if comparison.among_married else "share ever married"
    ax.set(xlabel=AGE, ylabel=f"Difference in {what}\n(percentage points)")
    first, second = comparison.a.labels, comparison.b.labels
    if len(first) == len(second) == 1 and list(first) == list(second) and not first.equals(second):
        sides = style.group_names(pd.concat([first, second]))
        ax.set_title(style.sentence(" minus ".join(sides)), loc="left", fontsize="medium")
    style.legend(ax)
    return ax


def _named(schedules: Any) -> dict[str, Schedule]:
    given = schedules if isinstance(schedules, Mapping) else {"": schedules}
    return {str(name): as_schedule(result) for name, result in given.items()}


def _series(ax: "Axes", named: dict[str, Schedule]) -> Iterator[tuple[str, Schedule, dict]]:
    """Each group's name, its own schedule, and its colour and marker."""
    count = sum(map(len, named.values()))
    crowded = count > len(style.COLOURS)
    looks = iter(style.next_styles(ax, len(named) if crowded else count))
    for name, whole in named.items():
        if crowded:
            look = next(looks) | {"alpha": max(0.15, min(1, 2 / len(whole) ** 0.5))}
            label = f"{name}: " * bool(name) + f"{len(whole):,} group{'s' * (len(whole) > 1)}"
            style.key(ax, style.plain(label), color=look["color"])
            yield from (("", whole.take(np.array([i])), look) for i in range(len(whole)))
            continue
        for i, group in enumerate(style.group_names(whole.labels)):
            label = style.plain(": ".join(filter(None, [name, group])))
            yield label, whole.take(np.array([i])), next(looks)


def _steps(look: dict) -> int:
    """How many ages to draw a curve through: fewer for one of a crowd."""
    return 41 if "alpha" in look else 161


def _span(one: Schedule, ages: tuple[float, float]) -> tuple[float, float]:
    if np.shape(ages) != (2,) or not 0 <= ages[0] < min(ages[1], one.last_age):
        raise DataError(
            f"age_range must be a first and last age that overlap the schedule, such as (10, 50), "
            f"not {ages!r}."
        )
    return ages[0], min(ages[1], one.last_age)


def _curve(
    ax: "Axes",
    ages: np.ndarray,
    values: Estimate,
    oldest: float,
    label: str,
    look: dict,
    prob: float,
) -> None:
    """One group's line and band, dashed and paler past the oldest age in its data."""
    line, colour, alpha = values.value[0], look["color"], look.get("alpha")
    pen: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidth": 0.7 if alpha else 1.5}
    within, beyond = ages <= oldest, ages >= oldest
    ax.plot(ages[within], line[within], label=label, **pen)
    if alpha is None and len(values.sample) > 2:
        _, (lower,), (upper,) = values.spread(prob)
        for part, shade in ((within, 0.2), (beyond, 0.1)):
            ax.fill_between(ages, lower, upper, where=part, color=colour, alpha=shade, linewidth=0)
        style.band_key(ax, f"{style.percent(prob)} interval")
    if np.isfinite(line[ages > oldest]).any():
        ax.plot(ages[beyond], line[beyond], linestyle="--", **pen)
        # The last year of a survey of ages 15-49 is too short a dash to need explaining.
        if np.isfinite(line[ages > oldest + 1]).any():
            style.key(ax, "Extrapolated", linestyle="--")
