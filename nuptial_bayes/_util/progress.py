"""A progress bar that appears only when work takes a while."""

import importlib
import warnings

from tqdm import TqdmWarning, tqdm


def progress_bar(show: bool, title: str, total: int | None, unit: str, delay: float = 3) -> tqdm:
    """A bar on standard error. It is plain text, which notebooks show without widgets."""
    return tqdm(
        total=total, desc=title, unit=f" {unit}", disable=not show, delay=delay, mininterval=0.5
    )


def import_numpyro() -> None:
    """Load NumPyro without its warning that notebook widgets are absent: our bars need none."""
    with warnings.catch_warnings(action="ignore", category=TqdmWarning):
        importlib.import_module("numpyro")
