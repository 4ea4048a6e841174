"""Which census a sheet of table C-02 is from. The published workbooks do not print their year."""

import re
from collections.abc import Collection, Sequence

_TABLE_CODE = re.compile(r"C0[47]02A?")  # The first column of the main table and its appendix.
_YEAR = re.compile(r"\b(?:19|20)\d\d\b")


def census_year(heading: str, first_row: Sequence[str], columns: Collection[str]) -> int | None:
    """The year whose published layout the sheet has, unless its heading names another.

    2001 has a column for the tehsil, and counts the divorced with the separated. 2011 has no such
    column, and counts them apart.
    """
    if not any(map(_TABLE_CODE.fullmatch, first_row)):
        return None
    marks = {"subdistrict_code", "divorced_or_separated", "divorced", "separated"} & set(columns)
    if marks == {"subdistrict_code", "divorced_or_separated"}:
        year = 2001
    elif marks == {"divorced", "separated"}:
        year = 2011
    else:
        return None
    return year if set(_YEAR.findall(heading)) <= {str(year)} else None
