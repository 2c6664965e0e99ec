"""A scan event of Thermo's API, copied into a Scan. The two families spell their keys differently."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scanpilot.bridge.thermo_api import member
from scanpilot.formats.terms import analyzer_named, scan_analyzer
from scanpilot.scan import Floats, Precursor, Scan

ECHO_KEY = "accessid"


class Event(NamedTuple):
    scan: Scan
    injection_ms: float | None


def normal_key(key: str) -> str:
    """Return a key without the case, spaces and colons in which the sources disagree."""
    return re.sub(r"[^a-z0-9]", "", key.lower())


def read_centroids(scan: Any) -> tuple[Floats, Floats]:
    mz, intensity = (
        np.array([(centroid.Mz, centroid.Intensity) for centroid in member(scan, "Centroids")], np.float64)
        .reshape(-1, 2)
        .T
    )
    return mz, intensity


def _texts(scan: Any) -> dict[str, str]:
    texts = {normal_key(pair.Key): str(pair.Value) for pair in member(scan, "Header")}
    trailer = member(scan, "Trailer")
    for name in trailer.ItemNames if trailer is not None else ():
        if (key := normal_key(name)) in (
            ECHO_KEY,
            "faimscv",
            "faimsvoltageon",
            "chargestate",
            "ms2isolationwidth",
            "ioninjectiontimems",
        ):
            texts[key] = str(trailer.TryGetValue(name, "")[1] or "")
    return texts


def to_event(index: int, texts: Mapping[str, str], mz: Floats, intensity: Floats) -> Event:
    def number(*keys: str) -> float | None:
        for key in keys:
            if found := re.match(r"\s*-?\d+([.,]\d+)?", texts.get(key, "")):
                return float(found[0].replace(",", "."))
        return None

    order, start_min = re.sub(r"\D", "", texts.get("msorder", "")), number("starttime")
    if "msorder" not in texts or start_min is None:
        raise ValueError(f"a scan has no MSOrder or StartTime among {', '.join(texts)}")
    level, low, high = int(order or 1), number("firstmass", "lowmass"), number("lastmass", "highmass")
    echo, analyzer = int(number(ECHO_KEY) or 0), texts.get("massanalyzer", "")
    faims_is_off = texts.get("faimsvoltageon", "").strip().lower() in ("false", "no", "off", "0")
    precursor = Precursor(
        number("precursormass0") or None,
        int(number("chargestate") or 0) or None,
        None,
        number("ms2isolationwidth") or None,
    )
    scan = Scan(
        index=index,
        rt_s=60 * start_min,
        ms_level=level,
        mz=mz,
        intensity=intensity,
        polarity=-1 if texts.get("polarity", "").strip().lower() in ("1", "-", "negative") else 1,
        centroided=True,
        analyzer=scan_analyzer(analyzer.upper(), analyzer_named(analyzer)),
        faims_cv=None if faims_is_off else number("faimscv") or None,
        scan_range_mz=(low, high) if low is not None and high else None,
        number=int(number("scan", "scannumber") or 0) or None,
        precursor=precursor if level > 1 else None,
        request_id=echo if echo > 0 else None,
    )
    return Event(scan, number("injecttime", "ioninjectiontimems"))


def copy_event(index: int, arguments: Any) -> Event:
    """Copy all that is needed and dispose of the scan, which until then blocks the instrument's
    shared memory.
    """
    scan = member(arguments, "GetScan")()
    try:
        texts, peaks = _texts(scan), read_centroids(scan)
    finally:
        member(scan, "Dispose")()
    return to_event(index, texts, *peaks)
