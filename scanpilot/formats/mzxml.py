"""mzXML."""

import base64
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from lxml import etree

from scanpilot.errors import InputError
from scanpilot.formats.precursors import Listed, staged_precursors
from scanpilot.formats.source import HEAD_BYTES, decode, inflate
from scanpilot.formats.terms import activation_named, analyzer_named, is_zoom, scan_analyzer
from scanpilot.scan import Precursor, Scan

DURATION = re.compile(r"P?T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S?)?")


def _listed_precursors(scan: Any, filter_string: str) -> Iterator[Listed]:
    elements = [element for element in scan.iterfind("{*}precursorMz") if (element.text or "").strip()]
    for position, element in enumerate(elements):
        # What the filter line says first, and of the activation, goes to the first precursor alone.
        precursor = _precursor(element, filter_string if position == 0 else "")
        parent = element.get("precursorScanNum", "").strip()
        yield Listed(precursor, parent_number=int(parent) if parent.isdecimal() else None)


def _precursor(element: Any, filter_string: str) -> Precursor:
    # Its m/z is the selected ion's. Only Thermo's filter line keeps the isolation target.
    target = re.search(r"([\d.]+)@\w+", filter_string)
    return Precursor(
        mz=float(element.text) or None,
        charge=abs(int(element.get("precursorCharge") or 0)) or None,
        isolation_mz=float(target[1]) if target else None,
        isolation_width=float(element.get("windowWideness") or 0) or None,
        activation=activation_named(
            [element.get("activationMethod", ""), *re.findall(r"@([a-z]+)", filter_string)]
        ),
        possible_charges=tuple(map(int, re.findall(r"\d+", element.get("possibleCharges", "")))),
    )


def _rt_s(attributes: Mapping[str, str], last_rt_s: float) -> float:
    if not (text := attributes.get("retentionTime", "").strip()):
        return last_rt_s
    if not (parts := DURATION.fullmatch(text)):
        raise InputError(f"scan {attributes.get('num')}: '{text}' is not a time")
    return sum(
        float(part or 0) * seconds for part, seconds in zip(parts.groups(), (3600, 60, 1), strict=True)
    )


def read_mzxml(file: IO[bytes]) -> Iterator[Scan]:
    """Yield the scans in file order, a scan before those nested in it.

    pyteomics is not used here: it reorders scans by number, which would change their positions, and
    its decompression has no limit.
    """
    file.seek(0)
    analyzers = re.findall(r'<msMassAnalyzer[^>]*value="([^"]*)"', decode(file.read(HEAD_BYTES)))
    configured = next(filter(None, map(analyzer_named, analyzers)), None)
    file.seek(0)
    rt_s = 0.0
    for index, (_, peaks) in enumerate(
        etree.iterparse(file, tag="{*}peaks", huge_tree=True, resolve_entities=False)
    ):
        scan = peaks.getparent()
        data = base64.b64decode(peaks.text or "")
        data = inflate(data) if peaks.get("compressionType") == "zlib" else data
        values = np.frombuffer(data, ">f8" if peaks.get("precision") == "64" else ">f4")
        pairs = np.asarray(values if scan.get("peaksCount") != "0" else (), np.float64).reshape(-1, 2)
        filter_string = scan.get("filterLine", "")
        rt_s = _rt_s(scan.attrib, rt_s)
        ms_level = int(scan.get("msLevel") or 1)
        precursor, others = staged_precursors(
            list(_listed_precursors(scan, filter_string)), filter_string, ms_level
        )
        low, high = scan.get("startMz"), scan.get("endMz")
        yield Scan(
            index=index,
            rt_s=rt_s,
            ms_level=ms_level,
            mz=pairs[:, 0].copy(),
            intensity=pairs[:, 1].copy(),
            polarity=-1 if scan.get("polarity") == "-" else 1,
            centroided={"1": True, "0": False}.get(scan.get("centroided")),
            analyzer=scan_analyzer(filter_string, configured),
            faims_cv=float(scan.get("compensationVoltage") or 0) or None,
            scan_range_mz=(float(low), float(high)) if low and high else None,
            number=int(scan.get("num") or index + 1),
            zoom=scan.get("scanType", "").lower() in ("zoom", "z") or is_zoom(filter_string),
            precursor=precursor,
            other_precursors=others,
        )
        while scan.getprevious() is not None:
            del scan.getparent()[0]
