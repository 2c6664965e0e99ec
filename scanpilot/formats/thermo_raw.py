"""Thermo .raw files, through the optional opentfraw."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.precursors import Listed, staged_precursors
from scanpilot.formats.terms import activation_named, is_zoom, scan_analyzer
from scanpilot.scan import Precursor, Scan

FILTER_ROUNDING_MZ = 0.006


def _isolation_mz(reported: float | None, filter_string: str) -> float | None:
    """opentfraw may report the monoisotopic peak as the target. The filter has the true one, rounded."""
    listed = re.findall(r"([\d.]+)@", filter_string)
    if listed and abs(float(listed[-1]) - (reported or 0)) > FILTER_ROUNDING_MZ:
        return float(listed[-1])
    return reported or None


def sps_targets(trailer: Mapping[str, object]) -> list[float]:
    """Return the notches of an SPS scan. Newer firmware lists them in two fields, older in one each."""
    fields = [str(value) for label, value in trailer.items() if label.startswith("SPS Mass")]
    targets = [float(number) for field in fields for number in re.findall(r"\d+\.?\d*", field)]
    return [target for target in targets if target]


def _listed_precursors(record: Mapping[str, Any], notches_mz: list[float]) -> list[Listed]:
    if record["ms_level"] < 2:
        return []
    filter_string = record["filter_string"] or ""
    first = Precursor(
        mz=record["precursor_mz"] or None,
        charge=record["charge"] or None,
        isolation_mz=_isolation_mz(record["isolation_target_mz"], filter_string),
        isolation_width=record["isolation_width"] or None,
        activation=activation_named([record["activation"] or "", *re.findall(r"@([a-z]+)", filter_string)]),
    )
    notches = [
        replace(first, mz=None, charge=None, isolation_mz=notch_mz)
        for notch_mz in notches_mz
        if abs(notch_mz - (first.isolation_mz or 0)) > FILTER_ROUNDING_MZ
    ]
    # The first one's window is the filter string's last, so it is of the last stage, as notches are.
    return [Listed(precursor, stage=record["ms_level"] - 1) for precursor in (first, *notches)]


def read_raw(path: Path) -> Iterator[Scan]:
    """Yield each scan's stored centroids, or its profile where it has none."""
    try:
        import opentfraw
    except ImportError:
        raise InputError('reading Thermo files needs an extra: pip install ".[raw]"') from None
    raw = opentfraw.RawFile(str(path))
    is_icr = re.search(r"\bFT\b", raw.instrument_model or "")
    for index, number in enumerate(range(raw.first_scan, raw.last_scan + 1)):
        record = raw.scan(number)
        mz, intensity = record["mz"], record["intensity"]
        filter_string = record["filter_string"] or ""
        ms_level = record["ms_level"]
        is_profile = not len(mz) and record["scan_mode"] == "profile"
        if is_profile:
            mz, intensity = raw.profile(number)
            # opentfraw 3.1 starts an ion trap's grid at the scan's lower limit, one step too low.
            if record["analyzer"] == "ITMS" and len(mz) > 1 and abs(mz[0] - record["low_mz"]) < 1e-4:
                mz = mz + (mz[1] - mz[0])
        notches_mz = sps_targets(raw.scan_parameters(number) or {}) if ms_level > 2 else []
        precursor, others = staged_precursors(_listed_precursors(record, notches_mz), filter_string, ms_level)
        yield Scan(
            index=index,
            rt_s=60 * record["retention_time"],
            ms_level=ms_level,
            mz=np.asarray(mz, np.float64),
            intensity=np.asarray(intensity, np.float64),
            polarity=-1 if record["polarity"] == "-" else 1,
            centroided=not is_profile,
            analyzer=scan_analyzer(record["analyzer"] or filter_string, "fticr" if is_icr else None),
            faims_cv=record["faims_cv"] or None,
            scan_range_mz=(record["low_mz"], record["high_mz"]),
            number=number,
            zoom=is_zoom(filter_string),
            precursor=precursor,
            other_precursors=others,
        )
