"""Working on a few items at a time, so that memory stays small."""

import numpy as np

_MOST_NUMBERS = 2_000_000


def block_size(numbers_each: int) -> int:
    """How many items to take at once."""
    return max(1, _MOST_NUMBERS // max(numbers_each, 1))


def blocks(index: np.ndarray, numbers_each: int) -> list[np.ndarray]:
    """An index, cut into blocks."""
    step = block_size(numbers_each)
    return [index[start : start + step] for start in range(0, len(index), step)]
