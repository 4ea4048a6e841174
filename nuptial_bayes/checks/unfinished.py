"""Whether a fit's data stop before enough of the marriages have been seen."""

import numpy as np

from nuptial_bayes._util.labels import describe
from nuptial_bayes._util.quadrature import NEARLY_FINISHED
from nuptial_bayes.inference.status import Verdicts
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.fitted import curves_at
from nuptial_bayes.results.state import State

_TOO_YOUNG = 22  # No curve can tell from people of this age how many more will marry.
_YOUNG = 30  # Before this age, everyone who is single may yet marry, whatever the curve says.
_FAR_BELOW = 0.1
_DRAWS = 400


def note_unfinished(state: State, problem: Problem, verdicts: Verdicts) -> None:
    """Note the groups that may have seen under half of their marriages, even at their oldest.

    The estimate is no judge of that: if its share ever marrying is far too low, all looks done.
    """
    curve, oldest = state.layout.curve, problem.oldest
    last, group = min(curve.window.last, curve.horizon), problem.group * (len(state.labels) > 1)
    reach = np.zeros(len(state.labels))
    np.maximum.at(reach, group, oldest)
    short = (reach < min(last, NEARLY_FINISHED)) & ~verdicts.failed & curve.extrapolates
    weak, asked = short & (reach <= _TOO_YOUNG), short & (reach > _TOO_YOUNG)
    if asked.any():
        (own,) = np.nonzero(asked[group] & (oldest == reach[group]))
        sample = state.sample[np.r_[0, 1 : len(state.sample) : max(len(state.sample) // _DRAWS, 1)]]

        def married(sample: np.ndarray, own: np.ndarray) -> np.ndarray:
            ages = np.c_[oldest[own], np.full(len(own), last)]
            ages = np.broadcast_to(ages, (len(sample), *ages.shape))
            return np.moveaxis(curves_at(state, sample, problem).married(own, ages), -1, 0)

        # Of each group's oldest patterns, the one that has come furthest stands for it.
        own = own[np.argsort(-married(sample[:1], own)[0, 0], kind="stable")]
        own = own[np.unique(group[own], return_index=True)[1]]
        so_far, ever = married(np.where(np.isnan(sample), sample[0], sample), own)
        if "ever" in state.layout.blocks:
            ever[:, oldest[own] < _YOUNG] = 1
        weak[group[own]] = np.quantile(so_far / np.maximum(ever, 1e-300), 0.025, axis=0) < 0.5
    if not (state.pooling and state.pooling.timeline):  # There the young lean on older cohorts.
        _note_low_levels(state, problem, verdicts)
    verdicts.add(
        weak,
        "weak",
        f"The data stop by age {_TOO_YOUNG}, or perhaps before half of the eventual marriages, so "
        "the share that ever marries and the mean age are mostly extrapolation, and their "
        "intervals may be far too narrow. Add older cohorts, or pool across them.",
    )


def _note_low_levels(state: State, problem: Problem, verdicts: Verdicts) -> None:
    """Beside older people, the young may have a false share ever marrying of their own."""
    curve, oldest = state.layout.curve, problem.oldest
    young, older = (oldest > 0) & (oldest < _YOUNG), oldest >= _YOUNG
    if not (curve.extrapolates and young.any() and older.any()):
        return
    curves = curves_at(state, state.solution.point[None], problem)
    ever, group = curves.ever(np.arange(len(oldest)))[0], curves.fitted_group
    least = np.full(len(state.labels), np.nan)
    np.fmin.at(least, group[older], ever[older])
    (low,) = np.nonzero(young & (ever < least[group] - _FAR_BELOW))
    low = low[np.argsort(ever[low])]
    for i in low[np.unique(group[low], return_index=True)[1]].tolist():
        why = (
            f"Where {describe(problem.patterns.iloc[[i]])[0]}, the data stop at age {oldest[i]:g}, "
            f"yet the fit has only {ever[i]:.0%} ever marrying, against {least[group[i]]:.0%} or "
            "more of older people. That is extrapolation, and its interval may be far too narrow. "
            "Let the young share ever= with older cohorts, or rely on the ages seen."
        )
        verdicts.add(group[i], "weak", why)
