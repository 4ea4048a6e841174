"""Retrospective surveys: one row per person, or a table of frequencies."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes._util.spellings import NOT_GIVEN, either, respell_query
from nuptial_bayes._util.validation import (
    column,
    free_name,
    numbers,
    refuse_rows,
    require_choice,
    require_table,
)
from nuptial_bayes.errors import DataError
from nuptial_bayes.sources.base import MOST_EARLY, Headcount, Observed, Placement, Source
from nuptial_bayes.sources.multipliers import Multipliers
from nuptial_bayes.sources.sampling import Sampling
from nuptial_bayes.sources.survey.cells import SurveyCells, reduce_survey
from nuptial_bayes.sources.survey.counts import read_counts
from nuptial_bayes.sources.survey.dates import read_dates
from nuptial_bayes.sources.survey.observed import survey_curves
from nuptial_bayes.sources.years import BIRTH_YEAR, are_years, born_in, has_birth_years, read_years

Codes = float | str | Sequence[float | str] | None
OLDEST_AGE = 120


class Survey(Source):
    """A survey of ages at first marriage, with one row per person or a count of people in each.

    Parameters
    ----------
    data
        The rows. Columns that are not named here are there for formulas, ``by=`` and ``pool=``.
    age, age_at_marriage
        Columns of ages in years, at interview and at first marriage. An empty age at marriage
        means never married.
    sample
        ``"all"`` if the never married could be sampled, ``"ever_married"`` if not. There is no
        default, since the wrong choice biases every result.
    age_type, ages
        ``"completed"`` for whole years, or ``"exact"``.
    never_married
        Codes in ``age_at_marriage`` that also mean never married, such as 88.
    unknown
        Codes in ``age_at_marriage`` that mean married at an unknown age, such as 98.
    ever_married
        A true-or-false column. Where it is true and the age at marriage is empty, she married at
        an unknown age before her interview.
    count
        A column of whole numbers, for a table of frequencies. Results are those of the survey with
        each row repeated that many times. Rows with a count of zero are set aside.
    weight, cluster, stratum
        Columns of the sample design. With any of them, intervals are design-based. Weights are
        sampling weights on any scale, not frequencies. With ``count``, a weight is one person's.
    lone_cluster
        What a stratum with one cluster adds to the variance: ``"centre"`` takes its deviation
        from the mean of the whole sample, which errs on the wide side; ``"certainty"`` adds
        nothing; ``"raise"`` refuses it.
    year
        The year of the interviews, as a number or a column. It gives the table a column
        ``birth_year``, the year less the age, unless it has one.
    name
        What to call this source in reports.

    Attributes
    ----------
    data : pandas.DataFrame
        The table as given, less any rows with a count of zero.
    age, age_at_marriage : numpy.ndarray
        In years. The age at marriage is NaN for the never married, and where it is unknown.
    ever_married : numpy.ndarray
        Whether each person had married by the interview.
    """

    recalls = True

    def __init__(
        self,
        data: pd.DataFrame,
        *,
        age: str,
        age_at_marriage: str,
        sample: Literal["all", "ever_married"],
        age_type: Literal["completed", "exact"] = "completed",
        never_married: Codes = None,
        unknown: Codes = None,
        ever_married: str | None = None,
        count: str | None = None,
        weight: str | None = None,
        cluster: str | None = None,
        stratum: str | None = None,
        lone_cluster: Literal["centre", "certainty", "raise"] = "centre",
        year: float | str | None = None,
        name: str | None = None,
        ages: Literal["completed", "exact"] = NOT_GIVEN,
    ) -> None:
        age_type = either("age_type", age_type, "ages", ages, "completed")
        require_table(data, "Survey")
        require_choice("sample", sample, ("all", "ever_married"))
        require_choice("age_type", age_type, ("completed", "exact"))
        data, people = read_counts(data, count)
        self.data = data.copy()
        self.sample, self.name = sample, name
        self.age_type = self.ages = age_type
        self.is_exact, self.truncated = age_type == "exact", sample == "ever_married"
        self.arguments: dict[str, Any] = {
            "age": age,
            "age_at_marriage": age_at_marriage,
            "sample": sample,
            "age_type": age_type,
            "never_married": never_married,
            "unknown": unknown,
            "ever_married": ever_married,
            "count": count,
            "weight": weight,
            "cluster": cluster,
            "stratum": stratum,
            "lone_cluster": lone_cluster,
            "year": year,
            "name": name,
        }
        at_interview, at_marriage = column(data, age), column(data, age_at_marriage)
        never, undated = _is_code(at_marriage, never_married), _is_code(at_marriage, unknown)
        self.age = numbers(at_interview)
        self.age_at_marriage = numbers(at_marriage.mask(never | undated), allow_missing=True)
        self.ever_married = ~np.isnan(self.age_at_marriage) | undated
        if ever_married is not None:
            self._apply_status(column(data, ever_married), never)
        self._check_ages(at_interview, at_marriage)
        self.sampling = Sampling.from_columns(data, weight, cluster, stratum, lone_cluster, people)
        self.dates = read_years(data, year)
        if self.dates is not None and not has_birth_years(data):
            self.data[BIRTH_YEAR] = born_in(self.dates, self.age + 0.5 * (not self.is_exact))

    @classmethod
    def from_dates(
        cls,
        data: pd.DataFrame,
        *,
        birth: str,
        interview: str,
        marriage: str,
        sample: Literal["all", "ever_married"],
        age_type: Literal["completed", "exact"] = "completed",
        never_married: Codes = None,
        unknown: Codes = None,
        ages: Literal["completed", "exact"] = NOT_GIVEN,
        **options: Any,
    ) -> "Survey":
        """A survey from dates, or from century month codes: 12 (year - 1900) + month.

        Parameters
        ----------
        birth, interview, marriage
            Columns of dates, ISO text (``1998-11-30``) or century month codes. An empty date of
            marriage means never married.
        age_type, ages
            ``"completed"`` rounds ages down to whole years, as DHS does. With ``"exact"`` and
            month codes, marriages in the month of interview count as a quarter of a month earlier.
        never_married, unknown
            Codes in ``marriage``, as for `Survey`.
        **options
            Passed to `Survey`. The ages are added to the table as ``age`` and ``age_at_marriage``,
            with a trailing underscore if the name is taken. So is ``interview_year``, which is the
            survey's ``year`` unless that is given. ``birth_year`` is added unless the table has it.
        """
        age_type = either("age_type", age_type, "ages", ages, "completed")
        require_table(data, "Survey")
        data = read_counts(data, options.get("count"))[0]
        wedding = column(data, marriage)
        never, undated = _is_code(wedding, never_married), _is_code(wedding, unknown)
        age, age_at_marriage, seen, born = read_dates(
            column(data, birth), column(data, interview), wedding.mask(never | undated), age_type
        )
        names = [free_name(data, name) for name in ("age", "age_at_marriage")]
        table = data.assign(**{names[0]: age, names[1]: np.where(undated, -1, age_at_marriage)})
        if are_years(seen).all():  # Months counted from some other origin still give ages.
            if options.get("year") is None:
                options["year"] = free_name(data, "interview_year", any_case=True)
                table[options["year"]] = seen
            if not has_birth_years(data):
                table[BIRTH_YEAR] = born
        return cls(
            table,
            age=names[0],
            age_at_marriage=names[1],
            sample=sample,
            age_type=age_type,
            unknown=-1,
            **options,
        )

    def query(self, condition: str) -> "Survey":
        """The rows that meet a pandas condition, such as ``"age >= 25"``, as a new survey.

        Clusters that lose all their rows leave the design. ``by=`` keeps them. Its results stay
        paired with this survey's.
        """
        chosen = self.data.eval(respell_query(condition, self.data), level=1)
        rows = pd.Series(np.arange(len(self)), self.data.index).loc[chosen].to_numpy()
        part = self.with_rows(self.data.iloc[rows])
        part.multipliers = self.multipliers.of_rows(rows, part.sampling)
        return part

    @classmethod
    def require(cls, data: Any, reason: str) -> "Survey":
        """The data, if they are a survey."""
        if not isinstance(data, cls):
            raise DataError(reason)
        return data

    def reduce(self, placement: Placement) -> SurveyCells:
        return reduce_survey(self, placement)

    def cautions(self, name: str, columns: list[str], first: float) -> Iterator[str]:
        followed, people = (self.age > first) & (self.sampling.weight > 0), self.sampling.people
        early = people(followed & (self.age_at_marriage < first)) / max(people(followed), 1)
        if early > MOST_EARLY:
            yield (
                f"In {name!r}, {early:.0%} married before {first:g}, where the model starts. If "
                "that is a code, name it with never_married= or unknown=. If not, start the "
                "model's breaks, or its start=, earlier."
            )
        if not self.truncated and people(self.age < 25) >= 30 and self.ever_married.all():
            yield (
                f"Everyone in {name!r} has married, even the young. If only the married were "
                "sampled, pass sample='ever_married': as it is, marriage comes out too early."
            )

    def observed(self, labels: pd.DataFrame, group: np.ndarray, draws: int, seed: int) -> Observed:
        return survey_curves(self, labels, group, draws, seed)

    def headcount(self) -> Headcount:
        seen = np.floor(self.age) + 0.5 if self.truncated else None
        return Headcount(self.sampling.weight, married_by=seen)

    @cached_property
    def multipliers(self) -> Multipliers:
        return Multipliers.of(self.sampling, self.age, np.nan_to_num(self.age_at_marriage, nan=-1))

    def joined(self, others: Sequence[Source]) -> "Survey":
        refusal = (
            "Only surveys that are all general, or all ever-married, can share an observed curve. "
            "Pass them one at a time, or fit a model to all of them."
        )
        surveys = [self.require(source, refusal) for source in (self, *others)]
        if len({survey.sample for survey in surveys}) > 1:
            raise DataError(refusal)
        whole = copy(self)
        whole.is_exact = all(survey.is_exact for survey in surveys)
        for name in ("age", "age_at_marriage"):
            years = np.concatenate([getattr(survey, name) for survey in surveys])
            setattr(whole, name, years if whole.is_exact else np.floor(years))
        whole.ever_married = np.concatenate([survey.ever_married for survey in surveys])
        whole.multipliers = Multipliers.join([survey.multipliers for survey in surveys])
        whole.sampling = whole.multipliers.sampling
        return whole

    def coverage(self, years: np.ndarray) -> list[tuple[float, float, float]]:
        # Fieldwork spans months, but is one survey.
        middle = np.average(years, weights=self.sampling.count)
        return [(middle, self.age.min(), self.age.max() + (not self.is_exact))]

    def digest(self) -> str:
        wedding, design = np.nan_to_num(self.age_at_marriage, nan=-1), self.sampling
        return fingerprint(
            *(self.age, wedding, self.ever_married, self.truncated, self.is_exact),
            *(design.cluster, design.stratum, design.weight > 0),
            design.count if design.is_counted else None,
        )

    def _apply_status(self, status: pd.Series, never: np.ndarray) -> None:
        flags = numbers(status)
        refuse_rows(status, ~np.isin(flags, (0, 1)), "neither true nor false", "Recode to 0 or 1.")
        refuse_rows(
            status,
            np.where(flags == 1, never, self.ever_married),
            "a marital status that contradicts the age at marriage",
            "Correct one of the two.",
        )
        self.ever_married = flags == 1

    def _check_ages(self, at_interview: pd.Series, at_marriage: pd.Series) -> None:
        refuse_rows(
            at_interview,
            self.age > OLDEST_AGE,
            f"an age above {OLDEST_AGE}",
            "Give ages in years, or use Survey.from_dates for month codes.",
        )
        if not self.is_exact:
            for values, years in ((at_interview, self.age), (at_marriage, self.age_at_marriage)):
                refuse_rows(
                    values,
                    years > np.floor(years),
                    "a fractional age",
                    "Pass age_type='exact' (or ages='exact'), or round down to completed years.",
                )
        refuse_rows(
            at_marriage,
            self.age_at_marriage > self.age,
            f"a marriage after the interview (column {at_interview.name!r})",
            "If that is a code, name it with never_married= or unknown=. If not, correct the rows.",
        )
        if self.sample == "ever_married":
            refuse_rows(
                at_marriage,
                ~self.ever_married,
                "a never-married person in an ever-married sample",
                "Pass sample='all' if the never married were sampled. If she married at an "
                "unknown age, say so with unknown= or ever_married=.",
            )

    def __repr__(self) -> str:
        title = "Survey" if self.name is None else f"Survey {self.name!r}"
        sample = "general" if self.sample == "all" else "ever-married"
        design = [key for key in ("count", "weight", "cluster", "stratum") if self.arguments[key]]
        people, married = self.sampling.count.sum(), self.sampling.people(self.ever_married)
        return (
            f"<{title}: {sample} sample of {people:,}, {married:,} ever married,"
            f" {self.age_type} ages {self.age.min():.0f}-{self.age.max():.0f}"
            + "".join(f", {key} {self.arguments[key]!r}" for key in design)
            + ">"
        )


def _is_code(values: pd.Series, codes: Codes) -> np.ndarray:
    if codes is None:
        return np.zeros(len(values), bool)
    wanted = list(codes) if isinstance(codes, list | tuple | range | np.ndarray) else [codes]
    if not all(np.isscalar(code) for code in wanted):
        raise DataError(f"A code must be a number or text, or a list of them, not {codes!r}.")
    found = values.isin(wanted).to_numpy()
    if values.dtype.kind in "mM":
        return found
    # 88 and "88" are one code, whichever of the column and the code is text.
    as_numbers = pd.to_numeric(pd.Series(wanted, dtype=object), errors="coerce").dropna()
    parsed = (
        values
        if values.dtype.kind != "O"
        else pd.to_numeric(values.astype(object), errors="coerce")
    )
    return found | parsed.isin(as_numbers).to_numpy()
