"""Keeping each block of a sampler's run, so that it can resume after a kill."""

import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from nuptial_bayes.data.seeds import fingerprint
from nuptial_bayes.errors import DataError


class Checkpoint:
    """A folder of blocks that belongs to one run. Without a folder it keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None, *run: Any) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder is None:
            return
        self.key = fingerprint(jax.__version__, *jax.tree.leaves(run))[:16]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"checkpoint must name a folder that can be made: {error}") from error
        if any(self.key not in file.name for file in self.folder.glob("nuts-*.npz")):
            raise DataError(
                f"The checkpoint in {str(folder)!r} is of another run: the data, model, seed, "
                "settings or machine differ. Give a new folder, or delete that one."
            )

    def step(self, name: str, state: Any, advance: Callable[[Any], Any]) -> tuple[Any, Any]:
        """The next state and a block's results: from the folder if it has them, or else afresh."""
        if self.folder is None:
            return advance(state)
        path = self.folder / f"nuts-{self.key}-{name}.npz"
        structure = jax.tree.structure(state)
        try:
            with np.load(path, allow_pickle=False) as saved:
                arrays = [saved[f"arr_{i}"] for i in range(len(saved.files))]
            return structure.unflatten(arrays[: structure.num_leaves]), arrays[
                structure.num_leaves :
            ]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            pass  # A block that is absent or damaged is computed again, to the same draws.
        state, found = advance(state)
        unfinished = path.with_suffix(f".{os.getpid()}.part")
        with unfinished.open("wb") as file:
            np.savez(file, *jax.tree.leaves(state), *found)
        unfinished.replace(path)
        return state, found
