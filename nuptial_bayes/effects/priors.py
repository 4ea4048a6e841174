"""Priors: normal on each link's scale, and stated as central 95% ranges in natural units."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nuptial_bayes._util.links import LINKS, Link
from nuptial_bayes._util.validation import first_few
from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.parameter import Range, linked_range
from nuptial_bayes.sources.term import Nuisance

_Z = 1.959963984540054


class Normal(NamedTuple):
    """A multivariate normal prior. A precision of zero is no prior at all."""

    mean: Any
    precision: Any

    @classmethod
    def flat(cls, size: int) -> "Normal":
        """No prior on so many coefficients, as for maximum likelihood."""
        return cls(np.zeros(size), np.zeros((size, size)))

    def log_density(self, theta: Any) -> Any:
        """Up to a constant, in NumPy or JAX."""
        return -0.5 * (((theta - self.mean) @ self.precision) * (theta - self.mean)).sum(axis=-1)

    def join(self, other: "Normal") -> "Normal":
        return Normal(np.r_[self.mean, other.mean], block_diag(self.precision, other.precision))


class Priors:
    """The defaults, overridden by the user's ranges. It records each range as it is used."""

    def __init__(self, given: Mapping[str, Range | float] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise DataError("priors must be a dict of 95% ranges, such as {'mean': (15, 30)}.")
        self.given = dict(given or {})
        self.used: dict[str, Range] = {}

    def coefficients(self, layout: Layout) -> Normal:
        """The prior of the centred and scaled coefficients."""
        prior = Normal(np.empty(0), np.empty((0, 0)))
        for block in layout.blocks.values():
            p = block.parameter
            moments, stated = np.empty((len(block.names), 2)), np.eye(len(block.names))
            for i, name in enumerate(block.names):
                link = p.scale if block.intercept[i] else p.effect_scale
                if name in self.given:
                    moments[i], stated[i] = self._normal(name, p.prior, link), block.to_raw[i]
                elif block.intercept[i]:
                    moments[i] = self._normal(p.name, p.prior, link)
                elif block.intercept.any():
                    moments[i] = self._normal(f"{p.name}_effects", p.effect_range, link)
                else:
                    raise DataError(f"A prior needs an intercept in the formula for {p.name}.")
            correlation = np.eye(len(block.names))
            if p.correlation is not None:
                correlation[np.ix_(block.intercept, block.intercept)] = p.correlation
            mean, sd = moments.T
            precision = stated.T @ (np.linalg.inv(correlation) / np.outer(sd, sd)) @ stated
            prior = prior.join(Normal(np.linalg.solve(stated, mean), precision))
        return prior

    def nuisance(self, owned: Sequence[tuple[str, Nuisance]]) -> Normal:
        """The prior of the sources' own parameters, on their links' scales."""
        moments = [self._normal(p.name, p.prior, LINKS[p.link]) for _, p in owned]
        mean, sd = np.reshape(moments, (-1, 2)).T
        return Normal(mean, np.diag(sd**-2))

    def spread(self, name: str, default: float) -> float:
        """The scale of the half-normal prior on an effect's sd, from its 95% limit."""
        most = self.given.get(name, default)
        if not (isinstance(most, Real) and 0 < most < np.inf):
            raise DataError(f"The prior {name!r} must be one positive number, not {most!r}.")
        self.used[name] = (0.0, float(most))
        return float(most) / _Z

    def refuse_unused(self) -> None:
        unused = [name for name in self.given if name not in self.used]
        if unused:
            raise DataError(
                f"This fit has no prior named {first_few(unused)}. It has "
                f"{first_few(self.used, 12)}, or takes the name of a coefficient."
            )

    def _normal(self, name: str, default: Range, link: Link) -> tuple[float, float]:
        given: Any = self.given.get(name, default)
        ends = linked_range(name, given, link, default)
        self.used[name] = (float(given[0]), float(given[1]))
        return ends.mean(), (ends[1] - ends[0]) / (2 * _Z)
