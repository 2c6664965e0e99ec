"""A scan of a Thermo .raw file, whichever library read it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scanpilot.formats.spectra.precursors import Listed
from scanpilot.formats.spectra.stated import Stated
from scanpilot.scan import Details, Floats, Precursor

FILTER_ROUNDING_MZ = 0.006
# The Astral analyzer, in a filter string.
ASTRAL = "ASTMS"

Trailer = Mapping[str, object]


class Reaction(NamedTuple):
    """An isolation window."""

    center_mz: float
    width_mz: float | None = None


class RawScan(NamedTuple):
    number: int
    rt_s: float
    ms_level: int
    filter_string: str
    mz: Floats
    intensity: Floats
    centroided: bool
    model: str
    trailer: Trailer
    reactions: Sequence[Reaction]  # in the filter string's order
    faims_cv: float | None
    injection_ms: float | None = None


def trailer_number(trailer: Trailer, label: str) -> float | None:
    found = re.match(r"\s*-?\d+\.?\d*", str(trailer.get(label, "")))
    return float(found[0]) if found else None


def _positive(trailer: Trailer, label: str) -> float | None:
    """Thermo writes 0 or -1 for what it does not know."""
    return max(trailer_number(trailer, label) or 0.0, 0.0) or None


def sps_targets(trailer: Trailer) -> list[float]:
    """Return the notches of an SPS scan. Newer firmware lists them in two fields, older in one each."""
    fields = [str(value) for label, value in trailer.items() if label.startswith("SPS Mass")]
    targets = [float(number) for field in fields for number in re.findall(r"\d+\.?\d*", field)]
    return [target for target in targets if target]


def _listed_precursors(scan: RawScan) -> list[Listed]:
    """List the windows of the last stage. The filter string adds those of earlier ones."""
    stage = scan.ms_level - 1
    reactions = list(scan.reactions[stage - 1 :] or scan.reactions[-1:]) if stage else []
    if not reactions:
        return []
    (first_mz, first_width), *others = reactions
    others += [Reaction(mz, first_width) for mz in (sps_targets(scan.trailer) if stage > 1 else ())]
    reactions[1:] = [each for each in others if abs(each.center_mz - first_mz) > FILTER_ROUNDING_MZ]
    stated_width = _positive(scan.trailer, f"MS{scan.ms_level} Isolation Width:")
    # The trailer's ion is the survey scan's, so it is no ion of a later stage.
    mono_mz = _positive(scan.trailer, "Monoisotopic M/Z:") if stage == 1 else None
    charge = int(_positive(scan.trailer, "Charge State:") or 0) if stage == 1 else 0
    listed = []
    for position, (center_mz, width_mz) in enumerate(reactions):
        precursor = Precursor(
            mz=(mono_mz or center_mz) if position == 0 else None,
            charge=(charge or None) if position == 0 else None,
            isolation_mz=center_mz,
            isolation_width=stated_width or max(width_mz or 0.0, 0.0) or None,
        )
        listed.append(Listed(precursor, stage))
    return listed


def native_id(number: float) -> str:
    return f"controllerType=0 controllerNumber=1 scan={number:.0f}"


def stated(scan: RawScan) -> Stated:
    parent = _positive(scan.trailer, "Master Scan Number:") if scan.ms_level > 1 else None
    resolution = trailer_number(scan.trailer, "Orbitrap Resolution:") or trailer_number(
        scan.trailer, "FT Resolution:"
    )
    return Stated(
        mz=scan.mz,
        intensity=scan.intensity,
        rt_s=scan.rt_s,
        ms_level=scan.ms_level,
        centroided=scan.centroided,
        analyzer="fticr" if re.search(r"\bFT\b", scan.model) else None,
        faims_cv=scan.faims_cv or None,
        number=scan.number,
        native_id=native_id(scan.number),
        parent_id=native_id(parent) if parent else None,
        precursors=_listed_precursors(scan),
        filter_string=scan.filter_string,
        details=Details(
            filter_string=scan.filter_string, injection_ms=scan.injection_ms, resolution=resolution
        ),
    )
