"""Pictures of the data themselves: the Lexis diagram and the logit-logit plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nuptial_bayes import datasets
from nuptial_bayes._util.age_labels import age_label, parse_age_groups
from nuptial_bayes._util.labels import match
from nuptial_bayes._util.links import half_logit
from nuptial_bayes._util.quadrature import close_groups
from nuptial_bayes._util.spellings import NOT_GIVEN, either
from nuptial_bayes._util.validation import column, numbers, refuse_rows
from nuptial_bayes.errors import DataError
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.plots import style
from nuptial_bayes.results.schedule import as_schedule
from nuptial_bayes.sources.base import Source, as_sources, source_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def lexis(
    sources: Source | Sequence[Source],
    years: float | str | Sequence[float | str | None] | None = None,
    *,
    ax: "Axes | None" = None,
    from_age: float = 10,
) -> "Axes":
    """A Lexis diagram of the ages and years that each source covers.

    A thick line marks the ages at which people were seen. The shaded area is the past that a
    survey's respondents recall; it is hatched where only the ever married were asked.

    Parameters
    ----------
    sources
        Surveys and censuses.
    years
        For each source, its date as a year such as 2005.5, or a column of years. By default, or
        for None, the ``year`` that the source has.
    ax
        Axes to draw on. New ones by default.
    from_age
        The youngest age to show.
    """
    given = as_sources(sources)
    dates: list[Any] = list(np.atleast_1d(np.array(years, dtype=object)))
    if years is None:
        dates *= len(given)
    if len(dates) != len(given):
        raise DataError(f"Expected a year for each of {len(given)} sources, not {len(dates)}.")
    spans = list(map(_coverage, given, source_names(given), dates))
    ax = style.axes(ax, (6.4, 4.8))
    looks = style.next_styles(ax, len(given))
    for source, name, span, look in zip(given, source_names(given), spans, looks, strict=True):
        colour, label = look["color"], style.plain(name)
        wives = source.truncated
        if source.recalls:
            label += " (ever married)" if wives else " (all)"
        for year, young, old in span:
            young = max(young, from_age)
            ax.plot([year, year], [young, old], color=colour, linewidth=3, label=label)
            label = ""
            if source.recalls:
                x = [year - old + from_age, year - young + from_age, year, year]
                y = [from_age, from_age, young, old]
                ax.fill(x, y, color=colour, alpha=0.15, linewidth=0)
                ax.fill(x, y, fill=False, color=colour, linewidth=0.8, hatch="\\\\" * wives)
    (left, right), top = ax.get_xlim(), max(old for span in spans for _, _, old in span) + 2
    for born in np.arange(10 * np.ceil((left - top) / 10), right - from_age, 10):
        ax.plot([born, born + top], [0, top], color="#CCCCCC", linewidth=0.5, zorder=0)
    style.key(ax, "Birth cohorts, every 10 years", color="#CCCCCC", linewidth=0.8)
    ax.set(xlim=(left, right), ylim=(from_age, top), xlabel="Year", ylabel="Exact age (years)")
    ax.set_aspect("equal")
    style.legend(ax, loc="upper left")
    return ax


def logit_logit(
    data: Any,
    standard: str | pd.Series,
    *,
    by: str | Sequence[str] | None = None,
    fit: Any = None,
    ax: "Axes | None" = None,
    age_range: tuple[float, float] = (15, 50),
    ages: tuple[float, float] = NOT_GIVEN,
) -> "Axes":
    """The logits of the shares single against a standard's. A relational model is a straight line.

    The logit is the demographer's, ``0.5 log(p / (1 - p))``. Shares of 0 and 1 have none.

    Parameters
    ----------
    data : Census, Survey or Schedule
        The shares single, which are taken in the standard's age groups.
    standard
        The name of a bundled standard, or proportions single indexed by age group.
    by
        Columns that split a census or survey into groups.
    fit : Fit or Schedule, optional
        Draws the fitted curve of each group. By default the lines are least squares.
    ax
        Axes to draw on. New ones by default.
    age_range, ages
        The exact ages within which the age groups must lie.
    """
    age_range = either("age_range", age_range, "ages", ages, (15, 50))
    seen = observed(data, by, draws=0) if isinstance(data, Source) else as_schedule(data)
    title = "the standard"
    if isinstance(standard, str):
        standard, title = datasets.standard(standard), f"standard {standard}"
    standard = pd.Series(standard, name="standard")
    refuse_rows(
        standard, numbers(standard) > 1, "a proportion above 1", "Divide percentages by 100."
    )
    lower, upper = parse_age_groups(standard.index.to_series(name="age"))
    upper, x = close_groups(lower, upper), half_logit(numbers(standard))
    used = (lower >= age_range[0]) & (upper <= min(age_range[1], seen.last_age)) & np.isfinite(x)
    if used.sum() < 2:
        raise DataError(
            f"The data and the standard share fewer than two age groups within {age_range}."
        )
    lower, upper, x = lower[used], upper[used], x[used]
    single = seen.as_estimate(seen.single_sample(lower, upper), "single")
    y = half_logit(single.value)
    y[upper <= seen.curves.assumed_until(seen.positions)[:, None]] = np.nan
    if fit is not None:
        model = as_schedule(fit)
        if len(model) > len(seen):
            raise DataError("The fit has more groups than the data. Split the data with by=.")
        fitted = model.as_estimate(model.single_sample(lower, upper), "single")
        lines = half_logit(fitted.value[match(seen.labels, model.labels)[2]])

    ax = style.axes(ax, (6.4, 5.0))
    names = style.group_names(seen.labels)
    for i, look in enumerate(style.next_styles(ax, len(seen), most=24)):
        known = np.isfinite(y[i])
        ax.plot(x, y[i], linestyle="", markersize=5, label=style.plain(names[i]), **look)
        if fit is not None:
            ax.plot(x, lines[i], color=look["color"], linewidth=1)
        elif known.sum() > 1:
            line = np.polyval(np.polyfit(x[known], y[i, known], 1), x)
            ax.plot(x, line, color=look["color"], linewidth=1)
    style.key(ax, "Least squares" if fit is None else "Fitted", linewidth=1)
    ends = [x.min(), x.max()]
    ax.plot(ends, ends, ":", color=style.GREY, linewidth=1, label="The standard", gid=style.KEY_GID)
    # The oldest groups crowd together, so only those with room are named.
    named: list[int] = []
    for i in range(len(x)):
        if all(abs(x[i] - x[j]) > 0.09 * np.ptp(x) for j in named):
            named.append(i)
    top = ax.secondary_xaxis("top")
    top.set_xticks(x[named], [age_label(lower[i], upper[i]) for i in named], fontsize="small")
    top.set_xlabel("Age group (years)")
    ax.set_xlabel(style.plain(f"Half-logit of the share single in {title}"))
    ax.set_ylabel("Half-logit of the share single")
    beside = {"bbox_to_anchor": (1, 1)} if len(seen) > 6 else {}
    style.legend(ax, loc="upper left", **beside)
    return ax


def _coverage(source: Source, name: str, date: Any) -> list[tuple[float, float, float]]:
    """Each date at which a source saw people, with their youngest and oldest exact ages."""
    if date is None:
        if source.dates is None:
            raise DataError(f"Source {name!r} has no year. Make it with year=, or pass years=.")
        years = source.dates
    elif isinstance(date, int | float | np.number) and np.isfinite(date):
        years = np.full(len(source), date, float)
    else:
        years = numbers(column(source.data, date))
    return source.coverage(years)
