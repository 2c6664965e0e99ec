"""Purity: an envelope's share of all that an isolation window lets through."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import count_below
from scanpilot.analyzers.envelopes.table import Envelopes
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.jit.kernels import kernel, stage, step
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints

# A quadrupole's edges are not sharp: transmission fades over this much m/z on each side of an edge.
EDGE_MZ = 0.15
# A narrow window loses ions even at its centre: half of them at this width.
HALF_TRANSMISSION_WIDTH = 0.3
# An isotope's place is predicted from the tallest one, so it may be off by more than a repeated mass.
ISOTOPE_TOLERANCES = 1.5
# Of a more crowded surrounding, only this many of the nearest peaks count.
MAX_NEIGHBOURS = 256
# A range of peaks grows by this many at a time, and then one by one.
STRIDE = 8


class Peaks(NamedTuple):
    """A scan's centroids, by rising m/z."""

    mz: Floats
    intensity: Floats


class Isotopes(NamedTuple):
    """Where the envelopes' own peaks lie, and how much of them is theirs."""

    mono_mz: Floats
    base_mz: Floats
    charge: Ints
    peak_count: Ints
    intensity: Floats

    @classmethod
    def of(cls, found: Envelopes) -> "Isotopes":
        return cls(found.mono_mz, found.base_mz, found.charge, found.peak_count, found.intensity)

    def only(self, positions: Ints) -> "Isotopes":
        return Isotopes._make(values[positions] for values in self)


class Comb(NamedTuple):
    """The places where one envelope's isotopes may lie."""

    base_mz: float
    spacing_mz: float
    reach_mz: float
    lowest_mz: float
    highest_mz: float


class Surroundings(NamedTuple):
    """The peaks near one envelope, and the part of each that is its own."""

    mz: Floats
    intensity: Floats
    own: Floats


class Windows(NamedTuple):
    """An isolation window for each envelope."""

    center_mz: Floats
    width_mz: Floats
    purity: Floats  # the envelope's share of all that passes
    signal: Floats  # how much of the envelope passes


@step
def transmission(depth_mz: float) -> float:
    """Return the share that passes at this distance inside a window's edge."""
    return min(max(0.5 + depth_mz * (0.5 / EDGE_MZ), 0.0), 1.0)


@step
def gathered_share(width_mz: float) -> float:
    """Return the share of the ions at its centre that a window of this width does not lose."""
    return width_mz / (width_mz + HALF_TRANSMISSION_WIDTH)


@step
def passing(near: Surroundings, center_mz: float, width_mz: float, caution_mz: float) -> tuple[float, float]:
    """Return the envelope's own signal through a window, and its purity there.

    With caution, the window is taken to be that much wider on each side for all other ions.
    """
    own = foreign = 0.0
    for i in range(len(near.mz)):
        depth_mz = width_mz / 2 - abs(near.mz[i] - center_mz)
        own += transmission(depth_mz) * near.own[i]
        foreign += transmission(depth_mz + caution_mz) * (near.intensity[i] - near.own[i])
    return own * gathered_share(width_mz), own / max(own + foreign, 1e-300)


@step
def widened(mz: Floats, low: int, high: int, center_mz: float, span_mz: float) -> tuple[int, int]:
    """Return a range of peaks, grown to take in all within a span of a centre."""
    for stride in (STRIDE, 1):
        while low >= stride and mz[low - stride] >= center_mz - span_mz:
            low -= stride
        while high + stride <= len(mz) and mz[high + stride - 1] < center_mz + span_mz:
            high += stride
    return low, high


@step
def peaks_within(mz: Floats, start: int, center_mz: float, span_mz: float) -> tuple[int, int]:
    """Return the range of the peaks within a span of a centre. `start` is how many lie below the centre."""
    return widened(mz, start, start, center_mz, span_mz)


@step
def peaks_around(mz: Floats, start: int, center_mz: float, span_mz: float) -> tuple[int, int]:
    """Like `peaks_within`, but no more than the MAX_NEIGHBOURS nearest."""
    low, high = peaks_within(mz, start, center_mz, span_mz)
    while high - low > MAX_NEIGHBOURS:
        if center_mz - mz[low] > mz[high - 1] - center_mz:
            low += 1
        else:
            high -= 1
    return low, high


@stage
def surroundings(peaks: Peaks, center_mz: float, span_mz: float, scratch: Floats) -> Surroundings:
    """Return the peaks within a span on each side of a centre."""
    low, high = peaks_around(peaks.mz, count_below(peaks.mz, center_mz), center_mz, span_mz)
    return Surroundings(peaks.mz[low:high], peaks.intensity[low:high], scratch[: high - low])


@step
def comb_of(mono_mz: float, base_mz: float, charge: int, peak_count: int, tolerance: Tolerance) -> Comb:
    spacing_mz = ISOTOPE_STEP_DA / charge
    return Comb(
        base_mz=base_mz,
        spacing_mz=spacing_mz,
        reach_mz=ISOTOPE_TOLERANCES * reach(tolerance, base_mz),
        lowest_mz=mono_mz - spacing_mz / 2,
        highest_mz=base_mz + (peak_count - 0.5) * spacing_mz,
    )


@step
def is_on(comb: Comb, mz: float) -> bool:
    isotope = np.floor((mz - comb.base_mz) * (1 / comb.spacing_mz) + 0.5)
    is_in_step = abs(mz - comb.base_mz - isotope * comb.spacing_mz) < comb.reach_mz
    # Branch-free: peaks fall on a comb at random, so branches would often be mispredicted.
    return bool(is_in_step & (comb.lowest_mz < mz) & (mz < comb.highest_mz))


@step
def own_share(intensity: float, on_comb: float) -> float:
    """Return how much of the peaks on its comb is an envelope's own: it may share some with another."""
    return min(intensity / max(on_comb, 1e-300), 1.0)


@step
def mark_on_comb(near: Surroundings, comb: Comb, intensity: float) -> None:
    """Fill in the part of each peak that belongs to an envelope of this intensity."""
    on_comb = 0.0
    for i in range(len(near.mz)):
        near.own[i] = near.intensity[i] if is_on(comb, near.mz[i]) else 0.0
        on_comb += near.own[i]
    share = own_share(intensity, on_comb)
    for i in range(len(near.mz)):
        near.own[i] *= share


@step
def mark_own(near: Surroundings, of: Isotopes, at: int, tolerance: Tolerance) -> None:
    """Fill in the part of each peak that belongs to one of some envelopes."""
    comb = comb_of(of.mono_mz[at], of.base_mz[at], of.charge[at], of.peak_count[at], tolerance)
    mark_on_comb(near, comb, of.intensity[at])


@kernel
def _measure_each(
    near: Surroundings, isotopes: Isotopes, tolerance: Tolerance, center_mz: float, width_mz: float
) -> Windows:
    count = len(isotopes.charge)
    windows = Windows(np.full(count, center_mz), np.full(count, width_mz), np.empty(count), np.empty(count))
    for at in range(count):
        mark_own(near, isotopes, at, tolerance)
        windows.signal[at], windows.purity[at] = passing(near, center_mz, width_mz, 0.0)
    return windows


@kernel
def in_window(
    peaks: Peaks, isotopes: Isotopes, tolerance: Tolerance, center_mz: float, width_mz: float
) -> Windows:
    """Measure each envelope in one and the same window."""
    span_mz = max(width_mz, width_mz / 2 + EDGE_MZ)
    near = surroundings(peaks, center_mz, span_mz, np.empty(MAX_NEIGHBOURS))
    return _measure_each(near, isotopes, tolerance, center_mz, width_mz)


def in_wide_window(
    peaks: Peaks, isotopes: Isotopes, tolerance: Tolerance, center_mz: float, width_mz: float
) -> Windows:
    """`in_window` without its bound on the work: all the peaks count, however many there are."""
    near = Surroundings(peaks.mz, peaks.intensity, own=np.empty(len(peaks.mz)))
    return _measure_each(near, isotopes, tolerance, center_mz, width_mz)
