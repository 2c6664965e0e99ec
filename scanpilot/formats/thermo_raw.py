"""Thermo .raw files, through the optional opentfraw."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.terms import activation_named, is_zoom, scan_analyzer
from scanpilot.scan import Precursor, Scan

FILTER_ROUNDING_MZ = 0.006


def _isolation_mz(reported: float | None, filter_string: str) -> float | None:
    """opentfraw may report the monoisotopic peak as the target. The filter has the true one, rounded."""
    listed = re.findall(r"([\d.]+)@", filter_string)
    if listed and abs(float(listed[-1]) - (reported or 0)) > FILTER_ROUNDING_MZ:
        return float(listed[-1])
    return reported or None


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
        mz, intensity, filter_string = record["mz"], record["intensity"], record["filter_string"] or ""
        is_profile = not len(mz) and record["scan_mode"] == "profile"
        if is_profile:
            mz, intensity = raw.profile(number)
            # opentfraw 3.1 starts an ion trap's grid at the scan's lower limit, one step too low.
            if record["analyzer"] == "ITMS" and len(mz) > 1 and abs(mz[0] - record["low_mz"]) < 1e-4:
                mz = mz + (mz[1] - mz[0])
        precursor = Precursor(
            mz=record["precursor_mz"] or None,
            charge=record["charge"] or None,
            isolation_mz=_isolation_mz(record["isolation_target_mz"], filter_string),
            isolation_width=record["isolation_width"] or None,
            activation=activation_named(
                [record["activation"] or "", *re.findall(r"@([a-z]+)", filter_string)]
            ),
        )
        yield Scan(
            index=index,
            rt_s=60 * record["retention_time"],
            ms_level=record["ms_level"],
            mz=np.asarray(mz, np.float64),
            intensity=np.asarray(intensity, np.float64),
            polarity=-1 if record["polarity"] == "-" else 1,
            centroided=not is_profile,
            analyzer=scan_analyzer(record["analyzer"] or filter_string, "fticr" if is_icr else None),
            faims_cv=record["faims_cv"] or None,
            scan_range_mz=(record["low_mz"], record["high_mz"]),
            number=number,
            zoom=is_zoom(filter_string),
            precursor=precursor if record["ms_level"] > 1 else None,
        )
