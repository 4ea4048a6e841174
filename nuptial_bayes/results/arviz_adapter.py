"""The one place that knows how ArviZ 0.x and 1.x differ."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nuptial_bayes.results.labels import describe
from nuptial_bayes.results.state import State

if TYPE_CHECKING:
    import xarray as xr


def datasets(state: State) -> "dict[str, xr.Dataset]":
    """ArviZ's groups: the reported parameters that vary, and the sampler's statistics."""
    import xarray as xr

    names, draws = state.reported_draws()
    grouped = bool(state.labels.shape[1])
    coords: dict[str, Any] = {"chain": range(draws.shape[0]), "draw": range(draws.shape[1])}
    if grouped:
        coords["group"] = describe(state.labels)

    def dataset(variables: dict[str, np.ndarray]) -> xr.Dataset:
        dims = list(coords)
        arrays = {name: (dims, x if grouped else x[..., 0]) for name, x in variables.items()}
        return xr.Dataset(
            arrays, coords, attrs={"inference_library": "nuptial_bayes", "method": state.method}
        )

    varies = (draws.max(axis=(0, 1)) > draws.min(axis=(0, 1))).any(axis=0)
    # A slash would start a new group in a netCDF file or a DataTree.
    safe = [name.replace("/", "|") for name in names]
    groups = {"posterior": dataset({safe[i]: draws[..., i] for i in np.flatnonzero(varies)})}
    if statistics := state.solution.sampler:
        groups["sample_stats"] = dataset(statistics | {"diverging": statistics["diverging"] > 0})
    return groups


def to_arviz(groups: "dict[str, xr.Dataset]") -> Any:
    """An InferenceData for ArviZ 0.x, or a DataTree for 1.x."""
    import arviz
    import xarray as xr

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
