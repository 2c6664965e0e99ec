"""Why a candidate was taken, deferred or passed over. Journals store these numbers: only add to them."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Verdict(IntEnum):
    OPEN = 0
    APEX = 1
    EARLY = 2
    FALLING = 3
    RETRY = 4
    TALLEST = 5
    LISTED = 6
    PLUGIN = 7
    SHARED = 8
    TRIGGERED = 9
    SCHEDULED = 10
    RISING = 20
    OVERLAP = 21
    NO_SLOT = 30
    DONE = 31
    OTHER_CHARGE = 32
    BACKGROUND = 33
    DOUBTFUL = 34
    IMPURE = 35
    DECLINED = 36
    IDENTIFIED = 37
    CLOSED = 38
    CHARGE = 40
    MZ = 41
    INTENSITY = 42
    LABEL = 43
    EXCLUDED = 44
    NOT_LISTED = 45
    OUT_OF_REACH = 46
    NO_ACTIVATION = 47
    MASS = 48
    IDENTIFIED_EARLIER = 50
    FRAGMENTED_EARLIER = 51
    NOT_IN_LIBRARY = 52
    IN_BLANK = 53
    PARTNER = 54
    ON_SCHEDULE = 55

    @property
    def action(self) -> str:
        return "taken" if self < Verdict.RISING else "deferred" if self < Verdict.NO_SLOT else "passed over"


# These say what the engine believed at the time, which the rest of a peak may prove wrong.
WORDS = {
    Verdict.APEX: "it seemed near its apex",
    Verdict.EARLY: "it seemed to be still rising, but a slot was spare",
    Verdict.FALLING: "it seemed past its apex, and soon to be lost",
    Verdict.RETRY: "it promised a better spectrum than the earlier MS2 scan",
    Verdict.TALLEST: "it was among the tallest",
    Verdict.LISTED: "it is on the inclusion list",
    Verdict.PLUGIN: "the plug-in strategy ranked it high",
    Verdict.SHARED: "it could share the window of another ion",
    Verdict.TRIGGERED: "an MS2 scan triggered it",
    Verdict.SCHEDULED: "its list entry is acquired throughout its time window",
    Verdict.RISING: "it seemed to be still rising",
    Verdict.OVERLAP: "a neighbour in its window was fading",
    Verdict.NO_SLOT: "better candidates filled the slots",
    Verdict.DONE: "it had been selected already",
    Verdict.OTHER_CHARGE: "another charge state of its mass ranked higher",
    Verdict.BACKGROUND: "it seemed to be a constant background ion",
    Verdict.DOUBTFUL: "its mass or charge was in doubt",
    Verdict.IMPURE: "other ions crowded its window",
    Verdict.DECLINED: "the plug-in strategy declined it",
    Verdict.IDENTIFIED: "it had been identified already",
    Verdict.CLOSED: "it is likely to be of a protein that has enough peptides",
    Verdict.CHARGE: "its charge is outside the method's range",
    Verdict.MZ: "its m/z is outside the method's range",
    Verdict.MASS: "its mass is outside the method's range",
    Verdict.INTENSITY: "it was below the method's least intensity",
    Verdict.LABEL: "its isotope label is not the one wanted",
    Verdict.EXCLUDED: "it is on an exclusion list",
    Verdict.NOT_LISTED: "it is not on the inclusion list",
    Verdict.OUT_OF_REACH: "the instrument cannot isolate its m/z",
    Verdict.NO_ACTIVATION: "the instrument lacks the activation that the method gives it",
    Verdict.IDENTIFIED_EARLIER: "an earlier injection identified it",
    Verdict.FRAGMENTED_EARLIER: "an earlier injection fragmented it",
    Verdict.NOT_IN_LIBRARY: "the library's peptides went first",
    Verdict.IN_BLANK: "the last blank showed it about as strongly",
    Verdict.PARTNER: "its labelled partner was fragmented",
    Verdict.ON_SCHEDULE: "its list entry is acquired in every cycle anyway",
}
REASONS = {int(verdict): verdict.name.lower() for verdict in Verdict}

# The journal's record of every envelope of a survey scan.
CANDIDATE = np.dtype(
    [
        ("mono_mass", "<f8"),
        ("peptide", "<i8"),
        ("intensity", "<f4"),
        ("confidence", "<f4"),
        ("purity", "<f4"),
        ("score", "<f4"),
        ("charge", "<i4"),
        ("verdict", "<i4"),
    ]
)
CandidateRecords = NDArray[Any]
# And of each list entry that one of them matched, within its time window or near it.
LIST_MATCH = np.dtype([("candidate", "<i4"), ("row", "<i4"), ("in_window", "?")])
