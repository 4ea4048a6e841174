"""Schooling and marriage as one Markov chain (Kulathinal and others 2021, section 3.1)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from nuptial_bayes._util.formula_syntax import formula_columns
from nuptial_bayes._util.passage import passage
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.curve import Curve, Rough
from nuptial_bayes.models.hazard import PiecewiseHazard, banded_hazard, years_lived
from nuptial_bayes.models.parameter import Parameter
from nuptial_bayes.sources.base import Window

# For each hazard: the state that it may depend on, and that state's value in each of its stages.
_STATES = {"marriage": ("at_school", (1, 0)), "leaving": ("married", (0, 1))}
_OUT_OF_SCHOOL = Parameter("out_of_school", (-5, 5), effects=(-4, 4))  # Log odds.


class SchoolChain(Curve):
    """The share married, whatever the schooling. See `nuptial_bayes.demography.fit_schooling`.

    Each hazard has two stages, each with a predictor for every band in which both are constant.
    """

    marriage: PiecewiseHazard
    leaving: PiecewiseHazard
    out_of_school: str | float

    extrapolates = False

    def __post_init__(self) -> None:
        for process, (state, _) in _STATES.items():
            hazard = getattr(self, process)
            if not isinstance(hazard, PiecewiseHazard) or hazard.varying:
                raise DataError(
                    f"{process} must be a hazard without varying=, such as "
                    f"nb.PiecewiseHazard({state!r}, breaks=[10, 15, 18, 50]), not {hazard!r}."
                )
        if {"at_school", "married"} & set(self.columns):
            raise DataError(
                "Only the formula of marriage may use at_school, and only that of leaving may use "
                "married. Rename a column of your own that has one of these names."
            )
        if self.marriage.window != self.leaving.window:
            raise DataError(
                "marriage and leaving must have the same first and last break, but they have "
                f"{self.marriage.breaks} and {self.leaving.breaks}."
            )
        super().__post_init__()

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return *(
            banded_hazard(name, getattr(self, name).breaks) for name in _STATES
        ), _OUT_OF_SCHOOL

    def log_single(
        self, age: jax.Array, marriage: jax.Array, leaving: jax.Array, out_of_school: jax.Array
    ) -> jax.Array:
        edges = self.knots()[:, None, None]
        years = years_lived(age, edges[:-1], np.diff(edges, axis=0))
        rates = (*jnp.split(marriage, 2), jnp.split(leaving, 2)[0])
        at_school, out, leaves = (rate[:, None] * years for rate in rates)
        first = at_school + leaves
        earlier, so_far = jnp.cumsum(first, axis=0), jnp.cumsum(out, axis=0)
        # For a pupil, the chance of leaving in each band and of being single at the end.
        leavers = jnp.exp(first - earlier + so_far - so_far[-1]) * leaves * passage(first, out)
        starts_out = jax.nn.sigmoid(out_of_school)
        pupil = jnp.exp(-earlier[-1]) + leavers.sum(axis=0)
        return jnp.log(pupil + starts_out * (jnp.exp(-so_far[-1]) - pupil))

    def guess(self, rough: Rough) -> dict[str, np.ndarray]:
        return dict.fromkeys(_STATES, np.array(0.15))

    def setting(self, parameter: Parameter) -> str | float:
        own = getattr(self, parameter.name)
        return own.formula if parameter.elements else own

    def without_formulas(self) -> "SchoolChain":
        hazards = {name: getattr(self, name).with_settings(formula="1") for name in _STATES}
        return self.with_settings(**hazards, out_of_school="1")

    def coefficient_names(self, parameter: Parameter, columns: list[str]) -> list[str]:
        if parameter.elements:
            columns = getattr(self, parameter.name).coefficient_names(parameter, columns)
        return [f"{parameter.name}:{name}" for name in columns]

    @property
    def window(self) -> Window:
        return self.marriage.window

    def knots(self, constants: np.ndarray | None = None) -> np.ndarray:
        return np.union1d(self.marriage.breaks, self.leaving.breaks).astype(float)

    @property
    def columns(self) -> tuple[str, ...]:
        used = (
            list(formula_columns(self.out_of_school)) if isinstance(self.out_of_school, str) else []
        )
        for process, (state, _) in _STATES.items():
            used += [name for name in getattr(self, process).columns if name != state]
        return tuple(dict.fromkeys(used))

    def predictors(self, parameter: Parameter) -> tuple[np.ndarray, np.ndarray]:
        if not parameter.elements:
            return super().predictors(parameter)
        band = np.searchsorted(getattr(self, parameter.name).breaks, self.knots()[:-1], "right") - 1
        return np.tile(band, 2), np.arange(2).repeat(len(band))

    def stages(
        self, parameter: Parameter, table: pd.DataFrame, orders: Mapping[str, list[Any]]
    ) -> pd.DataFrame:
        if not parameter.elements:
            return table
        state, values = _STATES[parameter.name]
        return pd.concat([table.assign(**{state: value}) for value in values])
