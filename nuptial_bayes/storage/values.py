"""Labels, tables and models as JSON, with their types.

A value that JSON lacks is an object with one key, which names its type.
"""

import dataclasses
import datetime as dt
import decimal
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes import models
from nuptial_bayes.effects.pool import Pool
from nuptial_bayes.errors import DataError
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.evaluate import usual_shares
from nuptial_bayes.models.school_chain import SchoolChain
from nuptial_bayes.models.standard import Standard
from nuptial_bayes.storage.netcdf import UPGRADE

# The only classes that a file can ask for. These names, and their fields', are part of the format.
CLASSES: dict[str, type] = {
    "Capped": models.Capped,
    "CoaleMcNeil": models.CoaleMcNeil,
    "Flexible": models.Flexible,
    "Hernes": models.Hernes,
    "LogGamma": models.LogGamma,
    "Logistic": models.Logistic,
    "LogitRelational": models.LogitRelational,
    "Lognormal": models.Lognormal,
    "PiecewiseHazard": models.PiecewiseHazard,
    "Pool": Pool,
    "SchoolChain": SchoolChain,
    "Standard": Standard,
    "Until": models.Until,
}
_NAMES = {kind: name for name, kind in CLASSES.items()}
_NUMERIC = re.compile(r"bool(ean)?|(u?int|float)(8|16|32|64)", re.IGNORECASE)


def pack(value: Any) -> Any:
    """A value as JSON."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufSU":
        value = value.item()
    match value:
        case float() if not math.isfinite(value):
            return {"float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [pack(item) for item in value]
        case tuple():
            return {"tuple": pack(list(value))}
        case dict():
            return {"dict": [pack(list(pair)) for pair in value.items()]}
        case np.ndarray() if value.dtype.kind in "biuf":
            return {"array": [value.dtype.name, list(value.shape), pack(value.ravel().tolist())]}
        case np.ndarray() | pd.Index() | pd.Series():
            return pack(list(value))
        case pd.Interval():
            return {"interval": pack([value.left, value.right, value.closed])}
        case _ if value is pd.NA or value is pd.NaT:
            return None
        case dt.datetime() | np.datetime64():
            stamp = pd.Timestamp(value)
            zone = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)
            return {"timestamp": [stamp.isoformat(), stamp.unit, zone]}
        case dt.date():
            return {"date": value.isoformat()}
        case dt.timedelta() | np.timedelta64():
            span = pd.Timedelta(value)
            return {"duration": [int(span.asm8.astype(np.int64)), span.unit]}
        case pd.Period():
            return {"period": [value.start_time.isoformat(), value.freqstr]}
        case decimal.Decimal():
            return {"decimal": str(value)}
        case _ if type(value) in _NAMES:
            return {"object": [_NAMES[type(value)], _fields(value)]}
        case Curve():
            return {"curve": [type(value).__name__, _fields(value), _signature(value)]}
    raise DataError(
        f"A saved fit cannot hold {value!r:.60}, of type {type(value).__name__}. It holds "
        "models, and labels that are text, numbers, dates or intervals. Convert other "
        "labels with .astype(str) and fit again."
    )


def unpack(packed: Any) -> Any:
    """The value that `pack` was given."""
    if isinstance(packed, list):
        return [unpack(item) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((kind, content),) = packed.items()
    return _known(_READERS, kind)(content)


def pack_table(table: pd.DataFrame) -> dict[str, Any]:
    """A table without its index."""
    columns = [{"name": pack(name), **_pack_column(values)} for name, values in table.items()]
    return {"rows": len(table), "columns": columns}


def unpack_table(packed: dict[str, Any]) -> pd.DataFrame:
    """The table that `pack_table` was given."""
    columns = {unpack(column["name"]): _unpack_column(column) for column in packed["columns"]}
    return pd.DataFrame(columns, index=pd.RangeIndex(packed["rows"]))


def _pack_column(values: pd.Series | pd.Index) -> dict[str, Any]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        coded = pd.Categorical(values)
        return {
            "type": "category",
            "categories": _pack_column(coded.categories),
            "ordered": bool(coded.ordered),
            "codes": coded.codes.tolist(),
        }
    kind = str(values.dtype) if _NUMERIC.fullmatch(str(values.dtype)) else "values"
    return {"type": kind, "values": pack(values.tolist())}


def _unpack_column(packed: dict[str, Any]) -> Any:
    kind = packed["type"]
    if kind == "category":
        categories = pd.Index(_unpack_column(packed["categories"]), tupleize_cols=False)
        return pd.Categorical.from_codes(packed["codes"], categories, packed["ordered"])
    values = unpack(packed["values"])
    if _NUMERIC.fullmatch(kind):
        return pd.Series(values, dtype=kind)
    # Text takes whichever type this release of pandas gives it.
    column = pd.Series(values)
    if column.dtype.kind in "mM" and (units := {v.unit for v in values if v is not None}):
        return column.dt.as_unit(units.pop())
    return column


def _known(table: dict[str, Any], name: str) -> Any:
    if name not in table:
        raise DataError(f"It holds a {name!r:.60}, which this release does not know. {UPGRADE}")
    return table[name]


def _object(name: str, fields: dict[str, Any]) -> Any:
    kind = _known(CLASSES, name)
    for field in fields:
        _known({f.name: f for f in dataclasses.fields(kind)}, field)
    return kind(**{field: unpack(value) for field, value in fields.items()})


def _fields(value: Any) -> dict[str, Any]:
    return {f.name: pack(getattr(value, f.name)) for f in dataclasses.fields(value)}


def _signature(curve: Curve) -> dict[str, Any]:
    """What tells a user's curve from another of the same name."""
    parameters = [[p.name, p.link, list(p.elements), p.usual] for p in curve.parameters]
    return {"parameters": parameters, "shares": usual_shares(curve).tolist()}


def _users_curve(name: str, fields: dict[str, Any], signature: dict[str, Any]) -> Curve:
    """An instance of a class that is already defined. Nothing is imported on a file's word."""

    def descendants(kind: type) -> list[Any]:
        children: list[type] = kind.__subclasses__()
        return [one for child in children for one in (child, *descendants(child))]

    classes = [kind for kind in descendants(Curve) if kind.__name__ == name and kind not in _NAMES]
    if not classes:
        raise DataError(
            f"It is a fit of {name!r:.60}, a curve of its author's own. Define or import that "
            "class, and then load the file again."
        )
    usual = np.array([parameter[3] for parameter in signature["parameters"]])
    for kind in reversed(classes):
        if {f.name for f in dataclasses.fields(kind)} != set(fields):
            continue
        curve = kind(**{field: unpack(value) for field, value in fields.items()})
        alike = [p[:3] for p in _signature(curve)["parameters"]] == [
            p[:3] for p in signature["parameters"]
        ]
        if alike and np.allclose(usual_shares(curve, usual), signature["shares"], atol=1e-7):
            return curve
    raise DataError(
        f"It is a fit of {name!r}, but the class of that name has other parameters or another "
        "formula than when the fit was saved. Restore the class, or fit again."
    )


def _timestamp(text: str, unit: str, zone: str | None) -> pd.Timestamp:
    from zoneinfo import ZoneInfo

    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp if zone is None else stamp.tz_convert(ZoneInfo(zone).key)


def _array(kind: str, shape: list[int], values: list[Any]) -> np.ndarray:
    if not _NUMERIC.fullmatch(kind):
        raise ValueError(f"an array of {kind}")
    return np.array(unpack(values), kind).reshape(shape)


_READERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "tuple": lambda items: tuple(unpack(items)),
    "dict": lambda pairs: dict(unpack(pairs)),
    "array": lambda parts: _array(*parts),
    "interval": lambda parts: pd.Interval(*unpack(parts)),
    "timestamp": lambda parts: _timestamp(*parts),
    "date": dt.date.fromisoformat,
    "duration": lambda parts: pd.Timedelta(np.timedelta64(*parts)),
    "period": lambda parts: pd.Period(*parts),
    "decimal": decimal.Decimal,
    "object": lambda parts: _object(*parts),
    "curve": lambda parts: _users_curve(*parts),
}
