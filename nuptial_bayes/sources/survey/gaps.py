"""A survey's product-limit shares, beside those that its fit expects of the same people."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import kl_div

from nuptial_bayes._util.blocks import blocks
from nuptial_bayes._util.codes import combine
from nuptial_bayes.sources.survey.cohorts import Cohorts
from nuptial_bayes.sources.tables import Fitted, Gaps, adding_up

AGES = (15, 18, 20, 25)
_FEWEST = 3  # People. A share of fewer shows nothing, and would describe them.
_TINY = 1e-12


def survey_gaps(c: Cohorts, fitted: Fitted, label: np.ndarray) -> Gaps:
    """The fit's share has, in each year of age, its mean rate among those who were at risk.

    In an ever-married sample time runs backwards, and shares are of those married by the last age.
    """
    width, patterns, adding = len(c.edges), label.shape[1], adding_up(label)
    (at,) = np.nonzero((c.edges[:, None] == AGES).any(axis=1))
    within = (np.arange(width)[:, None] <= at) ^ c.truncated  # The years that make up each share.
    each = blocks(np.arange(patterns), (1 + fitted.draws) * width)
    rate = np.concatenate([_rates(c, fitted, block) for block in each])
    known, rate = ~np.isnan(rate[:, :1]), np.nan_to_num(rate)  # A group that failed is left out.

    def by_year(year: np.ndarray, weight: np.ndarray) -> np.ndarray:
        table = np.bincount(start + year, weight, patterns * (width + 1))
        return table.reshape(patterns, -1) * known

    start = c.pattern * (width + 1)
    if c.truncated:  # She is at risk from her marriage to her interview.
        events = by_year(c.outcome, c.weight)[:, :-1]
        risk = (events - by_year(c.reached, c.weight)[:, :-1]).cumsum(axis=1).clip(0)
    else:
        events = by_year(c.outcome, c.weight * (c.outcome < c.reached))[:, :-1]
        risk = by_year(np.minimum(c.outcome, c.reached - 1), c.weight)[:, -2::-1].cumsum(1)[:, ::-1]
    risk, events, expected, spread = (
        adding @ x for x in (risk, events, risk * rate, risk * rate * (1 - rate))
    )
    followed = risk > 1e-9 * risk.max(initial=1)
    risk = np.where(followed, risk, np.inf)
    seen, left = (np.log(np.maximum(1 - x / risk, _TINY)) for x in (events, expected))
    observed, share, step = np.exp(seen @ within), np.exp(left @ within), np.exp(-left) / risk
    variance = share**2 * ((spread * step**2) @ within)
    # One marriage moves a share far where few are left. Bennett's (1962) bound allows for that.
    jump = share * (step[..., None] * within).max(axis=1) + _TINY
    usual = variance / jump**2 + _TINY
    deviance = 2 * kl_div(usual + np.abs(observed - share) / jump, usual)

    shown = followed @ within if c.truncated else followed[:, at]
    people = adding @ c.sampling.tally(c.pattern, patterns, c.rows)
    observed[~shown | (people < _FEWEST)[:, None]] = np.nan
    names = [f"married by {age:g}" + ", of those who marry" * c.truncated for age in c.edges[at]]
    shares = (observed, share) if c.truncated else (1 - observed, 1 - share)
    gaps = Gaps(names, c.edges[at], "married", *shares, variance, deviance)
    if not c.sampling.is_complex:
        return gaps
    dof = max(c.sampling.dof, 1)
    return gaps._replace(design_effects=partial(_design_effects, c, rate, within, label), dof=dof)


def _rates(c: Cohorts, fitted: Fitted, patterns: np.ndarray) -> np.ndarray:
    """The chance of marrying in each year, if at risk."""
    married = fitted.married(patterns, c.edges).mean(axis=0)
    before = np.zeros_like(married)
    before[:, 1:] = married[:, :-1]
    return ((married - before) / np.maximum(married if c.truncated else 1 - before, _TINY)).clip(
        0, 1
    )


def _design_effects(
    c: Cohorts, rate: np.ndarray, within: np.ndarray, label: np.ndarray, splits: Sequence[int]
) -> np.ndarray:
    """Each label's own, or that of all in its split if greater: few clusters can agree by luck."""
    count, effects = label.max() + 1, np.ones((label.max() + 1, within.shape[1]))
    first, stop = (
        (c.outcome, c.reached) if c.truncated else (0, np.minimum(c.outcome + 1, c.reached))
    )
    start, wed, errors = c.pattern * (len(within) + 1), c.outcome < c.reached, []
    for years in within.T:  # Each person's marriage within a share's years, less her chance of it.
        added = np.c_[np.zeros(len(rate)), (rate * years).cumsum(axis=1)].ravel()
        chance = added[start + stop] - added[start + first]
        errors.append((np.append(years, False)[c.outcome] & wed) - chance)
    for split in label[list(splits) if errors else []]:
        own = split[c.pattern]
        unit, example = combine([own, c.cluster], len(own))
        owner, sizes = own[example], np.bincount(unit, c.weight)
        total = np.maximum(np.bincount(owner, sizes, count), _TINY)[:, None]
        totals = np.stack([np.bincount(unit, c.weight * x) for x in errors], axis=1)
        mean = np.stack([np.bincount(owner, x, count) for x in totals.T], axis=1) / total
        simple = np.stack([np.bincount(own, c.weight * x**2, count) for x in errors], axis=1)
        simple = np.maximum(simple - total * mean**2, _TINY)
        totals -= sizes[:, None] * mean[owner]
        design = c.sampling.group_covariances(c.cluster[example], owner, totals, count)
        design = np.einsum("gii->gi", design)
        # Where nobody has married, the weights alone decide (Kish 1965).
        kish = np.bincount(own, c.squared_weight, count)[:, None] / total
        common = kish * np.maximum(design.sum(axis=0) / (_TINY + (kish * simple).sum(axis=0)), 1)
        effects[split] = np.maximum(design / simple, common)[split]
    return effects
