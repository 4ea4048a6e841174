"""Laying cells out as the dense rows that the compiled likelihood takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, logit, xlogy

from nuptial_bayes._util.codes import combine, rank
from nuptial_bayes.likelihood.rows import CountRows, ProportionRows, Rows, SurveyRows
from nuptial_bayes.models.base import Model
from nuptial_bayes.sources.survey.cells import CensusCells, Kind, SurveyCells


class Packed(NamedTuple):
    """Rows, sorted by pattern, with the part of each one's log likelihood that is constant."""

    rows: Rows
    pattern: np.ndarray
    constant: np.ndarray


def pack_surveys(
    model: Model, extra: np.ndarray, surveys: Sequence[SurveyCells], weights: Sequence[np.ndarray]
) -> Packed:
    """Put each distinct age of each pattern in one place, with the total weight of its terms."""
    entries = []
    for cells, weight in zip(surveys, weights, strict=True):
        entries.append((cells.pattern, cells.age, cells.kind, weight))
        year = cells.kind == Kind.IN_YEAR
        ends = (cells.pattern[year], cells.age[year] + 1, cells.kind[year], 0 * weight[year])
        entries.append(ends)
        if cells.limit is not None:
            entries.append(
                (cells.pattern, cells.limit, np.full_like(cells.kind, Kind.BEFORE), -weight)
            )
    pattern, age, kind, weight = map(np.concatenate, zip(*entries, strict=True))
    code, distinct = pd.factorize(age, sort=True)
    present, row = rank(pattern, len(extra))
    # Whole ages come first, so that the two ends of a year are always side by side.
    order = np.argsort(distinct != np.floor(distinct), kind="stable")
    code, distinct = np.argsort(order)[code], distinct[order]
    edge, example = combine([pattern, code], len(age))
    height = -(-len(distinct) // 8) * 8
    dense = height * len(present) <= 3 * len(example) + 2048
    shared = extra.shape[1] and not any(cells.exact for cells in surveys)
    if shared and dense and (extra == extra[0]).all():
        # Bands that all rows share make a hazard model's curve one matrix product.
        place = (code * len(present) + row) * len(Kind) + kind
        terms = np.bincount(place, weight, height * len(present) * len(Kind))
        ages = np.pad(distinct, (0, height - len(distinct)), mode="edge")[:, None]
        return _survey_rows(
            model, extra, surveys, present, ages, terms.reshape(height, -1, len(Kind))
        )
    sums = np.bincount(edge * len(Kind) + kind, weight, len(example) * len(Kind))
    sums = np.r_[sums.reshape(-1, len(Kind)), np.zeros((1, len(Kind)))]

    edges = np.bincount(row[example])
    width = 4 if len(edges) > 64 and edges.mean() < 4 else 8
    # A pattern's rows overlap by one age, which ends one row's last year and starts the next's.
    counts = np.maximum(-(-(edges - 1) // (width - 1)), 1)
    owner = np.arange(len(edges)).repeat(counts)
    along = np.arange(counts.sum()) - (counts.cumsum() - counts)[owner]
    last = edges.cumsum()[owner] - 1
    slots = last - edges[owner] + 1 + along * (width - 1) + np.arange(width)[:, None]
    real = slots <= last
    real[-1] &= slots[-1] == last
    terms = sums[np.where(real, slots, -1)]
    return _survey_rows(
        model, extra, surveys, present[owner], age[example][np.minimum(slots, last)], terms
    )


def pack_each(model: Model, extra: np.ndarray, cells: SurveyCells) -> Packed:
    """A row for one person of each cell, for scores and pointwise log likelihoods."""
    limit = cells.age if cells.limit is None else cells.limit
    ages = np.stack([cells.age, cells.age + (cells.kind == Kind.IN_YEAR), limit])
    terms = np.zeros((*ages.shape, len(Kind)))
    terms[0, np.arange(len(limit)), cells.kind] = 1
    terms[2, :, Kind.BEFORE] = 0 if cells.limit is None else -1
    return _survey_rows(model, extra, [cells], cells.pattern, ages, terms)


def _survey_rows(
    model: Model,
    extra: np.ndarray,
    surveys: Sequence[SurveyCells],
    pattern: np.ndarray,
    ages: np.ndarray,
    terms: np.ndarray,
) -> Packed:
    exact = [cells.exact for cells in surveys]
    if model._side == "married":
        terms[1:, :, Kind.BEFORE] += terms[:-1, :, Kind.IN_YEAR]
    else:
        terms[..., Kind.SINGLE] += terms[..., Kind.IN_YEAR]
    rows = SurveyRows(
        extra=extra[pattern[: ages.shape[1]]].T,
        ages=model._clock(ages),
        single=terms[..., Kind.SINGLE],
        married=terms[..., Kind.BEFORE],
        interval=None if all(exact) else terms[..., Kind.IN_YEAR],
        density=terms[..., Kind.EXACTLY] if any(exact) else None,
    )
    constant = np.zeros(len(pattern))
    if rows.density is not None:
        constant = (rows.density * np.log(model._clock_rate(ages))).sum(axis=0)
    return Packed(rows, pattern, constant)


def pack_census(model: Model, extra: np.ndarray, cells: CensusCells) -> Packed:
    """A row for each cell."""
    pattern, single, total = cells.pattern, cells.single, cells.total
    ages, shares = model._nodes(cells.lower, cells.upper, extra[pattern])
    common = (extra[pattern].T, ages.T, shares.T)
    if total is None:
        return Packed(ProportionRows(*common, logit(single) / 2), pattern, np.zeros(len(single)))
    saturated = gammaln(total + 1)
    for share in (single, 1 - single):
        saturated += xlogy(total * share, share) - gammaln(total * share + 1)
    excess = np.maximum(total - 1, 0) if cells.has_misfit else None
    return Packed(CountRows(*common, single, total, excess), pattern, saturated)
