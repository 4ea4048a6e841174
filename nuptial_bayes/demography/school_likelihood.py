"""Surveys as histories of schooling and marriage, and their joint likelihood."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.validation import column, first_few, numbers, refuse_rows
from nuptial_bayes.demography import school_chain
from nuptial_bayes.demography.school_chain import Histories
from nuptial_bayes.demography.school_model import SchoolModel
from nuptial_bayes.errors import DataError, FitError, IdentificationWarning, warn
from nuptial_bayes.inference.curvature import FLAT
from nuptial_bayes.inference.newton import maximise
from nuptial_bayes.inference.sandwich import FEW_CLUSTERS
from nuptial_bayes.likelihood.term import Derivatives
from nuptial_bayes.models.hazard import PiecewiseHazard
from nuptial_bayes.sources.survey.cells import reduce_survey
from nuptial_bayes.sources.survey.source import OLDEST_AGE, Survey

_STEP = 1e-5  # Of the central differences of the gradient that give the Hessian.


def histories(
    survey: Survey, pattern: np.ndarray, name: str, *hazards: PiecewiseHazard
) -> tuple[Histories, np.ndarray, dict[str, int]]:
    """The usable rows' histories; every row's weight, 0 if it is set aside; and a report."""
    window, exact = hazards[0]._window, survey.ages == "exact"
    values = column(survey.data, name)
    left = numbers(values.replace(np.inf, OLDEST_AGE), allow_missing=True)
    way_out = "Give 0 if she never went to school, and infinity if she is still there."
    refuse_rows(values, np.isnan(left), "no value", way_out)
    refuse_rows(
        column(survey.data, survey._arguments["age_at_marriage"]),
        survey.ever_married & np.isnan(survey.age_at_marriage),
        "an unknown age at marriage",
        "The joint fit needs the order of the two events. Impute those ages, or drop the rows.",
    )
    if not exact:
        way_out = "Round it down, as the survey's other ages are in completed years."
        refuse_rows(values, left > np.floor(left), "a fractional age", way_out)
        if any(edge % 1 for hazard in hazards for edge in hazard.breaks):
            raise DataError("With ages in completed years, the breaks must be whole ages.")
    cells = reduce_survey(survey, pattern, window)
    used = cells.cell_of_row >= 0
    if not used.any():
        raise DataError(f"A survey has no usable rows: {cells.report}. Check the breaks.")

    end, married = np.minimum(survey.age, window.last), survey.age_at_marriage
    seen = (married < end) | (exact & (married < window.last))
    women = Histories(
        pattern,
        married=np.where(seen, np.maximum(married, window.first), np.inf),
        left=np.select(
            [left <= window.first if exact else left < window.first, left < end],
            [-np.inf, left],
            np.inf,
        ),
        end=end,
        exact=np.full(len(end), exact),
        truncated=np.full(len(end), survey.sample == "ever_married"),
    )
    weight = survey._sampling.weight * used
    return Histories(*(part[used] for part in women)), weight / weight[used].mean(), cells.report


class Likelihood:
    """The joint log likelihood, in the centred and scaled coefficients."""

    def __init__(self, model: SchoolModel, patterns: pd.DataFrame, women: Histories) -> None:
        self.model, self.jacobian = model, model.jacobian(patterns)
        self.flat = self.jacobian.reshape(-1, len(model.names))
        self.amounts, *self.limits = school_chain.tally(women, model.edges, len(patterns))
        check_limit(
            "entries in the design matrix",
            self.amounts.shape[1] * len(model.offset),
            "Round or group continuous covariates.",
        )

    def _terms(self, theta: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        return school_chain.terms(self.model.offset + self.jacobian @ theta, *self.limits)

    def _at(self, theta: np.ndarray, weight: np.ndarray) -> Derivatives:
        counts = weight @ self.amounts

        def gradient(at: np.ndarray) -> np.ndarray:
            return counts @ self._terms(at)[1] @ self.flat

        with np.errstate(all="ignore"):
            terms, steps = self._terms(theta)[0], _STEP * np.eye(len(theta))
            bend = np.array([gradient(theta - s) - gradient(theta + s) for s in steps]) / _STEP
            sums = terms @ counts, gradient(theta), (bend + bend.T) / 4, np.abs(terms) @ counts
        return Derivatives(*(np.array([part]) for part in sums))

    def maximise(self, weight: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """The optimum, the log likelihood there, and the inverse of the information."""
        optimum = maximise(
            lambda theta, _: self._at(theta[0], weight),
            self.model.start[None],
            np.finfo(float).eps,
        )
        values, vectors = np.linalg.eigh(np.nan_to_num(optimum.at.information[0]))
        loose = np.abs(vectors[:, values < FLAT]).max(axis=1, initial=0) > 0.05
        if loose.any():
            raise FitError(
                f"These data give no finite estimate of "
                f"{first_few(map(' '.join, self.model.names[loose]), 6)}. A band or a level may "
                "have no events, or a term may repeat another. Merge bands or levels, or drop it."
            )
        if not optimum.converged[0]:
            raise FitError("Newton's method found no optimum. Try a simpler model, or more data.")
        return optimum.theta[0], float(optimum.at.value[0]), vectors / values @ vectors.T

    def score_variance(
        self, theta: np.ndarray, surveys: list[Survey], weights: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Binder's (1983) for surveys with a sample design, plus the information of the others."""
        simple = [
            np.full((w > 0).sum(), not s._complex) for s, w in zip(surveys, weights, strict=True)
        ]
        at = self._at(theta, np.concatenate(simple).astype(float))
        slopes = self._terms(theta)[1] @ self.flat
        scores = np.split(self.amounts @ slopes, np.cumsum([len(own) for own in simple])[:-1])
        variance, clusters = at.information[0], 0
        for survey, weight, own in zip(surveys, weights, scores, strict=True):
            if survey._complex:
                sampling, used = survey._sampling, weight > 0
                place = np.where(used, used.cumsum() - 1, -1)
                totals = sampling.cluster_weights(place, len(own), weight) @ own
                variance += sampling.covariance(totals).toarray()
                clusters += len(np.unique(sampling.cluster[used]))
        if clusters < FEW_CLUSTERS:
            why = f"The surveys have under {FEW_CLUSTERS} clusters, so intervals are too narrow."
            warn(why, IdentificationWarning)
        return variance
