"""Leaving school and marrying, fitted jointly (Kulathinal and others 2021, section 3.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from nuptial_bayes._util.seeds import generator
from nuptial_bayes._util.validation import column, first_few, refuse_rows
from nuptial_bayes.demography.school_chain import Histories
from nuptial_bayes.demography.school_likelihood import Likelihood, histories
from nuptial_bayes.demography.school_model import ChainCurves, SchoolModel
from nuptial_bayes.errors import DataError, IdentificationWarning, warn
from nuptial_bayes.models.hazard import PiecewiseHazard
from nuptial_bayes.results.covariates import as_table, find_rows
from nuptial_bayes.results.display import as_html, as_text, rows_used
from nuptial_bayes.results.estimate import tails
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.patterns import as_sources, find_patterns, source_names
from nuptial_bayes.sources.survey.source import Survey

_DRAWS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class SchoolingFit:
    """Rates of marriage and of leaving school. Get one from `fit_schooling`.

    Attributes
    ----------
    loglik : float
        At the optimum. With weights it is a pseudo-likelihood.
    rows : pandas.DataFrame
        What became of each survey's rows.
    """

    loglik: float
    rows: pd.DataFrame
    _model: SchoolModel
    _sample: np.ndarray  # The optimum and then draws, of the centred and scaled coefficients.
    _covariance: np.ndarray
    _patterns: pd.DataFrame
    _oldest: np.ndarray
    _sizes: np.ndarray | None

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """``estimate``, ``se``, ``lower`` and ``upper``, indexed by process and parameter.

        Those of ``marriage`` and ``leaving`` are log rates per year and log rate ratios. Those of
        ``out_of_school`` are log odds and log odds ratios.
        """
        to_raw = self._model.to_raw
        estimate = to_raw @ self._sample[0]
        se = np.sqrt(np.diag(to_raw @ self._covariance @ to_raw.T))
        lower, upper = estimate + np.outer(special.ndtri(tails(prob)), se)
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._model.names)

    def schedule(self, at: pd.DataFrame | Mapping[str, Any] | None = None) -> Schedule:
        """The marriage schedule of all women with some covariates, whatever their schooling.

        Parameters
        ----------
        at
            As for `Fit.schedule`, without ``at_school`` and ``married``.
        """
        table = self._patterns if at is None else as_table(at)
        if clash := [name for name in ("at_school", "married") if name in table]:
            raise DataError(f"The schedule averages over {first_few(clash)}. Leave it out of at=.")
        for name in self._patterns:
            values = column(table, name, "at=")
            refuse_rows(
                values, values.isna().to_numpy(), "no value", "Give every covariate a value."
            )
        oldest = np.append(self._oldest, self._oldest.min())[find_rows(self._patterns, table)]
        curves = ChainCurves(self._model, table, self._sample)
        return Schedule(curves, table, oldest_age=oldest, sizes=self._sizes if at is None else None)

    @property
    def _title(self) -> str:
        title = "Marriage and leaving school, by maximum likelihood, with 95% intervals"
        return f"{title}\n{rows_used(self.rows)}"

    def __repr__(self) -> str:
        return as_text(self._title, self.summary(), index=True)

    def _repr_html_(self) -> str:
        return as_html(self._title, self.summary(), index=True)


def fit_schooling(
    data: Survey | Sequence[Survey],
    *,
    age_left_school: str,
    marriage: PiecewiseHazard,
    leaving: PiecewiseHazard,
    out_of_school: str = "1",
    missing: Literal["raise", "drop"] = "raise",
    seed: int = 0,
) -> SchoolingFit:
    """Fit the rates of marriage and of leaving school together, by maximum likelihood.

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
    missing, seed
        As for `nuptial_bayes.fit`.

    Raises
    ------
    DataError
        If the input cannot be used as given.
    FitError
        If a parameter has no finite estimate, as in a band without events.
    """
    surveys = [source for source in as_sources(data) if isinstance(source, Survey)]
    if len(surveys) < len(as_sources(data)):
        raise DataError("A census has no ages at leaving school. Give surveys only.")
    columns = SchoolModel.columns(marriage, leaving, out_of_school)
    patterns, pattern_of_row = find_patterns(surveys, columns, missing)
    parts, weights, reports = zip(
        *(
            histories(survey, pattern, age_left_school, marriage, leaving)
            for survey, pattern in zip(surveys, pattern_of_row, strict=True)
        ),
        strict=True,
    )
    women = Histories(*map(np.concatenate, zip(*parts, strict=True)))
    weight = np.concatenate([own[own > 0] for own in weights])
    sizes = np.bincount(women.pattern, weight, len(patterns))
    start = out_of_school if (women.left < 0).any() else None
    counts = np.bincount(women.pattern, minlength=len(patterns))
    model = SchoolModel.learn(marriage, leaving, start, patterns, counts)

    likelihood = Likelihood(model, patterns, women)
    theta, loglik, covariance = likelihood.maximise(weight)
    if any(survey._complex for survey in surveys):
        covariance = covariance @ likelihood.score_variance(theta, surveys, weights) @ covariance
    if women.truncated.all():
        warn(
            "Ever-married samples alone identify the level of marriage, and so the last bands, "
            "only weakly and through the model's shape. Add a general sample.",
            IdentificationWarning,
        )
    rng = generator(seed, *women, weight.round(9), marriage, leaving, out_of_school)
    draws = rng.multivariate_normal(theta, covariance, _DRAWS, method="eigh")
    oldest = np.zeros(len(patterns))
    np.maximum.at(oldest, women.pattern, women.end)
    rows = pd.concat(map(pd.Series, reports), axis=1, keys=source_names(surveys))
    return SchoolingFit(
        loglik,
        rows.fillna(0).astype(int),
        model,
        np.r_[theta[None], draws],
        covariance,
        patterns,
        oldest,
        sizes,
    )
