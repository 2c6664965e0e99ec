"""Candidate chains in lists by level of odds, which costs less than a sort or a heap."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.evidence.score import Reading
from scanpilot.analyzers.evidence.scratch import Indices, Scratch
from scanpilot.scan import Floats, Ints

# Four levels to each doubling, from odds of 2 ** -16 to beyond the largest that scoring gives.
LOWEST_EXPONENT = -16
LEVELS = 4 * 540
END = -1


class Queue(NamedTuple):
    head: Indices  # by level; the others are by candidate
    behind: Ints
    odds: Floats
    amplitude: Floats
    variant: Ints
    skipped: Ints
    members: Ints


@kernel
def new_queue(size: int, scratch: Scratch) -> Queue:
    numbers, counts = scratch.queue_numbers, scratch.queue_counts
    head = np.full(LEVELS, END, np.int32)
    return Queue(head, counts[0], numbers[0, :size], numbers[1], counts[1], counts[2], counts[3])


@step
def level_of(odds: float) -> int:
    # A float's exponent and first two bits of mantissa are a logarithm that costs nothing.
    quarters = int(np.float64(odds).view(np.int64) >> 50) - 4 * (1023 + LOWEST_EXPONENT)
    return min(max(quarters, 0), LEVELS - 1)


@step
def push(queue: Queue, candidate: int, reading: Reading, level: int) -> None:
    queue.odds[candidate], queue.amplitude[candidate] = reading.odds, reading.amplitude
    queue.variant[candidate], queue.skipped[candidate] = reading.variant, reading.skipped
    queue.members[candidate] = reading.members
    queue.behind[candidate], queue.head[level] = queue.head[level], candidate


@step
def pop(queue: Queue, level: int) -> tuple[int, Reading]:
    at = np.uint32(queue.head[level])
    queue.head[level] = queue.behind[at]
    reading = Reading(
        queue.odds[at], queue.variant[at], queue.skipped[at], queue.amplitude[at], queue.members[at]
    )
    return at, reading  # type: ignore[return-value]
