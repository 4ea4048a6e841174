"""A simulated survey and census, and the ways in which people save such tables."""

import csv
import re

import numpy as np
import pandas as pd

_rng = np.random.default_rng(5)
_age, _wedding = _rng.integers(20, 50, 300), np.floor(12 + _rng.gamma(4, 2, 300))
SURVEY = pd.DataFrame(
    {
        "area": _rng.choice(["Bogotá", "Nariño"], 300),
        "age": _age,
        "age_at_marriage": np.where(
            (_wedding <= _age) & (_rng.random(300) < 0.9), _wedding, np.nan
        ),
        "weight": _rng.uniform(0.5, 2, 300).round(3),
    }
)
CENSUS = pd.DataFrame(
    {
        "area": "Bogotá",
        "age": [f"{age}-{age + 4}" for age in range(15, 50, 5)],
        "total": [12_345_678, 1_204_300, 998_120, 870_001, 64_000, 5_120, 950],
        "single": [9_876_543, 410_250, 121_007, 60_400, 3_500, 251, 44],
    }
)


def _plain(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def _grouped(table, mark, indian=False, **options):
    pattern = r"(?<=\d)(?=(\d\d)*\d{3}$)" if indian else r"(?<=\d)(?=(\d{3})+$)"
    whole = table.select_dtypes("integer").map(lambda n: re.sub(pattern, mark, str(n)))
    return _plain(table.assign(**whole), **options)


SPELLINGS = {
    "clean": _plain,
    "byte-order mark": lambda t: _plain(t).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: _plain(t, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: _plain(t).encode("utf-16-be"),
    "Windows-1252": lambda t: _plain(t).replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": lambda t: _plain(t).replace("\n", "\r"),
    "accents apart": lambda t: _plain(t).replace("á", "a\u0301", 1),
    "decimal commas": lambda t: _grouped(t, ".", sep=";", decimal=","),
    "Western thousands": lambda t: _grouped(t, ","),
    "Indian thousands": lambda t: _grouped(t, ",", indian=True),
    "spaced thousands": lambda t: _grouped(t, "\u202f", sep=";", decimal=","),
    "all quoted": lambda t: _plain(t, quoting=csv.QUOTE_ALL),
    "sep line": lambda t: "sep=;\n" + _plain(t, sep=";"),
    "title": lambda t: "Table 2: Women, by age, 2011\nExported,2024-01-05\n\n" + _plain(t),
    "units": lambda t: _plain(t).replace("\n", "\n,(years),-,-\n", 1),
    "column numbers": lambda t: _plain(t).replace("\n", "\n1,2,3,4\n", 1),
    "numbered note": lambda t: _plain(t) + "Total 15-49,,100,50\n(1) Provisional, see text\n",
    "blank rows": lambda t: _plain(t).replace("\n", "\n\n,,,\n  \n", 3),
    "footnotes": lambda t: _plain(t) + "Figures are provisional,,,\nSource: Census, 2011\n",
    "total": lambda t: _plain(t) + "Total,,100,50\n",
    "stray spaces": lambda t: _plain(t).replace(",", " ,\u00a0").replace("\n", " \n "),
    "trailing separator": lambda t: _plain(t).replace("\n", ",\n"),
    "NA": lambda t: _plain(t, na_rep="NA"),
    "dot": lambda t: _plain(t, na_rep="."),
}
