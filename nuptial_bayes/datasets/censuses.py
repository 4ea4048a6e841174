"""Published proportions single, and the standards made from them."""

import re
from typing import Literal

import pandas as pd

from nuptial_bayes._util.validation import require_choice
from nuptial_bayes.datasets.bundled import read_by_age
from nuptial_bayes.errors import DataError

_SPELLINGS = {
    "india1": "india_1",
    "indiai": "india_1",
    "india2": "india_2",
    "indiaii": "india_2",
    "japan": "japan",
}


def india_censuses(*, source: Literal["malaker", "guha_roy"] = "malaker") -> pd.DataFrame:
    """Proportions single in the eight censuses of India from 1901 to 1971.

    Parameters
    ----------
    source
        ``"malaker"`` is Table 2.1 of Malaker (1978): both sexes, ages 0-4 to 50-54.
        ``"guha_roy"`` is Guha Roy's Table 2: women, ages 10-14 to 45-49. They differ for 1951,
        which was published in ten-year groups, and by 0.001 for 1971.

    Returns
    -------
    pandas.DataFrame
        Columns ``year``, ``sex``, ``age`` and ``proportion_single``.
    """
    require_choice("source", source, ("malaker", "guha_roy"))
    name = "india_censuses" if source == "malaker" else "india_censuses_guha_roy"
    return read_by_age(name, ["year", "sex"])


def india_states_1961() -> pd.DataFrame:
    """Proportions single in 15 states of India in 1961, from Table 4.4 of Malaker (1978).

    Returns
    -------
    pandas.DataFrame
        Columns ``state``, ``sex``, ``age`` (10-14 to 45-49), ``proportion_single`` and ``year``.
    """
    return read_by_age("india_states_1961", ["state", "sex"]).assign(year=1961)


def japan_censuses() -> pd.DataFrame:
    """Proportions of women single in Japan in 1920 and 1960, from Guha Roy's Table 4.

    Returns
    -------
    pandas.DataFrame
        Columns ``year``, ``age`` (15-19 to 45-49) and ``proportion_single``.
    """
    return read_by_age("japan_censuses", ["year"])


def standard(name: str) -> pd.Series:
    """A standard schedule for the logit relational model, from Guha Roy's Tables 1 and 4.

    Parameters
    ----------
    name
        ``"india_1"`` (from the 1961 census), ``"india_2"`` (an average of 1901-71) or ``"japan"``.
        Spellings such as ``"India II"`` work too.

    Returns
    -------
    pandas.Series
        Proportions of women single, indexed by age group.
    """
    key = _SPELLINGS.get(re.sub(r"standard|[\W_]", "", str(name).lower()))
    if key is None:
        raise DataError(
            f"There is no bundled standard {name!r}. Choose 'india_1', 'india_2' or 'japan', "
            "or use your own Series of proportions single by age group."
        )
    table = read_by_age("standards", ["standard"])
    return table[table["standard"] == key].set_index("age")["proportion_single"].rename(key)
