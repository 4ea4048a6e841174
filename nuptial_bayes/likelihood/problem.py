"""A model and its data, reduced once and ready to evaluate."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from nuptial_bayes._util.limits import check_limit, refuse_identifiers
from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes._util.validation import column, refuse_rows
from nuptial_bayes.errors import DataError
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.packing import Packed, pack_census, pack_each, pack_surveys
from nuptial_bayes.likelihood.term import Derivatives, Term
from nuptial_bayes.models.base import Model
from nuptial_bayes.models.design import Design
from nuptial_bayes.models.layout import Layout
from nuptial_bayes.sources.crude import AGES, crude_curves
from nuptial_bayes.sources.patterns import Source, distinct_rows, find_patterns, source_names
from nuptial_bayes.sources.survey.cells import (
    Cells,
    CensusCells,
    SurveyCells,
    reduce_census,
    reduce_survey,
)
from nuptial_bayes.sources.survey.source import Survey


class Problem:
    """Sources as cells, on covariate patterns that are sorted into groups.

    Attributes
    ----------
    patterns, labels, group
        The distinct covariates; the distinct groups (of ``by=``, or areas); each pattern's group.
    cells
        One set for each source.
    surveys, complex_surveys, misfits
        The positions of the surveys, of those with a sample design, and of the censuses that have
        a misfit scale.
    row_weights
        For each survey, weights that sum to the number of rows used in each group.
    level_cancels
        Whether ``ever`` was taken out of the model, as only ever-married samples were given.
    """

    def __init__(
        self,
        model: Model,
        sources: Sequence[Source],
        groups: Sequence[str] = (),
        others: Sequence[str] = (),
        missing: str = "raise",
    ) -> None:
        self.sources, self.names = list(sources), source_names(sources)
        self.truncated = all(isinstance(s, Survey) and s.sample == "ever_married" for s in sources)
        reduced = model._without_level() if self.truncated else None
        self.level_cancels, model = reduced is not None, reduced or model
        for name, way_out in model._never_empty.items() if missing == "raise" else ():
            for values in (column(source.data, name) for source in sources):
                refuse_rows(values, values.isna().to_numpy(), "no value", way_out)
        columns = list(dict.fromkeys([*groups, *others, *model._columns]))
        self.patterns, self.pattern_of_row = find_patterns(sources, columns, missing)
        self.labels, self.group = distinct_rows(self.patterns[list(groups)])
        check_limit(
            "groups", len(self.labels), f"Is one of {list(groups)} an identifier? Coarsen it."
        )

        refuse_identifiers(self.patterns, groups, sum(map(len, sources)))

        self.cells: list[Cells] = []
        self.surveys: dict[int, tuple[Survey, SurveyCells]] = {}
        for i, (source, pattern) in enumerate(zip(sources, self.pattern_of_row, strict=True)):
            if isinstance(source, Survey):
                self.surveys[i] = source, reduce_survey(source, pattern, model._window)
                self.cells.append(self.surveys[i][1])
            else:
                self.cells.append(reduce_census(source, pattern, model._window))
            if not len(self.cells[i].pattern):
                raise DataError(
                    f"Source {self.names[i]!r} has no usable rows: {self.cells[i].report}. "
                    "Check its ages against those that the model covers."
                )
        count = sum(len(cells.pattern) for cells in self.cells)
        check_limit("cells", count, "Round the ages, or group continuous covariates.")
        self.complex_surveys = [i for i, (survey, _) in self.surveys.items() if survey._complex]
        self.misfits = [
            i for i, c in enumerate(self.cells) if isinstance(c, CensusCells) and c.has_misfit
        ]
        self.row_weights = {i: self.normalised_weights(i) for i in self.surveys}

        rows = sum(
            np.bincount(p + 1, minlength=len(self.group) + 1)[1:] for p in self.pattern_of_row
        )
        self.layout = Layout(model, model._learn(self.patterns, np.asarray(rows)))
        self.design = self.layout.design(self.patterns)

    def normalised_weights(self, source: int) -> np.ndarray:
        """A survey's weights, scaled in each group to the rows used; 0 for a row set aside."""
        survey, cells = self.surveys[source]
        weight = survey._sampling.weight * (cells.cell_of_row >= 0)
        if not survey._complex:
            return weight
        group = self.group[self.pattern_of_row[source]]
        totals = np.bincount(group, weight)
        return weight * (np.bincount(group, weight > 0) / np.where(totals > 0, totals, 1))[group]

    def per_group(self, source: int, values: np.ndarray | None = None) -> np.ndarray:
        """Count a source's cells, or add up a value of each, by group."""
        return np.bincount(self.group[self.cells[source].pattern], values, len(self.labels))

    @cached_property
    def oldest(self) -> np.ndarray:
        """For each pattern, the greatest age that the data reach; 0 if they have no usable row."""
        oldest = np.zeros(len(self.patterns))
        for cells in self.cells:
            ages = cells.oldest if isinstance(cells, SurveyCells) else cells.upper
            np.maximum.at(oldest, cells.pattern, ages)
        return oldest

    @cached_property
    def sizes(self) -> np.ndarray | None:
        """Each pattern's population, if census counts or general samples cover nearly all the data.

        Ever-married samples overstate groups that marry early, so serve only if the level cancels.
        """
        size = len(self.patterns) + 1
        counted = [c for c in self.cells if isinstance(c, CensusCells) and c.total is not None]
        censuses = [np.bincount(cells.pattern + 1, cells.total, size) for cells in counted]
        surveys = [
            np.bincount(self.pattern_of_row[i] + 1, survey._sampling.weight, size)
            for i, (survey, _) in self.surveys.items()
            if survey.sample == "all" or self.level_cancels
        ]
        for sums in filter(None, (censuses, surveys)):
            sizes = np.sum(sums, axis=0)[1:]
            missed = (sizes == 0) & (self.oldest > 0)
            if all(missed[rows[rows >= 0]].mean() < 0.01 for rows in self.pattern_of_row):
                return sizes
        return None

    @property
    def report(self) -> pd.DataFrame:
        """What became of each source's rows."""
        reports = {}
        for name, source, cells in zip(self.names, self.sources, self.cells, strict=True):
            read = source.data.attrs.get("set_aside", {}).items()
            reports[name] = cells.report | {f"left in the file: {why}": n for why, n in read}
        reasons = list(dict.fromkeys(reason for report in reports.values() for reason in report))
        counts = {name: [r.get(reason, 0) for reason in reasons] for name, r in reports.items()}
        return pd.DataFrame(counts, index=reasons)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the cells, whatever the order of the rows and the scale of the weights."""
        parts: list[object] = []
        for c in self.cells:
            own = (
                (c.age, c.kind, c.limit, c.count)
                if isinstance(c, SurveyCells)
                else (c.lower, c.single.round(12), c.total)
            )
            parts += [c.pattern, *own]
        return fingerprint(*parts)

    def start(self, together: bool = False) -> np.ndarray:
        """Starting coefficients and log misfits, for each group or for all of them together."""
        group = np.zeros_like(self.group) if together else self.group
        theta = self.layout.start(AGES, crude_curves(self.cells, group, group.max() + 1))
        return np.c_[theta, np.full((len(theta), len(self.misfits)), np.log(0.1))]


class Objective:
    """A problem's log likelihood in each group's coefficients, followed by the log misfits.

    Attributes
    ----------
    terms
        By source. Surveys share a term, under the position of the first: one term for those with
        a sample design, and one for those without.
    """

    def __init__(self, problem: Problem, backend: Backend, design: Design | None = None) -> None:
        self.problem, self.backend = problem, backend
        self._design = problem.design if design is None else design
        self.size = self._design.x.shape[2] + len(problem.misfits)
        check_limit(
            "entries in the curvature matrices",
            len(problem.labels) * self.size**2,
            "Use fewer groups, or fewer coefficients in each.",
        )
        model, extra = problem.layout.model, problem.design.extra
        self.terms: dict[int, Term] = {}
        simple = [i for i in problem.surveys if i not in problem.complex_surveys]
        for alike in filter(None, (simple, problem.complex_surveys)):
            surveys = [problem.surveys[i][1] for i in alike]
            weights = [problem.surveys[i][1].sum_rows(problem.row_weights[i]) for i in alike]
            self.terms[alike[0]] = self._term(
                alike[0], pack_surveys(model, extra, surveys, weights)
            )
        for i, cells in enumerate(problem.cells):
            if isinstance(cells, CensusCells):
                self.terms[i] = self._term(i, pack_census(model, extra, cells))

    def __call__(self, theta: np.ndarray, active: np.ndarray | None = None) -> Derivatives:
        return reduce(Derivatives.plus, (t.derivatives(theta, active) for t in self.terms.values()))

    def pointwise(self, source: int) -> Term:
        """A term with a row for one person of each survey cell, or for each census group."""
        cells = self.problem.cells[source]
        if isinstance(cells, CensusCells):
            return self.terms[source]
        return self._term(source, pack_each(self.problem.layout.model, self._design.extra, cells))

    def _term(self, source: int, packed: Packed) -> Term:
        misfits = self.problem.misfits
        own = misfits.index(source) if source in misfits else None
        design = self._design.with_scalars(len(misfits), own)
        return Term(
            type(self.problem.layout.model), packed, design, self.problem.group, self.backend
        )
