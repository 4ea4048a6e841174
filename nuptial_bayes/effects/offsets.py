"""How far each source's timing of marriage lies from that of a reference."""

from collections.abc import Sequence
from typing import TypeAlias

from nuptial_bayes._util.validation import first_few
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.sources.base import Source, source_names
from nuptial_bayes.sources.term import OFFSET, Nuisance

Reference: TypeAlias = str | Source | Sequence[str | Source] | None


def other_than(reference: Reference, sources: Sequence[Source]) -> list[str]:
    """The names of the sources that get an offset."""
    if reference is None:
        return []
    names, chosen = source_names(sources), set()
    for one in reference if isinstance(reference, list | tuple) and reference else [reference]:
        pairs = zip(names, sources, strict=True)
        found = {n for n, source in pairs if one is source or (isinstance(one, str) and one == n)}
        if not found:
            raise DataError(
                f"reference must be one of the fit's sources, or its name, not {one!r:.60}. They "
                f"are called {first_few(names, 12)}."
            )
        chosen |= found
    if len(chosen) == len(names):
        raise DataError("Every source is a reference, so none has an offset. Leave reference= out.")
    return [name for name in names if name not in chosen]


def offset_of(curve: Curve) -> Nuisance:
    """In the units of the curve's timing, with half the prior range of a covariate's effect."""
    most = curve.directions().parameters[0].half_effect
    return Nuisance(OFFSET, (-most, most), 0.0)
