"""A survey's product-limit shares, beside those that its fit expects of the same people."""

import numpy as np
from scipy.special import kl_div

from nuptial_bayes._util.blocks import blocks
from nuptial_bayes._util.codes import combine
from nuptial_bayes.sources.survey.cohorts import Cohorts
from nuptial_bayes.sources.tables import Fitted, Gaps, adding_up

AGES = (15, 18, 20, 25)
_FEWEST = 3  # People. A share of fewer shows nothing, and would describe them.
_TINY = 1e-12


def survey_gaps(cohorts: Cohorts, fitted: Fitted, label: np.ndarray, design: bool) -> Gaps:
    """The fit's share has, in each year of age, its mean rate among those who were at risk.

    In an ever-married sample time runs backwards, and shares are of those married by the last age.
    """
    c, width = cohorts, len(cohorts.edges)
    (at,) = np.nonzero((c.edges[:, None] == AGES).any(axis=1))
    within = np.arange(width)[:, None] <= at  # The years (rows) that make up each share.
    within = ~within if c.truncated else within
    first = c.outcome if c.truncated else np.zeros_like(c.outcome)
    stop = c.reached if c.truncated else np.minimum(c.outcome + 1, c.reached)
    design &= c.sampling.is_complex
    adding, errors = adding_up(label), np.zeros((len(first) * design, len(at)))
    sums, people = np.zeros((4, adding.shape[0], width)), np.bincount(c.pattern, None, len(label.T))
    for block in (parts := blocks(np.arange(len(people)), (1 + fitted.draws) * width)):
        own = (c.pattern >= block[0]) & (c.pattern <= block[-1]) if parts[1:] else slice(None)
        married = fitted.married(block, c.edges).mean(axis=0)
        before = np.c_[np.zeros(len(block)), married[:, :-1]]
        rate = (married - before) / np.maximum(married if c.truncated else 1 - before, _TINY)
        known = ~np.isnan(rate[:, 0])  # A group that failed is left out.
        rate, start = np.nan_to_num(rate).clip(0, 1), (c.pattern[own] - block[0]) * (width + 1)
        weight, wed = c.weight[own], c.outcome[own] < c.reached[own]
        events, entering, leaving = (
            np.bincount(start + year[own], x, len(block) * (width + 1)).reshape(len(block), -1)
            for year, x in ((c.outcome, weight * wed), (first, weight), (stop, weight))
        )
        risk = (entering - leaving).cumsum(axis=1)[:, :-1].clip(0)
        tables = risk, events[:, :-1], risk * rate, risk * rate * (1 - rate)
        summing = adding[:, block] if parts[1:] else adding
        sums += [summing @ (x * known[:, None]) for x in tables]
        if design:  # Each person's marriage within a share's years, less her chance of it.
            added = np.pad((rate[..., None] * within).cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
            added = added.reshape(len(block) * (width + 1), len(at))
            errors[own] = np.pad(within, [(0, 1), (0, 0)])[c.outcome[own]] * wed[:, None]
            errors[own] -= added[start + stop[own]] - added[start + first[own]]

    risk, events, expected, spread = sums
    followed = risk > 1e-9 * risk.max(initial=1)
    risk = np.where(followed, risk, np.inf)
    seen, left = (np.log(np.maximum(1 - x / risk, _TINY)) for x in (events, expected))
    observed, share = np.exp(seen @ within), np.exp(left @ within)
    variance = share**2 * ((spread / (risk * np.exp(left)) ** 2) @ within)
    # One marriage moves a share far where few are left. Bennett's (1962) bound allows for that.
    jump = share * ((1 / (risk * np.exp(left)))[..., None] * within).max(axis=1) + _TINY
    usual = variance / jump**2 + _TINY
    deviance = 2 * kl_div(usual + np.abs(observed - share) / jump, usual)
    shown = followed @ within if c.truncated else followed[:, at]
    observed[~shown | (adding @ people < _FEWEST)[:, None]] = np.nan
    names = [f"married by {age:g}" + ", of those who marry" * c.truncated for age in c.edges[at]]
    shares = (observed, share) if c.truncated else (1 - observed, 1 - share)
    gaps = Gaps(names, c.edges[at], "married", *shares, variance, deviance)
    if not design:
        return gaps
    dof = max(len(c.sampling.stratum) - c.sampling.stratum.max() - 1, 1)
    return gaps._replace(design_effect=_design_effects(c, errors, label), dof=dof)


def _design_effects(c: Cohorts, errors: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Each label's own, or that of all in its split if greater: few clusters can agree by luck."""
    count, weight = label.max() + 1, c.weight[:, None]

    def add(group: np.ndarray, values: np.ndarray, size: int = count) -> np.ndarray:
        return np.array([np.bincount(group, x, size) for x in values.T]).T.reshape(size, -1)

    effects = np.ones((count, errors.shape[1]))
    for split in label:
        own = split[c.pattern]
        centred = errors - (add(own, weight * errors) / np.maximum(add(own, weight), _TINY))[own]
        unit, example = combine([own, c.cluster], len(own))
        totals = add(unit, weight * centred, len(example))
        design = c.sampling.group_covariances(c.cluster[example], own[example], totals, count)
        design, simple = np.einsum("gii->gi", design), add(own, weight * centred**2) + _TINY
        # Where nobody has married, the weights alone decide (Kish 1965).
        kish = add(own, weight**2) / np.maximum(add(own, weight), _TINY)
        relative = kish / np.maximum((kish * simple).sum(axis=0), _TINY)
        common = np.maximum(relative * design.sum(axis=0), kish)
        effects[split] = np.maximum(design / simple, common)[split]
    return effects
