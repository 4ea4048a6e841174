"""A fit as a description and arrays, and back.

Every key here is part of the file format. When the code's own names change, these stay.
"""

from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes.inference.solution import Solution
from nuptial_bayes.models.effects import Effects
from nuptial_bayes.models.formula import Encoder, formula_columns
from nuptial_bayes.models.layout import Layout
from nuptial_bayes.models.pool import Areas
from nuptial_bayes.results.diagnostics import Diagnostics
from nuptial_bayes.results.fit import Fit
from nuptial_bayes.results.state import State
from nuptial_bayes.storage.netcdf import Arrays
from nuptial_bayes.storage.values import pack, pack_table, unpack, unpack_table

_FEWEST_PEOPLE = 3  # The usual threshold for a cell of a published table.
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
}
_SAMPLER = "sampler_"
_ENCODER = ("formula", "categories", "transforms", "names", "level", "centre", "scale")


def describe(fit: Fit) -> tuple[dict[str, Any], Arrays]:
    """All that is saved of a fit."""
    state, diagnostics = fit._state, fit.diagnostics
    patterns, oldest, sizes = state.patterns, state.oldest, state.sizes
    if describes_individuals(fit):
        patterns, oldest, sizes = patterns.iloc[:0], oldest.max(keepdims=True), None
    arrays = {name: (dims, getattr(state.solution, name)) for name, dims in _SOLUTION.items()}
    arrays |= {"oldest": (("pattern",), oldest), "sizes": (("pattern",), sizes)}
    for name, values in state.solution.sampler.items():
        arrays[_SAMPLER + name] = ("chain", "draw", "group"), values
    description = {
        "method": state.method,
        "model": pack(fit.model),
        "fitted_model": pack(state.layout.model),
        "level_cancels": bool(state.level_cancels),
        "assumed_until": state.assumed_until,
        "formulas": [{k: pack(getattr(e, k)) for k in _ENCODER} for e in state.layout.encoders],
        "coefficients": state.layout.names,
        "misfits": pack(state.misfits),
        "pooling": None if state.effects is None else _describe_areas(state.effects.areas),
        "groups": pack_table(state.labels),
        "patterns": pack_table(patterns),
        "priors": pack(fit.priors),
        "fingerprint": state.fingerprint,
        "diagnostics": {
            "reasons": pack(diagnostics.rows.index),
            "rows": pack_table(diagnostics.rows),
            "groups": pack_table(diagnostics.groups),
            "warnings": diagnostics.warnings,
        },
    }
    return description, {name: pair for name, pair in arrays.items() if pair[1] is not None}


def rebuild(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fit:
    """The fit that `describe` was given, less its data."""
    encoders = [Encoder(**{k: unpack(e[k]) for k in _ENCODER}) for e in description["formulas"]]
    for encoder in encoders:
        formula_columns(encoder.formula)
    layout = Layout(unpack(description["fitted_model"]), encoders)
    pooling, notes = description["pooling"], description["diagnostics"]
    sampler = {k.removeprefix(_SAMPLER): v for k, v in arrays.items() if k.startswith(_SAMPLER)}
    state = State(
        method=description["method"],
        layout=layout,
        effects=None if pooling is None else Effects(layout, _rebuild_areas(pooling)),
        solution=Solution(**{k: arrays[k] for k in _SOLUTION if k in arrays}, sampler=sampler),
        labels=unpack_table(description["groups"]),
        patterns=unpack_table(description["patterns"]),
        oldest=arrays["oldest"],
        sizes=arrays.get("sizes"),
        misfits=unpack(description["misfits"]),
        level_cancels=description["level_cancels"],
        assumed_until=float(description.get("assumed_until", 0)),
        fingerprint=description["fingerprint"],
    )
    _check_arrays(state, description["coefficients"], arrays)
    rows = unpack_table(notes["rows"]).set_axis(pd.Index(unpack(notes["reasons"])))
    diagnostics = Diagnostics(rows, unpack_table(notes["groups"]), notes["warnings"])
    return Fit(unpack(description["model"]), state, diagnostics, unpack(description["priors"]))


def describes_individuals(fit: Fit) -> bool:
    """Whether most combinations of covariates stand for only one or two respondents."""
    problem, state = fit._problem, fit._state
    named = {*state.labels, *(state.effects.areas.pool._columns if state.effects else ())}
    if problem is None or set(state.patterns) <= named:
        return False
    people = np.zeros(len(state.patterns) + 1)
    for source, pattern in enumerate(problem.pattern_of_row):
        # A row of a census is already a count of many.
        np.add.at(people, pattern + 1, 1 if source in problem.surveys else _FEWEST_PEOPLE)
    return bool((people[1:] < _FEWEST_PEOPLE).mean() > 0.5)


def _describe_areas(areas: Areas) -> dict[str, Any]:
    return {
        "pool": pack(areas.pool),
        "areas": [pack_table(table) for table in areas.tables],
        "nodes": pack(areas.nodes),
        "cohorts": pack(areas.cohorts),
        "trend": pack(areas.trend),
    }


def _rebuild_areas(pooling: dict[str, Any]) -> Areas:
    return Areas(
        pool=unpack(pooling["pool"]),
        tables=[unpack_table(table) for table in pooling["areas"]],
        nodes=unpack(pooling["nodes"]),
        cohorts=unpack(pooling["cohorts"]),
        trend=unpack(pooling["trend"]),
    )


def _check_arrays(state: State, coefficients: list[str], arrays: dict[str, np.ndarray]) -> None:
    """Refuse arrays that would be read under the wrong names."""
    width, effects = len(state.layout.names), state.effects
    if effects is not None:
        blocks = sum(map(len, effects.areas.tables)) * len(effects.kinds)
        width = effects.fixed + len(effects.areas.nodes) + blocks + len(effects.scale_names)
    sizes = dict.fromkeys(_MATRIX, width + len(state.misfits))
    sizes |= {"group": len(state.labels), "misfit": len(state.misfits)}
    fitting = [
        sizes.get(dim, size) == size
        for name, dims in _SOLUTION.items()
        if name in arrays
        for dim, size in zip(dims, arrays[name].shape, strict=True)
    ]
    if state.layout.names != coefficients or not all(fitting):
        raise ValueError("its arrays are not those of its model")
