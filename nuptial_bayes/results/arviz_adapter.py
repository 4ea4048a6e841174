"""The one place that knows how ArviZ 0.x and 1.x differ."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from nuptial_bayes._util.labels import describe
from nuptial_bayes.errors import FitError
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
    # A slash would start a new group in a netCDF file or a DataTree; a dimension owns its name.
    safe = [name.replace("/", "|") + "_" * (name in coords) for name in names]
    groups = {"posterior": dataset({safe[i]: draws[..., i] for i in np.flatnonzero(varies)})}
    if statistics := state.solution.sampler:
        groups["sample_stats"] = dataset(statistics | {"diverging": statistics["diverging"] > 0})
    return groups


def to_arviz(state: State, pointwise: tuple[np.ndarray, dict[str, np.ndarray]] | None) -> Any:
    """An InferenceData for ArviZ 0.x, or a DataTree for 1.x, with any pointwise log likelihoods."""
    import arviz
    import xarray as xr

    groups: dict[str, Any] = _with_draws(state)
    if pointwise is not None:
        values, labels = pointwise
        dims = ["chain", "draw", "observation"]
        array = xr.DataArray(values, list(map(np.arange, values.shape)), dims)
        array = array.assign_coords({name: ("observation", x) for name, x in labels.items()})
        groups["log_likelihood"] = xr.Dataset({"marriage": array})
    return arviz.InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(groups)


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of (chains, draws, ...); NaN for a constant."""
    import xarray as xr

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz  # Version 0.23 announces version 1 to users who never asked for either.

    flat = draws.reshape(*draws.shape[:2], -1)
    if len(flat) == 1:  # ArviZ needs two chains, so the halves of a lone one stand for them.
        flat = flat[0, flat.shape[1] % 2 :].reshape(2, -1, flat.shape[2])
    figures = np.full((2, flat.shape[2]), np.nan)
    with np.errstate(all="ignore"):
        varying = np.ptp(flat, axis=(0, 1)) > 0
        if varying.any():
            data = xr.Dataset({"x": (("chain", "draw", "quantity"), flat[..., varying])})
            figures[:, varying] = arviz.rhat(data)["x"], arviz.ess(data)["x"]
    return figures[0].reshape(draws.shape[2:]), figures[1].reshape(draws.shape[2:])


def relative_efficiency(state: State) -> float:
    """The parameters' mean effective sample size per draw, as ArviZ's ``loo`` takes it."""
    import arviz

    chains, draws = state.solution.draws.shape[:2]
    if chains == 1:
        return 1.0
    sizes = arviz.ess(_with_draws(state)["posterior"], method="mean")
    return float(np.nanmean(np.hstack([x.values.ravel() for x in sizes.values()]))) / chains / draws


def psis(loglik: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Normalised, Pareto-smoothed log weights that leave out each row; and each one's Pareto k."""
    log_weights = np.full(loglik.shape, -np.log(loglik.shape[1]))
    finite = np.isfinite(loglik).all(axis=1)
    shape = np.where(finite, -np.inf, np.inf)
    # A likelihood that no draw changes has no tail to fit.
    rows = np.flatnonzero(finite)[np.ptp(loglik[finite], axis=1) > 1e-9]
    if len(rows):
        with np.errstate(all="ignore"):
            if _is_old():
                from arviz import psislw

                log_weights[rows], shape[rows] = psislw(-loglik[rows], efficiency)
            else:
                from arviz_stats.base import array_stats

                log_weights[rows], shape[rows] = array_stats.psislw(loglik[rows], efficiency)
    log_weights[~finite] = np.nan
    return log_weights, shape


def _with_draws(state: State) -> "dict[str, xr.Dataset]":
    """`datasets` without the groups that failed, on which ArviZ's plots would stop."""
    groups, drawn = datasets(state), ~np.isnan(state.solution.draws[0, 0, :, 0])
    if not drawn.any():
        raise FitError("This fit has no draws to give to ArviZ. See its .diagnostics.groups.")
    return groups if drawn.all() else {k: x.isel(group=drawn) for k, x in groups.items()}


def _is_old() -> bool:
    import arviz

    return arviz.__version__.startswith("0.")
