"""Pooled fits: Laplace's method, and NUTS preconditioned by it."""

import jax
import numpy as np

from nuptial_bayes._util.progress import progress_bar
from nuptial_bayes.errors import FitError
from nuptial_bayes.inference import nuts
from nuptial_bayes.inference.effective_size import design_effects
from nuptial_bayes.inference.hierarchy import Hierarchy
from nuptial_bayes.inference.marginal import Marginal, integrate
from nuptial_bayes.inference.preconditioner import PooledPosterior, Preconditioner, place_each
from nuptial_bayes.inference.solution import Settings, Solution
from nuptial_bayes.inference.status import Verdicts, note_empty_bands
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.problem import Objective, Problem
from nuptial_bayes.likelihood.traced import term_arrays
from nuptial_bayes.models.effects import Effects
from nuptial_bayes.models.priors import Priors

_BATCH = 50  # Laplace draws placed in one call.


def approximate(
    problem: Problem, effects: Effects, priors: Priors, backend: Backend, progress: bool
) -> tuple[Objective, Marginal, Preconditioner]:
    """The Laplace fit. It scales the problem's survey weights to effective sample sizes."""
    design = effects.design(problem.design, problem.patterns)
    hierarchy = Hierarchy(effects, design, priors)
    misfit_prior, start = priors.misfits(len(problem.misfits)), problem.start(together=True)[0]
    priors.refuse_unused()
    with progress_bar(progress, "Laplace", None, "rounds") as bar:

        def attempt() -> tuple[Objective, Marginal]:
            objective = Objective(problem, backend, design)
            marginal = integrate(objective, hierarchy, misfit_prior, start, bar.update)
            if marginal is None:
                raise FitError(
                    "The area effects have no mode that Newton's method can find. Try simpler "
                    "formulas, other ages or bands, or tighter priors."
                )
            return objective, marginal

        objective, marginal = attempt()
        if problem.complex_surveys:
            theta = marginal.factor.hierarchy.theta(marginal.mean, marginal.hyper)
            for i in problem.complex_surveys:
                inflation = design_effects(objective, i, theta, effects.fixed)
                problem.row_weights[i] /= inflation[problem.group[problem.pattern_of_row[i]]]
            objective, marginal = attempt()
    return objective, marginal, Preconditioner.build(marginal, misfit_prior)


def pooled_posterior(
    objective: Objective, marginal: Marginal, preconditioner: Preconditioner
) -> PooledPosterior:
    """The posterior as a stack of one, for the sampler."""
    theta = marginal.factor.hierarchy.theta(marginal.mean, marginal.hyper)
    terms = [term_arrays(term, theta) for term in objective.terms.values()]
    # A poorly known scale has a longer tail towards zero than its normal approximation. And with
    # many effects the steps are short, which leaves room for the scales to move faster.
    root, room = preconditioner.hyper_root, np.clip((preconditioner.dimension / 1000) ** 0.25, 1, 2)
    wider = root * room * (1 + np.linalg.norm(root, axis=1))[:, None]
    preconditioner = preconditioner._replace(hyper_root=wider)
    return PooledPosterior(jax.tree.map(lambda x: x[None], preconditioner), terms)


def fit_pooled(
    problem: Problem,
    effects: Effects,
    priors: Priors,
    backend: Backend,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Solution, Verdicts]:
    """Fit by Laplace's method, and go on to NUTS if that was asked for."""
    draws = settings.draws_for(sum(map(len, effects.areas.tables)) * len(effects.kinds))
    objective, marginal, preconditioner = approximate(
        problem, effects, priors, backend, settings.progress
    )
    verdicts, size = Verdicts(1), preconditioner.dimension
    note_empty_bands(problem, np.zeros_like(problem.group), verdicts)
    summary = np.array([marginal.loglik]), np.array([marginal.rounds])
    if settings.method == "nuts":
        model = type(problem.layout.model)
        sampler = nuts.Sampler(model, size, settings.warmup, settings.target_accept, False)
        posterior = pooled_posterior(objective, marginal, preconditioner)
        theta, statistics = nuts.sample(sampler, posterior, backend, settings, draws, rng)
        return Solution(theta.mean(axis=(0, 1)), theta, *summary, statistics), verdicts
    if not marginal.converged:
        why = "The scales of the area effects did not settle. Try method='nuts', or fewer levels."
        verdicts.add(0, "not_converged", why)
    on_devices, parts = backend.put(preconditioner), []
    for start in range(0, draws + 1, _BATCH):
        z = rng.standard_normal((_BATCH, size))
        z[0] *= start > 0  # The first is the centre.
        parts.append(backend.call(place_each, (), on_devices, backend.put(z)))
    theta = np.concatenate(parts, dtype=float)[: draws + 1, None]
    return Solution(theta[0], theta[None, 1:], *summary), verdicts
