"""Following masses from scan to scan, incrementally and in bounded memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.arrays import fill
from scanpilot.analyzers.envelopes.table import (
    BASE_MZ,
    CHARGE,
    CORRELATION,
    INTENSITY,
    MONO_MASS,
    VARIANT,
    Envelopes,
    is_carried_over,
    table_of,
)
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.jit.kernels import kernel, long_step, step
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints

Records = NDArray[Any]
Record = Any  # one row of such an array: a type checker cannot know the types of its fields

# `index` fields are the caller's labels for scans; `scan` fields count the scans that a tracker has seen.
TRACK = np.dtype(
    [
        *[(name, "i8") for name in ("id", "charge", "variant", "detections", "first_scan", "last_scan")],
        *[(name, "i8") for name in ("first_index", "apex_index", "last_index")],
        ("hits", "i8"),  # a bit for each scan, the track's last one lowest
        *[(name, "f8") for name in ("mass", "weight", "base_mz", "correlation", "summed_intensity")],
        *[(name, "f8") for name in ("first_rt_s", "apex_rt_s", "last_rt_s", "previous_rt_s")],
        *[(name, "f8") for name in ("intensity", "previous_intensity", "apex_intensity")],
        ("persistent", "?"),
        ("live", "?"),
    ],
    align=True,
)
FIRST_SLOTS, MAX_TRACKS = 1024, 50_000
MASS_BUCKETS = 4096
REMEMBERED_SCANS = 16  # the bits of `hits`
# A tracker's counts. No track beyond the slots in use is live.
SCANS, NEXT_ID, SLOTS_IN_USE = range(3)


class Moment(NamedTuple):
    """When a scan came, in each of the three ways that a track records it."""

    scan: int
    label: int  # for the `index` fields
    rt_s: float


class MassLookup(NamedTuple):
    """A hash table of tracks by whole mass. Its lists end in -1."""

    head: NDArray[np.int32]  # by bucket
    next_in_bucket: NDArray[np.int32]  # by slot


class Tracking(NamedTuple):
    """A tracker, as kernels take it."""

    tracks: Records
    slots: Ints  # of the tracks of the latest scan's envelopes, with spare entries
    counts: Ints
    lookup: MassLookup
    tolerance: Tolerance
    max_gap: int
    join_charges: bool


@step
def _insert(lookup: MassLookup, slot: int, mass: float) -> None:
    bucket = int(mass) & (MASS_BUCKETS - 1)
    lookup.next_in_bucket[slot] = lookup.head[bucket]
    lookup.head[bucket] = slot


@step
def _nearest_track(tracks: Records, lookup: MassLookup, mass: float, charge: int, reach_da: float) -> int:
    """Return the slot of the nearest track of this charge within reach, or -1."""
    nearest = -1
    for whole_mass in range(int(mass - reach_da), int(mass + reach_da) + 1):
        slot = lookup.head[whole_mass & (MASS_BUCKETS - 1)]
        while slot >= 0:
            distance_da = abs(tracks[slot]["mass"] - mass)
            if tracks[slot]["charge"] == charge and distance_da <= reach_da:
                nearest, reach_da = slot, distance_da
            slot = lookup.next_in_bucket[slot]
    return nearest


@step
def _list_live_tracks(tracking: Tracking) -> None:
    fill(tracking.lookup.head, -1)
    in_use = 0
    for slot in range(tracking.counts[SLOTS_IN_USE]):
        if tracking.tracks[slot]["live"]:
            _insert(tracking.lookup, slot, tracking.tracks[slot]["mass"])
            in_use = slot + 1
    tracking.counts[SLOTS_IN_USE] = in_use


@step
def _open(tracking: Tracking, slot: int, mass: float, charge: int) -> None:
    track, counts = tracking.tracks[slot], tracking.counts
    track["id"] = counts[NEXT_ID]
    track["live"] = True
    track["mass"] = mass
    track["charge"] = charge
    track["detections"] = 0
    _insert(tracking.lookup, slot, mass)
    counts[NEXT_ID] += 1
    counts[SLOTS_IN_USE] = max(counts[SLOTS_IN_USE], slot + 1)


@step
def _assign(tracking: Tracking, found: Floats) -> None:
    """Find each envelope's track, or open one for it."""
    _list_live_tracks(tracking)
    free = 0
    for i in range(found.shape[1]):
        mass, charge = found[MONO_MASS, i], 0 if tracking.join_charges else int(found[CHARGE, i])
        slot = _nearest_track(tracking.tracks, tracking.lookup, mass, charge, reach(tracking.tolerance, mass))
        if slot < 0:
            while tracking.tracks[free]["live"]:
                free += 1
            slot = free
            _open(tracking, slot, mass, charge)
        tracking.slots[i] = slot


@step
def _begin(track: Record, now: Moment) -> None:
    """Clear a new track, as if it had stood at zero in the scan before."""
    track["first_scan"], track["first_index"], track["first_rt_s"] = now
    track["last_scan"] = now.scan - 1
    track["last_rt_s"] = now.rt_s
    track["hits"] = 0
    track["persistent"] = False
    track["weight"] = track["intensity"] = track["apex_intensity"] = track["summed_intensity"] = 0.0


@step
def _move_on(track: Record, now: Moment, intensity: float) -> None:
    """Bring a track up to this scan, where it is seen again at this intensity."""
    missed = now.scan - track["last_scan"] - 1
    # Missed scans are filled in by a straight line, as Krönik does.
    track["summed_intensity"] += missed * (track["intensity"] + intensity) / 2
    hits = (track["hits"] << min(missed + 1, REMEMBERED_SCANS) | 1) & (2**REMEMBERED_SCANS - 1)
    track["hits"] = hits
    in_three_before = (hits >> 1 & 1) + (hits >> 2 & 1) + (hits >> 3 & 1)
    if in_three_before >= 2:
        track["persistent"] = True
    track["previous_intensity"] = track["intensity"]
    track["previous_rt_s"] = track["last_rt_s"]
    track["last_scan"], track["last_index"], track["last_rt_s"] = now
    track["intensity"] = 0.0
    track["detections"] += 1


@long_step
def extend_tracks(tracking: Tracking, found: Floats, label: int, rt_s: float) -> None:
    """Add a solver's table of envelopes to their tracks. Several that share a track are summed."""
    _assign(tracking, found)
    now = Moment(tracking.counts[SCANS], label, rt_s)
    tracking.counts[SCANS] += 1
    for i in range(found.shape[1]):
        track, intensity = tracking.tracks[tracking.slots[i]], found[INTENSITY, i]
        if track["detections"] == 0:
            _begin(track, now)
        elif is_carried_over(found, i):
            # It was found because of this track, so it is no evidence for it. Its height is doubtful too.
            continue
        if track["last_scan"] != now.scan:
            _move_on(track, now, intensity)
        track["intensity"] += intensity
        track["summed_intensity"] += intensity
        track["weight"] += intensity
        track["mass"] += (found[MONO_MASS, i] - track["mass"]) * intensity / track["weight"]
        if track["intensity"] > track["apex_intensity"]:
            track["apex_intensity"] = track["intensity"]
            track["apex_index"], track["apex_rt_s"] = now.label, now.rt_s
            track["base_mz"] = found[BASE_MZ, i]
            track["correlation"] = found[CORRELATION, i]
            track["variant"] = int(found[VARIANT, i])


@step
def retire_tracks(tracking: Tracking, before_rt_s: float) -> None:
    """End the tracks that have been missed in too many scans, and were last seen by this time."""
    in_use, before_scan = tracking.counts[SLOTS_IN_USE], tracking.counts[SCANS] - tracking.max_gap - 1
    if in_use > MAX_TRACKS:
        # So crowded that only the tracks of the last scan may stay.
        before_scan, before_rt_s = tracking.counts[SCANS] - 1, np.inf
    for slot in range(in_use):
        track = tracking.tracks[slot]
        if track["last_scan"] < before_scan and track["last_rt_s"] <= before_rt_s:
            track["live"] = False


@kernel
def _retire(tracking: Tracking, before_rt_s: float) -> None:
    retire_tracks(tracking, before_rt_s)


@kernel
def _extend(tracking: Tracking, found: Floats, label: int, rt_s: float) -> None:
    extend_tracks(tracking, found, label, rt_s)


def _lookup_for(slots: int) -> MassLookup:
    return MassLookup(head=np.zeros(MASS_BUCKETS, np.int32), next_in_bucket=np.zeros(slots, np.int32))


def new_tracking(tolerance_ppm: float, max_gap: int, join_charges: bool, isotope_slack: int) -> Tracking:
    return Tracking(
        tracks=np.zeros(FIRST_SLOTS, TRACK),
        slots=np.zeros(FIRST_SLOTS, np.int64),
        counts=np.zeros(SLOTS_IN_USE + 1, np.int64),
        lookup=_lookup_for(FIRST_SLOTS),
        tolerance=Tolerance.of_ppm(tolerance_ppm).widened(extra_da=isotope_slack * ISOTOPE_STEP_DA),
        max_gap=max_gap,
        join_charges=join_charges,
    )


def grown_for(tracking: Tracking, envelopes: int) -> Tracking:
    """Return a tracker with enough slots even if each of these opens a track: the same one, if it has."""
    needed = tracking.counts.item(SLOTS_IN_USE) + envelopes
    if needed <= len(tracking.tracks):
        return tracking
    tracks = np.concatenate([tracking.tracks, np.zeros(needed, TRACK)], dtype=TRACK)
    slots = np.concatenate([tracking.slots, np.zeros(needed, np.int64)])
    return tracking._replace(tracks=tracks, slots=slots, lookup=_lookup_for(len(tracks)))


class Tracker:
    """Joins the envelopes of one channel into tracks. One is persistent once 3 of 4 scans in a row hold it.

    A track ends when it has been missed in more than `max_gap` scans.
    With `join_charges`, all charge states of a mass are one track.
    """

    def __init__(
        self, tolerance_ppm: float, max_gap: int = 1, join_charges: bool = False, isotope_slack: int = 0
    ) -> None:
        self._tracking = new_tracking(tolerance_ppm, max_gap, join_charges, isotope_slack)
        self.ended: Records = self.tracks[:0]  # the tracks that the last update closed

    @property
    def tracks(self) -> Records:
        return self._tracking.tracks

    def update(self, found: Envelopes, index: int, rt_s: float) -> None:
        """Take the next scan."""
        tracking = self._tracking = grown_for(self._tracking, len(found))
        was_live = tracking.tracks["live"].copy()
        _retire(tracking, float(rt_s))
        self.ended = tracking.tracks[was_live & ~tracking.tracks["live"]]
        _extend(tracking, table_of(found), index, float(rt_s))

    def finish(self) -> Records:
        """Close and return the tracks that are still open."""
        still_open: Records = self.tracks[self.tracks["live"]]
        self.tracks["live"] = False
        return still_open
