"""Whether a fit agrees with its own data: overall, and in each group and area."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from nuptial_bayes._util.codes import combine
from nuptial_bayes._util.labels import describe, labelled
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.fitted import curves_at
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.tables import Gaps

_FALSE_ALARM = 0.01  # The chance, for a true model, that any gap at all is beyond chance.
_MOST_LEVELS = 20  # Of a covariate by which shares are checked.
_DRAWS = 50  # For a fit whose estimates are means.


class Verdict(NamedTuple):
    """For each of a fit's groups, "ok", "misfit" or "unchecked"; and the warning, if any."""

    groups: np.ndarray
    warning: str | None = None


class _Split(NamedTuple):
    """The patterns, labelled by some of their columns."""

    columns: list[str]
    label: np.ndarray
    example: np.ndarray  # A pattern of each label.


class _Judged(NamedTuple):
    """One source's shares, with arrays (labels, shares)."""

    source: str
    gaps: Gaps
    se: np.ndarray
    beyond_chance: np.ndarray
    misfit: np.ndarray

    @property
    def too_many_married(self) -> np.ndarray:
        return (self.gaps.fitted - self.gaps.observed) * (1 if self.gaps.side == "married" else -1)


def _matters(gap: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Two points do. So does one, if it is a fifth of the share or of the rest."""
    return np.abs(gap) > np.clip(np.minimum(observed, 1 - observed) / 5, 0.01, 0.02)


class Agreement:
    """A fit's shares beside its sources'.

    A gap's standard error is that of the observed share. A fit follows its data, the more so the
    less it shrinks them, so the gap itself varies less and the check errs toward silence.
    """

    def __init__(self, state: State, problem: Problem) -> None:
        self.state, self.problem, sample = state, problem, state.solution.point[None]
        if state.uses_means:
            sample = state.sample[:: max(len(state.sample) // _DRAWS, 1)]
        self.curves = curves_at(state, sample, problem)

    @cached_property
    def splits(self) -> list[_Split]:
        """Everyone, then the groups or each kind of area, and then each covariate's levels."""
        patterns, areas = self.problem.patterns, list(self.problem.labels)
        codes = {name: pd.factorize(patterns[name], sort=True)[0] for name in patterns}
        few = [[name] for name in codes if name not in areas and codes[name].max() < _MOST_LEVELS]
        splits = [
            _Split(columns, *combine([codes[name] for name in columns], len(patterns)))
            for columns in [*(areas[:i] for i in range(len(areas) + 1)), *few]
        ]
        return [split for split in splits if not split.columns or len(split.example) > 1]

    def _judge(self, splits: Sequence[_Split], design: bool) -> list[_Judged]:
        problem, counts = self.problem, [len(split.example) for split in splits]
        starts = np.cumsum([0, *counts[:-1]])
        label = np.array([split.label for split in splits]) + starts[:, None]
        found = {
            name: gaps
            for name, cells in zip(problem.names, problem.cells, strict=True)
            if (gaps := cells.gaps(self.curves, label, design, **self.curves.nuisance(name)))
        }
        # The chance of a false alarm is shared equally among the splits, and then within each.
        shown = sum((~np.isnan(gaps.observed)).sum(axis=1) for gaps in found.values())
        tests = np.add.reduceat(shown + np.zeros(sum(counts)), starts).clip(1) * len(self.splits)
        judged = []
        for name, gaps in found.items():
            # A fit weighs surveys by their rows, so it passes one's clustering on to the others.
            effect = gaps.design_effect
            for other in (x.design_effect for x in found.values() if x is not gaps):
                effect = np.maximum(effect, np.atleast_2d(other).max(1, keepdims=True, initial=1))
            limit = special.stdtrit(gaps.dof, _FALSE_ALARM / 2 / tests).repeat(counts)[:, None]
            beyond = (gaps.deviance / effect > limit**2) & ~np.isnan(gaps.observed)
            misfit = beyond & _matters(gaps.fitted - gaps.observed, gaps.observed)
            judged.append(_Judged(name, gaps, np.sqrt(gaps.variance * effect), beyond, misfit))
        return judged

    def table(self) -> pd.DataFrame:
        """See `Fit.check`."""
        splits, patterns = self.splits, self.problem.patterns
        example = np.concatenate([split.example for split in splits])
        labels = pd.DataFrame(index=range(len(example)))
        for name in dict.fromkeys(name for split in splits for name in split.columns):
            used = np.concatenate([[name in s.columns] * len(s.example) for s in splits])
            labels[name] = pd.Series(pd.Categorical(patterns[name].iloc[example])).where(used)
        tables = []
        for source, gaps, se, beyond_chance, misfit in self._judge(splits, design=True):
            at = label, share = np.nonzero(~np.isnan(gaps.observed))
            columns = {
                "measure": np.array(gaps.names, str)[share],
                "age": gaps.ages[share],
                "observed": gaps.observed[at],
                "fitted": gaps.fitted[at],
                "gap": (gaps.fitted - gaps.observed)[at],
                "se": se[at],
                "verdict": np.select([misfit[at], beyond_chance[at]], ["misfit", "slight"], "ok"),
            }
            tables.append(labelled(labels.iloc[label], columns, source))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def verdict(self) -> Verdict:
        """Design effects take time and only excuse a gap, so they wait until there is one."""
        splits, judged = self.splits, self._judge(self.splits, design=False)
        checked = any((~np.isnan(one.gaps.observed)).any() for one in judged)
        groups = np.where(
            np.isnan(self.state.solution.point[:, 0]) | (not checked), "unchecked", "ok"
        )
        suspect = _failures(judged, splits)
        if self.problem.designs and suspect:
            splits = list({id(split): split for split, _ in suspect}.values())
            judged = self._judge(splits, design=True)
            suspect = _failures(judged, splits)
        if not suspect:
            return Verdict(groups)
        group = self.problem.group * (len(groups) > 1)
        for split, failed in suspect:
            own = np.unique(group[failed[split.label]])
            groups[own[groups[own] == "ok"]] = "misfit"
        return Verdict(groups, self._warning(judged, splits))

    def _warning(self, judged: list[_Judged], splits: Sequence[_Split]) -> str:
        """Of the largest gap in the coarsest split that has one."""
        places = [(split, pattern) for split in splits for pattern in split.example]
        label = min(one.misfit.nonzero()[0].min(initial=len(places)) for one in judged)
        alike = np.array([split is places[label][0] for split, _ in places])[:, None]
        sizes = [np.where(x.misfit & alike, np.abs(x.too_many_married), 0) for x in judged]
        which = int(np.argmax([size.max(initial=0) for size in sizes]))
        worst, at = judged[which], np.unravel_index(sizes[which].argmax(), sizes[which].shape)
        (split, pattern), gaps = places[at[0]], worst.gaps
        (where,) = describe(self.problem.patterns.loc[[pattern], split.columns])
        count = sum(one.misfit.sum() for one in judged)
        text = (
            f"The fit contradicts its data{f' where {where}' * bool(split.columns)}. It has "
            f"{gaps.fitted[at]:.1%} {gaps.names[at[1]]}, but {worst.source!r} has "
            f"{gaps.observed[at]:.1%}, with a standard error of {100 * worst.se[at]:.2g} points. "
        )
        if others := [
            x.source for x in judged if x is not worst and _differ(worst, x, *map(int, at))
        ]:
            text += (
                f"The sources {worst.source!r} and {others[0]!r} contradict each other. Fit them "
                "apart, or tell them apart with a covariate, such as their year."
            )
        elif self.state.layout.curve.departure is None:
            text += (
                "Try nb.Flexible(), which follows the data. Or try another curve, more covariates "
                "or, for a census, age_range=(15, 50)."
            )
        else:
            text += "Look for errors in the data, or add covariates or groups that are unlike."
        return f"{text} See fit.check() for {f'all {count:,} such gaps' if count > 1 else 'more'}."


def _failures(
    judged: Sequence[_Judged], splits: Sequence[_Split]
) -> list[tuple[_Split, np.ndarray]]:
    """The splits in which some labels have a misfit, each with those labels."""
    ends = np.cumsum([len(split.example) for split in splits])
    failed = np.any([np.zeros(ends[-1], bool), *(x.misfit.any(axis=1) for x in judged)], axis=0)
    pairs = zip(splits, np.split(failed, ends[:-1]), strict=True)
    return [(split, own) for split, own in pairs if own.any()]


def _differ(one: _Judged, other: _Judged, label: int, share: int) -> bool:
    """Whether the other source lacks most of this gap, about the same age and beyond chance."""
    known, age = ~np.isnan(other.gaps.observed[label]), one.gaps.ages[share]
    ages = other.gaps.ages[known]
    if not (np.abs(ages - age) <= 2.5).any():
        return False
    gap, se = (np.interp(age, ages, x[label, known]) for x in (other.too_many_married, other.se))
    own = one.too_many_married[label, share]
    apart = (own - gap) * np.sign(own)
    return bool(apart > max(abs(own) / 2, 2 * np.hypot(se, one.se[label, share])))
