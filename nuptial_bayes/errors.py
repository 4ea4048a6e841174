"""The exceptions and warnings that the package raises."""

import inspect
import os
import warnings
from types import FrameType


class DataError(ValueError):
    """The input cannot be used as given. The message names the cause and the way out."""


class FitError(RuntimeError):
    """The data cannot answer what was asked of them. The message says what to try."""


class IdentificationWarning(UserWarning):
    """The data say little or nothing about part of a result."""


class ConvergenceWarning(UserWarning):
    """An optimiser or sampler did not reach an answer that can be trusted."""


class MisfitWarning(UserWarning):
    """A fit is further from its own data than chance allows, and by enough to matter."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the caller's own line, outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
