"""Writing tables and figures, each whole or not at all."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nuptial_bayes._util.atomic import replacing
from nuptial_bayes.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What a spreadsheet takes for the start of a formula, in ASCII or full width.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")


class Folder:
    """Where a command writes. Without a path it writes nothing."""

    def __init__(self, path: str | None, figures: str) -> None:
        self.path, self.figures = None if path is None else Path(path), figures
        self.written: list[str] = []
        if self.path is not None:
            require_writable(self.path)

    def file(self, name: str) -> Path:
        """The place for a file that is about to be written."""
        assert self.path is not None
        self.path.mkdir(parents=True, exist_ok=True)
        self.written.append(name)
        return self.path / name

    def table(self, name: str, table: pd.DataFrame) -> None:
        if self.path is not None:
            with replacing(self.file(f"{name}.csv")) as file:
                file.write(as_csv(table).encode())

    def figure(self, name: str, draw: Callable[..., Any], height: float = 4.2) -> None:
        """Call ``draw`` with new axes as ``ax``, and write its figure."""
        if self.path is not None and self.figures != "none":
            figure = new_figure(6.4, height)
            draw(ax=figure.subplots())
            write_figure(figure, self.file(f"{name}.{self.figures}"))

    def report(self) -> str:
        return f"Wrote to {self.path}: {', '.join(self.written)}" if self.written else ""


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, before a long fit and not after."""
    existing = next(p for p in (folder.absolute(), *folder.absolute().parents) if p.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise DataError(f"Cannot write in {str(existing)!r}. Give another place with --out.")


def as_csv(table: pd.DataFrame) -> str:
    """A table in which text that a spreadsheet would run has an apostrophe before it."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = table.set_axis(range(table.shape[1]), axis=1)
    for place in (place for place in safe if safe[place].dtype.kind == "O"):
        safe[place] = safe[place].astype(object).map(inert)
    for place in (place for place in safe if safe[place].dtype.kind == "f"):
        safe[place] += 0.0  # A share of -0.0 is written as 0.0.
    # With CRLF, as in RFC 4180, a label that holds either character is quoted.
    return safe.to_csv(index=False, header=list(map(inert, table)), lineterminator="\r\n")


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def write_figure(figure: "Figure", path: Path) -> None:
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
