"""Scoring fits of one survey alike, though their models may follow different ages."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nuptial_bayes.errors import DataError
from nuptial_bayes.sources.base import Window

_COMMON = (
    "Give the models the same first and last ages (the curves start at 10), or pass "
    "common_ages=True to score all of them on what they have in common."
)


def in_common(fits: Mapping[str, Any], label: str, common_ages: bool) -> Mapping[str, Any]:
    """From each fit's `SurveyCells`, those on which to score it. Refuse fits that are unlike."""
    first, own = next(iter(fits.items()))
    for name, cells in fits.items():
        if not np.allclose(cells.survey.sampling.weight, own.survey.sampling.weight, 1e-6, 0):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data: the weights of {label!r} "
                "differ. Use the same weights in each."
            )
        if lost := np.count_nonzero((cells.placement.pattern < 0) != (own.placement.pattern < 0)):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data: {lost:,} rows of {label!r} "
                "lack a covariate of only one of them. Drop those rows from both."
            )

    def first_difference(cells: Mapping[str, Any]) -> tuple[str, int] | None:
        events = _events(cells[first])
        people = own.survey.sampling.people
        counts = {n: people((_events(c) != events).any(axis=0)) for n, c in cells.items()}
        return next(((name, count) for name, count in counts.items() if count), None)

    if first_difference(fits) is None:
        return fits
    windows = {name: cells.placement.window for name, cells in fits.items()}
    start, end = max(w.pooled_by for w in windows.values()), min(w.last for w in windows.values())
    # A hazard and a curve that start at one age differ only in where they put earlier marriages.
    alike = {name: fits[name].within(w._replace(pooled_by=w.first)) for name, w in windows.items()}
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
    common = Window(np.nextafter(start, 0), start, end)
    return {name: cells.within(common) for name, cells in fits.items()}


def _events(cells: Any) -> np.ndarray:
    """What the likelihood is told of each row of a survey: (3, rows)."""
    limit = 0 * cells.age if cells.limit is None else cells.limit
    events = np.stack([cells.kind, cells.age, limit])
    return np.pad(events, [(0, 0), (0, 1)], constant_values=-1)[:, cells.respondents.cell]
