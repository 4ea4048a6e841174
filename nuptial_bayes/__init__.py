"""At what ages do people first marry, and how sure can we be?"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from nuptial_bayes import curves
from nuptial_bayes.checks.selection import compare_models
from nuptial_bayes.errors import ConvergenceWarning, DataError, FitError, IdentificationWarning
from nuptial_bayes.fitting import fit
from nuptial_bayes.io import read_census, read_dhs, read_table
from nuptial_bayes.models import (
    Capped,
    CoaleMcNeil,
    Hernes,
    LogGamma,
    Logistic,
    LogitRelational,
    Lognormal,
    PiecewiseHazard,
    Pool,
    Until,
)
from nuptial_bayes.observed.indicators import dhs_indicators
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.results.comparison import Comparison, compare
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.fit import Fit
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.life_table import LifeTable
from nuptial_bayes.sources.survey.source import Survey
from nuptial_bayes.storage import load

if TYPE_CHECKING:
    from nuptial_bayes import datasets, demography, plots, simulate

__version__ = "0.1.0"
__all__ = [
    "Capped",
    "Census",
    "CoaleMcNeil",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "Estimate",
    "Fit",
    "FitError",
    "Hernes",
    "IdentificationWarning",
    "LifeTable",
    "LogGamma",
    "Logistic",
    "LogitRelational",
    "Lognormal",
    "PiecewiseHazard",
    "Pool",
    "Schedule",
    "Survey",
    "Until",
    "compare",
    "compare_models",
    "curves",
    "datasets",
    "demography",
    "dhs_indicators",
    "fit",
    "load",
    "observed",
    "plots",
    "read_census",
    "read_dhs",
    "read_table",
    "simulate",
]


def __getattr__(name: str) -> ModuleType:
    # These load when first used, so that the import does not wait for matplotlib.
    if name in ("datasets", "demography", "plots", "simulate"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
