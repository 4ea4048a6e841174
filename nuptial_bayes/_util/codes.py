"""Numbering combinations of whole-number codes, without sorting where it can be avoided."""

from collections.abc import Sequence

import numpy as np


def rank(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct keys, from 0 to ``size``, and each key's place among them."""
    if size > 16 * len(keys) + 1024:
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(size, bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    place = np.empty(size, np.intp)
    place[distinct] = np.arange(len(distinct))
    return distinct, place[keys]


def combine(codes: Sequence[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the combinations of codes in sorted order; also give one row of each."""
    key, size = np.zeros(length, np.int64), 1
    for code in codes:
        levels = int(code.max(initial=0)) + 1
        if size * levels > 2**62:
            distinct, key = rank(key, size)
            size = len(distinct)
        key, size = key * levels + code, size * levels
    distinct, index = rank(key, size)
    example = np.empty(len(distinct), np.intp)
    example[index] = np.arange(length)
    return index, example
