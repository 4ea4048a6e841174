"""Whether fits saw the same observations, and the form in which all can be scored."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes.checks.pointwise import census_order
from nuptial_bayes.errors import DataError
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.sources.patterns import Source
from nuptial_bayes.sources.survey.cells import CensusCells, SurveyCells, Window, reduce_survey
from nuptial_bayes.sources.survey.source import Survey

_COMMON = (
    "Give the models the same first and last ages (the curves start at 10), or pass "
    "common_ages=True to score all of them on what they have in common."
)


class Scored(NamedTuple):
    """One of a fit's sources, and the cells on which to score it if they are not the fit's own."""

    source: int
    cells: SurveyCells | None = None


def align(problems: Mapping[str, Problem], common_ages: bool) -> list[dict[str, Scored]]:
    """For each source, where each fit has it. Refuse fits whose likelihoods are not alike."""
    digests = {name: [_digest(s) for s in problem.sources] for name, problem in problems.items()}
    first = next(iter(problems))
    for name, own in digests.items():
        if sorted(own) != sorted(digests[first]):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data, so they cannot be "
                "compared. Fit each to the same sources, with the same rows in the same order and "
                "the same sample design."
            )
    aligned = []
    for places in zip(*(np.argsort(own, kind="stable") for own in digests.values()), strict=True):
        where = dict(zip(problems, map(int, places), strict=True))
        if where[first] in problems[first].surveys:
            aligned.append(_align_survey(problems, where, common_ages))
        else:
            aligned.append(_align_census(problems, where))
    return aligned


def _digest(source: Source) -> str:
    if not isinstance(source, Survey):
        shares = np.nan_to_num(source.proportion_single, nan=-1)
        return fingerprint(source.lower, shares, source.total, source.noise)
    wedding, design = np.nan_to_num(source.age_at_marriage, nan=-1), source._sampling
    return fingerprint(
        *(source.age, wedding, source.ever_married, source.sample, source.ages),
        *(design.cluster, design.stratum, design.weight > 0),
    )


def _align_census(problems: Mapping[str, Problem], where: dict[str, int]) -> dict[str, Scored]:
    digests = {}
    for name, i in where.items():
        cells = problems[name].cells[i]
        assert isinstance(cells, CensusCells)
        order = census_order(cells)
        total = None if cells.total is None else cells.total[order]
        digests[name] = fingerprint(cells.lower[order], cells.single[order].round(12), total)
        first = next(iter(digests))
        if digests[name] != digests[first]:
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data: they use different age "
                f"groups of {problems[name].names[i]!r}, or sum its counts over different columns. "
                "Choose ages that every model covers with Census(ages=), and use the same columns "
                "in each fit."
            )
    return {name: Scored(i) for name, i in where.items()}


def _align_survey(
    problems: Mapping[str, Problem], where: dict[str, int], common_ages: bool
) -> dict[str, Scored]:
    first = next(iter(where))
    survey, label = problems[first].surveys[where[first]][0], problems[first].names[where[first]]
    patterns = {name: problems[name].pattern_of_row[i] for name, i in where.items()}
    for name, i in where.items():
        weight = problems[name].surveys[i][0]._sampling.weight
        if not np.allclose(weight, survey._sampling.weight, rtol=1e-6, atol=0):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data: the weights of {label!r} "
                "differ. Use the same weights in each."
            )
        if lost := np.count_nonzero((patterns[name] < 0) != (patterns[first] < 0)):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data: {lost:,} rows of {label!r} "
                "lack a covariate of only one of them. Drop those rows from both."
            )

    def reduced(windows: Mapping[str, Window]) -> dict[str, SurveyCells]:
        return {name: reduce_survey(survey, patterns[name], windows[name]) for name in where}

    def first_difference(cells: Mapping[str, SurveyCells]) -> tuple[str, int] | None:
        events = _events(cells[first])
        counts = {n: int((_events(c) != events).any(axis=0).sum()) for n, c in cells.items()}
        return next(((name, count) for name, count in counts.items() if count), None)

    if first_difference({name: problems[name].surveys[i][1] for name, i in where.items()}) is None:
        return {name: Scored(i) for name, i in where.items()}
    windows = {name: problem.layout.model._window for name, problem in problems.items()}
    start, end = max(w.pooled_by for w in windows.values()), min(w.last for w in windows.values())
    # A hazard and a curve that start at one age differ only in where they put earlier marriages.
    alike = reduced({name: Window(w.first, w.first, w.last) for name, w in windows.items()})
    if not common_ages and (found := first_difference(alike)):
        name, count = found
        spans = [f"{n!r} from {windows[n].first:g} to {windows[n].last:g}" for n in (first, name)]
        raise DataError(
            f"{first!r} and {name!r} were fitted to different data: they follow different ages "
            f"({', '.join(spans)}), which changes what is known of {count:,} people in "
            f"{label!r}. {_COMMON}"
        )
    if end <= start:
        raise DataError("The models have no ages in common. Give them overlapping ages.")
    # From just below the start, so that those who have only just reached it are scored.
    common = reduced(dict.fromkeys(where, Window(np.nextafter(start, 0), start, end)))
    return {name: Scored(i, common[name]) for name, i in where.items()}


def _events(cells: SurveyCells) -> np.ndarray:
    """What the likelihood is told of each row of a survey: (3, rows)."""
    limit = 0 * cells.age if cells.limit is None else cells.limit
    events = np.stack([cells.kind, cells.age, limit])
    return np.pad(events, [(0, 0), (0, 1)], constant_values=-1)[:, cells.cell_of_row]
