"""Opening a saved fit."""

import os

from nuptial_bayes import storage
from nuptial_bayes.fitting.result import Fit
from nuptial_bayes.fitting.schooling import SchoolingFit
from nuptial_bayes.models.school_chain import SchoolChain


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or any earlier one.

    Nothing in the file is run as code. The fit gives the same summaries, and schedules for any
    covariates. It has no data, so what needs them, such as residuals, needs a new fit.

    Parameters
    ----------
    path
        The file.

    Raises
    ------
    DataError
        If the file is not a saved fit, is damaged, needs a newer release, or is of a `Curve`
        whose class has not been defined.
    """
    saved = storage.read(path)
    return (SchoolingFit if isinstance(saved.model, SchoolChain) else Fit)(*saved)
