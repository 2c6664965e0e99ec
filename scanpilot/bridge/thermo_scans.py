"""A scan event of Thermo's API, copied into a Scan. The two families spell their keys differently."""

import logging
import re
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from scanpilot.bridge.thermo_api import load_runtime, member
from scanpilot.formats.terms import analyzer_named, scan_analyzer
from scanpilot.scan import Floats, Precursor, Scan

log = logging.getLogger(__name__)

ECHO_KEY = "accessid"


class Event(NamedTuple):
    scan: Scan
    injection_ms: float | None


def normal_key(key: str) -> str:
    """Return a key without the case, spaces and colons in which the sources disagree."""
    return re.sub(r"[^a-z0-9]", "", key.lower())


@cache
def _column_reader(scan_type: type) -> Callable[[Any], tuple[Floats, Floats]] | None:
    """Return what copies the centroids inside .NET, or None where their types do not allow it."""
    try:
        clr = load_runtime()
        clr.AddReference("System.Core")
        system, enumerable = import_module("System"), import_module("System.Linq").Enumerable
        (centroid,) = _property(clr.GetClrType(scan_type), "Centroids").PropertyType.GetGenericArguments()
        kind = clr.GetClrType(system.Func[centroid, system.Double])
        getters = [
            system.Delegate.CreateDelegate(kind, _property(centroid, name).GetGetMethod())
            for name in ("Mz", "Intensity")
        ]
        select, to_array = enumerable.Select[centroid, system.Double], enumerable.ToArray[system.Double]
    except Exception as error:
        log.warning("centroids are read one by one, which is slow: %s", error)
        return None

    def read(centroids: Any) -> tuple[Floats, Floats]:
        mz, intensity = (
            np.array(memoryview(to_array(select(centroids, getter))), np.float64) for getter in getters
        )
        return mz, intensity

    return read


def _property(owner: Any, name: str) -> Any:
    """Reflection does not look in the interfaces that an interface extends."""
    return next(
        found for each in (owner, *owner.GetInterfaces()) if (found := each.GetProperty(name)) is not None
    )


def read_centroids(scan: Any) -> tuple[Floats, Floats]:
    centroids = member(scan, "Centroids")
    if read := _column_reader(scan.__class__):
        return read(centroids)
    mz, intensity = np.reshape([(each.Mz, each.Intensity) for each in centroids], (-1, 2)).T.copy()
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
