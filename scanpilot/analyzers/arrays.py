"""What kernels need of numpy's searching and sorting. numba's own versions take seconds to compile."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanpilot.jit.kernels import long_step, stage, step
from scanpilot.scan import Floats, Ints


@step
def count_below(rising: Floats | NDArray[np.uint64], value: float | np.uint64) -> int:
    """Return how many of some sorted values are below this one, as `np.searchsorted` does."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@step
def fill(values: NDArray[Any], value: float) -> None:
    for at in range(len(values)):
        values[at] = value


@stage
def full_int32(count: int, value: int) -> NDArray[np.int32]:
    """Return what `np.full(count, value, np.int32)` does."""
    made = np.empty(count, np.int32)
    fill(made, value)
    return made


@step
def position_of_greatest(values: Floats) -> int:
    """Return the first position of the greatest of one or more values."""
    best, greatest = 0, values[0]
    for at in range(1, len(values)):
        if values[at] > greatest:
            best, greatest = at, values[at]
    return best


@step
def select(values: Floats, rank: int) -> float:
    """Return the value of this rank, from the least. It is moved there, with none greater before it."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if left > rank:
            high = right
    return float(values[rank])


@stage
def median(values: Floats) -> float:
    """Return the median of one or more values, none of which is NaN."""
    shuffled, middle = values.copy(), len(values) // 2
    upper = select(shuffled, middle)
    if len(values) % 2:
        return upper
    return float(shuffled[position_of_greatest(shuffled[:middle])] + upper) / 2


@step
def _merge(keys: Floats, runs: Ints, start: int, length: int, into: Ints) -> None:
    """Merge the two sorted runs of this length that begin at `start`."""
    middle, end = min(start + length, len(runs)), min(start + 2 * length, len(runs))
    left, right = start, middle
    for at in range(start, end):
        if right == end or (left < middle and keys[runs[left]] >= keys[runs[right]]):
            into[at] = runs[left]
            left += 1
        else:
            into[at] = runs[right]
            right += 1


@step
def keep_greatest(keys: Floats, positions: Ints, count: int, spare: Floats) -> int:
    """Move to the front, in their order, the `count` positions with the greatest keys and any equal ones.

    Return how many those are.
    """
    if not 0 < count < len(positions):
        return len(positions)
    for at in range(len(positions)):
        spare[at] = keys[positions[at]]
    least, kept = select(spare[: len(positions)], len(positions) - count), 0
    for position in positions:
        if keys[position] >= least:
            positions[kept] = position
            kept += 1
    return kept


@long_step
def sort_by_falling(keys: Floats, positions: Ints, spare: Ints) -> None:
    """Put positions in the order of their keys, the greatest first. Equal ones keep their order."""
    length = 1
    while length < len(positions):
        for start in range(0, len(positions), 2 * length):
            _merge(keys, positions, start, length, spare)
        for at in range(len(positions)):
            positions[at] = spare[at]
        length *= 2
