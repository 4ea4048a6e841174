"""The rows of a text file or a worksheet, as lists of text."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from nuptial_bayes._util.validation import first_few
from nuptial_bayes.errors import DataError
from nuptial_bayes.io.tables.files import File, damage_reported, require_few_cells

Row = list[str]

_LONGEST_LINE = 10_000_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def text_rows(file: File, encoding: str | None = None) -> tuple[Iterator[Row], str]:
    """The rows of a delimited file, read as they are asked for, and the delimiter."""
    with file.path.open("rb") as stream:
        start = stream.read(1 << 20)
    encoding = encoding or _encoding(start)
    try:
        sample = start.decode(encoding, "replace")
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    controls = len(re.findall("[\x01-\x08\x0e-\x19]", sample[:4096]))
    if controls > 4 or re.match(r"\s*(<[!?a-zA-Z]+[ >]|%PDF|[\[{]\s*[{\"])", sample):
        raise DataError(
            f"{file.name!r} is not a table in a known format (CSV, TSV, Excel, Stata, SPSS or "
            "Parquet). Open it in the program that made it, and save it as CSV."
        )
    delimiter = _delimiter(sample)
    return _split(file, encoding, delimiter), delimiter


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset:200:2].count(0) > len(start[:200]) / 3:
            return encoding
    return "utf-8"


def _delimiter(sample: str) -> str:
    """The mark that splits the most lines into the same number of cells."""
    if declared := re.match(r'\ufeff?"?sep=(.)"?[\r\n]', sample):
        return declared[1]
    lines = [line[:100_000] for line in re.split(r"[\r\n]+", sample, maxsplit=200)[:200]]

    def agreeing(mark: str) -> int:
        widths = Counter(len(next(csv.reader([line], delimiter=mark), [])) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    # On a tie the comma loses, since it also occurs within numbers.
    counts = {mark: agreeing(mark) for mark in "\t;|,"}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else ","


def _split(file: File, encoding: str, delimiter: str) -> Iterator[Row]:
    # Bytes that are not UTF-8 pass through, to be read as Windows-1252 cell by cell.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    with (
        file.path.open(encoding=encoding, errors=errors, newline="") as stream,
        file.progress_bar() as bar,
        damage_reported(file.name, csv.Error, UnicodeError),
    ):

        def lines() -> Iterator[str]:
            while line := stream.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise csv.Error(f"a line is longer than {_LONGEST_LINE:,} characters")
                bar.update(len(line))
                yield line

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        done = 0
        for row in reader:
            if reader.line_num > done + 1 and _swallows_rows(row, delimiter):
                raise DataError(
                    f"Line {done + 1} of {file.name!r} opens a quotation mark that swallows the "
                    "rows after it. Close or remove it."
                )
            done = reader.line_num
            yield row


def _swallows_rows(row: Row, delimiter: str) -> bool:
    """Whether a cell that spans lines holds what looks like further rows of the table."""
    least = max(len(row) - 1, 1)
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(
        len(re.findall(rf"{re.escape(delimiter)}(?! ?[a-z])", line)) >= least
        for line in later_lines
    )


def sheet_rows(file: File, sheet: str | int | None = None) -> dict[str, list[Row]]:
    """The rows of each sheet of a workbook, or of the one asked for."""
    sheets: dict[str, list[Row]] = {}
    cells = 0
    # Damage surfaces from these libraries as almost any exception.
    with damage_reported(file.name, Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        names = []
        for name, rows in (_xlsx if file.format == "xlsx" else _xls)(file):
            names.append(name)
            if sheet is None or sheet == len(names) - 1 or str(sheet).lower() == name.lower():
                sheets[name] = []
                for row in rows:
                    cells += len(row) + 1
                    require_few_cells(cells, file.name)
                    sheets[name].append([_text(value) for value in row])
    if not sheets:
        raise DataError(f"{file.name!r} has no sheet {sheet!r}. It has {first_few(names, 12)}.")
    for table in sheets.values():
        width = max(map(len, table), default=0)
        require_few_cells(width * len(table), file.name)
        for row in table:
            row.extend([""] * (width - len(row)))
    return sheets


def one_sheet(file: File, sheet: str | int | None) -> list[Row]:
    """The sheet asked for, or else the only one that holds a table."""
    sheets = sheet_rows(file, sheet)
    tables = [name for name, rows in sheets.items() if _holds_table(rows)]
    if len(tables) > 1:
        raise DataError(
            f"{file.name!r} has tables on several sheets: {first_few(tables, 12)}. "
            f"Choose one with nb.read_table(path, sheet={tables[0]!r})."
        )
    return sheets[tables[0]] if tables else max(sheets.values(), key=len)


def _holds_table(rows: list[Row]) -> bool:
    filled = (list(filter(None, row)) for row in islice(rows, 200))
    return sum(len(row) > 1 and any(cell[0].isdigit() for cell in row) for row in filled) > 1


def _xlsx(file: File) -> Iterator[tuple[str, Iterator[Any]]]:
    import openpyxl

    with zipfile.ZipFile(file.path) as archive:
        for member in archive.namelist():
            if "worksheets/" in member and (found := _UNCOMPUTED.search(archive.read(member))):
                raise DataError(
                    f"Cell {found[1].decode()} of {file.name!r} has a formula that was never "
                    "calculated. Open the workbook in a spreadsheet program and save it."
                )
    with file.path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # Some programs record a wrong size, which would hide rows.
            yield page.title, page.iter_rows(values_only=True)


def _xls(file: File) -> Iterator[tuple[str, Iterator[Any]]]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    with xlrd.open_workbook(file.path, logfile=io.StringIO()) as book:
        for page in book.sheets():
            yield page.name, ([value(cell) for cell in row] for row in page.get_rows())


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps the number 1.234 from being taken for a thousand.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)
