"""Profile-likelihood intervals."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from nuptial_bayes._util.validation import as_list, first_few
from nuptial_bayes.errors import DataError, FitError
from nuptial_bayes.inference.newton import Optimum, maximise
from nuptial_bayes.inference.status import moves
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.objective import Objective
from nuptial_bayes.likelihood.part import Derivatives
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.results.estimate import tails
from nuptial_bayes.results.parameters import jacobian, parameter_table, variances, wald
from nuptial_bayes.results.state import State, on_own_scales

_FARTHEST = 60.0  # On a link's scale. A limit that is not met by then is taken not to exist.
_TOLERANCE = 1e-4  # In the root of the deviance.


class _Profile:
    """The likelihood in the coefficients, with the error scales held at their estimates."""

    def __init__(self, state: State, problem: Problem) -> None:
        self.state, self.size = state, state.solution.point.shape[1] - len(state.error_scales)
        self._objective = Objective(problem, Backend.choose())
        self._scales = state.solution.point[:, self.size :]
        self.best = self._maximise(self._evaluate, state.solution.point[:, : self.size])

    def _maximise(self, evaluate: Callable[..., Derivatives], start: np.ndarray) -> Optimum:
        with np.errstate(all="ignore"):
            return maximise(evaluate, start, self._objective.backend.epsilon)

    def _evaluate(self, theta: np.ndarray, active: np.ndarray) -> Derivatives:
        at, size = self._objective(np.c_[theta, self._scales], active), self.size
        return at._replace(
            gradient=at.gradient[:, :size], information=at.information[:, :size, :size]
        )

    def parameter(self, theta: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A reported parameter on its link's scale, and its gradient."""
        steps = 1e-5 * np.r_[np.zeros((1, self.size)), np.eye(self.size), -np.eye(self.size)]
        values = self.state.layout.report(theta + steps[:, None])[2][..., index]
        return values[0], np.subtract(*np.split(values[1:], 2)).T / 2e-5

    def held_at(
        self, index: int, target: np.ndarray, start: np.ndarray, wanted: np.ndarray
    ) -> Optimum:
        """The optimum with one parameter held, which may be any smooth function of them all."""
        along = self.parameter(start, index)[1]

        def place(free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            for _ in range(20):
                value, slope = self.parameter(free, index)
                rate = (slope * along).sum(axis=1, keepdims=True)
                free = free + along * (target - value)[:, None] / rate
                if not (np.abs(target - value) > 1e-9).any():
                    break
            return free, np.eye(self.size) - along[:, :, None] * (slope / rate)[:, None, :]

        def evaluate(free: np.ndarray, active: np.ndarray) -> Derivatives:
            theta, moving = place(free)
            at = self._evaluate(theta, active & wanted)
            information = moving.swapaxes(1, 2) @ at.information @ moving
            return at._replace(
                value=np.where(wanted, at.value, np.nan),
                gradient=(at.gradient[:, None] @ moving)[:, 0],
                information=information + along[:, :, None] * along[:, None, :],
            )

        found = self._maximise(evaluate, start)
        return found._replace(theta=place(found.theta)[0])

    def limit(self, index: int, first: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
        """Where the root of the deviance reaches ``cutoff``, on the side of the ``first`` step."""
        theta = self.best.theta.copy()
        centre, side, distance = self.parameter(theta, index)[0], np.sign(first), np.abs(first)
        active = np.isfinite(first * cutoff) & self.best.converged
        limit, outside = np.full(len(theta), np.nan), np.full(len(theta), np.inf)
        inside, last, before = np.zeros((3, len(theta)))
        for _ in range(60):
            if not active.any():
                break
            found = self.held_at(index, centre + side * distance, theta, active)
            deviance = np.nan_to_num(2 * (self.best.at.value - found.at.value), nan=np.inf)
            root = np.sqrt(np.maximum(deviance, 0))
            short, met = active & (root < cutoff), active & (np.abs(root - cutoff) < _TOLERANCE)
            endless = short & (distance >= _FARTHEST)
            limit = np.where(met & found.converged, centre + side * distance, limit)
            limit = np.where(endless, side * np.inf, limit)
            theta[short], active = found.theta[short], active & ~met & ~endless
            inside, outside = np.where(short, distance, inside), np.where(short, outside, distance)
            # The secant's guess, or failing that, doubling and then bisection.
            guess = distance + (cutoff - root) * (distance - last) / (root - before)
            ceiling = np.minimum(outside, 2 * distance)
            fallback = np.where(np.isinf(outside), ceiling, (inside + outside) / 2)
            last, before = distance, root
            distance = np.where((guess > inside) & (guess < ceiling), guess, fallback)
        return limit


def profile_intervals(
    state: State, problem: Problem, parameters: str | Sequence[str] | None, prob: float
) -> pd.DataFrame:
    """See `Fit.profile_intervals`."""
    if state.method != "mle":
        raise FitError(
            "Profile intervals need method='mle'. For a posterior's intervals, see .summary()."
        )
    solution, names = state.solution, state.layout.report(state.solution.point)[0]
    wanted = list(dict.fromkeys(as_list(parameters))) or names
    if unknown := [name for name in wanted if name not in names]:
        raise DataError(
            f"The fit has no parameter {first_few(unknown)}. It has {first_few(names, 12)}."
        )
    assert solution.covariance is not None
    assert solution.flat is not None
    symmetric, (_, links, centre) = wald(state, prob), state.report(solution.point)
    slopes, naive = jacobian(state), solution.naive_covariance
    se = np.sqrt(variances(slopes, solution.covariance if naive is None else naive))
    limits = np.stack([centre, centre])
    with np.errstate(all="ignore"):
        # Wald's half-width in naive standard errors carries both the design effect and Student's t.
        lower = np.stack(
            [link.forward(symmetric["lower"][:, i]) for i, link in enumerate(links)], 1
        )
        cutoff = np.where(se > 0, (centre - lower) / se, np.nan)
        cutoff[np.isinf(cutoff)] = np.nan
        widest = np.fmax.reduce(cutoff[:, : len(names)], axis=1, initial=ndtri(tails(prob)[1]))
        cutoff = np.where(np.isnan(cutoff), widest[:, None], cutoff)
        first = np.where(moves(slopes, solution.flat), 1, np.minimum(cutoff * se, 1))
        profile, chosen = _Profile(state, problem), [names.index(name) for name in wanted]
        for i in chosen:
            varies = np.abs(slopes[:, i]).max(axis=1) > 0
            for side, limit in zip((-1, 1), limits, strict=True):
                step = np.where(varies & np.isfinite(se[:, i]), side * first[:, i], np.nan)
                limit[:, i] = np.where(varies, profile.limit(i, step, cutoff[:, i]), centre[:, i])
        ends = on_own_scales(links, limits)[..., chosen]
    columns = {"estimate": symmetric["estimate"][:, chosen], "lower": ends[0], "upper": ends[1]}
    return parameter_table(state, wanted, columns)
