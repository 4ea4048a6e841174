"""Signs that the data are not what the model takes them for, though a fit would go through."""

from collections.abc import Iterator

import numpy as np

from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.sources.census.source import Census

_MOST_POOLED = 0.02  # The share of a survey that may marry before the first age without comment.
_NOBODY_MARRIES_BEFORE = 12  # What a table of age groups is taken to show.


def cautions(problem: Problem) -> Iterator[str]:
    """Warnings about the sources."""
    first = problem.layout.model._window.first
    for i, (name, source) in enumerate(zip(problem.names, problem.sources, strict=True)):
        if isinstance(source, Census):
            yield from source._cautions(list(problem.patterns))
            continue
        if (share := _pooled_share(problem, i)) > _MOST_POOLED:
            yield (
                f"In {name!r}, {share:.0%} married before {first:g}, where the model starts. If "
                "that is a code, name it with never_married= or unknown=. If not, start the "
                "model's breaks, or its start=, earlier."
            )
        young = source.age < 25
        if source.sample == "all" and young.sum() >= 30 and source.ever_married.all():
            yield (
                f"Everyone in {name!r} has married, even the young. If only the married were "
                "sampled, pass sample='ever_married': as it is, marriage comes out too early."
            )


def assumed_until(problem: Problem) -> float:
    """The age before which the model has no marriages although the data may; 0 if there is none."""
    window = problem.layout.model._window
    doubted = any(_pooled_share(problem, i) > _MOST_POOLED for i in problem.surveys)
    unseen = not problem.surveys and window.first > _NOBODY_MARRIES_BEFORE
    return float(window.first) if window.first < window.pooled_by and (doubted or unseen) else 0.0


def level_unseen(problem: Problem) -> np.ndarray:
    """The groups in which some level of marriage rests on ever-married samples alone."""
    seen = np.zeros(len(problem.patterns), bool)
    for i, cells in enumerate(problem.cells):
        seen[cells.pattern] |= i not in problem.surveys or problem.surveys[i][1].limit is None
    unseen = np.bincount(problem.group, seen) == 0
    design, used = problem.design, problem.oldest > 0
    has_level = problem.layout.model._among_married(design.offset) is not None
    if has_level and len(unseen) == 1 and 0 < seen.sum() < used.sum():
        level = design.loadings[:, -1] @ design.x
        unseen[0] = np.linalg.matrix_rank(level[seen]) < np.linalg.matrix_rank(level[used])
    return unseen & (not problem.truncated)


def _pooled_share(problem: Problem, source: int) -> float:
    survey, cells = problem.surveys[source]
    early = survey.age_at_marriage < problem.layout.model._window.first
    return float(early[cells.cell_of_row >= 0].mean())
