"""A model joined to the covariates that it was fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.links import IDENTITY, Link
from nuptial_bayes._util.validation import first_few
from nuptial_bayes.errors import FitError
from nuptial_bayes.models.base import Block, Model
from nuptial_bayes.models.design import Design
from nuptial_bayes.models.formula import Encoder


@dataclass(frozen=True, eq=False)
class Layout:
    """A model's coefficients. Fits work with centred and scaled ones, and report the raw ones."""

    model: Model
    encoders: list[Encoder]

    @cached_property
    def blocks(self) -> list[Block]:
        return self.model._blocks(self.encoders)

    @property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.names]

    @property
    def is_level(self) -> np.ndarray:
        return np.concatenate([block.level for block in self.blocks])

    @cached_property
    def to_raw(self) -> np.ndarray:
        """The matrix that undoes the centring and scaling."""
        return block_diag(*(block.to_raw for block in self.blocks))

    def design(self, table: pd.DataFrame) -> Design:
        size = len(table) * len(self.names) * len(self.encoders)
        check_limit("entries in the design matrix", size, "Round or group continuous covariates.")
        return self.model._design(self.encoders, table)

    def start(self, ages: np.ndarray, married: np.ndarray) -> np.ndarray:
        """Starting coefficients for each group, from its rough curve."""
        values, parts = self.model._start(ages, married), []
        for block in self.blocks:
            link, name = block.parameter.link, block.parameter.name
            usual = np.full(len(married), link.forward(np.array(block.parameter.prior)).mean())
            level = link.forward(values[name]) if name in values else usual
            parts.append(np.zeros((len(married), len(block.names))))
            parts[-1][:, block.level] = level.reshape(len(married), -1)
            if not block.level.any():
                parts[-1][:, 0] = 2 * level.reshape(len(married), -1)[:, 0]
        return np.concatenate(parts, axis=1)

    def report(self, theta: np.ndarray) -> tuple[list[str], list[Link], np.ndarray]:
        """The rows of a summary: names, links, and values (last axis) on the links' scales."""
        raw = np.moveaxis(theta[..., : len(self.names)] @ self.to_raw.T, -1, 0)
        names, links, values = zip(
            *self.model._report(dict(zip(self.names, raw, strict=True))), strict=True
        )
        return list(names), [link or IDENTITY for link in links], np.stack(values, axis=-1)

    def require_full_rank(self, design: Design) -> None:
        """Name the coefficients that no data on these patterns could tell apart."""
        values, vectors = np.linalg.eigh(design.gram())
        loose = np.abs(vectors[:, values < 1e-11 * values[-1]]).max(axis=1, initial=0) > 1e-6
        if loose.any():
            named = loose & ~self.is_level if (loose & ~self.is_level).any() else loose
            raise FitError(
                f"The design is singular: {first_few(np.array(self.names)[named], 8)} cannot be "
                "told apart from other terms. A covariate may be constant or repeat another, or a "
                "combination of levels may have no usable rows. Drop a term or merge levels."
            )
