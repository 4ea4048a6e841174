"""Coale's (1971) risk of first marriage, and his ratio estimates (Malaker 1978, chapter 7)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nuptial_bayes._util.labels import describe, match, no_labels
from nuptial_bayes._util.validation import first_few
from nuptial_bayes.demography.ages import ratio, require_schedule, single_falling
from nuptial_bayes.demography.measures import Measures, estimates
from nuptial_bayes.demography.other_data import require_number
from nuptial_bayes.errors import DataError, IdentificationWarning, warn
from nuptial_bayes.results.estimate import Estimate, common_draws
from nuptial_bayes.results.schedule import Schedule

_LEVEL, _SCALE, _DECAY = 0.174, 4.411, 0.309


def coale_risk(ages: ArrayLike, *, a0: float | Estimate, k: float | Estimate) -> Estimate:
    """Coale's risk of first marriage among the single who will marry, per year.

    It is ``(0.174 / k) exp(-4.411 exp(-0.309 (a - a0) / k))`` from a0 on, and 0 before. Compare
    it with ``schedule.among_married().hazard(ages)``.

    Parameters
    ----------
    ages
        Exact ages.
    a0, k
        The age at which marriages begin, and the years that one year of the standard takes:
        numbers, or estimates from `coale_ratios`.
    """
    at = np.atleast_1d(ages)
    if at.dtype.kind not in "iuf" or at.ndim != 1:
        raise DataError(f"Expected an age in years, or a list of them, not {ages!r}.")
    start, pace = _as_estimate("a0", a0, 0), _as_estimate("k", k, 0.01)
    labels, left, right = match(start.labels, pace.labels)
    origin, scale = common_draws(start.sample[:, left, None], pace.sample[:, right, None])
    years = (at - origin) / scale
    risk = _risk(np.maximum(years, 0)) / scale * (years >= 0)
    return Estimate(risk, labels, "risk of first marriage", "per year", pd.Index(at, name="age"))


def coale_ratios(schedule: Schedule, *, start: float = 10) -> Measures:
    """Coale's quick estimates of a0, k and C from four five-year age groups.

    R1, R2 and R3 are the ratios of the shares ever married in successive groups. a0 and k make
    the standard match R1 and R2 or, if ``R1 < 1 - R3``, R2 and R3. C then matches the level. The
    standard is the curve of `coale_risk`. A fit of `CoaleMcNeil` uses all ages and is better.

    Parameters
    ----------
    schedule
        Observed or fitted.
    start
        Where the first group starts: 10 for early marriage, 15 for late.

    Returns
    -------
    Measures
        ``a0``, ``k``, ``ever`` (C), ``r1``, ``r2`` and ``r3``. A warning names groups whose C is
        above 1, or whose ratios no curve has (their estimates are NaN).
    """
    require_schedule(schedule)
    require_number("start", start, 0, 50)
    edges = start + 5.0 * np.arange(5)
    married = 1 - single_falling(schedule, edges)[1]
    ratios = ratio(married[..., :-1], married[..., 1:])
    # Each group's draws use the same ratios as its point estimate.
    first = (~(ratios[0, :, 0] > 1 - ratios[0, :, 2]))[:, None].astype(int)
    used = np.take_along_axis(married, (first + np.arange(3))[None], axis=-1)
    a0, k, level = _solve(used, edges[first[:, 0]])
    for bad, problem in (
        (np.isnan(k[0]), "No curve of Coale's has the ratios of {}, so the estimates are NaN."),
        (level[0] > 1, "The ratios of {} put the share ever marrying above 1."),
    ):
        if bad.any():
            groups = first_few(describe(schedule.labels[bad]))
            warn(f"{problem.format(groups)} Fit nb.CoaleMcNeil instead.", IdentificationWarning)
    samples = {"a0": (a0, "years"), "k": (k, ""), "ever": (level, "proportion")}
    samples |= {f"r{i + 1}": (ratios[..., i], "") for i in range(3)}
    return Measures("Coale's ratio estimates", estimates(schedule, None, **samples))


def _as_estimate(name: str, value: float | Estimate, least: float) -> Estimate:
    if isinstance(value, Estimate):
        return value
    require_number(name, value, least, 100)
    return Estimate(np.array([[value]]), no_labels(), name)


def _risk(years: np.ndarray) -> np.ndarray:
    return _LEVEL * np.exp(-_SCALE * np.exp(-_DECAY * years))


def _solve(married: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, ...]:
    """a0, k and C from a sample of the shares married in three groups, and their first ages."""
    grid, step = np.linspace(0, 400, 20_001, retstep=True)
    standard = -np.expm1(-step * (np.cumsum(_risk(grid)) - (_risk(grid) + _risk(grid[0])) / 2))
    area = step * (np.cumsum(standard) - standard / 2)

    def means(unknowns: np.ndarray) -> np.ndarray:
        """The standard's shares married, given a0 less the first age, and log k."""
        k = np.exp(unknowns[:, 1:])
        years = k * np.interp((np.arange(0, 20, 5) - unknowns[:, :1]) / k, grid, area)
        return np.maximum(np.diff(years) / 5, 1e-12)

    point = _newton(means, married[0], np.tile([0, -0.5], (len(start), 1)))
    rows = married.reshape(-1, 3)
    unknowns = _newton(means, rows, np.tile(point, (len(married), 1)))
    level = rows[:, 1] / means(unknowns)[:, 1]
    offset, log_k, level = np.c_[unknowns, level].T.reshape(3, *married.shape[:2])
    return start + offset, np.exp(log_k), level


def _newton(
    means: Callable[[np.ndarray], np.ndarray], married: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """Each row's unknowns, or NaN. The log odds of the ratios are close to linear in them."""
    solved, target = np.full_like(guess, np.nan), _log_odds(married)
    rows = np.arange(len(guess))
    for _ in range(40):
        now = _log_odds(means(guess))
        off = now - target[rows]
        worst = np.abs(off).max(axis=1)
        solved[rows[worst <= 1e-6]] = guess[worst <= 1e-6]
        rows, guess, now, off = (values[worst > 1e-6] for values in (rows, guess, now, off))
        (fa, ga), (fk, gk) = ((_log_odds(means(guess + h)) - now).T for h in 1e-4 * np.eye(2))
        f, g = off.T
        move = 1e-4 * ratio(np.c_[f * gk - g * fk, g * fa - f * ga], (fa * gk - fk * ga)[:, None])
        guess = guess - move / np.maximum(1, np.abs(move / [2, 0.3]).max(axis=1, keepdims=True))
        guess[:, 1] = guess[:, 1].clip(-2.5, 1.5)
    return solved


def _log_odds(married: np.ndarray) -> np.ndarray:
    odds = ratio(married[..., :-1], np.diff(married))
    return np.log(np.where(odds > 0, odds, np.nan))
