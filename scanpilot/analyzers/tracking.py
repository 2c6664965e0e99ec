"""Following masses from scan to scan, incrementally and in bounded memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes, is_vouched
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats, Ints

Records = NDArray[Any]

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
MAX_TRACKS = 50_000
MASS_BUCKETS = 4096
REMEMBERED_SCANS = 16  # the bits of `hits`


class Detections(NamedTuple):
    """What tracks keep of one scan's envelopes."""

    mass: Floats
    intensity: Floats
    base_mz: Floats
    correlation: Floats
    variant: Ints
    is_vouched: Flags


class Moment(NamedTuple):
    """When a scan came, in each of the three ways that a track records it."""

    scan: int
    label: int  # for the `index` fields
    rt_s: float


class MassLookup(NamedTuple):
    """A hash table of tracks by whole mass. Its lists end in -1."""

    head: NDArray[np.int32]  # by bucket
    behind: NDArray[np.int32]  # by slot


@step
def _insert(lookup: MassLookup, slot: int, mass: float) -> None:
    bucket = int(mass) & (MASS_BUCKETS - 1)
    lookup.behind[slot] = lookup.head[bucket]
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
            slot = lookup.behind[slot]
    return nearest


@kernel
def _assign(
    tracks: Records, mass: Floats, charge: Ints, tolerance: Tolerance, next_id: int, used: int
) -> tuple[Ints, int, int]:
    """Return each envelope's track, opening new ones; then the next id and the slots in use."""
    lookup = MassLookup(np.full(MASS_BUCKETS, -1, np.int32), np.empty(len(tracks), np.int32))
    in_use = 0
    for slot in range(used):
        if tracks[slot]["live"]:
            _insert(lookup, slot, tracks[slot]["mass"])
            in_use = slot + 1
    slots = np.empty(len(mass), np.int64)
    free = 0
    for i in range(len(mass)):
        slots[i] = _nearest_track(tracks, lookup, mass[i], charge[i], reach(tolerance, mass[i]))
        if slots[i] < 0:
            while tracks[free]["live"]:
                free += 1
            track = tracks[free]
            track["id"] = next_id
            track["live"] = True
            track["mass"] = mass[i]
            track["charge"] = charge[i]
            track["detections"] = 0
            _insert(lookup, free, mass[i])
            slots[i] = free
            next_id += 1
            in_use = max(in_use, free + 1)
    return slots, next_id, in_use


@step
def _begin(track: Any, now: Moment) -> None:
    """Clear a new track, as if it had stood at zero in the scan before."""
    track["first_scan"], track["first_index"], track["first_rt_s"] = now
    track["last_scan"] = now.scan - 1
    track["last_rt_s"] = now.rt_s
    track["hits"] = 0
    track["persistent"] = False
    track["weight"] = track["intensity"] = track["apex_intensity"] = track["summed_intensity"] = 0.0


@step
def _move_on(track: Any, now: Moment, intensity: float) -> None:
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


@kernel
def _advance(tracks: Records, slots: Ints, seen: Detections, now: Moment) -> None:
    """Add one scan's envelopes to their tracks. Several that share a track are summed."""
    for i in range(len(slots)):
        track, intensity = tracks[slots[i]], seen.intensity[i]
        if track["detections"] == 0:
            _begin(track, now)
        elif seen.is_vouched[i]:
            # It was found because of this track, so it is no evidence for it. Its height is doubtful too.
            continue
        if track["last_scan"] != now.scan:
            _move_on(track, now, intensity)
        track["intensity"] += intensity
        track["summed_intensity"] += intensity
        track["weight"] += intensity
        track["mass"] += (seen.mass[i] - track["mass"]) * intensity / track["weight"]
        if track["intensity"] > track["apex_intensity"]:
            track["apex_intensity"] = track["intensity"]
            track["apex_index"], track["apex_rt_s"] = now.label, now.rt_s
            track["base_mz"] = seen.base_mz[i]
            track["correlation"] = seen.correlation[i]
            track["variant"] = seen.variant[i]


@kernel
def _retire(tracks: Records, before_scan: int, before_rt_s: float) -> Ints:
    """End the tracks that were last seen before both limits, and return their slots."""
    ended = np.empty(len(tracks), np.int64)
    count = 0
    for slot in range(len(tracks)):
        track = tracks[slot]
        if track["live"] and track["last_scan"] < before_scan and track["last_rt_s"] <= before_rt_s:
            track["live"] = False
            ended[count] = slot
            count += 1
    return ended[:count]


class Tracker:
    """Joins the envelopes of one channel into tracks. One is persistent once 3 of 4 scans in a row hold it.

    A track ends when it has been missed in more than `max_gap` scans, and for `max_gap_s` or longer.
    With `join_charges`, all charge states of a mass are one track.
    """

    def __init__(
        self,
        tolerance_ppm: float,
        max_gap: int = 1,
        max_gap_s: float = 0.0,
        join_charges: bool = False,
        isotope_slack: int = 0,
    ) -> None:
        self.tracks: Records = np.zeros(1024, TRACK)
        self.ended: Records = self.tracks[:0]  # the tracks that the last update closed
        self.max_gap_s = max_gap_s
        self.scans = 0
        self._tolerance = Tolerance.of_ppm(tolerance_ppm).widened(extra_da=isotope_slack * ISOTOPE_STEP_DA)
        self._max_gap = max_gap
        self._join_charges = join_charges
        self._next_id = 0
        self._used = 0  # no track beyond this many slots is live

    def update(self, found: Envelopes, index: int, rt_s: float) -> Ints:
        """Take the next scan, and return the position in `tracks` of each envelope's track."""
        if self._used > MAX_TRACKS:
            # So crowded that only the tracks of the last scan may stay.
            self.ended = self._close(self.scans - 1, np.inf)
        else:
            self.ended = self._close(self.scans - self._max_gap - 1, rt_s - self.max_gap_s)
        if self._used + len(found) > len(self.tracks):
            self.tracks = np.concatenate([self.tracks, np.zeros(self._used + len(found), TRACK)], dtype=TRACK)
        charge = np.zeros_like(found.charge) if self._join_charges else found.charge
        slots, self._next_id, self._used = _assign(
            self.tracks, found.mono_mass, charge, self._tolerance, self._next_id, self._used
        )
        seen = Detections(
            found.mono_mass,
            found.intensity,
            found.base_mz,
            found.correlation,
            found.variant,
            is_vouched(found),
        )
        _advance(self.tracks, slots, seen, Moment(self.scans, index, float(rt_s)))
        self.scans += 1
        return slots

    def finish(self) -> Records:
        """Close and return the tracks that are still open."""
        return self._close(self.scans, np.inf)

    def _close(self, before_scan: int, before_rt_s: float) -> Records:
        return self.tracks.take(_retire(self.tracks[: self._used], before_scan, before_rt_s))
