"""The compiled likelihood, as a function for users' own optimisers and NumPyro models."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from nuptial_bayes._util.links import ENDLESS, IDENTITY, LINKS, Link
from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes._util.validation import as_list, first_few
from nuptial_bayes.errors import DataError
from nuptial_bayes.inference.solution import Solution
from nuptial_bayes.likelihood import traced
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.objective import Objective
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.likelihood.traced import PartArrays
from nuptial_bayes.models.curve import Curve
from nuptial_bayes.results.fitted import fitted_schedule
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.base import Source, as_sources

_PROFILE_STEPS = 40  # Each moves a log error scale by up to 1, so this reaches any optimum.


def log_likelihood(
    model: Curve,
    data: Source | Sequence[Source],
    by: str | Sequence[str] | None = None,
    *,
    missing: Literal["raise", "drop"] = "raise",
) -> "LogLikelihood":
    """The log likelihood of a model on some data, as a pure JAX function of its parameters.

    It works under ``jit``, ``grad``, ``jacfwd``, ``hessian`` and ``vmap``, and in
    ``numpyro.factor``. At the estimates of a maximum likelihood fit it equals `Fit.loglik`.

    Parameters
    ----------
    model, data, missing
        As for `fit`. With weights it is a pseudo-likelihood, whose curvature ignores the design.
    by
        Columns whose groups may each have their own values of the parameters.

    Examples
    --------
    >>> loglik = nb.log_likelihood(nb.CoaleMcNeil(), survey)
    >>> loglik({"mean": 20.0, "sd": 4.5, "ever": 0.95})
    """
    model = model.explicit() if isinstance(model, Curve) else model
    return LogLikelihood(Problem(model, as_sources(data), as_list(by), (), missing))


class LogLikelihood:
    """A function of a dict of parameters. Get one from `log_likelihood`.

    Attributes
    ----------
    parameters : list of str
        The names that it needs: the free rows of `Fit.summary`, on the same scales.
    labels : pandas.DataFrame
        A row for each group of ``by``. A parameter is one number, or an array in this order.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.labels, layout = problem, problem.labels, problem.layout
        self._links: dict[str, Link] = {}
        for parameter, names, *_ in layout.blocks.values():
            plain = layout.is_plain(parameter)
            self._links |= (
                {parameter.name: parameter.scale} if plain else dict.fromkeys(names, IDENTITY)
            )
        self._links |= {owned.label: LINKS[owned.parameter.link] for owned in problem.nuisance}
        self._scales = list(self._links)[len(self._links) - len(problem.error_scales) :]
        self.parameters = [name for name in self._links if name not in self._scales]
        self._start = problem.start()
        self._reported = layout.report(self._start)[0]
        self._from_raw = block_diag(np.linalg.inv(layout.to_raw), np.eye(len(problem.nuisance)))
        parts = Objective(problem, Backend(Backend.choose().devices[:1])).parts
        self._constant = float(sum(part.constant.sum() for part in parts.values()))
        self._parts = {
            i: jax.tree.map(lambda x: x[0], traced.part_arrays(part, self._start))
            for i, part in parts.items()
        }

    def __call__(self, values: Mapping[str, ArrayLike]) -> Any:
        """The log likelihood, summed over all groups and sources.

        Parameters
        ----------
        values
            Each of `parameters`. Other rows of a summary, such as ``a0``, are ignored. A census's
            misfit may be given as ``"misfit[census]"``; if not, it is set at its best value.

        Returns
        -------
        float or jax.Array
            Plain numbers are evaluated in float64. Under a JAX transformation the precision is
            JAX's own, which is float32 until you call ``numpyro.enable_x64()``.
        """
        values = self._as_dict(values)
        if unknown := [name for name in values if name not in (*self._links, *self._reported)]:
            raise DataError(
                f"The model has no parameter {first_few(unknown)}. "
                f"It takes {first_few(self._links, 12)}."
            )
        self._refuse_changes_to_fixed(values)
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(values)):
            return self._evaluate(values)
        with jax.enable_x64(True):
            return np.float64(self._evaluate(values))

    def schedule(
        self, draws: Mapping[str, ArrayLike], at: pd.DataFrame | Mapping[str, Any] | None = None
    ) -> Schedule:
        """The schedule for posterior draws of the parameters, with every measure and plot.

        Parameters
        ----------
        draws
            As from NumPyro's ``mcmc.get_samples()``: for each of `parameters`, an array (draws,)
            or (draws, groups), or one fixed number. Other entries are ignored.
        at
            As for `Fit.schedule`.
        """
        given = self._as_dict(draws)
        arrays = {name: np.asarray(given[name], float) for name in self.parameters}
        counts = {len(x) for x in arrays.values() if x.ndim}
        shapes = {x.shape[1:] for x in arrays.values()} - {(), (len(self.labels),)}
        if len(counts) != 1 or shapes:
            found = {name: x.shape for name, x in arrays.items()}
            raise DataError(
                f"Each parameter must be (draws,) or (draws, {len(self.labels)}), with as many "
                f"draws as the others, but the shapes are {found}."
            )
        raw = np.tile(self._start, (counts.pop(), 1, 1))
        for i, (name, x) in enumerate(arrays.items()):
            with np.errstate(all="ignore"):
                linked = self._links[name].forward(x.reshape(len(x) if x.ndim else 1, -1))
            if np.isnan(linked).any():
                raise DataError(f"Some draws of {name!r} are NaN, or values that it cannot take.")
            raw[..., i] = np.nan_to_num(linked, posinf=ENDLESS, neginf=-ENDLESS)
        theta, unknown = raw @ self._from_raw.T, np.full(len(self.labels), np.nan)
        solution = Solution(theta.mean(axis=0), theta[None], unknown, unknown)
        return fitted_schedule(
            State.of(self._problem, "nuts", solution, None, 0, (fingerprint(theta),)), at
        )

    def _as_dict(self, values: Any) -> dict[str, Any]:
        if not isinstance(values, Mapping | pd.Series):
            raise DataError(f"Expected a dict with the keys {first_few(self.parameters, 12)}.")
        if absent := [name for name in self.parameters if name not in values]:
            raise DataError(
                f"There is no value for {first_few(absent, 8)}. "
                f"Give each of {first_few(self.parameters, 12)}."
            )
        return dict(values.items())

    def _refuse_changes_to_fixed(self, values: Mapping[str, Any]) -> None:
        curve = self._problem.layout.curve
        for parameter in curve.parameters:
            name, setting = parameter.name, curve.setting(parameter)
            cancels = name == "ever" and self._problem.ever_cancels
            if name in values and not (isinstance(setting, str) or cancels):
                value = values[name]
                if not (isinstance(value, jax.core.Tracer) or np.allclose(value, setting)):
                    raise DataError(
                        f"The model fixes {name} at {setting}. Leave it out, or free it."
                    )

    def _evaluate(self, values: Mapping[str, Any]) -> jax.Array:
        groups, columns = len(self.labels), []
        for i, (name, link) in enumerate(self._links.items()):
            if name not in values:
                columns.append(jnp.asarray(self._start[:, i]))
                continue
            value = jnp.asarray(
                np.asarray(x) if isinstance(x := values[name], pd.Series) else x, float
            )
            if value.shape not in ((), (groups,)):
                raise DataError(
                    f"{name!r} must be one number, or one for each of the {groups:,} rows of "
                    f".labels, but its shape is {value.shape}. For a batch of values, use jax.vmap."
                )
            # An input at the end of its range is made safe, so that gradients stay finite.
            linked = link.traced_forward(jax.lax.stop_gradient(value))
            safe = link.traced_forward(jnp.where(jnp.isinf(linked), 0.5, value))
            linked = jnp.where(jnp.isinf(linked), jnp.sign(linked) * ENDLESS, safe)
            columns.append(jnp.broadcast_to(linked, groups))
        sources = list(self._parts)
        profiled = tuple(
            (len(self.parameters) + i, sources.index(source))
            for i, source in enumerate(self._problem.error_scales)
            if self._scales[i] not in values
        )
        raw = jnp.stack(columns, axis=1)
        # Copies, as JAX confuses the precisions of an array that it has traced in both.
        arrays = jax.tree.map(np.array, (self._from_raw, list(self._parts.values())))
        return self._constant + _total(profiled, raw, *arrays)

    def __repr__(self) -> str:
        groups = f" in each of {len(self.labels):,} groups" * bool(self.labels.shape[1])
        return f"<Log likelihood of {first_few(self.parameters, 12)}{groups}>"


@partial(jax.jit, static_argnums=0)
def _total(
    profiled: tuple[tuple[int, int], ...],
    raw: jax.Array,
    from_raw: jax.Array,
    parts: list[PartArrays],
) -> jax.Array:
    """``profiled`` gives the column and the part of each error scale to set at its best."""
    with jax.default_matmul_precision("highest"):
        theta = raw @ from_raw.T
        for column, part in profiled:
            theta = theta.at[:, column].set(_best_scale(theta, column, parts[part]))
        return traced.loglik(theta, parts)


def _best_scale(theta: jax.Array, column: int, part: PartArrays) -> jax.Array:
    """Each group's best log error scale, by Newton's method.

    JAX sees it as linear in ``theta``. The likelihood is at a maximum in the scale, so that gives
    its first three derivatives exactly, and they compile far sooner.
    """
    held = jax.lax.stop_gradient(theta)

    def improve(_: int, last: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        slope = partial(_slope, column, part, held)
        first, second = jax.jvp(slope, last[:1], (jnp.ones_like(last[0]),))
        # Where the best scale is zero, both derivatives vanish on the way to it.
        curvature = jnp.maximum(jnp.maximum(abs(second), abs(first)), 1e-9)
        return last[0] + first / curvature, curvature

    best, curvature = jax.lax.fori_loop(0, _PROFILE_STEPS, improve, (held[:, column],) * 2)
    return best + _change_in_slope(column, theta, part, held, best) / curvature


def _slope(column: int, part: PartArrays, theta: jax.Array, scale: jax.Array) -> jax.Array:
    return jax.grad(lambda x: traced.loglik(theta.at[:, column].set(x), [part]))(scale)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _change_in_slope(
    column: int, theta: jax.Array, part: PartArrays, held: jax.Array, best: jax.Array
) -> jax.Array:
    """As ``theta`` moves from ``held``. The two are equal, so only its derivative takes work."""
    return jnp.zeros_like(best)


@_change_in_slope.defjvp
def _its_derivative(column: int, values: Any, steps: Any) -> tuple[jax.Array, jax.Array]:
    _, part, held, best = values
    change = jax.jvp(lambda x: _slope(column, part, x, best), (held,), steps[:1])[1]
    return _change_in_slope(column, *values), change
