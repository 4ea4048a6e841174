"""The table of a fit's parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nuptial_bayes._util.links import LOGIT
from nuptial_bayes.inference.status import moves
from nuptial_bayes.results.estimate import tails
from nuptial_bayes.results.state import State, on_own_scales

Columns = dict[str, np.ndarray]  # Each is (groups, parameters).


def parameter_table(
    state: State, names: list[str], columns: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Columns indexed by any ``by=`` labels and the parameter."""
    labels = state.labels.loc[state.labels.index.repeat(len(names))]
    levels = [
        *(labels[name] for name in labels),
        pd.Index(names * len(state.labels), name="parameter"),
    ]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


def summarise(state: State, prob: float) -> tuple[list[str], Columns]:
    """The names of the parameters, and their estimates, standard errors and intervals."""
    quantiles = tails(prob)
    names, links, centre = state.report(state.solution.point)
    estimate = on_own_scales(links, centre)
    if state.method != "nuts" and state.pooling is None:
        return names, _past_bounds(state, wald(state, prob), quantiles)
    draws = state.reported_draws()[1].reshape(-1, *estimate.shape)
    lower, upper = np.quantile(draws, quantiles, axis=0)
    if state.method == "nuts":
        estimate = np.where(lower == upper, estimate, draws.mean(axis=0))
    se = np.where(lower == upper, 0, draws.std(axis=0, ddof=1))
    return names, {"estimate": estimate, "se": se, "lower": lower, "upper": upper}


def jacobian(state: State) -> np.ndarray:
    """Of the reported parameters, on their links' scales: (groups, parameters, coefficients)."""
    point = state.solution.point
    steps = 1e-5 * np.eye(point.shape[1])[:, None]
    return (
        np.moveaxis(state.report(point + steps)[2] - state.report(point - steps)[2], 0, -1) / 2e-5
    )


def variances(slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The delta method's variance of each row of a Jacobian."""
    return np.maximum((slopes @ covariance * slopes).sum(axis=-1), 0)


def _past_bounds(state: State, columns: Columns, quantiles: tuple[float, float]) -> Columns:
    """Widen the intervals of groups whose draws leave a bound at which Wald's hold a parameter."""
    flat = state.solution.flat
    if flat is None or not flat.any() or state.people.streams:  # A survey's draws do not.
        return columns
    groups = np.flatnonzero(flat.any(axis=(1, 2)))
    drawn = state.solution.draws[0][:, groups]
    leaves = np.ptp(np.einsum("gij,dgj->dgi", flat[groups], drawn), axis=0).max(axis=1) > 0.1
    groups, (names, links, values) = groups[leaves], state.report(drawn[:, leaves])
    limits = np.quantile(on_own_scales(links, values), quantiles, axis=0)
    limits[(limits < -20) & np.isin(names, list(state.layout.curve.bands))] = -np.inf
    estimate, se, lower, upper = (columns[x][groups] for x in ("estimate", "se", "lower", "upper"))
    low, high = (
        np.fmin(np.fmin(limits[0], lower), estimate),
        np.fmax(np.fmax(limits[1], upper), estimate),
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        se, known = (
            np.where(se > 0, se * (high - low) / (upper - lower), se),
            (high - low > 1e-7) | (se == 0),
        )
    for name, values in {"se": se, "lower": low, "upper": high}.items():
        columns[name][groups] = np.where(known & ~np.isnan(estimate), values, np.nan)
    return columns


def wald(state: State, prob: float) -> Columns:
    """Intervals that are symmetric on each link's scale."""
    (names, links, centre), quantile = state.report(state.solution.point), tails(prob)[1]
    solution, slopes = state.solution, jacobian(state)
    assert solution.covariance is not None
    variance, dof = variances(slopes, solution.covariance), np.full(centre.shape, np.inf)
    if solution.misfit_covariance is not None and solution.misfit_dof is not None:
        # Satterthwaite's (1946) degrees of freedom, for the part that rests on estimated misfits.
        parts = variances(slopes[:, None], solution.misfit_covariance)
        unsure = (parts**2 / solution.misfit_dof[..., None]).sum(axis=1)
        np.divide(variance**2, unsure, out=dof, where=unsure > 1e-9 * variance**2)
    se, estimate = np.sqrt(variance), on_own_scales(links, centre)
    if solution.flat is not None:
        loose = moves(slopes, solution.flat)
        se[loose] = np.nan
        at_one = np.array([link is LOGIT for link in links]) & (estimate > 0.995)
        at_zero = np.array([name in state.layout.curve.bands for name in names]) & (estimate < -8)
        estimate = np.where(loose, np.select([at_one, at_zero], [1, -np.inf], np.nan), estimate)
    reach = stdtrit(dof, quantile) * se
    with np.errstate(invalid="ignore"):
        slope = (on_own_scales(links, centre + 1e-5) - on_own_scales(links, centre - 1e-5)) / 2e-5
    return {
        "estimate": estimate,
        "se": se * slope,
        "lower": on_own_scales(links, centre - reach),
        "upper": on_own_scales(links, centre + reach),
    }
