"""mzML and mzMLb, through pyteomics."""

import contextlib
import io
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from psims.controlled_vocabulary import controlled_vocabulary
from pyteomics import mzml
from pyteomics.auxiliary import cvstr, unitfloat

from scanpilot.errors import InputError
from scanpilot.formats.precursors import Listed, staged_precursors
from scanpilot.formats.source import HEAD_BYTES, inflate, refuse_entities
from scanpilot.formats.terms import activation_named, analyzer_named, is_zoom, scan_analyzer
from scanpilot.scan import Analyzer, Precursor, Scan

Entry = Mapping[str, Any]

UNSTATED = "unstated"
SECONDS = {"minute": 60.0, "second": 1.0, "millisecond": 1e-3, "hour": 3600.0}
UNIT_NAMES = {
    "UO:0000010": "second",
    "UO:0000031": "minute",
    "UO:0000028": "millisecond",
    "UO:0000032": "hour",
}


@cache
def _vocabulary() -> Any:
    # psims would otherwise try to download the vocabulary at every open.
    controlled_vocabulary.obo_cache.use_remote = False
    return controlled_vocabulary.load_psims()


class _Reader(mzml.MzML):  # type: ignore[misc]
    """Names terms by accession, so that a missing, outdated or unknown name does no harm."""

    def _param_name(self, attribs: Entry) -> Any:
        accession = attribs.get("accession") or ""
        name = _term_name(accession) or attribs.get("name") or accession
        return cvstr(name, accession or None, attribs.get("unitAccession"))

    def _param_unit_info(self, attribs: Entry) -> str | None:
        return _term_name(attribs.get("unitAccession") or "") or attribs.get("unitName")

    def _param_type(self, attribs: Entry) -> Any:
        return unitfloat

    def _determine_compression(self, info: dict[str, Any]) -> str:
        """Some writers name numpress and zlib in two terms, and some name no compression at all."""
        terms = sorted(term for term in [*info, *info.get("name", ())] if "compression" in term)
        return " ".join(terms) or UNSTATED

    def _determine_array_dtype(self, info: dict[str, Any]) -> Any:
        return super()._determine_array_dtype(info) or np.float64

    def _decompress(self, source: bytes, compression_type: str) -> Any:
        if "zlib" in compression_type:
            source = inflate(source)
        elif compression_type == UNSTATED:
            with contextlib.suppress(zlib.error):
                source = inflate(source)
        numpress = re.search("MS-Numpress .*? compression", compression_type)
        if not (numpress or re.search(f"zlib|no compression|{UNSTATED}", compression_type)):
            raise InputError(f"'{compression_type}' is not supported: convert the file again with zlib")
        return self.compression_type_map[numpress[0]](source) if numpress and source else source


@cache
def _term_name(accession: str) -> str | None:
    term = _vocabulary().terms.get(accession) if accession.startswith("MS:") else None
    return term.name if term else UNIT_NAMES.get(accession)


def _first(entry: Entry, name: str) -> Entry:
    """Return the first item of a list such as scanList/scan, or nothing."""
    items = (entry.get(f"{name}List") or {}).get(name) or [{}]
    return items[0] or {}


def _number(entry: Entry, name: str) -> float | None:
    value = entry.get(name)
    value = value[0] if isinstance(value, list) else value
    return float(value) if isinstance(value, int | float) and np.isfinite(value) else None


def _rt_s(scan: Entry) -> float | None:
    time = _number(scan, "scan start time")
    if time is None:
        return None
    unit = str(getattr(scan["scan start time"], "unit_info", None) or "second").lower().removesuffix("s")
    if unit not in SECONDS:
        raise InputError(f"its start time is in '{unit}', which is not a unit of time")
    return time * SECONDS[unit]


def _scan_number(native_id: object) -> int | None:
    found = re.search(r"\bscan=(\d{1,15})", str(native_id))
    return int(found[1]) if found else None


def _is_centroided(spectrum: Entry) -> bool | None:
    if "centroid spectrum" in spectrum:
        return True
    return False if "profile spectrum" in spectrum else None


def _listed_precursors(spectrum: Entry) -> Iterator[Listed]:
    for entry in filter(None, (spectrum.get("precursorList") or {}).get("precursor") or ()):
        # msconvert states the level of the scan in which the ion was isolated, in either of two places.
        stage = _number(entry, "ms level") or _number(entry.get("isolationWindow") or {}, "ms level")
        yield Listed(_precursor(entry), int(stage) if stage else None, _scan_number(entry.get("spectrumRef")))


def _precursor(precursor: Entry) -> Precursor:
    ion = _first(precursor, "selectedIon")
    window = precursor.get("isolationWindow") or {}
    target = _number(window, "isolation window target m/z") or None
    below, above = (_number(window, f"isolation window {side} offset") or 0.0 for side in ("lower", "upper"))
    return Precursor(
        mz=_number(ion, "selected ion m/z") or None,
        charge=abs(int(_number(ion, "charge state") or 0)) or None,
        isolation_mz=target and target + (above - below) / 2,
        isolation_width=below + above or None,
        activation=activation_named(precursor.get("activation") or ()),
        possible_charges=tuple(int(charge) for charge in np.atleast_1d(ion.get("possible charge state", ()))),
    )


def _analyzers(reader: Any) -> dict[str | None, Analyzer]:
    """Return the last analyzer of each instrument configuration; None stands for the first."""
    found: dict[str | None, Analyzer] = {}
    for configuration in reader.iterfind("instrumentConfigurationList"):
        for entry in configuration.get("instrumentConfiguration", []):
            for component in (entry.get("componentList") or {}).get("analyzer", []):
                if analyzer := analyzer_named(" ".join(component)):
                    found[entry.get("id")] = analyzer
            if entry.get("id") in found:
                found.setdefault(None, found[entry["id"]])
        break
    return found


def _scan(
    spectrum: Entry, index: int, last_rt_s: float, configured: dict[str | None, Analyzer]
) -> Scan | None:
    level = _number(spectrum, "ms level")
    if not level:
        if "m/z array" not in spectrum:
            return None
        level = 2 if "MSn spectrum" in spectrum or _first(spectrum, "precursor") else 1
    mz, intensity = (
        np.asarray(spectrum.get(f"{name} array", ()), np.float64) for name in ("m/z", "intensity")
    )
    if mz.shape != intensity.shape:
        raise InputError(f"it has {mz.size} m/z values but {intensity.size} intensities")
    scan = {**spectrum, **_first(spectrum, "scan")}  # writers disagree on where a scan's terms go
    limits = [
        [_number(window or {}, f"scan window {end} limit") for end in ("lower", "upper")]
        for window in (scan.get("scanWindowList") or {}).get("scanWindow", ())
    ]
    spans = sorted((low, high) for low, high in limits if low is not None and high)
    number = _scan_number(spectrum.get("id"))
    rt_s = _rt_s(scan)
    filter_string = str(scan.get("filter string", ""))
    precursor, others = staged_precursors(list(_listed_precursors(spectrum)), filter_string, int(level))
    return Scan(
        index=index,
        rt_s=last_rt_s if rt_s is None else rt_s,
        ms_level=int(level),
        mz=mz,
        intensity=intensity,
        polarity=-1 if "negative scan" in spectrum else 1,
        centroided=_is_centroided(spectrum),
        analyzer=scan_analyzer(filter_string, configured.get(scan.get("instrumentConfigurationRef"))),
        faims_cv=_number(scan, "FAIMS compensation voltage") or None,
        scan_range_mz=(spans[0][0], max(high for _, high in spans)) if spans else None,
        number=index + 1 if number is None else number,
        zoom="zoom scan" in scan or is_zoom(filter_string),
        precursor=precursor,
        other_precursors=others,
        native_id=spectrum.get("id"),
        parent_id=_first(spectrum, "precursor").get("spectrumRef"),
        scan_windows_mz=tuple(spans) if len(spans) > 1 else (),
        calibration="calibration spectrum" in scan,
    )


def _options() -> dict[str, Any]:
    return {"use_index": False, "read_schema": False, "huge_tree": True, "cv": _vocabulary()}


def read_mzml(file: IO[bytes]) -> Iterator[Scan]:
    """Yield the mass spectra in file order. Others, such as UV spectra, only count toward the index."""

    def from_the_start() -> Any:
        file.seek(0)
        return _Reader(file, **_options())

    return _scans(from_the_start)


def read_mzmlb(path: Path) -> Iterator[Scan]:
    try:
        import h5py
        from pyteomics import mzmlb
    except ImportError:
        raise InputError('reading mzMLb needs an extra: pip install ".[mzmlb]"') from None
    reader = type("MzMLbReader", (_Reader, mzmlb.ExternalDataMzML), {})
    with h5py.File(path) as store:
        refuse_entities(store["mzML"][:HEAD_BYTES].tobytes())

        def from_the_start() -> Any:
            xml = io.BufferedReader(mzmlb.HDF5ByteBuffer(store["mzML"]))
            return reader(xml, external_data_registry=mzmlb.ExternalArrayRegistry(store), **_options())

        yield from _scans(from_the_start)


def _scans(from_the_start: Callable[[], Any]) -> Iterator[Scan]:
    configured = _analyzers(from_the_start())
    rt_s = 0.0
    for index, spectrum in enumerate(from_the_start()):
        try:
            scan = _scan(spectrum, index, rt_s, configured)
        except InputError as error:
            raise InputError(f"spectrum {index}: {error}") from None
        if scan:
            rt_s = scan.rt_s
            yield scan
