"""Leaving school and marrying, fitted jointly (Kulathinal and others 2021, section 3.1)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from nuptial_bayes._util.links import ENDLESS
from nuptial_bayes._util.validation import first_few
from nuptial_bayes.errors import DataError, FitError, warn
from nuptial_bayes.fitting.result import Fit
from nuptial_bayes.fitting.run import fit
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.models.hazard import PiecewiseHazard
from nuptial_bayes.models.school_chain import SchoolChain
from nuptial_bayes.results.covariates import as_table
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.base import as_sources, source_names
from nuptial_bayes.sources.histories import Histories, HistoryCells
from nuptial_bayes.sources.survey.source import Survey


class SchoolingFit(Fit):
    """Rates of marriage and of leaving school. Get one from `fit_schooling`.

    It is a `Fit`, whose summary is split by process.
    """

    @property
    def rows(self) -> pd.DataFrame:
        """What became of each survey's rows."""
        return self.diagnostics.rows

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """``estimate``, ``se``, ``lower`` and ``upper``, indexed by process and parameter.

        Those of ``marriage`` and ``leaving`` are log rates per year and log rate ratios. Those of
        ``out_of_school`` are log odds and log odds ratios.
        """
        table = super().summary(prob)
        if "out_of_school" not in self.state.layout.blocks:
            table = table[table.index.get_level_values(-1) != "out_of_school"]
        index = table.index.to_frame(index=False)
        parts = index.pop("parameter").str.partition(":")
        index = index.assign(process=parts[0], parameter=parts[2].replace("", "Intercept"))
        return table.set_axis(pd.MultiIndex.from_frame(index))

    def schedule(self, at: pd.DataFrame | Mapping[str, Any] | None = None) -> Schedule:
        """The marriage schedule of all women with some covariates, whatever their schooling.

        Parameters
        ----------
        at
            As for `Fit.schedule`, without ``at_school`` and ``married``.
        """
        named = () if at is None else as_table(at)
        if clash := [name for name in ("at_school", "married") if name in named]:
            raise DataError(f"The schedule averages over {first_few(clash)}. Leave it out of at=.")
        return super().schedule(at)


def fit_schooling(
    data: Survey | Sequence[Survey],
    *,
    age_left_school: str,
    marriage: PiecewiseHazard,
    leaving: PiecewiseHazard,
    out_of_school: str = "1",
    missing: Literal["raise", "drop"] = "raise",
    seed: int = 0,
    **options: Any,
) -> SchoolingFit:
    """Fit the rates of marriage and of leaving school together.

    Each woman contributes the probability of both her histories. In an ever-married sample it is
    divided by the chance of being married by her age, averaged over schooling (Kulathinal and
    others 2021, section 3.1). So marriage may hasten leaving school, which biases a fit of
    marriage alone to such a sample. Mortality must depend on neither schooling nor marriage.

    Parameters
    ----------
    data
        Surveys of either design. With weights, clusters or strata, intervals are design-based.
    age_left_school
        The column of that age, exact or completed as the survey's other ages are. Give 0 for
        someone who never went, and infinity or her present age for someone still at school.
    marriage, leaving
        The two hazards, with the same first and last break. The formula of ``marriage`` may use
        ``at_school``, and that of ``leaving`` may use ``married``. Both are 0 or 1, change with
        age, and come from the histories, not from columns. Marriages before the first break count
        as at it.
    out_of_school
        A formula for the logit of being out of school at the first break. If nobody is, that
        share is 0 and has no parameters.
    missing, seed, **options
        As for `nuptial_bayes.fit`, whose ``method``, ``by``, ``pool`` and ``priors`` all apply.

    Raises
    ------
    DataError
        If the input cannot be used as given.
    FitError
        If a parameter has no finite maximum likelihood estimate, as in a band without events.
    """
    if not isinstance(out_of_school, str):
        raise DataError(f"out_of_school must be a formula, such as '1', not {out_of_school!r}.")
    model, given = SchoolChain(marriage, leaving, out_of_school), as_sources(data)
    refusal = "A census has no ages at leaving school. Give surveys only."
    sources = [
        Histories(Survey.require(source, refusal), age_left_school, model.knots(), name)
        for source, name in zip(given, source_names(given), strict=True)
    ]
    everyone = Problem(model, sources, missing=missing).cells
    if not any(cast(HistoryCells, cells).starts_out.any() for cells in everyone):
        model = model.with_settings(out_of_school=-ENDLESS)
    with warnings.catch_warnings(record=True) as caught:  # A fit that is refused warns of nothing.
        warnings.simplefilter("always")
        result = fit(model, sources, missing=missing, seed=seed, **options)
    state, flat = result.state, result.state.solution.flat
    if flat is not None and not state.labels.shape[1] and flat.any():
        names = np.array(state.layout.names)[flat[0].diagonal() > 0.0025]
        raise FitError(
            f"These data give no finite estimate of "
            f"{first_few((name.replace(':', ' ', 1) for name in names), 6)}. A band or a level may "
            "have no events, or a term may repeat another. Merge bands or levels, or drop it."
        )
    for warning in caught:
        warn(str(warning.message), warning.category)
    return SchoolingFit(model, state, result.diagnostics, result.priors, result.problem)
