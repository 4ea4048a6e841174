"""A curve's parameters, with their links and default priors."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np

from nuptial_bayes._util.links import LINKS, LOG, Link
from nuptial_bayes._util.validation import require_choice
from nuptial_bayes.errors import DataError

Range = tuple[float, float]


@dataclass(frozen=True)
class Parameter:
    """A parameter of a `Curve`.

    Parameters
    ----------
    name
        What the curve's methods, its constructor and a fit's summary call it.
    prior
        The default prior, as a central 95% range on the parameter's own scale.
    link
        The scale on which covariates and areas act: ``"log"`` for a positive parameter, and
        ``"logit"`` for a share.
    effects
        The prior range of a covariate's effect: a difference or, under a link, a ratio or an odds
        ratio. By default it reaches two fifths of the width of ``prior`` either way.
    plausible
        An optimum outside this range is reported as a failure.
    elements
        Names that make the parameter a vector, along a first axis. Each element has an intercept,
        and a covariate moves all of them alike.
    """

    name: str
    prior: Range
    link: Literal["identity", "log", "logit"] = "identity"
    _: KW_ONLY
    effects: Range | None = None
    plausible: Range | None = None
    elements: tuple[str, ...] = ()
    # Whether the ends of ``plausible`` are fair answers, as a hazard of zero is.
    may_reach_bound: bool = field(default=False, repr=False)
    correlation: Any = field(default=None, repr=False, compare=False)  # Of elements' priors.

    def __post_init__(self) -> None:
        require_choice("link", self.link, ("identity", "log", "logit"))
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise DataError(f"A parameter needs a name such as 'mode', not {self.name!r}.")
        linked_range(self.name, self.prior, self.scale)

    @classmethod
    def ever(cls) -> "Parameter":
        """The share that ever marries, as a factor that the package applies to the curve."""
        return EVER

    @property
    def scale(self) -> Link:
        return LINKS[self.link]

    @property
    def effect_scale(self) -> Link:
        return LOG if self.link == "logit" else self.scale

    @property
    def effect_range(self) -> Range:
        reach = 0.4 * np.ptp(self.scale.forward(np.array(self.prior)))
        low, high = self.effect_scale.inverse(np.array([-reach, reach])).tolist()
        return self.effects or (low, high)

    @property
    def half_effect(self) -> float:
        """Half the reach of `effect_range`, on the link's scale."""
        return float(self.effect_scale.forward(self.effect_range[1])) / 2

    @property
    def usual(self) -> float:
        """The middle of the prior, on the link's scale."""
        return float(self.scale.forward(np.array(self.prior)).mean())


def linked_range(name: str, given: Any, link: Link, example: Range = (15, 30)) -> np.ndarray:
    """The ends of a prior's range on a link's scale."""
    ends = np.full(2, np.nan)
    if np.shape(given) == (2,) and np.asarray(given).dtype.kind in "iuf":
        with np.errstate(all="ignore"):
            ends = link.forward(np.asarray(given, float))
    if not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise DataError(
            f"The prior {name!r} must be a central 95% range of possible values, such as "
            f"{example}, not {given!r}."
        )
    return ends


MEAN = Parameter("mean", (12, 32), effects=(-8, 8), plausible=(0, 50))
SD = Parameter("sd", (2, 10), "log", effects=(0.5, 2), plausible=(0.3, 30))
EVER = Parameter(
    "ever", (0.6, 0.999), "logit", effects=(0.05, 20), plausible=(0, 0.995), may_reach_bound=True
)
