"""Fits whose effects have estimated scales: Laplace's method, and NUTS preconditioned by it."""

import jax
import numpy as np

from nuptial_bayes._util.progress import progress_bar
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.effects.priors import Normal, Priors
from nuptial_bayes.inference import nuts
from nuptial_bayes.inference.effective_size import design_effects
from nuptial_bayes.inference.hierarchy import Hierarchy
from nuptial_bayes.inference.marginal import Conditional, Marginal, integrate
from nuptial_bayes.inference.preconditioner import PooledPosterior, Preconditioner, place_each
from nuptial_bayes.inference.solution import Settings, Solution
from nuptial_bayes.inference.status import Verdicts, note_empty_bands
from nuptial_bayes.likelihood.devices import Backend
from nuptial_bayes.likelihood.objective import Objective
from nuptial_bayes.likelihood.problem import Problem
from nuptial_bayes.likelihood.traced import part_arrays

_BATCH = 100  # Laplace draws placed in one call.


def approximate(
    problem: Problem, pooling: Pooling, priors: Priors, backend: Backend, progress: bool
) -> tuple[Objective, Marginal, Normal]:
    """The Laplace fit, with survey weights scaled to effective sample sizes."""
    predictors = pooling.widen(problem.map, problem.patterns)
    fixed = pooling.fixed_prior(problem.layout, problem.patterns, priors)
    h = Hierarchy(pooling, fixed, pooling.spreads(priors))
    nuisance_prior = priors.nuisance([owned.parameter for owned in problem.nuisance])
    priors.refuse_unused()

    start, size = problem.start(together=pooling.pool is not None), len(problem.layout.names)
    latent = np.zeros((len(start), h.size))
    latent[:, h.everyone][:, :size] = start[:, :size]
    hyper = np.c_[np.tile(np.log(h.spreads / 4), (len(start), 1)), start[:, size:]]
    with progress_bar(progress, "Laplace", None, "rounds") as bar:
        objective = Objective(problem, backend, predictors)
        if problem.designs:
            latent = Conditional(objective, h).mode(latent, hyper)[0]
            theta = h.theta(latent, hyper)
            effects = {
                i: design_effects(objective, i, theta, h.local.first) for i in problem.designs
            }
            objective = Objective(problem.with_design_effects(effects), backend, predictors)
        marginal = integrate(Conditional(objective, h), nuisance_prior, latent, hyper, bar.update)
    return objective, marginal, nuisance_prior


def fit_pooled(
    problem: Problem,
    pooling: Pooling,
    priors: Priors,
    backend: Backend,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Solution, Verdicts]:
    """Fit by Laplace's method, and go on to NUTS if that was asked for."""
    draws = settings.draws_for(pooling.size - pooling.effects[0].size)
    objective, marginal, nuisance_prior = approximate(
        problem, pooling, priors, backend, settings.progress
    )
    one = Preconditioner.build(marginal, 0, nuisance_prior)
    verdicts, size = Verdicts(1), one.dimension
    note_empty_bands(problem, np.zeros_like(problem.group), verdicts)
    if settings.method == "nuts":
        theta = marginal.factor.hierarchy.theta(marginal.mean, marginal.hyper)
        parts = [part_arrays(part, theta) for part in objective.parts.values()]
        posterior = PooledPosterior(jax.tree.map(lambda x: x[None], _for_sampling(one)), parts)
        sampler = nuts.Sampler(size, settings.warmup, settings.target_accept, False)
        theta, statistics = nuts.sample(sampler, posterior, backend, settings, draws, rng)
        point = theta.mean(axis=(0, 1))
        return Solution(point, theta, marginal.loglik, marginal.rounds, statistics), verdicts
    why = "The scales of the area effects did not settle. Try method='nuts', or fewer levels."
    verdicts.add(~marginal.settled, "not_converged", why)
    stack, batches = backend.put(jax.tree.map(lambda x: x[None], one)), []
    for start in range(0, draws + 1, _BATCH):
        z = rng.standard_normal((1, _BATCH, size))
        z[:, 0] *= start > 0  # The first is the centre.
        batches.append(backend.call(place_each, (), stack, backend.put(z)).swapaxes(0, 1))
    theta = np.concatenate(batches, dtype=float)[: draws + 1]
    return Solution(theta[0], theta[None, 1:], marginal.loglik, marginal.rounds), verdicts


def _for_sampling(preconditioner: Preconditioner) -> Preconditioner:
    # A poorly known scale has a longer tail towards zero than its normal approximation. And with
    # many effects the steps are short, which leaves room for the scales to move faster.
    root, room = preconditioner.hyper_root, np.clip((preconditioner.dimension / 1000) ** 0.25, 1, 2)
    wider = root * room * (1 + np.linalg.norm(root, axis=1))[:, None]
    return preconditioner._replace(hyper_root=wider)
