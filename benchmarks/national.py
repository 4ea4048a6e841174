"""The 31-parameter hazard model on 214,638 simulated women of two survey designs."""

import numpy as np

import nuptial_bayes as nb
from benchmarks import cases, row_by_row
from benchmarks.report import Result, in_new_process, main, peak_gb, timed


def fit_both_ways(scale):
    simulated = nb.simulate.nfhs(scale=scale)
    model, sources = cases.national_model(simulated), cases.national_sources(simulated)
    table = cases.quiet_fit(model, sources).summary()
    errors = (table["estimate"] - simulated.truth) / table["se"]
    seconds, fit = timed(lambda: cases.quiet_fit(model, sources, "nuts", draws=500))
    mixing = fit.diagnostics.groups.iloc[0]
    return (
        len(errors.dropna()),
        errors.abs().max(),
        seconds,
        mixing["ess"],
        mixing["r_hat"],
        peak_gb(),
    )


def run(quick):
    scale = 0.05 if quick else 1
    count, error, seconds, ess, r_hat, memory = in_new_process(
        "benchmarks.national", "fit_both_ways", scale
    )
    yield Result("Parameters estimated", count, at_least=31)
    yield Result("Largest error from the truth", error, "standard errors", at_most=3.5)
    yield Result("NUTS, 4 chains of 500, compilation included", seconds, "s", at_most=20)
    yield Result("NUTS, least ESS", ess, at_least=1000)
    yield Result("NUTS, greatest R-hat", r_hat, at_most=1.01)
    yield Result("Peak memory of both fits", memory, "GB", at_most=1)

    simulated = nb.simulate.nfhs(scale=scale)
    problem, loglik, arrays = cases.cell_loglik(
        cases.national_model(simulated), cases.national_sources(simulated)
    )
    truth, to_raw = simulated.truth[problem.layout.names].to_numpy(), problem.layout.to_raw
    ours, found = cases.time_gradient(loglik, np.linalg.solve(to_raw, truth)[None], arrays, 200)
    rows = row_by_row.national_rows(simulated)
    plain, expected = cases.time_gradient(row_by_row.national_loglik, truth, rows, 10)
    np.testing.assert_allclose(found[0], expected @ to_raw, atol=1e-5)
    yield Result("Gradient", 1000 * ours, "ms")
    yield Result("Gradient, against row by row in JAX", plain / ours, "times faster", at_least=100)


if __name__ == "__main__":
    main(run)
