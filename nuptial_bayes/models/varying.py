"""Covariates that change with age."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes._util.validation import first_few, refuse_unseen
from nuptial_bayes.errors import DataError


@dataclass(frozen=True)
class Capped:
    """A level reached by the interview, which could not have been reached when young.

    ``Capped({15: 1, 18: 2})`` holds a covariate at 1 or less below age 15, and at 2 or less
    below 18 (Kulathinal and others 2021, section 6.1).

    Parameters
    ----------
    caps
        The highest level below each exact age. For a categorical column, give the level or its
        position from 0; the categories must be in rising order.
    """

    caps: Mapping[float, Any] | tuple[tuple[float, Any], ...]

    def __post_init__(self) -> None:
        caps = dict(self.caps) if isinstance(self.caps, Mapping | tuple | list) else {}
        if not caps or not all(isinstance(age, Real) and np.isfinite(age) for age in caps):
            raise DataError(f"Capped needs ages and levels, such as {{15: 1}}, not {self.caps!r}.")
        object.__setattr__(self, "caps", tuple(sorted(caps.items())))

    @property
    def ages(self) -> list[float]:
        return list(dict(self.caps))

    def at(self, age: float, values: pd.Series, order: list[Any] | None) -> pd.Series:
        """The column as it stood at an age. ``order`` lists its levels, unless it is numeric."""
        if order is not None:
            refuse_unseen(values, order)
            values = values.astype(object).astype(pd.CategoricalDtype(order))
        for cap in (cap for below, cap in dict(self.caps).items() if age < below):
            if order is None and isinstance(cap, Real) and values.dtype.kind in "iuf":
                values = pd.Series(
                    np.minimum(values.to_numpy(), np.asarray(cap)), values.index, name=values.name
                )
            elif order is not None and (cap in order or cap in range(len(order))):
                top = order.index(cap) if cap in order else int(cap)
                values = values.mask(values.isin(order[top + 1 :]), order[top])
            else:
                raise DataError(
                    f"Column {values.name!r} (levels {first_few(values.unique())}) cannot be "
                    f"capped at {cap!r}. Make it numeric, or a Categorical in rising order."
                )
        return values

    def __repr__(self) -> str:
        return f"Capped({dict(self.caps)})"


@dataclass(frozen=True)
class Until:
    """A covariate that is 1 until an exact age and 0 from then on, such as being at school.

    Parameters
    ----------
    column
        The column of that age, in years. For someone whose spell had not ended by the interview,
        give any age from then on, or infinity.
    """

    column: str
