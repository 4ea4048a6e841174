"""How results show themselves in a terminal and in a notebook."""

import html

import pandas as pd


def as_text(title: str, table: pd.DataFrame, index: bool = False) -> str:
    """A title over a table, for a terminal."""
    return f"{title}\n{table.to_string(index=index, max_rows=40, float_format='{:.4g}'.format)}"


def as_html(title: str, table: pd.DataFrame, index: bool = False) -> str:
    """A title over a table, for a notebook. Labels stay text, not markup or mathematics."""
    body = table.to_html(index=index, max_rows=40, float_format="{:.4g}".format, border=0)
    heading = html.escape(title).replace("\n", "<br>")
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{body}</div>'


def rows_used(rows: pd.DataFrame) -> str:
    """A line that says how many of each source's rows were used, from a fit's report of them."""
    used = rows.loc[["used", "rows"]].items()
    return "Rows used: " + "; ".join(f"{name} {n.iloc[0]:,} of {n.iloc[1]:,}" for name, n in used)
