"""A mass spectrum and what is known about it."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Span = tuple[float, float]

PROTON_DA = 1.007276466621
# The mean spacing of a peptide's first isotopes: mostly 13C (1.00335), pulled down by 15N and 34S.
ISOTOPE_STEP_DA = 1.0029

Analyzer = Literal["orbitrap", "fticr", "tof", "ion_trap"]

# A FAIMS voltage is read back with noise, and the voltages of a method lie a volt or more apart.
SAME_FAIMS_V = 0.45
# Some files state each scan's lowest and highest peak as its range. Ranges that share this much of
# their joint span are one channel; gas-phase fractions share far less.
SAME_RANGE_SHARE = 0.5


def to_mz(mass: float | Floats, charge: int | Ints, polarity: int | Ints = 1) -> Floats:
    """Return the m/z of a neutral mass that gained, or in negative mode lost, `charge` protons."""
    return np.divide(mass, charge) + polarity * PROTON_DA


def to_mass(mz: float, charge: int, polarity: int = 1) -> float:
    return (mz - polarity * PROTON_DA) * charge


def _covered_mz(spans: Iterable[Span]) -> float:
    """Return the length of the union of some m/z ranges."""
    covered_mz = reached_mz = 0.0
    for low_mz, high_mz in sorted(spans):
        covered_mz += max(high_mz - max(low_mz, reached_mz), 0.0)
        reached_mz = max(reached_mz, high_mz)
    return covered_mz


class Channel(NamedTuple):
    """A scan type: one polarity, FAIMS voltage, analyzer and scan range. It is no TMT or SILAC channel.

    Survey scans of one type see the same ions, so they share tracks and exclusions. Users read "scan type".
    """

    polarity: int
    faims_cv: float | None
    analyzer: Analyzer | None
    scan_range_mz: tuple[float, float] | None
    scan_windows_mz: tuple[Span, ...] = ()

    @property
    def spans_mz(self) -> tuple[Span, ...]:
        """The m/z ranges that were scanned, or none if they are not known."""
        return self.scan_windows_mz or ((self.scan_range_mz,) if self.scan_range_mz else ())

    def shares_ions_with(self, other: "Channel") -> bool:
        """Tell whether the source lets the same ions in, whatever analyzes them."""
        apart_v = abs((self.faims_cv or 0.0) - (other.faims_cv or 0.0))
        return self.polarity == other.polarity and apart_v <= SAME_FAIMS_V

    def matches(self, other: "Channel") -> bool:
        if not self.shares_ions_with(other) or self.analyzer != other.analyzer:
            return False
        if not (self.spans_mz and other.spans_mz):
            return True
        joint_mz = _covered_mz(self.spans_mz + other.spans_mz)
        shared_mz = _covered_mz(self.spans_mz) + _covered_mz(other.spans_mz) - joint_mz
        # A BoxCar scan may cover half of the full scan beside it, but its injection times differ.
        is_same_kind = bool(self.scan_windows_mz) == bool(other.scan_windows_mz)
        return is_same_kind and shared_mz >= SAME_RANGE_SHARE * joint_mz

    def holds(self, fragments: "Scan", margin_mz: float = 5.0) -> bool:
        """Tell whether a fragment scan's precursor could be seen in this channel's survey scans."""
        return self.covers(fragments, margin_mz) and self.shares_ions_with(fragments.channel)

    def covers(self, fragments: "Scan", margin_mz: float = 5.0) -> bool:
        """Tell whether this channel's m/z ranges take in a fragment scan's precursor."""
        center_mz = fragments.precursor.center_mz if fragments.precursor else None
        if not (center_mz and (spans_mz := self.spans_mz)):
            return True
        # Just outside one box lies a box of another scan, which is the one that saw the ion.
        margin_mz = 0.0 if self.scan_windows_mz else margin_mz
        return any(low - margin_mz <= center_mz <= high + margin_mz for low, high in spans_mz)


@dataclass(frozen=True, slots=True)
class Precursor:
    """What was isolated for a fragment scan. None stands for "not recorded"."""

    mz: float | None = None
    charge: int | None = None
    isolation_mz: float | None = None
    isolation_width: float | None = None
    activation: str | None = None
    possible_charges: tuple[int, ...] = ()  # where a file offers several, and `charge` is None
    _: KW_ONLY
    stage: int = 1  # 1 for an ion of the survey scan, 2 for one of its fragments, and so on

    @property
    def center_mz(self) -> float | None:
        """The middle of the isolation window, or failing that the selected ion."""
        return self.isolation_mz or self.mz


class Details(NamedTuple):
    """What no analysis needs, but a conversion to mzML hands on. Nothing of it goes over the wire."""

    title: str = ""
    filter_string: str = ""
    injection_ms: float | None = None
    collision_energy: float | None = None
    resolution: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Scan:
    """One spectrum, with its points as stored: they may be unsorted, or padded with zeros.

    `index` is its 0-based position in the file or run, and `number` the instrument's scan number.
    `centroided` is only what the source claims; analysis looks at the points themselves.
    `request_id` and `expires_rt_s` echo the request that this scan fulfils.
    A multiplexed or MS3 scan has `other_precursors` beside its first; `precursors` lists them all.
    `native_id` is the file's name for the spectrum, and `parent_id` that of the scan in which the
    file says the precursor was seen.
    A BoxCar or multiplexed SIM scan lists its `scan_windows_mz`, and `scan_range_mz` spans them all.
    A `calibration` scan shows a lock mass and not the sample, so it is no survey.
    A `mobility_frame` holds the points of many ion-mobility scans, so that each ion has many.
    """

    index: int
    rt_s: float
    ms_level: int
    mz: Floats
    intensity: Floats
    polarity: int = 1
    centroided: bool | None = None
    analyzer: Analyzer | None = None
    faims_cv: float | None = None
    scan_range_mz: tuple[float, float] | None = None
    number: int | None = None
    zoom: bool = False
    precursor: Precursor | None = None
    request_id: int | None = None
    expires_rt_s: float | None = None
    _: KW_ONLY
    other_precursors: tuple[Precursor, ...] = ()
    native_id: str | None = None
    parent_id: str | None = None
    scan_windows_mz: tuple[Span, ...] = ()
    calibration: bool = False
    mobility_frame: bool = False
    details: Details | None = None

    @property
    def precursors(self) -> tuple[Precursor, ...]:
        return (self.precursor, *self.other_precursors) if self.precursor else self.other_precursors

    @property
    def is_survey(self) -> bool:
        return self.ms_level == 1 and not self.zoom and not self.calibration

    @property
    def channel(self) -> Channel:
        return Channel(self.polarity, self.faims_cv, self.analyzer, self.scan_range_mz, self.scan_windows_mz)
