"""Where a pooled fit keeps each kind of coefficient, and how an area's are put together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nuptial_bayes._util.seeds import generator
from nuptial_bayes.models.base import Directions
from nuptial_bayes.models.design import Design
from nuptial_bayes.models.layout import Layout
from nuptial_bayes.models.pool import Areas


@dataclass(frozen=True, eq=False)
class Effects:
    """The order of a pooled fit's stored coefficients.

    They are the model's own, the shared trend, the spatial effect of each node, each level's
    blocks of effects, the logs of the scales, and the log misfits.
    """

    layout: Layout
    areas: Areas

    @cached_property
    def directions(self) -> Directions:
        return self.layout.model._directions()

    @cached_property
    def kinds(self) -> np.ndarray:
        return self.areas.kinds(len(self.directions.names))

    @cached_property
    def scale_names(self) -> list[str]:
        return self.areas.scale_names(self.directions)

    @property
    def fixed(self) -> int:
        """The number of coefficients that all areas share."""
        return len(self.layout.names) + len(self.directions.names) * self.areas.trend.shape[1]

    def scales_of(self, level: int) -> np.ndarray:
        """Which scale each effect of a level's block has."""
        return level * (self.kinds.max() + 1) + self.kinds

    def design(self, design: Design, table: pd.DataFrame) -> Design:
        return self.areas.widen(design, table, self.directions)

    def split(
        self, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], np.ndarray]:
        """Views of the shared coefficients, the spatial effects, the blocks and the log scales."""
        counts = [len(table) * len(self.kinds) for table in self.areas.tables]
        ends = np.cumsum([self.fixed, len(self.areas.nodes), *counts, len(self.scale_names)])
        fixed, spatial, *levels, scales, _ = np.split(theta, ends, axis=-1)
        return (
            fixed,
            spatial,
            [x.reshape(*x.shape[:-1], -1, len(self.kinds)) for x in levels],
            scales,
        )

    def locate(self, table: pd.DataFrame) -> np.ndarray:
        """For each row: its area at each level and its node on the map; -1 for a new one."""
        nodes = pd.Index(self.areas.nodes).get_indexer(table[self.areas.pool.levels[-1]])
        return np.column_stack([*self.areas.locate(table), nodes])

    def coefficients(
        self, theta: np.ndarray, table: pd.DataFrame, places: np.ndarray, key: str
    ) -> np.ndarray:
        """Each row's coefficients (1 + draws, rows, width), from the point and draws ``theta``.

        An area without data draws its effects from their prior, by its name and ``key``.
        """
        fixed, spatial, levels, log_scales = self.split(theta)
        names = list(self.areas.pool.levels)

        def fresh(row: int, depth: int, scales: np.ndarray) -> np.ndarray:
            area = [str(table[name].iloc[row]) for name in names[: depth + 1]]
            noise = generator(0, key, depth, area).standard_normal((len(theta), len(scales)))
            return noise * np.exp(log_scales[:, scales]) * (np.arange(len(theta)) > 0)[:, None]

        block = np.zeros((len(theta), len(table), len(self.kinds)))
        for depth, (effects, place) in enumerate(zip(levels, places.T, strict=False)):
            block += effects[:, place] * (place >= 0)[:, None]
            for row in np.flatnonzero(place < 0).tolist():
                block[:, row] += fresh(row, depth, self.scales_of(depth))
        if self.areas.nodes:
            block[..., 0] += spatial[:, places[:, -1]] * (places[:, -1] >= 0)
            for row in np.flatnonzero(places[:, -1] < 0).tolist():
                block[:, row, :1] += fresh(row, len(names), np.array([-1]))
        shared = np.broadcast_to(fixed[:, None], (*block.shape[:2], self.fixed))
        return np.concatenate([shared, block], axis=2)
