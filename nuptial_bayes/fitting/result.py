"""The result of fitting a model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nuptial_bayes import storage
from nuptial_bayes._util.labels import labelled
from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.seeds import generator
from nuptial_bayes._util.validation import first_few, require_whole
from nuptial_bayes.checks import likelihood_ratio, pointwise, residuals
from nuptial_bayes.checks.agreement import Agreement
from nuptial_bayes.checks.prior import prior_sample
from nuptial_bayes.checks.profile import profile_intervals
from nuptial_bayes.effects.neighbours import unmatched
from nuptial_bayes.errors import DataError, FitError
from nuptial_bayes.inference.status import FAILED
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.hazard import PiecewiseHazard
from nuptial_bayes.results import arviz_adapter
from nuptial_bayes.results.arviz_adapter import r_hat_and_ess
from nuptial_bayes.results.diagnostics import Diagnostics
from nuptial_bayes.results.display import Shown, rows_used
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.fitted import FittedCurves, fitted_schedule, population_of
from nuptial_bayes.results.parameters import jacobian, parameter_table, summarise, variances
from nuptial_bayes.results.people import People
from nuptial_bayes.results.periods import schedule_in
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.state import State
from nuptial_bayes.storage.individuals import FEWEST_PEOPLE, without_individuals, without_patterns
from nuptial_bayes.storage.record import Saved

_METHODS = {"mle": "maximum likelihood", "laplace": "Laplace's method", "nuts": "NUTS"}
_VERDICTS = {"misfit": "MISFIT", "ok": "no misfit found", "unchecked": "not possible"}


class Fit(Shown):
    """A fitted model. Get one from `nuptial_bayes.fit` or `nuptial_bayes.load`.

    Attributes
    ----------
    model
        The model, as it was given.
    diagnostics : Diagnostics
        What became of the rows, the groups and the chains.
    priors : dict
        The central 95% range of each prior that was used. Empty for maximum likelihood.
    """

    def __init__(
        self,
        model: Curve,
        state: State,
        diagnostics: Diagnostics,
        priors: dict[str, tuple[float, float]],
        problem: Problem | None = None,
    ) -> None:
        self.model, self.diagnostics, self.priors = model, diagnostics, priors
        self.state, self.problem = state, problem  # A loaded fit has no data.

    @property
    def method(self) -> str:
        """``"mle"``, ``"laplace"`` or ``"nuts"``."""
        return self.state.method

    @property
    def converged(self) -> bool:
        """Whether every group has an optimum and, for NUTS, chains that mixed."""
        return not self.diagnostics.groups["status"].isin([*FAILED, "poor_mixing"]).any()

    @property
    def loglik(self) -> float:
        """The log likelihood at the optimum or posterior mode, over all groups; NaN if one failed.

        With weights it is a pseudo-likelihood. For a pooled fit it is given the area effects.
        """
        return float(self.state.solution.loglik.sum())

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The parameters: ``estimate``, ``se``, ``lower``, ``upper``; NUTS adds ``r_hat``, ``ess``.

        A parameter without covariates is on its own scale. One with covariates has a row for each
        coefficient, such as ``log_sd:rural``. What the data do not identify is NaN. With ``by=``,
        the index has the groups' labels first.
        """
        table = self._parameters(prob)
        return table[~_is_misfit(table, self.state)]

    def misfit(self, prob: float = 0.95) -> pd.DataFrame:
        """How far each census departs from the curve, laid out as in `summary`.

        For counts, a proportion p has an error with sd ``misfit * sqrt(p * (1 - p))`` beyond
        chance. For proportions alone, the misfit is the sd of the half-logit's error.
        """
        table = self._parameters(prob)
        return table[_is_misfit(table, self.state)]

    def rate_ratios(self, prob: float = 0.95) -> pd.DataFrame:
        """A hazard model's rate ratios: the exponentials of its covariates' coefficients."""
        if not isinstance(self.model, PiecewiseHazard):
            raise FitError("Only a PiecewiseHazard has rate ratios. See .summary() for this model.")
        table = self.summary(prob)
        terms = self.state.layout.names[len(self.model.breaks) - 1 :]
        table = table[table.index.get_level_values(-1).isin(terms)]
        ratios = np.exp(table[["estimate", "lower", "upper"]])
        return table.assign(**ratios, se=table["se"] * ratios["estimate"])

    def design_effects(self) -> pd.Series:
        """Each parameter's design-based variance over that of a simple random sample as large."""
        state, solution = self.state, self.state.solution
        if solution.covariance is None or solution.naive_covariance is None:
            raise FitError(
                "Design effects need a Survey with weight=, cluster= or stratum=, "
                "and a plain curve fitted without pool=."
            )
        slopes = jacobian(state)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = variances(slopes, solution.covariance) / variances(
                slopes, solution.naive_covariance
            )
        table = parameter_table(state, state.report(solution.point)[0], {"design_effect": ratio})
        return table.loc[~_is_misfit(table, state), "design_effect"]

    def schedule(self, at: pd.DataFrame | Mapping[str, Any] | None = None) -> Schedule:
        """The fitted marriage schedule.

        Parameters
        ----------
        at
            Covariates: a DataFrame, or a dict of values or equally long lists. By default, each
            combination that the fit saw. Leaving out a ``by=`` column gives all its groups. An
            area that a pooled fit has no data for gets a prediction with a wider interval. So
            does an unseen ``birth_year``, if the fit is pooled across it.
        """
        return fitted_schedule(self.state, at)

    def schedule_in(
        self,
        years: ArrayLike,
        age: str | int = "20-24",
        at: pd.DataFrame | Mapping[str, Any] | None = None,
    ) -> Schedule:
        """The schedule of those who are of some age in some years, from a fit with birth years.

        ``fit.schedule_in([2015, 2030]).married_by(18)`` is indicator 5.3.1 of the Sustainable
        Development Goals. The age group's birth years count equally.

        Parameters
        ----------
        years
            Calendar years, past or future. They become the label ``year``.
        age
            An age group, or one year of age.
        at
            Any other covariates, as for `schedule`. By default, all that the fit saw.
        """
        return schedule_in(self.state, years, age, at)

    def departure(self, at: pd.DataFrame | Mapping[str, Any] | None = None) -> Estimate:
        """A `Flexible` fit's hazard over its base's, in each band of age. A ratio of 1 is none.

        The base's hazard includes the floor, and has each area's own parameters. ``at`` is as for
        `schedule`. In `summary`, ``departure[...]`` is the log of the part that all share.
        """
        if (departure := self.state.layout.curve.departure) is None:
            raise FitError("Only a Flexible curve has a departure. For this one, see .residuals().")
        schedule, bands = self.schedule(at), pd.Index(departure.elements, name="age")
        curves = FittedCurves(self.state, schedule.labels, straightened=False)
        ratios = curves.in_blocks(curves.departure, schedule.positions)
        return schedule.as_estimate(ratios, "hazard over the base's", "", bands)

    def borrowing(self) -> pd.DataFrame:
        """How much each area of a pooled fit borrows from the others, from 0 to 1.

        ``borrowed`` is the share by which pooling cuts the variance of the area's timing of
        marriage, over all its cohorts. At 0 the area stands on its own data, and at 1 it has none.
        """
        pooling, borrowed = self.state.pooling, self.state.solution.borrowed
        if pooling is None or borrowed is None:
            raise FitError("This needs a fit with pool=. If it is a saved one, fit it again.")
        return labelled(pooling.areas, {"borrowed": borrowed})

    def check(self) -> pd.DataFrame:
        """The fitted shares beside the observed ones. `nuptial_bayes.fit` warns of any misfit.

        A survey is checked at 15, 18, 20 and 25, and a census in each age group. There are rows for
        each source as a whole, and then for each group, area and level of a covariate.

        Returns
        -------
        pandas.DataFrame
            ``source``; any labels, which are empty where a row is for all their levels;
            ``measure`` and its ``age``; ``observed``, ``fitted``, their ``gap`` and its ``se``; and
            a ``verdict``. That is ``"misfit"`` for a gap that is beyond chance and matters,
            ``"slight"`` for one that is beyond chance but small, and otherwise ``"ok"``.
        """
        if self.diagnostics.shares is not None:
            return self.diagnostics.shares.copy()
        return Agreement(self.state, self.require_data("A check of the shares")).table()

    def residuals(
        self, *, by: str | Sequence[str] | None = None, breaks: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """What each source shows at each age, beside what the fit expects.

        Parameters
        ----------
        by
            Covariates or areas of the fit to keep apart, as the fit's own ``by=`` groups always
            are. A fit to censuses alone keeps all of them apart by default.
        breaks
            Whole ages that bound a survey's classes of age at marriage. By default, single years.

        Returns
        -------
        pandas.DataFrame
            ``source``, any labels, ``age``, ``lower_age``, ``upper_age``, ``observed``,
            ``expected`` and ``residual``. A survey has weighted numbers of marriages among those
            who have lived through the age; a census has proportions single. The residual is the
            signed root of the deviance, scaled by the design effect or the misfit, so it is
            roughly standard normal if the model holds.
        """
        return residuals.residuals(self.state, self.require_data("Residuals"), by, breaks)

    def goodness_of_fit(
        self, *, breaks: Sequence[float] | None = None, cohort_years: int = 1
    ) -> pd.DataFrame:
        """The likelihood-ratio test of the model against a free schedule for every cohort.

        ``statistic = 2 * sum(observed * log(observed / expected))`` over covariates, age at
        interview and age at marriage (Rodríguez and Trussell 1980). It needs maximum likelihood.
        A census with a misfit scale is left out. If cells are merged, the statistic is lowered by
        as much as one step of refitting to the merged table would lower it.

        Parameters
        ----------
        breaks
            Whole ages that bound the classes of age at marriage. By default, single years. Each
            person is followed to the last that she has reached.
        cohort_years
            Years of age at interview to merge, among those who have reached the same breaks.

        Returns
        -------
        pandas.DataFrame
            For each ``by=`` group: ``statistic``, ``df``, ``design_effect``, ``p_value`` (with Rao
            and Scott's second-order correction if there is a sample design), and ``sparse``, the
            share of cells that expect under 5 people. Above a fifth, there is a warning.
        """
        problem = self.require_data("A test of fit")
        return likelihood_ratio.goodness_of_fit(self.state, problem, breaks, cohort_years)

    def cohort_homogeneity(
        self,
        *,
        by: str | Sequence[str] | None = None,
        breaks: Sequence[float] | None = None,
        cohort_years: int = 1,
    ) -> pd.DataFrame:
        """The likelihood-ratio test that all cohorts share one schedule, of whatever shape.

        There is a test for each survey and ``by=`` group, split further by any of the fit's
        covariates that ``by`` names here. The rest is as for `goodness_of_fit`.
        """
        problem = self.require_data("A test of homogeneity")
        return likelihood_ratio.cohort_homogeneity(self.state, problem, by, breaks, cohort_years)

    def predictive_check(
        self,
        *,
        prior: bool = False,
        by: str | Sequence[str] | None = None,
        breaks: Sequence[float] | None = None,
        prob: float = 0.95,
        draws: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The data beside replicates of them, made from the posterior or from the ``prior``.

        Rows are as in `residuals`. ``expected``, ``lower`` and ``upper`` are the replicates' mean
        and central interval, with the design effect or the misfit. ``p_above`` is the share of
        them that exceed ``observed``, counting ties as half: near 0 or 1, the model misses there.
        """
        problem, rng = self.require_data("A predictive check"), self._generator(draws, seed)
        if prior:
            drawn = self._prior(draws, rng)
        else:
            sample = self.state.sample
            chosen = 1 + np.resize(rng.permutation(len(sample) - 1), draws)
            drawn = self.state.with_sample(sample[np.r_[0, chosen]])
        return residuals.predictive_check(self.state, problem, drawn, by, breaks, prob, rng)

    def prior_schedule(
        self,
        at: pd.DataFrame | Mapping[str, Any] | None = None,
        *,
        draws: int = 1000,
        seed: int = 0,
    ) -> Schedule:
        """What the priors alone say of the schedule, and so of every measure. See `schedule`."""
        return fitted_schedule(self._prior(draws, self._generator(draws, seed)), at)

    def _prior(self, draws: int, rng: np.random.Generator) -> State:
        state = self.state.with_sample(prior_sample(self.state, self.priors, draws, rng))
        known = population_of(self.state)
        state = replace(state, people=People({}, known and known._replace(errors=None)))
        return replace(state, method="prior") if self.method == "laplace" else state

    def profile_intervals(
        self, parameters: str | Sequence[str] | None = None, *, prob: float = 0.95
    ) -> pd.DataFrame:
        """Profile-likelihood intervals for rows of `summary`: ``estimate``, ``lower``, ``upper``.

        They hold the values at which twice the fall in the log likelihood, maximised over the other
        parameters, is within the chi-squared quantile times the design effect. They follow a
        skewed likelihood, and exist for a parameter at its bound. A limit that is never reached is
        the end of the parameter's range, and one that could not be found is NaN.
        """
        return profile_intervals(
            self.state, self.require_data("Profile intervals"), parameters, prob
        )

    def save(self, path: str | os.PathLike[str], *, individuals: bool = True) -> None:
        """Write the fit, without its data, to a file that `nuptial_bayes.load` reads.

        **By default the file can hold rows of one person.** It lists the combinations of covariates
        that the fit saw, each with its weighted size and oldest age, and a rare combination may be
        a single respondent's. DHS's terms forbid passing microdata on, so use
        ``individuals=False`` for a file that you will share.

        Parameters
        ----------
        path
            The file, such as ``"fit.nc"``.
        individuals
            With ``False``, the file has no row for fewer than three respondents. If any combination
            is that rare, the list is left out, and the loaded fit's `schedule` needs ``at=``. A fit
            to surveys also loses the table of `check`. Censuses and shares are taken to be public.
            The file still has the oldest age, the birth years of a trend and the knots of a
            spline, which include a covariate's least and greatest value.

        Raises
        ------
        DataError
            With ``individuals=False``, if a group, an area or a coefficient rests on fewer than
            three respondents, since its estimates would describe them. No file is written.
        """
        if not isinstance(individuals, bool | np.bool_):
            raise DataError(f"individuals must be True or False, not {individuals!r}.")
        if individuals:
            storage.write(self.to_save(), path)
        else:
            problem = self.require_data("A file without individuals")
            storage.write(without_individuals(self.to_save(), problem), path)

    def to_save(self) -> Saved:
        state = without_patterns(self.state) if self.describes_individuals else self.state
        notes = self.diagnostics
        if self.problem is not None:
            notes = replace(notes, shares=self.check())
        return Saved(self.model, state, notes, self.priors)

    @property
    def describes_individuals(self) -> bool:
        """Whether most combinations of covariates stand for only one or two respondents."""
        problem, state = self.problem, self.state
        named = {*state.labels, *(state.pool.columns if state.pool else ())}
        if problem is None or set(state.patterns) <= named:
            return False
        people = np.zeros(len(state.patterns) + 1)
        for cells, pattern in zip(problem.cells, problem.pattern_of_row, strict=True):
            own = cells.respondents  # A row of a census is already a count of many.
            np.add.at(people, pattern + 1, own.sampling.count if own else FEWEST_PEOPLE)
        return bool((people[1:] < FEWEST_PEOPLE).mean() > 0.5)

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """The parameters' draws for ArviZ: an InferenceData for 0.x, a DataTree for 1.x.

        Groups of ``by=`` that failed are left out. ``log_likelihood=True`` adds each person's
        unweighted log likelihood at each draw, labelled by ``source`` and ``row`` (her position
        in the survey). That takes 8 bytes each; `nuptial_bayes.compare_models` does without.

        **With** ``log_likelihood=True`` **the result is microdata.** Each respondent's age at
        marriage can be worked out from her log likelihoods and the draws. DHS's terms forbid
        passing microdata on, so do not share it. To share a fit, see `save`.
        """
        values = None
        if log_likelihood:
            values = pointwise.expanded(self.state, self.require_data("A pointwise log likelihood"))
        return arviz_adapter.to_arviz(self.state, values)

    def require_data(self, purpose: str) -> Problem:
        if self.problem is None:
            raise FitError(
                f"{purpose} cannot be had from a loaded fit, because a saved file holds no data. "
                "Fit the model to its data again."
            )
        return self.problem

    def _generator(self, draws: int, seed: int) -> np.random.Generator:
        require_whole("draws", draws, 10)
        check_limit("stored draws", draws * self.state.solution.point.size, "Ask for fewer draws.")
        return generator(seed, self.state.fingerprint, self.model, "predictive")

    @cached_property
    def _mixing(self) -> dict[str, np.ndarray]:
        r_hat, ess = r_hat_and_ess(self.state.reported_draws()[1])
        return {"r_hat": r_hat, "ess": ess}

    def _parameters(self, prob: float) -> pd.DataFrame:
        names, columns = summarise(self.state, prob)
        return parameter_table(
            self.state, names, columns | (self._mixing if self.method == "nuts" else {})
        )

    @property
    def title(self) -> str:
        state, groups = self.state, self.diagnostics.groups
        lines = [
            f"{self.model!r}, by {_METHODS[self.method]}, with 95% intervals",
            rows_used(self.diagnostics.rows),
        ]
        if state.pooling is not None and state.has_areas:
            lines.append(f"{state.pool!r}: {len(state.pooling.areas):,} areas")
            pairs, areas = state.pool and state.pool.neighbours, state.pooling.areas.iloc[:, -1]
            if codes := unmatched(pairs, areas)[0]:
                lines.append(f"On the map but not in the data: {len(codes):,} ({first_few(codes)})")
        if state.labels.shape[1]:
            counts = groups["status"].value_counts().items()
            lines.append("Groups: " + ", ".join(f"{n:,} {status}" for status, n in counts))
        if "check" in groups:
            verdict = next(text for key, text in _VERDICTS.items() if key in set(groups["check"]))
            lines.append(f"Check against the data: {verdict}")
        if not self.converged:
            lines.append("NOT CONVERGED")
        return "\n".join(lines + [f"Warning: {text}" for text in self.diagnostics.warnings])

    def _preview(self) -> tuple[str, pd.DataFrame, bool]:
        return self.title, self.summary(), True


def _is_misfit(table: pd.DataFrame, state: State) -> np.ndarray:
    return table.index.get_level_values(-1).isin(state.error_scales)
