"""ESS per second beside the same models written plainly in NumPyro.

The plain models would take hours, so their time is extrapolated. A short run, row by row at full
size, times one leapfrog step. A whole run of the same model and sampler counts the steps per
effective draw; it is made affordable by summing the same likelihood over cells. For the districts
that run has a tenth of the districts, which flatters the plain model.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

import nuptial_bayes as nb
from benchmarks import all_india, cases, row_by_row
from benchmarks.report import Result, best_of, in_new_process, main
from nuptial_bayes.results.arviz_adapter import r_hat_and_ess


def national(loglik, data, _):
    bands = numpyro.sample("bands", dist.Normal(-3.45, 1.76).expand([17]))
    effects = numpyro.sample("effects", dist.Normal(0, 1.53).expand([14]))
    numpyro.factor("data", loglik(numpyro.deterministic("watched", jnp.r_[bands, effects]), data))


def districts(loglik, data, state):
    spread, counts = (
        np.array([4.08, 0.354, 1.53]),
        {"state": state.max() + 1, "district": len(state)},
    )
    theta = numpyro.sample(
        "cohort", dist.Normal(np.array([22, 1.5, 3.66]), 1.5 * spread).expand([7, 3])
    )
    for level, index in (("state", state), ("district", np.arange(len(state)))):
        scale = numpyro.sample(f"{level} scale", dist.HalfNormal(spread / 2))
        own = numpyro.sample(level, dist.Normal().expand([counts[level], 1, 3])) * scale
        scale = numpyro.sample(f"{level} trend scale", dist.HalfNormal(spread[:2] / 2))
        steps = (
            numpyro.sample(f"{level} trend", dist.Normal().expand([counts[level], 6, 2])) * scale
        )
        walk = jnp.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 1)))
        theta = theta + (own + walk - walk.mean(axis=1, keepdims=True))[index]
    numpyro.deterministic("watched", theta[..., 0].ravel())
    numpyro.factor("data", loglik(theta.reshape(-1, 3), data))


def plain_ess_per_second(model, by_rows, by_cells, length):
    """Each of ``by_rows`` and ``by_cells`` is a likelihood, its data, and the districts' states."""

    def kernel(case, **options):
        loglik, _, state = case
        return NUTS(
            lambda rows: model(loglik, rows, state), init_strategy=init_to_median, **options
        )

    with jax.enable_x64(True):
        sampler, arguments = (
            kernel(by_rows, max_tree_depth=3, step_size=1e-6),
            jax.device_put(by_rows[1:2]),
        )
        iterate = jax.jit(lambda state, arguments: sampler.sample(state, arguments, {}))
        state = jax.block_until_ready(
            iterate(sampler.init(jax.random.key(0), 0, None, arguments, {}), arguments)
        )
        step = best_of(2, lambda: jax.block_until_ready(iterate(state, arguments)))
        step /= int(iterate(state, arguments).num_steps)
        mcmc = MCMC(kernel(by_cells), num_warmup=length, num_samples=length, progress_bar=False)
        data = by_cells[1]
        mcmc.warmup(jax.random.key(0), data, extra_fields=["num_steps"], collect_warmup=True)
        warmup = int(mcmc.get_extra_fields()["num_steps"].sum())
        mcmc.run(jax.random.key(1), data, extra_fields=["num_steps"])
        steps = int(mcmc.get_extra_fields()["num_steps"].sum())
        ess = r_hat_and_ess(np.asarray(mcmc.get_samples()["watched"])[None])[1].min()
    # It is credited with 1,000 draws after each warm-up.
    return ess * 1000 / length / (step * (warmup + steps * 1000 / length))


def run(quick):
    scale, length = (0.05, 50) if quick else (1, 300)
    simulated = nb.simulate.nfhs(scale=scale)
    problem, loglik, arrays = cases.cell_loglik(
        cases.national_model(simulated), cases.national_sources(simulated)
    )
    to_ours = np.linalg.inv(problem.layout.to_raw)
    by_cells = (lambda theta, data: loglik((to_ours @ theta)[None], data)), arrays, None
    by_rows = row_by_row.national_loglik, row_by_row.national_rows(simulated), None
    plain = plain_ess_per_second(national, by_rows, by_cells, length)
    for times in (1,) if quick else (1, 10):
        _, _, seconds, ess, _, memory = in_new_process(
            "benchmarks.national", "fit_both_ways", scale * times
        )
        size = " (ten times the women)" * (times > 1)
        yield Result(f"National{size}: ours", ess / seconds, "ESS per second")
        yield Result(f"National{size}: our peak memory", memory, "GB")
        if times == 1:
            yield Result(
                "National: against plain NumPyro, extrapolated", ess / seconds / plain, "times", 300
            )

    def states(case):
        return case.truth["state"].to_numpy()[::7] - 1

    whole = all_india.simulate(quick)
    tenth = whole if quick else nb.simulate.districts(women=72_412, districts=71, states=4)
    by_rows = row_by_row.district_loglik, row_by_row.district_rows(whole.women), states(whole)
    _, *cells = cases.cell_loglik(
        nb.CoaleMcNeil(), [cases.survey(tenth.women)], ["district", "cohort"]
    )
    plain = plain_ess_per_second(districts, by_rows, (*cells, states(tenth)), length)
    ours = all_india.reference(quick)
    yield Result(
        "Districts: ours, for the worst mean age", ours["ess"] / ours["seconds"], "ESS per second"
    )
    yield Result(
        "Districts: against plain NumPyro, extrapolated",
        ours["ess"] / ours["seconds"] / plain,
        "times",
        1000,
    )


if __name__ == "__main__":
    main(run)
