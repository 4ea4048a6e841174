"""float32 against float64 at full size, on JAX's default device: a GPU, if there is one."""

import jax

import nuptial_bayes as nb
from benchmarks import all_india, cases
from benchmarks.report import Result, main, timed


def run(quick):
    national, districts = nb.simulate.nfhs(scale=0.05 if quick else 1), all_india.simulate(quick)
    hazard = cases.national_model(national), cases.national_sources(national)
    coale = nb.CoaleMcNeil(), cases.survey(districts.women)

    def mean_ages(fit):
        return fit.schedule().mean_age().summary()

    work = {
        "national, mle": (hazard, {}, nb.Fit.summary),
        "national, nuts": (hazard, {"method": "nuts"}, nb.Fit.summary),
        "districts, separate": (
            coale,
            {"method": "laplace", "by": ["district", "cohort"]},
            mean_ages,
        ),
        "districts, pooled": (coale, {"pool": cases.DISTRICT_POOL}, mean_ages),
    }
    device = jax.devices()[0].device_kind
    for name, (arguments, options, measure) in work.items():
        tables = []
        for precision in ("float64", "float32"):
            own = options | {"precision": precision}
            seconds, fit = timed(lambda a=arguments, o=own: cases.quiet_fit(*a, **o))
            tables.append(measure(fit))
            yield Result(f"On the {device}: {name}, {precision}", seconds, "s")
        gap = (tables[1]["estimate"] - tables[0]["estimate"]).abs() / tables[0]["se"]
        yield Result(
            f"Largest float32 gap: {name}", gap.max(skipna=False), "standard errors", at_most=0.1
        )


if __name__ == "__main__":
    main(run)
