"""Women's and men's recode files of the DHS, among them India's NFHS."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.validation import as_list, first_few, free_name, require_choice
from nuptial_bayes.errors import DataError, warn
from nuptial_bayes.io.dhs.covariates import STANDARD, covariate, districts, five_years
from nuptial_bayes.io.dhs.recode import ROLES, Recode, spellings
from nuptial_bayes.io.tables.files import MOST_STREAMED, FilePath, Options, opened
from nuptial_bayes.io.tables.reader import load
from nuptial_bayes.sources.survey.dates import year_of_month
from nuptial_bayes.sources.survey.source import Survey
from nuptial_bayes.sources.years import are_years

_COVARIATES = ("state", "district", "residence", "education", "wealth", "religion", "caste")
_FIRST_CODE, _FIRST_MONTH_CODE = 96, 9990


def read_dhs(
    path: FilePath,
    *,
    event: Literal["cohabitation", "wedding"] = "cohabitation",
    variables: Sequence[str] | Mapping[str, str | None] | None = None,
    codes: Sequence[str] | None = None,
    sample: Literal["all", "ever_married"] | None = None,
    year: float | str | None = None,
    name: str | None = None,
    progress: bool | None = None,
) -> Survey:
    """Read a women's or men's recode file (.dta, .sav, .csv, or the .zip that it came in).

    Only the columns needed are read, so a file may be larger than memory. Someone who has married
    at an unknown or impossible age counts as married at some time before the interview.

    Parameters
    ----------
    path
        The file.
    event
        ``"cohabitation"`` is first living with a partner (v511), as in DHS reports. ``"wedding"``
        is the ceremony, which NFHS records apart, and counts those awaiting gauna as married.
    variables
        More covariates: a list such as ``["v133"]``, or ``{"schooling": "v133"}`` to name them.
        A key that the reader uses itself says where to find that, as in ``{"district": "sdist",
        "weight": "sweight", "stratum": "v022"}``, and ``None`` leaves it out.
    codes
        Variables to keep as the file's own numbers. State and district codes differ by round.
    sample
        Overrides v020, which says whether the never married were sampled.
    year
        The year of the interviews, as a number or a column of ``data``. By default it is v008, if
        everyone has that date, in the file's own calendar.
    name
        What to call this source in reports. By default, the round and sex: ``"IA7 2019 women"``.
    progress
        Whether to show a progress bar. By default, for files of 100 MB or more.

    Returns
    -------
    Survey
        With weights, clusters and strata. Its ``data`` has ``age``, ``age_at_marriage``,
        ``ever_married``, ``survey``, ``sex``, ``age_group``, ``birth_year``, ``cohort``, and those
        of ``state``, ``district``, ``residence``, ``education``, ``wealth``, ``religion`` and
        ``caste`` that the file holds. ``interview_year`` has the date with its fraction.
        ``data.attrs`` has the rows ``"set_aside"``, the number with an
        ``"unknown_age_at_marriage"``, and the ``"variables"`` used.
    """
    require_choice("event", event, ("cohabitation", "wedding"))
    asked = (
        dict(variables) if isinstance(variables, Mapping) else {v: v for v in as_list(variables)}
    )
    sought = [v for names in ROLES.values() for v in names] + [*asked.values(), *as_list(codes)]
    wanted = {spelling for variable in sought if variable for spelling in spellings(variable)}
    set_aside: Counter[str] = Counter()
    with opened(path, most=MOST_STREAMED, progress=progress) as file:
        raw, labels = load(file, Options(lambda column: column.lower() in wanted), set_aside)
    recode = Recode(raw, labels, asked, file.name)
    sample = sample or _sample(recode)
    table = _marriages(recode, event, sample == "ever_married")
    sample = sample or _sample_from_rows(table, file.name)
    design = _design(recode)
    table = pd.concat([table, design, _covariates(recode, table["age"])], axis=1)
    extras = {key: recode.require(key) for key in asked if key not in ROLES and asked[key]}
    if taken := [key for key in [*extras, *as_list(codes)] if key in table]:
        raise DataError(f"The reader makes {first_few(taken)} itself. Choose another name.")
    for key, values in extras.items():
        table[key] = _readable(recode, values, key)
    # Rates for all women need these, where the never married were not interviewed.
    factors = [f for f in ROLES["all_women_factors"] if f in recode.table and sample != "all"]
    for variable in [*as_list(codes), *factors]:
        table[variable] = recode.named(variable)

    usable = pd.Series(True, table.index)
    for reason, needed in (("age unknown", "age"), ("marital status unknown", "ever_married")):
        set_aside[reason] += int((usable & table[needed].isna()).sum())
        usable &= table[needed].notna()
    if not usable.all():
        warn(f"Rows of {file.name!r} were set aside: {dict(+set_aside)}.", UserWarning)
    table = table[usable].astype({"age": int, "ever_married": bool})
    for key in ("cluster", "birth_year"):
        if key in table and table[key].dtype.kind == "f" and (table[key] % 1 == 0).all():
            table[key] = table[key].astype(int)
    month = recode.numbers("interview")[usable].to_numpy()
    if year is None and are_years(year_of_month(month)).all():
        year = free_name(table, "interview_year", any_case=True)
        table[year] = year_of_month(month)
    if sample == "all" and len(table) >= 100 and table["ever_married"].all():
        warn(
            f"Everyone in {file.name!r} has married, yet it is read as a sample of all. If the "
            "never married were removed, pass sample='ever_married'.",
            UserWarning,
        )
    table.attrs = {
        "set_aside": dict(+set_aside),
        "unknown_age_at_marriage": int((table.ever_married & table.age_at_marriage.isna()).sum()),
        "variables": recode.used,
    }
    return Survey(
        table,
        age="age",
        age_at_marriage="age_at_marriage",
        ever_married="ever_married",
        sample=sample,
        weight="weight" if "weight" in design else None,
        cluster="cluster" if "cluster" in design else None,
        stratum="stratum" if "stratum" in design else None,
        year=year,
        name=name or f"{_round(recode)} {'men' if recode.men else 'women'}",
    )


def _sample(recode: Recode) -> Literal["all", "ever_married"] | None:
    kinds = recode.numbers("sample", {"all": 0, "ever": 1}).dropna().unique().tolist()
    if kinds not in ([], [0], [1]):
        raise DataError(
            f"v020 of {recode.file!r} should be 0 (all women) or 1 (ever married) throughout, but "
            f"holds {first_few(kinds)}. Read each sample from its own file, or pass sample=."
        )
    return None if not kinds else "ever_married" if kinds[0] else "all"


def _sample_from_rows(table: pd.DataFrame, file: str) -> Literal["all"]:
    """Men's files have no v020, but one never-married man shows that all were sampled."""
    if not (table["ever_married"] == 0).any():
        raise DataError(
            f"{file!r} has no v020 to give its sample type, and everyone in it has married. "
            "Pass sample='ever_married' or sample='all'."
        )
    return "all"


def _marriages(recode: Recode, event: str, all_married: bool) -> pd.DataFrame:
    """Age, age at marriage and whether married (1, 0 or NaN), in completed years."""
    recode.require("age")
    age = recode.numbers("age").where(lambda years: years < _FIRST_CODE)
    status = recode.numbers("marital_status", {"never": 0, "married,? gauna": 0, r"[a-z]": 1})
    married = (status > 0).astype(float).where(status.between(0, 5))
    if not (recode.has(f"{event}_age") or (recode.has(f"{event}_date") and recode.has("birth"))):
        recode.require(f"{event}_age")
    stated = recode.numbers(f"{event}_age")
    at_marriage = stated.where(stated < _FIRST_CODE)
    if event == "wedding" or not recode.has("cohabitation_age"):
        # NFHS asks the age at the wedding of those who cannot give its date.
        date = recode.numbers(f"{event}_date").where(lambda month: month < _FIRST_MONTH_CODE)
        dated = (date - recode.numbers("birth")) // 12
        at_marriage = dated.where(dated.between(0, age), at_marriage)
        stated = stated.fillna(date)
    if event == "wedding":
        if "gauna" not in recode.asked:
            recode.require("gauna")
        waiting = recode.numbers("gauna", {".*gauna not": 2, r"[a-z]": 0}) == 2
        married = married.mask(waiting | at_marriage.notna(), 1)
    if not recode.has("marital_status"):
        married = married.fillna(stated.notna().astype(float))
    married = married.mask(married.isna() & (at_marriage.notna() | all_married), 1)
    # Some files give the never married a zero. Any other age contradicts their status.
    possible = at_marriage.between(0, age) & ~((married == 0) & (at_marriage == 0))
    return pd.DataFrame(
        {"age": age, "age_at_marriage": at_marriage.where(possible), "ever_married": married}
    )


def _design(recode: Recode) -> pd.DataFrame:
    design = pd.DataFrame(index=recode.table.index)
    if recode.asked.get("weight", "v005"):
        recode.require("weight")
        design["weight"] = recode.numbers("weight") / 1e6
    if recode.asked.get("cluster", "v021"):
        design["cluster"] = recode.require("cluster")
    # v023 is the stratum in recent surveys and a broad domain in older ones. v022 is often finer
    # than the design, and then does not give the standard errors that DHS publishes.
    roles = ("stratum",) if "stratum" in recode.asked else ("stratum", "state", "residence")
    parts = [values for role in roles if (values := recode.find(role)) is not None]
    if parts:
        design["stratum"] = design.groupby(parts, dropna=False).ngroup()
        recode.used["stratum"] = " x ".join(str(part.name) for part in parts)
    return design


def _round(recode: Recode) -> str:
    """The country, phase and first year. Two surveys can share a phase, so v000 is not enough."""
    year = recode.first_year()
    return f"{recode.phase or Path(recode.file).stem} {year or ''}".strip()


def _covariates(recode: Recode, age: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame(index=age.index)
    for key, label in (("survey", _round(recode)), ("sex", "M" if recode.men else "F")):
        table[key] = pd.Categorical.from_codes(np.zeros(len(age), int), [label], ordered=True)
    table["age_group"] = five_years(age)
    if recode.has("birth"):
        birth = recode.numbers("birth").where(lambda month: month < _FIRST_MONTH_CODE)
        table["birth_year"] = 1900 + (birth - 1) // 12
        table["cohort"] = five_years(table["birth_year"])
    for role in _COVARIATES:
        values = recode.find(role)
        if values is not None and role == "district" and "state" in table:
            labels = recode.labels.get(str(values.name), {})
            table[role] = districts(values, labels, _round(recode), table["state"])
        elif values is not None:
            table[role] = _readable(recode, values, role)
    return table


def _readable(recode: Recode, values: pd.Series, key: str) -> pd.Series:
    variable = str(values.name)
    labels = recode.labels.get(variable, {})
    if standard := STANDARD.get(variable.removeprefix("m")):
        labels = labels | standard
    places = {s for role in ("state", "district") for v in ROLES[role] for s in spellings(v)}
    place = key in ("state", "district") or variable in places | {"v101", "mv101"}
    own_codes = place or bool(standard) or key in _COVARIATES
    return covariate(values, labels, _round(recode) if own_codes else None, place=place)
