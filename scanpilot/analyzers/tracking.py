"""Following masses from scan to scan, incrementally and in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints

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
HASH_SLOTS = 4096


@kernel
def _assign(
    tracks: Records, mass: Floats, charge: Ints, tolerance: float, slack_da: float, first_id: int, used: int
) -> tuple[Ints, int, int]:
    """Return each envelope's track, opening new ones; then the next id and the slots in use."""
    head, behind = np.full(HASH_SLOTS, -1, np.int32), np.empty(len(tracks), np.int32)
    in_use = 0
    for slot in range(used):
        if tracks[slot]["live"]:
            in_use = slot + 1
            key = int(tracks[slot]["mass"]) & (HASH_SLOTS - 1)
            behind[slot], head[key] = head[key], slot
    slots, free = np.empty(len(mass), np.int64), 0
    for i in range(len(mass)):
        best, reach = -1, tolerance * abs(mass[i]) + slack_da
        for key in range(int(mass[i] - reach), int(mass[i] + reach) + 1):
            slot = head[key & (HASH_SLOTS - 1)]
            while slot >= 0:
                if tracks[slot]["charge"] == charge[i] and abs(tracks[slot]["mass"] - mass[i]) <= reach:
                    best, reach = slot, abs(tracks[slot]["mass"] - mass[i])
                slot = behind[slot]
        if best < 0:
            while tracks[free]["live"]:
                free += 1
            best, track, key = free, tracks[free], int(mass[i]) & (HASH_SLOTS - 1)
            track["id"], track["live"], track["mass"], track["charge"], track["detections"] = (
                first_id,
                True,
                mass[i],
                charge[i],
                0,
            )
            behind[best], head[key] = head[key], best
            first_id, in_use = first_id + 1, max(in_use, best + 1)
        slots[i] = best
    return slots, first_id, in_use


@kernel
def _advance(
    tracks: Records,
    slots: Ints,
    mass: Floats,
    intensity: Floats,
    base_mz: Floats,
    correlation: Floats,
    variant: Ints,
    scan: int,
    index: int,
    rt_s: float,
) -> None:
    """Add one scan's envelopes to their tracks. Several that share a track are summed."""
    for i in range(len(slots)):
        track = tracks[slots[i]]
        if track["detections"] == 0:
            track["first_scan"], track["first_index"], track["first_rt_s"] = scan, index, rt_s
            track["last_scan"], track["last_rt_s"], track["hits"], track["persistent"] = (
                scan - 1,
                rt_s,
                0,
                False,
            )
            track["weight"] = track["intensity"] = track["apex_intensity"] = track["summed_intensity"] = 0.0
        if track["last_scan"] != scan:
            missed = scan - track["last_scan"] - 1
            # Missed scans are filled in by a straight line, as Krönik does.
            track["summed_intensity"] += missed * (track["intensity"] + intensity[i]) / 2
            track["hits"] = (track["hits"] << min(missed + 1, 16) | 1) & 0xFFFF
            recent = track["hits"]
            track["persistent"] |= (recent >> 1 & 1) + (recent >> 2 & 1) + (recent >> 3 & 1) >= 2
            track["previous_intensity"], track["previous_rt_s"] = track["intensity"], track["last_rt_s"]
            track["last_scan"], track["last_index"], track["last_rt_s"], track["intensity"] = (
                scan,
                index,
                rt_s,
                0.0,
            )
            track["detections"] += 1
        track["intensity"] += intensity[i]
        track["summed_intensity"] += intensity[i]
        track["weight"] += intensity[i]
        track["mass"] += (mass[i] - track["mass"]) * intensity[i] / track["weight"]
        if track["intensity"] > track["apex_intensity"]:
            track["apex_intensity"], track["apex_rt_s"], track["apex_index"] = track["intensity"], rt_s, index
            track["base_mz"], track["correlation"], track["variant"] = base_mz[i], correlation[i], variant[i]


@kernel
def _retire(tracks: Records, before_scan: int, before_rt_s: float) -> Ints:
    ended, count = np.empty(len(tracks), np.int64), 0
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
        self.max_gap_s, self._slack_da = max_gap_s, isotope_slack * ISOTOPE_STEP_DA
        self._tolerance, self._max_gap, self._join_charges = tolerance_ppm * 1e-6, max_gap, join_charges
        self.scans = self._next_id = self._used = 0

    def update(self, found: Envelopes, index: int, rt_s: float) -> Ints:
        """Take the next scan, and return the position in `tracks` of each envelope's track."""
        before = self.scans - self._max_gap - 1, rt_s - self.max_gap_s
        if self._used > MAX_TRACKS:
            # So crowded that only the tracks of the last scan may stay.
            before = self.scans - 1, np.inf
        self.ended = self.tracks.take(_retire(self.tracks[: self._used], *before))
        if self._used + len(found) > len(self.tracks):
            self.tracks = np.concatenate([self.tracks, np.zeros(self._used + len(found), TRACK)], dtype=TRACK)
        charge = np.zeros_like(found.charge) if self._join_charges else found.charge
        slots, self._next_id, self._used = _assign(
            self.tracks, found.mono_mass, charge, self._tolerance, self._slack_da, self._next_id, self._used
        )
        _advance(
            self.tracks,
            slots,
            found.mono_mass,
            found.intensity,
            found.base_mz,
            found.correlation,
            found.variant,
            self.scans,
            index,
            float(rt_s),
        )
        self.scans += 1
        return slots

    def finish(self) -> Records:
        """Close and return the tracks that are still open."""
        return self.tracks.take(_retire(self.tracks[: self._used], self.scans, np.inf))
