"""Fits on several simulated devices, or in one of two processes, saved for comparison."""

import functools
import sys
import warnings

import jax
import numpy as np

import nuptial_bayes as nb
from tests import chance


def results():
    women = nb.simulate.districts(women=6000, districts=6, states=1).women.query("age >= 25")
    survey = nb.Survey(women, age="age", age_at_marriage="age_at_marriage", sample="all")
    model, short = nb.PiecewiseHazard(breaks=[10, 17, 22, 50]), {"warmup": 25, "draws": 25}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nb.ConvergenceWarning)  # The runs are short.
        fits = {
            "groups": nb.fit(model, survey, by="district"),
            "pooled": nb.fit(model, survey, pool=nb.Pool("district")),
            "chains": nb.fit(model, survey, "nuts", progress=False, **short),
            "sampled groups": nb.fit(model, survey, "nuts", by="district", progress=False, **short),
        }
    return {name: fit.summary()[["estimate", "se"]].to_numpy() for name, fit in fits.items()}


def join(port, process):
    # JAX has no setting for the address of its CPU collectives, which default to the host's name.
    from jaxlib import _jax

    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )
    jax.distributed.initialize(
        coordinator_address=f"127.0.0.1:{port}",
        coordinator_bind_address=f"127.0.0.1:{port}",
        num_processes=2,
        process_id=process,
        local_device_ids=[0],
        cluster_detection_method="deactivate",
        initialization_timeout=120,
    )


if __name__ == "__main__":
    chance.reseed()
    if len(sys.argv) > 2:
        join(*map(int, sys.argv[2:]))
    np.savez(sys.argv[1], devices=jax.device_count(), **results())
