"""From formulas for marriage and leaving school to the chain's predictors and its schedule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from nuptial_bayes._util.limits import check_limit
from nuptial_bayes.demography.school_chain import MOVES, Exposure, years_in_bands
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.formula import Encoder, formula_columns
from nuptial_bayes.models.hazard import PiecewiseHazard
from nuptial_bayes.models.layout import Layout
from nuptial_bayes.results.draws import Curves, in_blocks

# For each hazard: the state that it may depend on, and that state's value in each of its moves.
_STATES = {"marriage": ("at_school", (1, 0)), "leaving": ("married", (0, 1))}
_NOBODY = -80.0  # The logit that stands for a share of 0.


def _in_both_states(table: pd.DataFrame, process: str) -> pd.DataFrame:
    name, values = _STATES[process]
    return pd.concat([table.assign(**{name: value}) for value in values], ignore_index=True)


@dataclass(frozen=True, eq=False)
class SchoolModel:
    """The coefficients of the two hazards, and then those of being out of school at the start."""

    layouts: dict[str, Layout]
    out_of_school: Encoder | None
    edges: np.ndarray  # Of the bands in which both hazards are constant.

    @staticmethod
    def columns(marriage: Any, leaving: Any, out_of_school: Any) -> list[str]:
        """Check the three parts, and list the columns that they need."""
        if not isinstance(out_of_school, str):
            raise DataError(f"out_of_school must be a formula, such as '1', not {out_of_school!r}.")
        used = list(formula_columns(out_of_school))
        for (process, (state, _)), hazard in zip(_STATES.items(), (marriage, leaving), strict=True):
            if not isinstance(hazard, PiecewiseHazard) or hazard.varying:
                raise DataError(
                    f"{process} must be a hazard without varying=, such as "
                    f"nb.PiecewiseHazard({state!r}, breaks=[10, 15, 18, 50]), not {hazard!r}."
                )
            used += [name for name in formula_columns(hazard.formula) if name != state]
        if {"at_school", "married"} & set(used):
            raise DataError(
                "Only the formula of marriage may use at_school, and only that of leaving may use "
                "married. Rename a column of your own that has one of these names."
            )
        if marriage._window != leaving._window:
            raise DataError(
                "marriage and leaving must have the same first and last break, but they have "
                f"{marriage.breaks} and {leaving.breaks}."
            )
        return list(dict.fromkeys(used))

    @classmethod
    def learn(
        cls,
        marriage: PiecewiseHazard,
        leaving: PiecewiseHazard,
        out_of_school: str | None,
        patterns: pd.DataFrame,
        counts: np.ndarray,
    ) -> "SchoolModel":
        layouts = {
            process: Layout(h, h._learn(_in_both_states(patterns, process), np.tile(counts, 2)))
            for process, h in zip(_STATES, (marriage, leaving), strict=True)
        }
        start = None if out_of_school is None else Encoder.learn(out_of_school, patterns, counts)
        return cls(layouts, start, np.union1d(marriage.breaks, leaving.breaks).astype(float))

    @property
    def names(self) -> pd.MultiIndex:
        pairs = [(process, n) for process, layout in self.layouts.items() for n in layout.names]
        if self.out_of_school:
            pairs += [("out_of_school", name) for name in self.out_of_school.names]
        return pd.MultiIndex.from_tuples(pairs, names=["process", "parameter"])

    @property
    def to_raw(self) -> np.ndarray:
        """The matrix that undoes the centring and scaling."""
        blocks = [layout.to_raw for layout in self.layouts.values()]
        if e := self.out_of_school:
            blocks.append((np.eye(len(e.names)) - np.outer(e.level, e.centre)) / e.scale)
        return block_diag(*blocks)

    @property
    def start(self) -> np.ndarray:
        """Rates of 0.15 a year, no effects, and even odds."""
        levels = np.concatenate([layout.is_level for layout in self.layouts.values()])
        return np.pad(np.log(0.15) * levels, (0, len(self.names) - len(levels)))

    @property
    def offset(self) -> np.ndarray:
        rates = np.zeros(len(MOVES) * (len(self.edges) - 1))
        return np.append(rates, 0 if self.out_of_school else _NOBODY)

    def jacobian(self, table: pd.DataFrame) -> np.ndarray:
        """(rows, predictors, coefficients). The predictors are linear in the coefficients."""
        shape, bands = (len(table), len(self.offset), len(self.names)), len(self.edges) - 1
        way_out = "Round or group continuous covariates."
        check_limit("entries in the design matrix", float(np.prod(shape)), way_out)
        result, first, move = np.zeros(shape), 0, 0
        for process, layout in self.layouts.items():
            own = layout.design(_in_both_states(table, process)).jacobian()
            band = np.searchsorted(layout.model._knots(), self.edges[:-1], side="right") - 1
            for part in np.split(own[:, band], 2):
                result[:, move * bands : (move + 1) * bands, first : first + part.shape[2]] = part
                move += 1
            first += len(layout.names)
        if self.out_of_school:
            result[:, -1, first:] = self.out_of_school.encode(table)
        return result


class ChainCurves(Curves):
    """Draws of the share married, whatever the schooling, for each row of a table."""

    def __init__(self, model: SchoolModel, table: pd.DataFrame, sample: np.ndarray) -> None:
        self.offset, self.jacobian, self.sample = model.offset, model.jacobian(table), sample
        self.draws, self.knots, self.end = len(sample) - 1, model.edges, float(model.edges[-1])

    def married(self, groups: np.ndarray, ages: np.ndarray) -> np.ndarray:
        def block(places: np.ndarray) -> np.ndarray:
            eta = self.offset + np.inner(self.sample, self.jacobian[groups[places]])
            at = ages if ages.ndim == 1 else ages[:, places]
            years = years_in_bands(self.knots[0], at, self.knots)
            return Exposure(eta[:, :, None], years).married()

        size = len(self.sample) * ages.shape[-1] * len(self.offset)
        return in_blocks(block, np.arange(len(groups)), size)
