"""A run's drift from its lists in mass and retention time, corrected only when it is significant.

Each feature that passes its apex is looked up in the lists, and so is a decoy of it. An offset is accepted
where the features' offsets cluster far more than the decoys' do there, or than their own do elsewhere.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Records
from scanpilot.jit.kernels import kernel, step
from scanpilot.scan import Floats, Ints
from scanpilot.selection.priorities.mass_index import EntryIndex, first_from

# The delay is NaN if the entry implies no retention time. A delay within a bare time window is no drift.
SIGHTING = np.dtype(
    [("error_ppm", "f8"), ("delay_s", "f8"), ("is_explained", "?"), ("is_decoy", "?")], align=True
)
# A time offset counts as drift only if this share of the matches near it need one. Otherwise the lists'
# windows are merely off centre.
UNEXPLAINED_SHARE = 0.2
# Only the latest sightings count, so that the estimate follows a changing drift.
REMEMBERED = 300
# Mass drift is sought within this many tolerances.
DRIFT_TOLERANCES = 3.0
# A cluster of offsets is as wide as one of these shares of the greatest drift that is sought.
GATHERING_SHARES = (1 / 12, 1 / 5)
# By how many sd a cluster must exceed its best rival. It is high because it is tested after every scan.
LEAST_SDS = 4.0


class Apexes(NamedTuple):
    """The features that have just passed their apex. `key` is an m/z or a mass, as the entries' is."""

    key: Floats
    decoy_key: Floats
    charge: Ints
    rt_s: Floats
    polarity: int


class Offsets(NamedTuple):
    ppm: float
    seconds: float


@step
def fits_ion(entry: Records, charge: int, polarity: int) -> bool:
    """Tell whether an entry allows an ion's polarity and its charge, which is 0 if unknown."""
    charge_fits = entry["charge"] == 0 or charge == 0 or entry["charge"] == charge
    return bool(charge_fits and entry["polarity"] != -polarity)


@step
def _nearest_entry(
    index: EntryIndex, key: float, apexes: Apexes, i: int, known: Offsets, greatest: Offsets
) -> tuple[int, Offsets]:
    """Return the one entry nearest in mass to an apex, or -1, and its offsets. Repeats are no evidence."""
    best, best_distance = (-1, Offsets(np.nan, np.nan)), (np.inf, np.inf)
    for at in range(first_from(index, key * (1 - 1e-6 * greatest.ppm)), len(index.entries)):
        entry = index.entries[at]
        error_ppm = (key / entry["key"] - 1) * 1e6
        if error_ppm < -greatest.ppm:
            break
        if entry["is_centred_on_rt"]:
            delay_s = apexes.rt_s[i] - (entry["start_s"] + entry["end_s"]) / 2
            is_due = abs(delay_s) <= greatest.seconds
        else:
            delay_s = np.nan
            is_due = entry["start_s"] <= apexes.rt_s[i] - known.seconds <= entry["end_s"]
        distance = (abs(error_ppm - known.ppm), abs(delay_s - known.seconds))
        is_candidate = (
            error_ppm <= greatest.ppm and is_due and fits_ion(entry, apexes.charge[i], apexes.polarity)
        )
        if is_candidate and distance < best_distance:
            best, best_distance = (at, Offsets(error_ppm, delay_s)), distance
    return best


@kernel
def _sight(index: EntryIndex, apexes: Apexes, known: Offsets, greatest: Offsets, sightings: Records) -> int:
    """Fill in the list matches of the apexes and of their decoys, and return how many there are."""
    count = 0
    for i in range(len(apexes.key)):
        for key, is_decoy in ((apexes.key[i], False), (apexes.decoy_key[i], True)):
            at, offsets = _nearest_entry(index, key, apexes, i, known, greatest)
            if at >= 0:
                entry = index.entries[at]
                is_inside = entry["start_s"] <= apexes.rt_s[i] <= entry["end_s"]
                sightings[count]["is_explained"] = is_inside and not entry["states_time"]
                sightings[count]["error_ppm"] = offsets.ppm
                sightings[count]["delay_s"] = offsets.seconds
                sightings[count]["is_decoy"] = is_decoy
                count += 1
    return count


def _counts_within(offsets: Floats, starts: Floats, width: float) -> Ints:
    return offsets.searchsorted(starts + width, "right") - offsets.searchsorted(starts)


def gathering(offsets: Floats, decoys: Floats, half_width: float) -> float | None:
    """Return the centre of a significant cluster of this width among sorted offsets, if there is one."""
    if not len(offsets):
        return None
    width = 2 * half_width
    counts = _counts_within(offsets, offsets, width)
    start = offsets[counts.argmax()]
    below, above = offsets[offsets < start], offsets[offsets > start + width]
    rival = max(_counts_within(others, others, width).max(initial=0) for others in (below, above, decoys))
    # The square root of a count has an sd of one half.
    if 2 * (math.sqrt(counts.max()) - math.sqrt(rival)) <= LEAST_SDS:
        return None
    return float(np.median(offsets[np.abs(offsets - start - half_width) <= width]))


NO_OFFSETS = Offsets(0.0, 0.0)


@dataclass(slots=True)
class Drift:
    """`offsets` are the run minus the lists."""

    max_drift_s: float
    offsets: Offsets = NO_OFFSETS
    sightings: Records = field(default_factory=lambda: np.empty(0, SIGHTING))

    def learn(self, index: EntryIndex, apexes: Apexes, tolerance: Tolerance) -> None:
        greatest = Offsets(DRIFT_TOLERANCES * tolerance.ppm, self.max_drift_s)
        new = np.empty(2 * len(apexes.key), SIGHTING)
        if not (count := _sight(index, apexes, self.offsets, greatest, new)):
            return
        self.sightings = np.concatenate([self.sightings, new[:count]], dtype=SIGHTING)[-REMEMBERED:]
        ppm, seconds = self._estimate("error_ppm", greatest.ppm), self._estimate("delay_s", greatest.seconds)
        if ppm is not None:
            self.offsets = self.offsets._replace(ppm=ppm)
        if seconds is not None:
            self.offsets = self.offsets._replace(seconds=seconds if self._is_needed(seconds) else 0.0)

    def _is_needed(self, delay_s: float) -> bool:
        real = self.sightings[~self.sightings["is_decoy"]]
        near = real[np.abs(real["delay_s"] - delay_s) <= 2 * GATHERING_SHARES[0] * self.max_drift_s]
        return bool(len(near) and np.mean(~near["is_explained"]) >= UNEXPLAINED_SHARE)

    def _estimate(self, column: str, greatest: float) -> float | None:
        values, is_decoy = self.sightings[column], self.sightings["is_decoy"]
        offsets = np.sort(values[~is_decoy & ~np.isnan(values)])
        decoys = np.sort(values[is_decoy & ~np.isnan(values)])
        for share in GATHERING_SHARES:
            if (found := gathering(offsets, decoys, share * greatest)) is not None:
                return found
        return None
