"""The share married by an age across birth years, over each source's points."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from nuptial_bayes._util.labels import distinct_rows, select
from nuptial_bayes.errors import DataError
from nuptial_bayes.fitting.result import Fit
from nuptial_bayes.plots import style
from nuptial_bayes.results.fitted import curves_at, fitted_schedule
from nuptial_bayes.sources.years import BIRTH_YEAR, runs_over_birth_years

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY = 50  # Groups, beyond which the line is drawn from fewer years and draws.
_NEAR = 2.5  # Years of age, within which a source's share says something of the one that is drawn.


def trend(
    fit: Fit,
    by_age: float = 18,
    *,
    where: Mapping[str, Any] | None = None,
    until: int | None = None,
    ax: "Axes | None" = None,
    prob: float = 0.95,
) -> "Axes":
    """The share married by an exact age in each birth year, with its band and each source's points.

    The line is dashed for cohorts that have not been seen at that age. A census shows only age
    groups, so its points are hollow: they are the line, moved by its offset and its residual.

    Parameters
    ----------
    fit
        A fit across ``birth_year``. A loaded one has no points.
    by_age
        The exact age.
    where
        Labels of the areas or groups to average, such as ``{"state": 8}``. By default, all. They
        count by their populations, or equally if the data do not give those.
    until
        The last birth year. By default it is ten years after the last in the data.
    ax, prob
        The axes to draw on, and the probability of the band.
    """
    state = fit.state if isinstance(fit, Fit) else None
    if state is None or not runs_over_birth_years(state.patterns) or BIRTH_YEAR in state.labels:
        raise DataError("This plot needs a fit with pool=nb.Pool(across='birth_year'), in years.")
    if np.ndim(by_age):
        raise DataError("by_age must be one age. For several, draw again on the same ax=.")
    chosen = select(state.patterns, where or {})
    born = state.patterns[BIRTH_YEAR].to_numpy(float)
    others = distinct_rows(state.patterns.iloc[chosen].drop(columns=BIRTH_YEAR))[0]
    first, last = born.min(), born.max() + 10 if until is None else until
    if not last > first:
        raise DataError(f"until must be a birth year after {first:g}, not {until!r}.")
    years = np.unique(np.r_[np.arange(first, last, 1 if len(others) <= _MANY else 4), last])
    if len(others) > _MANY:
        state = state.with_sample(state.sample[:: max(len(state.sample) // 200, 1)])
    schedule = fitted_schedule(state, others.merge(pd.DataFrame({BIRTH_YEAR: years}), how="cross"))
    sized = schedule.sizes is not None and schedule.sizes.any()
    whole = schedule.aggregate(BIRTH_YEAR, None if sized else np.ones(len(schedule)))
    table = whole.married_by(by_age).summary(prob)
    line = 100 * table["estimate"].to_numpy()

    ax, seen = style.axes(ax), born[chosen][state.oldest[chosen] >= by_age]
    known = years <= seen.max(initial=-np.inf)
    ax.fill_between(
        years, 100 * table["lower"], 100 * table["upper"], color=style.GREY, alpha=0.2, lw=0
    )
    ax.plot(years[known], line[known], color="black")
    ax.plot(years[max(known.sum() - 1, 0) :], line[max(known.sum() - 1, 0) :], "--", color="black")
    points = list(_points(fit, chosen, by_age))
    for (name, at, share, shift), colour in zip(points, style.COLOURS * len(points), strict=False):
        implied = expit(logit(np.interp(at, years, line / 100)) + shift)
        look: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4, "color": colour}
        if np.isnan(share).all():
            ax.plot(at, 100 * implied, label=style.plain(f"{name}, implied"), mfc="white", **look)
        else:
            ax.plot(at, 100 * share, label=style.plain(name), **look)
    style.band_key(ax, f"{style.percent(prob)} interval")
    style.key(ax, "Forecast", linestyle="--", color="black")
    ax.set(xlabel="Year of birth", ylabel=f"Married by {by_age:g} (%)")
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax


def _points(
    fit: Fit, chosen: np.ndarray, by_age: float
) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Each source's birth years, its share if it has this one, and its logit less the fit's."""
    state, problem = fit.state, fit.problem
    if problem is None:
        return
    years, own = np.unique(state.patterns[BIRTH_YEAR].to_numpy(float)[chosen], return_inverse=True)
    label = np.full(len(state.patterns), len(years))
    label[chosen] = own
    curves, ages = curves_at(state, state.solution.point[None], problem), np.array([by_age], float)

    def level(shown: Any) -> np.ndarray:
        return logit(np.bincount(own, shown.married(chosen, ages).ravel()) / np.bincount(own))

    for name, cells in zip(problem.names, problem.cells, strict=True):
        gaps = cells.gaps(curves.seen_by(name), label[None], **curves.nuisance(name))
        if gaps is None or not (np.abs(gaps.ages - by_age) <= _NEAR).any():
            continue
        nearest, sign = np.abs(gaps.ages - by_age).argmin(), 1 if gaps.side == "married" else -1
        observed, fitted = (x[: len(years), nearest] for x in (gaps.observed, gaps.fitted))
        shift = (
            sign * (logit(observed) - logit(fitted)) + level(curves.seen_by(name)) - level(curves)
        )
        direct, shown = sign > 0 and gaps.ages[nearest] == by_age, ~np.isnan(observed)
        if shown.any():
            yield name, years[shown], np.where(direct, observed, np.nan)[shown], shift[shown]
