"""A bucket queue of candidate chains by their odds, which costs less than a sort or a heap."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import full_int32
from scanpilot.analyzers.envelopes.evidence.chain import Reading
from scanpilot.analyzers.envelopes.evidence.scratch import Indices, Scratch, Unsigned
from scanpilot.jit.kernels import stage, step
from scanpilot.scan import Floats, Ints

# Four levels to each doubling, from odds of 2 ** -16 to beyond the largest that scoring gives.
LOWEST_EXPONENT = -16
LEVELS = 4 * 540
END = -1  # of a level's list


class Queue(NamedTuple):
    head: Indices  # by level: its first candidate
    next_in_level: Indices  # by candidate
    # Each candidate's `Reading`.
    odds: Floats
    variant: Unsigned
    skipped: Unsigned
    amplitude: Floats
    members: Ints


@stage
def new_queue(scratch: Scratch) -> Queue:
    floats, unsigned = scratch.queue_floats, scratch.queue_unsigned
    return Queue(
        head=full_int32(LEVELS, END),
        next_in_level=scratch.queue_next_in_level,
        odds=floats[0],
        variant=unsigned[0],
        skipped=unsigned[1],
        amplitude=floats[1],
        members=scratch.queue_members,
    )


@step
def level_of(odds: float) -> int:
    # A float's exponent and first two bits of mantissa are a logarithm that costs nothing.
    quarters = int(np.float64(odds).view(np.int64) >> 50) - 4 * (1023 + LOWEST_EXPONENT)
    return min(max(quarters, 0), LEVELS - 1)


@step
def push(queue: Queue, candidate: int, reading: Reading, level: int) -> None:
    queue.odds[candidate] = reading.odds
    queue.variant[candidate] = reading.variant
    queue.skipped[candidate] = reading.skipped
    queue.amplitude[candidate] = reading.amplitude
    queue.members[candidate] = reading.members
    queue.next_in_level[candidate] = queue.head[level]
    queue.head[level] = candidate


@step
def pop(queue: Queue, level: int) -> tuple[int, Reading]:
    candidate = np.uint32(queue.head[level])
    queue.head[level] = queue.next_in_level[candidate]
    reading = Reading(
        odds=queue.odds[candidate],
        variant=int(np.int64(queue.variant[candidate])),
        skipped=int(np.int64(queue.skipped[candidate])),
        amplitude=queue.amplitude[candidate],
        members=queue.members[candidate],
    )
    return candidate, reading  # type: ignore[return-value]
