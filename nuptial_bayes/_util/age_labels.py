"""Age labels, such as "15-19" and "80+", as exact ages."""

import datetime
import re
import unicodedata
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.validation import refuse_rows

_OLDEST = 150
_AGE = r"(\d+(?:\.\d+)?)"
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d+[-/. ]+{_MONTH}(?:[-/. ]+\d+)?|{_MONTH}[-/. ]+\d+|\d+([-/.])\d+\1\d+(?:[ t][\d:]+)?"
)
_EXCEL_DAY = re.compile(r"[34]\d{4}(?:\.0)?")  # A date that has lost its format.
_UNITS = re.compile(r"\b(?:of age|aged?s?|old|from)\b|(?<![a-z])(?:years?|yrs?|y)(?![a-z])\.?")
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_MORE = "(?:over|above|older|more|up|upwards?)"
_LESS = "(?:under|below|younger|less)"


class _Group(NamedTuple):
    """A group as written. In a "range" or "over", the column decides what the bound means."""

    lower: float
    upper: float
    kind: Literal["exact", "range", "over", "right-closed"] = "exact"


def parse_age_groups(labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The exact ages that bound each row's group: from ``lower`` up to, but not at, ``upper``.

    A number is a single year. A range includes its last year ("15-19", "20-24") unless the next
    group starts there ("15-20", "20-25"). Where no group adjoins another, ranges include their
    last year unless all span a multiple of five years without it. An open group ends at infinity.
    """
    codes, distinct = pd.factorize(labels)
    refuse_rows(labels, codes < 0, "no age", "Fill in or drop those rows.")

    def refuse(bad: Any, problem: str, way_out: str) -> None:
        refuse_rows(labels, np.asarray(bad, bool)[codes], problem, way_out)

    refuse(
        [looks_like_date(label) or _EXCEL_DAY.fullmatch(str(label)) for label in distinct],
        "a date in place of an age group",
        "Excel turns labels such as 10-14 into dates. Format the column as text and retype them.",
    )
    parsed = [_parse(label) for label in distinct]
    refuse(
        [group is None for group in parsed],
        "a label that is not an age group",
        "Write groups as '15-19', '17', '<10' or '50+', and drop totals and unstated ages.",
    )
    groups = [group for group in parsed if group is not None]
    lower, upper = (np.array([group[end] for group in groups], float) for end in (0, 1))
    ranges, over, cut = (
        np.array([group.kind == kind for group in groups], bool)
        for kind in ("range", "over", "right-closed")
    )

    # pandas.cut makes (14, 19] of completed years; its (15, 20] could be 15-19 or 16-20.
    refuse(
        cut
        & ((lower > 0) & (lower % 5 != 4) | np.isin(np.nan_to_num(upper, posinf=4) % 5, range(4))),
        "an interval closed on the right, which is ambiguous for ages",
        "Pass right=False to pandas.cut, or write labels such as '15-19'.",
    )
    lower, upper = lower + (cut & (lower != 0)), upper + cut

    meets, precedes = np.isin(upper, lower[~over]), np.isin(upper + 1, lower)
    excludes = ranges & meets & ~precedes & (upper > lower)
    includes = ranges & (precedes & ~meets | (upper == lower))
    if excludes.any() and includes.any():
        refuse(
            min(excludes, includes, key=np.sum),
            "overlapping age groups, or a mix of the styles '15-19' and '15-20',",
            "Write all groups in one style, or pass each style as a separate source.",
        )
    in_fives = ((upper[ranges] - lower[ranges]) % 5 == 0).all()
    if includes.any() or not (excludes.any() or in_fives):
        upper = upper + ranges
    # "Over 49" follows 45-49, and so does "over 50".
    follows = np.isin(lower + 1, upper) | (lower % 5 == 4)
    lower = lower + (over & follows & ~np.isin(lower, upper))
    return lower[codes], upper[codes]


def age_label(lower: float, upper: float) -> str:
    """The usual label for the exact ages from ``lower`` up to ``upper``: "15-19", "17", "80+"."""
    if np.isinf(upper):
        return f"{lower:g}+"
    if lower % 1 or upper % 1:
        return f"[{lower:g}, {upper:g})"
    return f"{lower:g}" if upper == lower + 1 else f"{lower:g}-{upper - 1:g}"


def is_age_label(label: Any) -> bool:
    """Whether one label reads as an age or an age group."""
    return _parse(label) is not None


def looks_like_date(label: Any) -> bool:
    """Whether a label is a date, or text such as "Oct-14"."""
    if isinstance(label, datetime.date | np.datetime64):
        return True
    return _DATE.fullmatch(str(label).strip().lower()) is not None


def _parse(label: Any) -> _Group | None:
    if any(mark.isdigit() and not mark.isdecimal() for mark in str(label)):
        return None  # A raised footnote mark, which the next line would turn into a digit.
    text = unicodedata.normalize("NFKC", str(label)).lower().translate(_DASHES)
    group = _match(" ".join(_UNITS.sub(" ", text.replace("_", " ")).split()).strip("'\""))
    if group is None or group.lower > _OLDEST or _OLDEST < group.upper < np.inf:
        return None
    one_year = group.kind == "range" and group.lower == group.upper
    return group if group.lower < group.upper or one_year else None


def _match(text: str) -> _Group | None:
    if found := re.fullmatch(r"(\d+)(?:\.0+)?", text):
        return _Group(float(found[1]), float(found[1]) + 1)
    if found := re.fullmatch(rf"{_AGE} ?(?:-+|to|through|thru| ) ?{_AGE}", text):
        first, last = float(found[1]), float(found[2])
        if first % 1 == 0 and last % 1 > 0.85:  # "15-19.9" runs up to 20.
            return _Group(first, np.ceil(last))
        return _Group(first, last, "exact" if first % 1 or last % 1 else "range")
    if found := re.fullmatch(rf"{_AGE} ?(?:to|-|and) ?(?:<|{_LESS}(?: than)?) ?{_AGE}", text):
        return _Group(float(found[1]), float(found[2]))
    if found := re.fullmatch(
        rf"{_AGE} ?(?:\+|plus|(?:and|or|&) ?(?:{_MORE}|\+))|(?:>=|≥) ?{_AGE}", text
    ):
        return _Group(float(found[1] or found[2]), np.inf)
    if found := re.fullmatch(rf"(?:>|{_MORE}(?: than)?) ?{_AGE}", text):
        return _Group(float(found[1]), np.inf, "over")
    if found := re.fullmatch(rf"(?:<|{_LESS}(?: than)?) ?{_AGE}", text):
        return _Group(0, float(found[1]))
    if found := re.fullmatch(rf"(?:<=|≤) ?(\d+)|(\d+) ?(?:and|or|&) ?{_LESS}", text):
        return _Group(0, float(found[1] or found[2]) + 1)
    if found := re.fullmatch(r"up ?to (\d+)", text):
        return _Group(0, float(found[1]), "range")
    if found := re.fullmatch(rf"([\[(]) ?{_AGE} ?[,;] ?(\d+(?:\.\d+)?|inf) ?([\])])", text):
        first, last = float(found[2]), float(found[3])
        if found[4] == ")" or first % 1 or (np.isfinite(last) and last % 1):
            return _Group(first, last)
        return _Group(first, last + 1) if found[1] == "[" else _Group(first, last, "right-closed")
    return None
