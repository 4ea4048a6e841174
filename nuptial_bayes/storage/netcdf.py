"""The container: a netCDF-4 file of one JSON text and some arrays, each with a checksum."""

import hashlib
import json
import os
import platform
from collections.abc import Mapping
from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from nuptial_bayes.errors import DataError

if TYPE_CHECKING:
    import xarray as xr

FORMAT, VERSION = "nuptial_bayes fit", 2
RESTORE = "Copy it again, or repeat the fit."
UPGRADE = "Upgrade nuptial_bayes to read it."
_NEW_IN_2 = {"effects", "nuisance"}  # Without these keys, a file is one that format 1 covers.
_OWN = "fit"  # The group that `read` returns. The others are for ArviZ and xarray.
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LIBRARIES = ("jax", "jaxlib", "numpyro", "numpy", "scipy", "pandas", "formulaic", "h5netcdf")

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]  # Each has its dimensions' names.


def write(
    file: BinaryIO, description: dict[str, Any], arrays: Arrays, groups: "Mapping[str, xr.Dataset]"
) -> None:
    """Write our own description and arrays, and ArviZ's groups."""
    import h5netcdf

    contents = {_OWN: dict(arrays)} | {
        group: {str(k): (tuple(map(str, v.dims)), v.to_numpy()) for k, v in data.variables.items()}
        for group, data in groups.items()
    }
    checksums = {
        f"{group}/{name}": _checksum(values)
        for group, variables in contents.items()
        for name, (_, values) in variables.items()
        if values.dtype.kind in "biuf"
    }
    whole = {"versions": _versions(), **description, "checksums": checksums}
    text = np.frombuffer(json.dumps(whole, allow_nan=False).encode("ascii"), np.uint8)
    contents[_OWN]["description"] = ("byte",), text
    with h5netcdf.File(file, "w") as root:
        # Text of fixed length lies in a header, where HDF5 has a checksum of its own.
        root.attrs["format"] = np.bytes_(FORMAT)
        root.attrs["format_version"] = 2 if description.keys() & _NEW_IN_2 else 1
        root.attrs["checksum"] = np.bytes_(_checksum(text))
        for name, variables in contents.items():
            group = root.create_group(name)
            group.attrs.update(groups[name].attrs if name in groups else {})
            _write_group(group, variables)


def _write_group(group: Any, variables: Arrays) -> None:
    import h5py

    group.dimensions = {
        dim: size for dims, x in variables.values() for dim, size in zip(dims, x.shape, strict=True)
    }
    for name, (dims, values) in variables.items():
        if values.dtype.kind in "OU":
            group.create_variable(name, dims, h5py.string_dtype(), data=values.astype(object))
        elif values.dtype.kind == "b":
            group.create_variable(name, dims, data=values.astype(np.int8)).attrs["dtype"] = "bool"
        else:
            group.create_variable(name, dims, data=values)


def read(file: BinaryIO) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The description and our own arrays, once every number in the file has been checked."""
    import h5py

    foreign = DataError("It is not a saved fit. Give a file that fit.save() wrote.")
    if (start := file.read(len(_SIGNATURE))) != _SIGNATURE:
        raise foreign if start else DataError(f"It is empty. {RESTORE}")
    room = os.fstat(file.fileno()).st_size
    with h5py.File(file, "r") as root:
        if root.attrs.get("format") not in (FORMAT, FORMAT.encode()):
            raise foreign
        version = int(np.ravel(root.attrs["format_version"])[0])
        if version > VERSION:
            raise DataError(
                f"It has format version {version}, which is newer than the {VERSION} that this "
                f"release reads. {UPGRADE}"
            )

        def checked(path: str, checksum: str) -> np.ndarray:
            nonlocal room
            stored = root[path]
            # A small file must not unpack to a huge one, nor take its numbers from other files.
            room -= stored.nbytes
            if room < 0 or stored.dtype.kind not in "iuf" or stored.external or stored.is_virtual:
                raise DataError(f"It is damaged, or was repacked: see {path!r}. {RESTORE}")
            values = stored[()]
            if _checksum(values) != checksum:
                raise DataError(f"It is damaged: {path!r} does not match its checksum. {RESTORE}")
            return values

        text = checked(f"{_OWN}/description", np.bytes_(root.attrs["checksum"]).decode())
        description, arrays = json.loads(text.tobytes()), {}
        for path, checksum in description["checksums"].items():
            values, (group, name) = checked(path, checksum), path.split("/")
            if group == _OWN:
                arrays[name] = values
    return description, arrays


def _checksum(values: np.ndarray) -> str:
    """SHA-256 of the little-endian bytes, in row-major order."""
    digest = hashlib.sha256()
    for part in np.atleast_2d(values):  # A row at a time, so that a view is not copied whole.
        digest.update(np.ascontiguousarray(part, values.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _versions() -> dict[str, str]:
    # A checkout that is not installed has no metadata of its own.
    own = import_module("nuptial_bayes").__version__
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"nuptial_bayes": own, "python": platform.python_version(), **libraries}
