"""A fit as a description and arrays, and back.

Every key here is part of the file format. When the code's own names change, these stay.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nuptial_bayes._util.formula_syntax import formula_columns
from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.formulas import Encoder
from nuptial_bayes.inference.solution import Solution
from nuptial_bayes.likelihood.problem import Owned
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.parameter import Range
from nuptial_bayes.results.diagnostics import Diagnostics
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.proportions import MISFIT
from nuptial_bayes.sources.term import Nuisance
from nuptial_bayes.storage.effects import describe_effects, rebuild_effects
from nuptial_bayes.storage.netcdf import Arrays
from nuptial_bayes.storage.people import describe_people, rebuild_people
from nuptial_bayes.storage.values import pack, pack_table, unpack, unpack_table

_MATRIX = ("coefficient", "other_coefficient")
_SOLUTION = {
    "point": ("group", "coefficient"),
    "draws": ("chain", "draw", "group", "coefficient"),
    "loglik": ("group",),
    "steps": ("group",),
    "covariance": ("group", *_MATRIX),
    "naive_covariance": ("group", *_MATRIX),
    "misfit_covariance": ("group", "misfit", *_MATRIX),
    "misfit_dof": ("group", "misfit"),
    "flat": ("group", *_MATRIX),
    "borrowed": ("area",),
}
_SAMPLER = "sampler_"
_ENCODER = {name: name for name in ("formula", "categories", "transforms", "names")}
_ENCODER |= {"level": "intercept", "centre": "centre", "scale": "scale"}


class Saved(NamedTuple):
    """A fit without its data."""

    model: Curve
    state: State
    diagnostics: Diagnostics
    priors: dict[str, Range]


def describe(saved: Saved) -> tuple[dict[str, Any], Arrays]:
    """All that is saved of a fit."""
    model, state, diagnostics, priors = saved
    arrays = {name: (dims, getattr(state.solution, name)) for name, dims in _SOLUTION.items()}
    people, sizes = describe_people(state)
    arrays |= {"oldest": (("pattern",), state.oldest), **sizes}
    for name, values in state.solution.sampler.items():
        arrays[_SAMPLER + name] = ("chain", "draw", "group"), values
    description = {
        "method": state.method,
        "model": pack(model),
        "fitted_model": pack(state.layout.curve),
        "level_cancels": bool(state.ever_cancels),
        "assumed_until": state.assumed_until,
        "formulas": [
            {k: pack(getattr(e, field)) for k, field in _ENCODER.items()}
            for e in state.layout.encoders
        ],
        "coefficients": state.layout.names,
        "misfits": [source for source, parameter in state.nuisance if parameter == MISFIT],
        "pooling": None,
        "groups": pack_table(state.labels),
        "patterns": pack_table(state.patterns),
        "priors": pack(priors),
        "fingerprint": state.fingerprint,
        **people,
        "diagnostics": {
            "reasons": pack(diagnostics.rows.index),
            "rows": pack_table(diagnostics.rows),
            "groups": pack_table(diagnostics.groups),
            "warnings": diagnostics.warnings,
        },
    }
    if diagnostics.shares is not None:
        description["check"] = pack_table(diagnostics.shares)
    if state.pooling is not None:
        description["effects"] = describe_effects(state.pooling)
    if len(description["misfits"]) < len(state.nuisance):
        description["nuisance"] = pack(
            [[source, *parameter] for source, parameter in state.nuisance]
        )
    return description, {name: pair for name, pair in arrays.items() if pair[1] is not None}


def rebuild(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> Saved:
    """The fit that `describe` was given, less its data."""
    encoders = [
        Encoder(**{field: unpack(e[k]) for k, field in _ENCODER.items()})
        for e in description["formulas"]
    ]
    for encoder in encoders:
        formula_columns(encoder.formula)
    layout = Layout(unpack(description["fitted_model"]), encoders)
    notes = description["diagnostics"]
    nuisance = [Owned(name, MISFIT) for name in description["misfits"]]
    if "nuisance" in description:
        nuisance = [Owned(name, Nuisance(*rest)) for name, *rest in unpack(description["nuisance"])]
    sampler = {k.removeprefix(_SAMPLER): v for k, v in arrays.items() if k.startswith(_SAMPLER)}
    state = State(
        method=description["method"],
        layout=layout,
        pooling=rebuild_effects(description, layout),
        solution=Solution(**{k: arrays[k] for k in _SOLUTION if k in arrays}, sampler=sampler),
        labels=unpack_table(description["groups"]),
        patterns=unpack_table(description["patterns"]),
        oldest=arrays["oldest"],
        people=rebuild_people(description, arrays),
        nuisance=nuisance,
        ever_cancels=description["level_cancels"],
        assumed_until=float(description.get("assumed_until", 0)),
        fingerprint=description["fingerprint"],
    )
    _check_arrays(state, description["coefficients"], arrays)
    rows = unpack_table(notes["rows"]).set_axis(pd.Index(unpack(notes["reasons"])))
    shares = unpack_table(description["check"]) if "check" in description else None
    diagnostics = Diagnostics(rows, unpack_table(notes["groups"]), notes["warnings"], shares)
    return Saved(unpack(description["model"]), state, diagnostics, unpack(description["priors"]))


def _check_arrays(state: State, coefficients: list[str], arrays: dict[str, np.ndarray]) -> None:
    """Refuse arrays that would be read under the wrong names."""
    width = len(state.layout.names) if state.pooling is None else state.pooling.size
    sizes = dict.fromkeys(_MATRIX, width + len(state.nuisance))
    sizes |= {"group": len(state.labels), "misfit": len(state.error_scales)}
    fitting = [
        sizes.get(dim, size) == size
        for name, dims in _SOLUTION.items()
        if name in arrays
        for dim, size in zip(dims, arrays[name].shape, strict=True)
    ]
    if state.layout.names != coefficients or not all(fitting):
        raise ValueError("its arrays are not those of its model")
