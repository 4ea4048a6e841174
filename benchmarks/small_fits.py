"""A small survey's first fit, and a loop of a hundred."""

import gc

import jax

import nuptial_bayes as nb
from benchmarks import cases
from benchmarks.report import Result, in_new_process, main, peak_gb, timed


def loop(count):
    def fit(seed):
        women = nb.simulate.districts(seed, women=600 + 5 * seed, districts=1, states=1).women
        return timed(lambda: cases.quiet_fit(nb.CoaleMcNeil(), cases.survey(women)).summary())[0]

    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.extend(
            [event] * event.endswith("backend_compile_duration")
        )
    )
    first = fit(0)
    fit(1)
    gc.collect()
    before, memory = len(compiled), peak_gb()
    assert before > 0
    seconds = sum(map(fit, range(2, 2 + count)))
    return first, seconds / count, len(compiled) - before, peak_gb() - memory


def run(quick):
    first, later, compilations, growth = in_new_process(
        "benchmarks.small_fits", "loop", 10 if quick else 100
    )
    yield Result("First fit of 600 women, after the import", first, "s", at_most=3)
    yield Result("Each of 100 later fits, of other sizes", 1000 * later, "ms")
    yield Result("Compilations in those", compilations, at_most=0)
    yield Result("Growth in peak memory over those", 1000 * growth, "MB", at_most=10)


if __name__ == "__main__":
    main(run)
