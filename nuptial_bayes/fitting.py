"""`fit`: joins a model, its data and a method."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd

from nuptial_bayes._util.seeds import generator
from nuptial_bayes._util.validation import as_list, first_few
from nuptial_bayes.errors import (
    ConvergenceWarning,
    DataError,
    FitError,
    IdentificationWarning,
    warn,
)
from nuptial_bayes.inference.pooled import fit_pooled
from nuptial_bayes.inference.separate import fit_separately
from nuptial_bayes.inference.solution import Settings
from nuptial_bayes.inference.status import FAILED, Verdicts
from nuptial_bayes.likelihood.cautions import assumed_until, cautions
from nuptial_bayes.likelihood.devices import Backend, Device
from nuptial_bayes.likelihood.problem import Objective, Problem
from nuptial_bayes.models.base import Model
from nuptial_bayes.models.effects import Effects
from nuptial_bayes.models.pool import Areas, Pool
from nuptial_bayes.models.priors import Normal, Priors, Range
from nuptial_bayes.results.diagnostics import Diagnostics, judge_mixing
from nuptial_bayes.results.fit import Fit
from nuptial_bayes.results.fitted import UNKNOWN_EVER
from nuptial_bayes.results.labels import describe, no_labels
from nuptial_bayes.results.state import State
from nuptial_bayes.sources.patterns import Source, as_sources


def fit(
    model: Model,
    data: Source | Sequence[Source],
    method: Literal["mle", "laplace", "nuts"] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    pool: Pool | None = None,
    priors: Mapping[str, Range | float] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    seed: int = 0,
    draws: int | None = None,
    chains: int = 4,
    warmup: int | None = None,
    target_accept: float | None = None,
    device: Device = None,
    precision: Literal["float64", "float32"] = "float64",
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Fit a model to one or more surveys and census tables.

    Parameters
    ----------
    model
        Such as `CoaleMcNeil`, `PiecewiseHazard` or `LogitRelational`.
    data
        A `Survey`, a `Census`, or a list of them. They may differ in design, date and levels.
    method
        ``"mle"`` is maximum likelihood, the default. ``"laplace"`` is the normal approximation at
        the posterior mode, the default with ``pool``. ``"nuts"`` samples the posterior.
    by
        Columns whose groups are fitted separately, in one batch. A group that fails is NaN, and
        has a status and a reason in ``fit.diagnostics.groups``.
    pool
        Areas that share information: see `Pool`.
    priors
        Central 95% ranges that replace the defaults, such as ``{"mean": (15, 30)}``.
        ``fit.priors`` shows those that a fit used.
    missing
        Whether a row that lacks a covariate is an error, or is dropped and counted.
    seed
        The same seed and data give the same result. Fits to different data are independent.
    draws
        For NUTS, per chain: 1,000 by default. Otherwise 4,000, or 1,000 for a large fit.
    chains, warmup, target_accept
        For NUTS. On a CPU, chains run on all cores. The defaults are 300 and 0.9, or 150 and 0.8
        with ``pool``, whose posterior is preconditioned more closely.
    device
        ``"cpu"``, ``"gpu"``, or some of ``jax.devices()``. By default, all of JAX's default kind.
    precision
        Of the likelihood. ``"float32"`` is for GPUs that are slow in float64.
    progress
        Whether NUTS, and other fits that take a while, show a progress bar.
    checkpoint
        For NUTS, a folder that keeps the run as it goes. After a kill, the same call resumes
        from it and ends with the same draws.

    Raises
    ------
    DataError
        If the input cannot be used as given.
    FitError
        If there is no optimum. With ``by``, only if no group has one.
    """
    if not isinstance(model, Model):
        raise DataError(
            f"The first argument must be a model, such as nb.CoaleMcNeil(), not {model!r:.60}."
        )
    chosen = method or ("mle" if pool is None else "laplace")
    usual_warmup, usual_accept = (300, 0.9) if pool is None else (150, 0.8)
    warmup = usual_warmup if warmup is None else warmup
    target_accept = usual_accept if target_accept is None else target_accept
    settings = Settings(chosen, draws, chains, warmup, target_accept, progress, checkpoint)
    groups = as_list(by)
    _check_combination(chosen, groups, pool, priors)
    backend, beliefs = Backend.choose(device, precision), Priors(priors)
    others = as_list(pool.across) if pool else []
    problem = Problem(model, as_sources(data), pool.levels if pool else groups, others, missing)
    if not groups:
        problem.layout.require_full_rank(problem.design.take(problem.oldest > 0))
    rng = generator(seed, problem.fingerprint, model, groups, pool)

    effects = None
    if pool is None:
        objective = Objective(problem, backend)
        prior = Normal.flat(objective.size)
        if chosen != "mle":
            prior = beliefs.coefficients(problem.layout).join(beliefs.misfits(len(problem.misfits)))
            beliefs.refuse_unused()
        solution, verdicts = fit_separately(objective, prior, settings, rng)
    else:
        effects = Effects(problem.layout, Areas.learn(pool, problem.patterns))
        solution, verdicts = fit_pooled(problem, effects, beliefs, backend, settings, rng)
    if verdicts.failed.all():
        raise FitError(
            "No group has an optimum. In the first: " * bool(groups) + verdicts.reasons[0]
        )

    state = State(
        method=chosen,
        layout=problem.layout,
        effects=effects,
        solution=solution,
        labels=problem.labels if groups else no_labels(),
        patterns=problem.patterns,
        oldest=problem.oldest,
        sizes=problem.sizes,
        misfits=[problem.names[i] for i in problem.misfits],
        level_cancels=problem.level_cancels,
        fingerprint=problem.fingerprint,
        assumed_until=assumed_until(problem),
    )
    return Fit(model, state, _diagnose(problem, state, verdicts), beliefs.used, problem)


def _check_combination(method: str, by: list[str], pool: Pool | None, priors: object) -> None:
    if not isinstance(pool, Pool | None):
        raise DataError(f"pool must be an nb.Pool, such as nb.Pool(['district']), not {pool!r}.")
    if len(set(by)) < len(by):
        raise DataError(f"by names a column twice: {by}. Name each once.")
    if pool and by:
        raise DataError("Give by= or pool=, not both. To pool within each group, fit each in turn.")
    if method == "mle" and (pool or priors):
        raise DataError(
            f"Maximum likelihood takes no {'pool' if pool else 'priors'}. "
            "Use method='laplace' or method='nuts'."
        )


def _diagnose(problem: Problem, state: State, verdicts: Verdicts) -> Diagnostics:
    """Gather the diagnostics, and warn of whatever is amiss."""
    mixing = judge_mixing(state, verdicts) if state.method == "nuts" else {}
    figures = {"status": verdicts.status, "reason": verdicts.reasons}
    figures |= {"loglik": state.solution.loglik, "steps": state.solution.steps, **mixing}
    labels = state.labels.rename(columns={name: f"{name}_" for name in figures})
    groups = pd.concat([labels, pd.DataFrame(figures)], axis=1)

    messages: list[tuple[str, type[Warning]]] = [
        (c, IdentificationWarning) for c in cautions(problem)
    ]
    if problem.level_cancels:
        messages.append((UNKNOWN_EVER, IdentificationWarning))
    elif problem.truncated and problem.layout.model._among_married(problem.design.offset) is None:
        weak = (
            "Ever-married samples alone identify the level of marriage, and so the last bands or "
            "oldest ages, only weakly and through the model's shape. Add a general sample or a "
            "census table, or rely on .among_married()."
        )
        messages.append((weak, IdentificationWarning))
    for status, own in groups[groups["status"] != "ok"].groupby("status"):
        text = own["reason"].iloc[0]
        if state.labels.shape[1]:
            text = (
                f"{len(own):,} of {len(groups):,} groups have status {status!r}"
                f"{' and are NaN' * (status in FAILED)}: "
                f"{first_few(describe(state.labels.loc[own.index[:4]]), 3)}. In the first: {text} "
                "See fit.diagnostics.groups."
            )
        unsettled = status in (*FAILED, "poor_mixing")
        messages.append((text, ConvergenceWarning if unsettled else IdentificationWarning))
    for text, category in messages:
        warn(text, category)
    return Diagnostics(problem.report, groups, [text for text, _ in messages])
