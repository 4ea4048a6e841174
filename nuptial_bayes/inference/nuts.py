"""NumPyro's NUTS on a stack of whitened posteriors, over threads or devices."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from nuptial_bayes._util.progress import import_numpyro, progress_bar
from nuptial_bayes.errors import DataError
from nuptial_bayes.inference.checkpoint import Checkpoint
from nuptial_bayes.inference.solution import Settings
from nuptial_bayes.likelihood.devices import Backend

STATISTICS = ("diverging", "n_steps", "energy", "acceptance_rate", "step_size")
_BLOCK = 25  # Iterations between updates of the progress bar and the checkpoint.
_GROUPS_PER_TASK = 16  # Groups in a batch wait for the longest trajectory, so on a CPU use few.


class Sampler(NamedTuple):
    """What is compiled in. A posterior has methods ``log_density`` and ``coefficients``."""

    dimension: int
    warmup: int
    target_accept: float
    adapt_mass: bool

    def _kernel(
        self, posterior: Any, z: jax.Array, key: jax.Array
    ) -> tuple[Any, Callable[..., Any]]:
        from numpyro.infer.hmc import hmc

        initial, step = hmc(lambda at: -posterior.log_density(at), algo="NUTS")
        state = initial(
            z,
            self.warmup,
            step_size=self.dimension**-0.25,
            adapt_mass_matrix=self.adapt_mass,
            target_accept_prob=self.target_accept,
            trajectory_length=None,
            max_tree_depth=(7, 10),
            rng_key=key,
        )
        return state, step

    def begin(self, start: tuple[jax.Array, jax.Array], posterior: Any) -> Any:
        """One chain's first state, from a position and a key."""
        return self._kernel(posterior, *start)[0]

    def advance(self, state: Any, posterior: Any) -> Any:
        """One chain's state after a block of iterations, with its draws and their statistics."""
        step = self._kernel(posterior, state.z, state.rng_key)[1]

        def iterate(old: Any, _: None) -> tuple[Any, Any]:
            new = step(old)
            found = (
                new.diverging,
                new.num_steps,
                new.energy,
                new.accept_prob,
                old.adapt_state.step_size,
            )
            return new, (posterior.coefficients(new.z), *found)

        return jax.lax.scan(iterate, state, length=_BLOCK)


def over_chains_and_groups(
    sampler: Sampler, method: str, split: tuple[Mesh, int] | None, states: Any, posteriors: Any
) -> Any:
    """Apply a method of the sampler to states (chains, groups) and posteriors (groups)."""
    one = getattr(sampler, method)
    if split is None and jax.tree.leaves(states)[0].shape[:2] == (1, 1):
        # A batch of one would still pay for the masks of a vectorised loop.
        state = jax.tree.map(lambda x: x[0, 0], states)
        posterior = jax.tree.map(lambda x: x[0], posteriors)
        return jax.tree.map(lambda x: jax.numpy.asarray(x)[None, None], one(state, posterior))
    function = jax.vmap(jax.vmap(one), in_axes=(0, None))
    if split is not None:
        mesh, axis = split
        own, shared = PartitionSpec(*[None] * axis, "work"), PartitionSpec(*["work"] * axis)
        function = jax.shard_map(
            function, mesh=mesh, in_specs=(own, shared), out_specs=own, check_vma=False
        )
    return function(states, posteriors)


def sample(
    sampler: Sampler,
    posteriors: Any,
    backend: Backend,
    settings: Settings,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draws (chains, draws, groups, coefficients), and the statistics of each."""
    if settings.checkpoint is not None and len({d.process_index for d in backend.devices}) > 1:
        raise DataError(
            "Several processes cannot resume in step. Leave checkpoint= out, or use one."
        )
    import_numpyro()
    shape = (settings.chains, len(jax.tree.leaves(posteriors)[0]))
    starts = rng.uniform(-1.5, 1.5, (*shape, sampler.dimension))
    keys = rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)
    tasks, axis = _tasks(*shape, backend)
    split = None if axis is None else (backend.mesh, axis)
    blocks = -(-(sampler.warmup + draws) // _BLOCK)
    checkpoint = Checkpoint(
        settings.checkpoint, sampler, backend.precision, len(tasks), keys, posteriors
    )
    results: list[np.ndarray] = []
    lock, stop = threading.Lock(), threading.Event()

    def run(number: int, tick: Callable[[], object]) -> None:
        chains, groups = tasks[number]
        own = backend.put(jax.tree.map(lambda x: x[groups], posteriors), 0 if axis == 1 else None)

        def call(method: str, state: Any) -> Any:
            static = (sampler, method, split)
            return backend.call(over_chains_and_groups, static, backend.put(state, axis), own)

        state = call("begin", (starts[np.ix_(chains, groups)], keys[np.ix_(chains, groups)]))
        for block in range(blocks):
            if stop.is_set():
                return
            state, found = checkpoint.step(f"{number}-{block}", state, partial(call, "advance"))
            place = np.arange(_BLOCK) + block * _BLOCK - sampler.warmup
            kept = (place >= 0) & (place < draws)
            with lock:
                if not results:
                    results.extend(
                        np.empty((shape[0], draws, shape[1], *x.shape[3:])) for x in found
                    )
                for whole, part in zip(results, found, strict=True):
                    whole[np.ix_(chains, place[kept], groups)] = part[:, :, kept].swapaxes(1, 2)
                tick()

    # Threads over one executable use every core, even where JAX has already started.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with (
        progress_bar(settings.progress, "NUTS", len(tasks) * blocks * _BLOCK, "draws", 0) as bar,
        ThreadPoolExecutor(cores) as pool,
    ):
        try:
            list(pool.map(partial(run, tick=lambda: bar.update(_BLOCK)), range(len(tasks))))
        finally:
            stop.set()
    return results[0], dict(zip(STATISTICS, results[1:], strict=True))


def _tasks(
    chains: int, groups: int, backend: Backend
) -> tuple[list[tuple[np.ndarray, np.ndarray]], int | None]:
    """The chains and groups of each call, padded by repeats, and the axis split over devices."""

    def padded(count: int, multiple: int) -> np.ndarray:
        return np.minimum(np.arange(-(-count // multiple) * multiple), count - 1)

    devices = len(backend.devices)
    if backend.is_one_cpu:
        size = min(2 ** (groups - 1).bit_length(), _GROUPS_PER_TASK)
        batches = padded(groups, size).reshape(-1, size)
        return [(np.array([chain]), batch) for batch in batches for chain in range(chains)], None
    if groups == 1:
        return [(padded(chains, devices), np.arange(1))], 0 if devices > 1 else None
    return [(np.arange(chains), padded(groups, devices))], 1 if devices > 1 else None
