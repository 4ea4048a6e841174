"""Random numbers that repeat for the same data and seed, and are independent otherwise."""

import hashlib
from typing import Any

import numpy as np

from nuptial_bayes._util.validation import require_whole


def fingerprint(*parts: Any) -> str:
    """A digest of arrays and plain values that is the same on every machine."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
            digest.update(np.ascontiguousarray(part, "<f8").data)
        else:
            digest.update(str(part).encode())
        digest.update(b"|")
    return digest.hexdigest()


def generator(seed: int, *parts: Any) -> np.random.Generator:
    """A generator keyed by the seed and the data.

    If two fits shared random numbers, the interval of their difference would shrink to nothing.
    """
    require_whole("seed", seed, 0)
    return np.random.default_rng([int(seed), int(fingerprint(*parts)[:32], 16)])
