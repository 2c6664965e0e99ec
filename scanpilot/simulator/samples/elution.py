"""The shapes of elution peaks. Each peptide has its own, and none is the one that the engine assumes.

The engine takes a Gaussian with an exponential tail. Here the two sides differ in width, each falls as
Student's distribution does, and some peaks have a shoulder. benchmarks/realism.py holds them to real ones.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.scan import Floats, Ints

# The width after the apex over that before it: the mean and the sd of its natural log.
LOG_ASYMMETRY, ASYMMETRY_SD = 0.25, 0.4
# The range of Student's degrees of freedom on each side. The fewer, the heavier the tail.
FRONT_FREEDOM, TAIL_FREEDOM = (6.0, 60.0), (2.5, 20.0)
# A second, lower peak close by, as of a conformer or an isomer: its probability, height and distance.
SHOULDER_PROBABILITY, SHOULDER_HEIGHTS, SHOULDER_SDS = 0.15, (0.15, 0.7), (2.0, 3.5)
# A peak is followed from this many sd before its apex to this many after.
FRONT_SDS, TAIL_SDS = 6.0, 11.0


class PeakShapes(NamedTuple):
    """By molecule. Distances are in units of its peak's mean sd."""

    front_width: Floats  # that of the tail is 2 less this
    front_freedom: Floats
    tail_freedom: Floats
    shoulder_height: Floats
    shoulder_sds: Floats

    def of_molecules(self, molecules: Ints) -> "PeakShapes":
        return PeakShapes._make(values[molecules] for values in self)

    def share_of_apex(self, molecules: Ints, past_sds: Floats) -> Floats:
        own = self.of_molecules(molecules)
        return own._bell(past_sds) + own.shoulder_height * own._bell(past_sds - own.shoulder_sds)

    def _bell(self, past_sds: Floats) -> Floats:
        is_front = past_sds < 0
        distance = past_sds / np.where(is_front, self.front_width, 2 - self.front_width)
        freedom = np.where(is_front, self.front_freedom, self.tail_freedom)
        share: Floats = (1 + distance**2 / freedom) ** (-(freedom + 1) / 2)
        return share


def _log_uniform(low: float, high: float, count: int, random: np.random.Generator) -> Floats:
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def draw_shapes(peptides: int, molecules: int, random: np.random.Generator) -> PeakShapes:
    """The molecules after the peptides are background, which has no shoulder."""
    has_shoulder = (random.random(molecules) < SHOULDER_PROBABILITY) & (np.arange(molecules) < peptides)
    return PeakShapes(
        front_width=2 / (1 + random.lognormal(LOG_ASYMMETRY, ASYMMETRY_SD, molecules)),
        front_freedom=_log_uniform(*FRONT_FREEDOM, molecules, random),
        tail_freedom=_log_uniform(*TAIL_FREEDOM, molecules, random),
        shoulder_height=np.where(has_shoulder, random.uniform(*SHOULDER_HEIGHTS, molecules), 0.0),
        shoulder_sds=random.choice([-1, 1], molecules) * random.uniform(*SHOULDER_SDS, molecules),
    )
