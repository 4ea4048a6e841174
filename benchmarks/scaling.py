"""The district model's gradient: against row by row, and with ten times the women or districts."""

import numpy as np
from scipy.special import logit

import nuptial_bayes as nb
from benchmarks import cases, row_by_row
from benchmarks.report import Result, main


def gradient(women, districts):
    simulated = nb.simulate.districts(women=women, districts=districts)
    truth = simulated.truth
    theta = np.c_[truth["mean"], np.log(truth["sd"]), logit(truth["ever"])]
    _, loglik, arrays = cases.cell_loglik(
        nb.CoaleMcNeil(), [cases.survey(simulated.women)], ["district", "cohort"]
    )
    return *cases.time_gradient(loglik, theta, arrays, 100), theta, simulated.women


def run(quick):
    women, districts = (40_000, 40) if quick else (724_115, 707)
    ours, found, theta, table = gradient(women, districts)
    plain, expected = cases.time_gradient(
        row_by_row.district_loglik, theta, row_by_row.district_rows(table), 3
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)
    yield Result("Gradient", 1000 * ours, "ms")
    yield Result(
        "Gradient, against row by row with gammainc", plain / ours, "times faster", at_least=500
    )
    yield Result(
        "Ten times the women",
        gradient(10 * women, districts)[0] / ours,
        "times the cost",
        at_most=1.5,
    )
    more = gradient(10 * women, 10 * districts)[0]
    yield Result("Ten times the districts", more / ours, "times the cost", at_most=15)


if __name__ == "__main__":
    main(run)
