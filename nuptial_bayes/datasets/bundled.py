"""Reading the bundled CSV files, each of which opens with a line of credit."""

from importlib.resources import files

import pandas as pd


def read(name: str) -> pd.DataFrame:
    """A bundled table as it is stored."""
    with (files(__package__) / "tables" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#")


def read_by_age(name: str, keys: list[str], value: str = "proportion_single") -> pd.DataFrame:
    """A table stored with a column for each age, as a row for each age."""
    long = read(name).melt(keys, var_name="age", value_name=value, ignore_index=False)
    return long.dropna().sort_index(kind="stable").reset_index(drop=True)
