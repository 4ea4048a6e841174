"""Everything that a fit knows without its data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nuptial_bayes._util.links import LOG, LOGIT, Link
from nuptial_bayes.inference.solution import Solution
from nuptial_bayes.models.effects import Effects
from nuptial_bayes.models.layout import Layout


@dataclass(frozen=True, eq=False)
class State:
    """A solution with the names and structure that give it meaning.

    Attributes
    ----------
    labels
        The groups of ``by=``; one row with no columns for any other fit.
    patterns, oldest, sizes
        The covariates that the fit saw, the oldest age reached in each and their weighted numbers.
    misfits
        The names of the censuses that have a misfit scale.
    level_cancels
        Whether the layout's model has ``ever`` fixed at 1 only because it cancels from the data.
    assumed_until
        The age before which the model has no marriages although the data may; 0 if there is none.
    fingerprint
        A digest of the data's cells.
    """

    method: str
    layout: Layout
    effects: Effects | None
    solution: Solution
    labels: pd.DataFrame
    patterns: pd.DataFrame
    oldest: np.ndarray
    sizes: np.ndarray | None
    misfits: list[str]
    level_cancels: bool
    fingerprint: str
    assumed_until: float

    @cached_property
    def sample(self) -> np.ndarray:
        """The point and then all draws: (1 + draws, groups, coefficients)."""
        point, draws = self.solution.point, self.solution.draws
        sample = np.concatenate([point[None], draws.reshape(-1, *point.shape)])
        self.solution.draws = sample[1:].reshape(draws.shape)  # So that memory holds one copy.
        return sample

    def report(self, theta: np.ndarray) -> tuple[list[str], list[Link], np.ndarray]:
        """The reported parameters: names, links, and values (last axis) on the links' scales."""
        names, links, values = self.layout.report(theta)
        if self.level_cancels:
            values[..., names.index("ever")] = np.nan
        more: dict[str, tuple[Link, np.ndarray]] = {}
        if self.effects is not None:
            logs = np.moveaxis(self.effects.split(theta)[3], -1, 0)
            more = {name: (LOG, x) for name, x in zip(self.effects.scale_names, logs, strict=True)}
            if self.effects.areas.nodes:
                # BYM2 is stated as a total sd and the share of its variance that is spatial.
                spatial = more.pop(self.effects.scale_names[-1])[1]
                name = self.effects.scale_names[
                    self.effects.scales_of(len(self.effects.areas.tables) - 1)[0]
                ]
                own = more[name][1]
                with np.errstate(invalid="ignore"):
                    more[name] = LOG, np.logaddexp(2 * own, 2 * spatial) / 2
                more[name.replace("spread", "spatial_share", 1)] = LOGIT, 2 * (spatial - own)
        for i, name in enumerate(self.misfits, start=-len(self.misfits)):
            more[f"misfit[{name}]"] = LOG, theta[..., i]
        columns = [values, *(x[..., None] for _, x in more.values())]
        return (
            [*names, *more],
            links + [link for link, _ in more.values()],
            np.concatenate(columns, axis=-1),
        )

    def reported_draws(self) -> tuple[list[str], np.ndarray]:
        """The reported parameters on their own scales: (chains, draws, groups, parameters)."""
        names, links, values = self.report(self.solution.draws)
        return names, on_own_scales(links, values)


def on_own_scales(links: list[Link], values: np.ndarray) -> np.ndarray:
    """Undo the link of each parameter, along the last axis."""
    with np.errstate(over="ignore"):
        return np.stack([link.inverse(values[..., i]) for i, link in enumerate(links)], axis=-1)
