"""Judging whether each group's optimum is an answer."""

from typing import Any

import numpy as np

from nuptial_bayes._util.validation import first_few
from nuptial_bayes.errors import FitError
from nuptial_bayes.inference.curvature import Curvature
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.evaluate import share_married

# From best to worst. A group keeps its worst, with all the reasons.
USABLE = ("ok", "weak", "boundary", "partial", "poor_mixing")
FAILED = ("not_converged", "not_identified", "no_optimum", "no_data")
_VAGUE = 3.0  # A standard error, on a link's scale, past which the normal approximation fails.
_TRY = "Try method='laplace', pooling, a fixed parameter, or more data."


class Verdicts:
    """Each group's status and the reasons for it."""

    def __init__(self, groups: int) -> None:
        self._rank = np.zeros(groups, int)
        self._reasons: list[list[str]] = [[] for _ in range(groups)]

    def add(self, groups: Any, status: str, reason: str) -> None:
        """Note a fault of some groups. The first failure is final, and is the only reason given."""
        for group in np.atleast_1d(np.arange(len(self._rank))[groups]):
            if self._rank[group] < len(USABLE):
                self._rank[group] = max(self._rank[group], (USABLE + FAILED).index(status))
                self._reasons[group] = self._reasons[group] * (status in USABLE) + [reason]

    def require_one(self, grouped: bool) -> None:
        """Raise if every group has failed."""
        if self.failed.all():
            raise FitError("No group has an optimum. In the first: " * grouped + self.reasons[0])

    @property
    def status(self) -> np.ndarray:
        return np.array(USABLE + FAILED)[self._rank]

    @property
    def reasons(self) -> list[str]:
        return [" ".join(reasons) for reasons in self._reasons]

    @property
    def failed(self) -> np.ndarray:
        return self._rank >= len(USABLE)


def moves(jacobian: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Which linear functions (rows) of the coefficients change along the flat directions."""
    size = np.linalg.norm(jacobian, axis=-1)
    return np.linalg.norm(jacobian @ flat, axis=-1) > 0.02 * size


def judge_optimum(
    problem: Problem, theta: np.ndarray, shape: Curvature | None, verdicts: Verdicts
) -> None:
    """Judge by the predictors at the optimum. ``shape`` is None for a posterior mode."""
    layout, used = problem.layout, np.flatnonzero(problem.oldest > 0)
    curve, size, groups = layout.curve, len(layout.names), len(theta)
    predictors, group = problem.map.take(used), problem.group[used]
    rows = group if groups > 1 else group[:1]
    eta = predictors(theta[rows, :size])
    optional = np.array([p.may_reach_bound for p in curve.owners()])

    def anywhere(flags: np.ndarray) -> np.ndarray:
        result = np.zeros((groups, *flags.shape[1:]), bool)
        result[group[flags.nonzero()[0]], *flags.nonzero()[1:]] = True
        return result

    def note(flags: np.ndarray, status: str, reason: str) -> None:
        found = anywhere(flags)
        for g in np.flatnonzero(found.any(axis=1)):
            names = dict.fromkeys(np.array(layout.predictor_names)[found[g]].tolist())
            verdicts.add(g, status, reason.format(first_few(names, 4)))

    seen = _share_seen(curve, eta, problem.constants[used], problem.oldest[used])
    young, unfinished = ~anywhere(seen >= 0.5), ~anywhere(seen >= 0.9)

    if shape is not None:
        flat = shape.flat
        beyond = layout.at_bound(eta, theta[rows, :size], np.einsum("gii->gi", flat)[rows, :size])
        loose, vague = np.zeros((2, *eta.shape), bool)
        doubtful = flat.any(axis=(1, 2)) | (np.linalg.norm(shape.root, axis=(1, 2)) > _VAGUE / 2)
        suspects = np.flatnonzero(np.take(doubtful, group))
        for part in np.array_split(suspects, len(suspects) // 4096 + 1):
            jacobian = predictors.take(part).jacobian()
            loose[part] = moves(jacobian, flat[group[part], :size])
            vague[part] = (
                np.linalg.norm(jacobian @ shape.root[group[part], :size], axis=-1) > _VAGUE
            )
        note(beyond & ~optional, "no_optimum", "{} runs off to an impossible value. " + _TRY)
        if curve.extrapolates:
            # A limit is a fair answer for a level that was seen, not for one extrapolated to.
            stuck = beyond & loose & (seen < 0.9)[:, None]
            why = "{} runs to its bound while marriage is far from finished in these data. "
            note(stuck & unfinished[group, None], "no_optimum", why + _TRY)
            alone = stuck & ~anywhere(beyond & loose & ~stuck)[group]
            note(alone, "boundary", why + "Do not trust the young cohorts' other estimates.")
        lost = loose & (~optional | (anywhere(~loose).sum(axis=1) == 0)[group, None])
        note(lost, "not_identified", "{} is not identified by these data. " + _TRY)
        note(
            loose & beyond,
            "boundary",
            "{} is at its bound for some or all covariates (no marriages, or nobody left single), "
            "so it has no interval and adds nothing to others. Merge bands or levels, or use "
            "method='laplace'.",
        )
        note(
            loose & ~beyond,
            "partial",
            "{} is not identified by these data, so whatever depends on it is NaN. Merge bands or "
            "levels, add data at those ages, or use method='laplace'.",
        )
        note(
            vague & ~loose,
            "weak",
            "{} is barely identified or close to its bound, so the intervals are unreliable. "
            "Use method='laplace' or method='nuts'.",
        )
        aliased = flat.any(axis=(1, 2)) & ~anywhere(loose).any(axis=1)
        why = "The design is singular, so some coefficients are NaN. Drop a term or merge levels."
        verdicts.add(aliased, "partial", why)
    verdicts.add(
        young,
        "weak",
        "The data stop by age 20, or before half of the eventual marriages, so the "
        "estimates are mostly extrapolation. Add older cohorts, or pool across them.",
    )


def _share_seen(
    curve: Curve, eta: np.ndarray, constants: np.ndarray, oldest: np.ndarray
) -> np.ndarray:
    """The share of each pattern's eventual marriages that lie within the ages of its data."""
    last = min(curve.window.last, curve.horizon)
    if oldest.min() >= min(last, 45) or not curve.extrapolates:
        return np.ones(len(oldest))
    married = share_married(curve, eta, constants, np.c_[oldest, np.full(len(oldest), last)])
    with np.errstate(invalid="ignore", divide="ignore"):
        seen = np.nan_to_num(married[:, 0] / married[:, 1])
    # A curve that has teenagers finished marrying is no evidence that they are.
    return np.where((oldest <= 20) & (oldest < last), 0, seen)


def note_empty_bands(problem: Problem, group: np.ndarray, verdicts: Verdicts) -> None:
    """Name the bands in which surveys hold no marriage, since a prior hides that they are empty."""
    bands = problem.layout.curve.bands
    dated = [found for cells in problem.cells if bands and (found := cells.marriages())]
    if len(dated) < len(problem.cells):
        return
    seen = np.zeros((group.max() + 1, len(bands)), bool)
    for pattern, age in dated:
        for band, (first, last) in enumerate(bands.values()):
            seen[group[pattern[(age >= first) & (age < last)]], band] = True
    for g in np.flatnonzero(~seen.all(axis=1)):
        names = first_few(np.array(list(bands))[~seen[g]], 4)
        why = f"There are no marriages in {names}, so the prior matters there. Merge bands."
        verdicts.add(g, "weak", why)


def note_no_data(problem: Problem, verdicts: Verdicts) -> None:
    verdicts.add(
        np.bincount(problem.group, problem.oldest) == 0, "no_data", "It has no usable rows."
    )


def note_ever_unseen(problem: Problem, verdicts: Verdicts) -> None:
    """Note the groups where the share that marries rests in part on ever-married samples alone."""
    seen, used = np.zeros(len(problem.patterns), bool), problem.oldest > 0
    for source, cells in zip(problem.sources, problem.cells, strict=True):
        seen[cells.pattern] |= not source.truncated
    unseen, layout = np.bincount(problem.group, seen) == 0, problem.layout
    estimated = "ever" in layout.blocks and not layout.curve.takes_ever
    if estimated and len(unseen) == 1 and 0 < seen.sum() < used.sum():
        x = layout.encoders[list(layout.blocks).index("ever")].encode(problem.patterns)
        unseen[0] = np.linalg.matrix_rank(x[seen]) < np.linalg.matrix_rank(x[used])
    verdicts.add(
        unseen & (not problem.truncated),
        "weak",
        "Some covariates or groups are seen only in ever-married samples, so their level of "
        "marriage comes from the prior or the model's shape. Rely on .among_married() there.",
    )
