"""The table of candidates: a row for each envelope of a survey scan, filled in on its way to the choice."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import count_below
from scanpilot.analyzers.envelopes import table as solved
from scanpilot.analyzers.precursor.purity import Comb, comb_of
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import long_step, step
from scanpilot.scan import Floats, Ints
from scanpilot.selection.candidates.survey import PlainSurvey
from scanpilot.selection.candidates.verdicts import Verdict

NO_LIST_ROW = NO_SETTINGS = -1
# More than most survey scans hold.
FIRST_CANDIDATES = 2048
# The most precursors that one window is credited with.
MAX_PRECURSORS = 12

CANDIDATE_ROW = np.dtype(
    [
        # From the detector. `base_peak` is the position of the tallest isotope among the scan's peaks.
        *[
            (name, "f8")
            for name in ("mono_mass", "mono_mz", "base_mz", "intensity", "confidence", "correlation")
        ],
        *[(name, "i8") for name in ("charge", "peak_count", "variant", "base_peak")],
        ("known_charge", "i8"),  # 0 where the scan does not resolve isotopes
        # From tracking.
        ("feature", "i8"),  # a number that all charge states of a mass share while it elutes
        ("group", "i8"),  # the first row of its feature
        # From the priorities.
        ("priority", "f8"),  # 0 for none
        ("wanted", "f8"),  # the factor on its expected gain
        ("if_unwanted", "i8"),  # the verdict, if that factor loses it its slot
        ("least_slots", "i8"),
        ("list_row", "i8"),
        ("own_settings", "i8"),  # their number in the context
        ("taken_as", "i8"),  # the verdict if it is taken, or OPEN to leave that to the strategy
        # From the method's rules and filters.
        ("fragmentation", "i8"),  # the position of its settings
        ("listed_as", "i8"),  # UNLISTED, or which of its feature's counts of listed attempts it draws on
        ("verdict", "i8"),  # OPEN while it can still be chosen
        # From the strategy. One with a score of 0 is not taken, even if slots are spare.
        *[(name, "f8") for name in ("score", "center_mz", "width_mz")],
        ("purity", "f8"),  # its share of all that its window passes
        ("signal", "f8"),  # how much of it passes
        ("slots", "i8"),
        *[(name, "i8") for name in ("if_taken", "if_left")],  # verdicts
        *[(name, "i8") for name in ("first_coisolated", "companions")],  # its window's rows of COISOLATED
        # From the Fourier check.
        ("fourier_charge", "i8"),
        *[(name, "f8") for name in ("fourier_score", "checked_confidence")],
        ("is_carried_over", "?"),  # it was found only because the scans before held it
        ("just_passed", "?"),  # its track has now fallen to half of its apex
        # From the priorities.
        ("is_excluded", "?"),
        ("names_charge", "?"),  # its list entry is of one charge state
        ("window_closing", "?"),  # that entry's time window closes before the next survey scan
    ],
    align=True,
)
# A precursor that is isolated in another target's window. Requests call it a companion.
COISOLATED = np.dtype(
    [("envelope", "i8"), *[(name, "f8") for name in ("purity", "signal", "probability", "weight")]]
)


class Scratch(NamedTuple):
    """An entry for each candidate, which any step may use for a while."""

    order: Ints
    spare: Ints
    by_group: Ints
    gains: Floats  # from one slot, two and so on


class Workspace(NamedTuple):
    """Preallocated arrays that every survey scan reuses. They only ever grow."""

    table: Records
    companions: Records
    shortlist: Ints
    scratch: Scratch


def workspace_for(candidates: int, max_slots_per_scan: int) -> Workspace:
    order, spare, by_group, shortlist = np.zeros((4, candidates), np.int64)
    return Workspace(
        table=np.zeros(candidates, CANDIDATE_ROW),
        companions=np.zeros(candidates * MAX_PRECURSORS, COISOLATED),
        shortlist=shortlist,
        scratch=Scratch(order, spare, by_group, gains=np.zeros((candidates, max_slots_per_scan))),
    )


@long_step
def tabulate(survey: PlainSurvey, usual_fragmentation: int, table: Records) -> None:
    """Initialise each envelope's row, before any priority, rule or check is applied."""
    found = survey.found
    for i in range(len(table)):
        row = table[i]
        row["mono_mass"] = found[solved.MONO_MASS, i]
        row["mono_mz"] = solved.mono_mz_of(found, i, survey.polarity)
        row["base_mz"] = found[solved.BASE_MZ, i]
        row["base_peak"] = count_below(survey.peaks.mz, found[solved.BASE_MZ, i])
        row["intensity"] = found[solved.INTENSITY, i]
        row["confidence"] = row["checked_confidence"] = found[solved.CONFIDENCE, i]
        row["correlation"] = found[solved.CORRELATION, i]
        row["charge"] = int(found[solved.CHARGE, i])
        row["known_charge"] = row["charge"] if survey.resolved else 0
        row["peak_count"] = int(found[solved.PEAK_COUNT, i])
        row["variant"] = int(found[solved.VARIANT, i])
        row["is_carried_over"] = solved.is_carried_over(found, i)
        row["list_row"] = NO_LIST_ROW
        row["own_settings"] = NO_SETTINGS
        row["taken_as"] = Verdict.OPEN.value
        row["wanted"] = 1.0
        row["if_unwanted"] = Verdict.NO_SLOT.value
        row["fragmentation"] = usual_fragmentation
        row["least_slots"] = 1
        row["first_coisolated"] = row["companions"] = row["fourier_charge"] = 0
        row["priority"] = row["score"] = row["fourier_score"] = 0.0
        row["is_excluded"] = row["names_charge"] = row["window_closing"] = False


@step
def comb_of_row(row: Record, tolerance: Tolerance) -> Comb:
    return comb_of(row["mono_mz"], row["base_mz"], row["charge"], row["peak_count"], tolerance)
