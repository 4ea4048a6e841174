"""Keeping each block of a sampler's run, so that it can resume after a kill."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from nuptial_bayes._util.atomic import replacing
from nuptial_bayes._util.seeds import fingerprint
from nuptial_bayes.errors import DataError


class Checkpoint:
    """A folder of blocks that belongs to one run. Without a folder it keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None, *run: Any) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder is None:
            return
        self.key = fingerprint(jax.__version__, jax.tree.structure(run), *jax.tree.leaves(run))[:16]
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
        structure: Any = jax.tree.structure(state)
        count = structure.num_leaves
        if len(arrays := _read(path)) > count:
            return structure.unflatten(arrays[:count]), arrays[count:]
        state, found = advance(state)
        arrays = [*jax.tree.leaves(state), *found]
        try:
            with replacing(path) as file:
                np.savez(file, *arrays, count=len(arrays))
        except OSError as error:
            raise DataError(
                f"Cannot write the checkpoint in {str(self.folder)!r}: {error.strerror}. Once it "
                "can be written, the same call resumes."
            ) from error
        return state, found


def _read(path: Path) -> list[np.ndarray]:
    """A block's arrays. One that is absent or damaged has none, and so is computed again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            if saved.zip.testzip() is not None:
                return []
            return [saved[f"arr_{i}"] for i in range(int(saved["count"]))]
    except Exception:  # zipfile and NumPy have a dozen errors for damage, and all mean the same.
        return []
