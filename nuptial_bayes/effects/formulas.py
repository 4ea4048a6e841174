"""The columns that a formula makes."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nuptial_bayes._util.counted_transforms import learn_from_counts
from nuptial_bayes._util.formula_syntax import formula_columns
from nuptial_bayes._util.limits import check_limit
from nuptial_bayes._util.validation import column, refuse_unseen
from nuptial_bayes.errors import DataError

if TYPE_CHECKING:
    from formulaic import ModelSpec

_FEW_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Encoder:
    """A formula with what it learnt from the data: levels, transforms, centres and scales.

    Columns come out centred and scaled, so that priors and tolerances mean the same for any
    covariate. ``intercept`` marks those that stand for the constant, which are left as they are.
    """

    formula: str
    categories: dict[str, list[Any]]
    transforms: dict[str, Any]
    names: list[str]
    intercept: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(cls, formula: str, table: pd.DataFrame, counts: np.ndarray) -> "Encoder":
        """Learn from covariate patterns, each of which stands for ``counts`` rows."""
        if formula == "1":
            return cls(formula, {}, {}, ["Intercept"], np.ones(1, bool), np.zeros(1), np.ones(1))
        _check_size(formula, table)
        matrix, spec = _evaluate(formula, table, {}, {})
        if any(state for name, state in spec.transform_state.items() if name[:2] != "C("):
            # Means and knots are those of the rows, as they would be without the reduction.
            learnt = _learn_transforms(formula, table, counts, spec.transform_state)
            matrix, spec = _evaluate(formula, table, {}, learnt)
        categories = {
            factor: pd.Index(state["categories"]).tolist()
            for factor, (_, state) in spec.encoder_state.items()
            if "categories" in state
        }
        binary = np.asarray(np.isin(matrix, (0, 1)).all(axis=0))
        intercept = np.zeros(matrix.shape[1], bool)
        for columns in spec.term_slices.values():
            if binary[columns].all() and (matrix[:, columns].sum(axis=1) == 1).all():
                intercept[columns] = True
                break
        centre = np.where(intercept | ~intercept.any(), 0, matrix.mean(axis=0))
        spread = np.sqrt(np.mean((matrix - centre) ** 2, axis=0))
        scale = np.where(binary | (np.ptp(matrix, axis=0) == 0), 1, 2 * spread)
        names = list(spec.column_names)
        return cls(formula, categories, dict(spec.transform_state), names, intercept, centre, scale)

    def encode(self, table: pd.DataFrame) -> np.ndarray:
        """The centred and scaled columns for a table of covariates."""
        if self.formula == "1":
            return np.ones((len(table), 1))
        for name in formula_columns(self.formula):
            values = column(table, name, "the covariates")
            for factor, levels in self.categories.items():
                if factor in (name, f"C({name})") or factor.startswith(f"C({name},"):
                    refuse_unseen(values, levels)
        matrix, spec = _evaluate(self.formula, table, self.categories, self.transforms)
        if list(spec.column_names) != self.names:
            raise DataError(
                f"The covariates of {self.formula!r} do not have the types that the fit saw. "
                "Give numbers where it had numbers, and text where it had text."
            )
        return (matrix - self.centre) / self.scale


def _learn_transforms(
    formula: str, table: pd.DataFrame, counts: np.ndarray, states: dict[str, Any]
) -> dict[str, Any]:
    """From repeated rows if they are few, since that is sure to suit every transform."""

    def values(expression: str) -> np.ndarray:
        return _evaluate(f"0 + I({expression})", table, {}, {})[0]

    if counts.sum() > _FEW_ROWS and (learnt := learn_from_counts(states, values, counts)):
        return learnt
    way_out = f"Compute the transforms of {formula!r} as columns first."
    check_limit("people's rows for a transform to learn from", counts.sum(), way_out)
    rows = table.loc[table.index.repeat(counts), list(formula_columns(formula))]
    return _evaluate(formula, rows, {}, {})[1].transform_state


def _check_size(formula: str, table: pd.DataFrame) -> None:
    """Refuse an identifier used as a factor before its columns are made."""
    from formulaic import Formula

    def width(factor: Any) -> int:
        if factor.eval_method.value == "literal":
            return 1
        quoted = (
            f"`{factor.expr}`" if factor.eval_method.value == "lookup" else f"{{{factor.expr}}}"
        )
        used = [table[name] for name in formula_columns(quoted)]
        named = factor.expr.startswith("C(")
        return max([1] + [x.nunique() for x in used if named or x.dtype.kind not in "iuf"])

    terms: Any = Formula(formula)
    count = sum(math.prod(map(width, term.factors)) for term in terms)
    way_out = f"Group the levels in {formula!r}, or give areas to pool= instead."
    check_limit("coefficients", count, way_out)
    check_limit("entries in the design matrix", count * len(table), way_out)


def _evaluate(
    formula: str, table: pd.DataFrame, categories: dict[str, list[Any]], transforms: dict[str, Any]
) -> "tuple[np.ndarray, ModelSpec]":
    from formulaic import Formula, ModelSpec
    from formulaic.errors import DataMismatchWarning, FormulaicError
    from formulaic.parser.types import Factor

    data = table[list(formula_columns(formula))].reset_index(drop=True)
    known = {
        name: pd.Categorical(np.asarray(data[name]), categories[name])
        for name in data
        if name in categories
    }
    text = {
        name: data[name].astype(object)
        for name in data
        if isinstance(data[name].dtype, pd.StringDtype)
    }
    spec = ModelSpec(
        formula=Formula(formula),
        output="numpy",
        na_action="ignore",
        transform_state=dict(transforms),
        encoder_state={
            factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for factor, levels in categories.items()
        },
    )
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            result: Any = spec.get_model_matrix(data.assign(**(text | known)), context={})
            matrix = np.asarray(result, float)
    except DataMismatchWarning as error:
        raise DataError(f"The formula {formula!r} met an unseen level: {error}") from error
    except (FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"Cannot evaluate the formula {formula!r}: {error}") from error
    bad = ~np.isfinite(matrix)
    if bad.any():
        name = result.model_spec.column_names[bad.any(axis=0).argmax()]
        raise DataError(
            f"The term {name!r} of {formula!r} is not finite at "
            f"{data[bad.any(axis=1)].iloc[0].to_dict()}. Correct those values, or change the term."
        )
    return matrix, result.model_spec
