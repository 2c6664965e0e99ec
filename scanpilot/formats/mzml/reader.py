"""mzML and mzMLb. benchmarks/reading.py compares this reader with pyteomics and pyopenms."""

import io
import re
from binascii import a2b_base64
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.mzml.arrays import Encoding, encoding_of
from scanpilot.formats.mzml.parts import TIMES, Document, Parts, Selection, Terms, number_of
from scanpilot.formats.mzml.stream import spectra_of
from scanpilot.formats.source import HEAD_BYTES, refuse_entities
from scanpilot.formats.spectra.precursors import Listed, isolation_window
from scanpilot.formats.spectra.stated import ScanMaker, Stated
from scanpilot.formats.spectra.terms import RESTARTING, activation_named, scan_number
from scanpilot.formats.spectra.titles import UNTITLED, Title, parse_title
from scanpilot.scan import Details, Floats, Precursor, Scan, Span

ReadArray = Callable[[Terms, Encoding, int], Floats]  # the last is the length that the spectrum states

SECONDS = {"minute": 60.0, "min": 60.0, "second": 1.0, "sec": 1.0, "millisecond": 1e-3, "hour": 3600.0}
SELECTED_MZ = ("selected ion m/z", "selected precursor m/z", "m/z")
VOLTAGES = ("FAIMS compensation voltage", "SelexION compensation voltage", "FAIMS_CV", "FAIMS CV")
MOBILITIES = {"inverse reduced ion mobility", "ion mobility drift time", "drift time"}
MOBILITY_SCAN = re.compile(r"frame=\d+ scan=")
SCAN_NUMBERS = ("peak list scans", "scan number(s)", "scan number")
# A selected ion this far beyond its precursor's window was isolated in another.
OTHER_WINDOW_MZ = 3.0


def _rt_s(terms: Terms) -> float | None:
    time = number_of(terms, *TIMES)
    if time is None:
        return None
    unit = terms.get("time unit", "second").lower().removesuffix("s") or "second"
    if unit not in SECONDS:
        raise InputError(f"its start time is in '{unit}', which is not a unit of time")
    return time * SECONDS[unit]


def _polarity(parts: Parts) -> int | None:
    if "positive scan" in parts.terms or "positive polarity acquisition" in parts.terms:
        return 1
    if "negative scan" in parts.terms or "negative polarity acquisition" in parts.terms:
        return -1
    if word := parts.terms.get("scan polarity"):
        return -1 if word.lower().startswith(("neg", "-")) else 1
    charges = [number_of(ion, "charge state") or 0 for each in parts.selections for ion in each.ions]
    return -1 if charges and min(charges) < 0 else None


def _faims_cv(parts: Parts) -> float | None:
    voltage = number_of(parts.terms, *VOLTAGES)
    if voltage is None and parts.selections and parts.selections[0].ions:
        return number_of(parts.selections[0].ions[0], *VOLTAGES)
    return voltage


def _is_centroided(terms: Terms) -> bool | None:
    if "centroid spectrum" in terms:
        return True
    return False if "profile spectrum" in terms else None


def _scan_windows(parts: Parts) -> list[Span]:
    windows = []
    for terms in parts.windows:
        low_mz = number_of(terms, "scan window lower limit")
        high_mz = number_of(terms, "scan window upper limit")
        if low_mz is not None and high_mz:
            windows.append((low_mz, high_mz))
    return windows


def _window(terms: Terms, ion_mz: float | None, scanned: list[Span]) -> tuple[float | None, float | None]:
    """Return the centre and width of a precursor's isolation window."""
    target_mz = number_of(terms, "isolation window target m/z")
    lower = number_of(terms, "isolation window lower offset", "isolation window lower limit")
    upper = number_of(terms, "isolation window upper offset", "isolation window upper limit")
    if lower or upper:
        return isolation_window(target_mz or ion_mz, lower, upper)
    if "no isolation" in terms and scanned:
        low_mz, high_mz = scanned[0]
        return (low_mz + high_mz) / 2, high_mz - low_mz
    return target_mz or None, abs(number_of(terms, "isolation width") or 0.0) or None


def _listed(selection: Selection, scanned: list[Span]) -> list[Listed]:
    """Return a precursor for each ion. One that is listed again with another charge may have either."""
    terms = selection.terms
    ions: dict[float | None, list[Terms]] = {}
    for ion in selection.ions or [terms]:
        ions.setdefault(number_of(ion, *SELECTED_MZ) or None, []).append(ion)
    isolation_mz, width = _window(terms, next(iter(ions)), scanned)
    activation = activation_named(terms)
    # msconvert states the level of the scan in which the ion was isolated.
    stage = int(number_of(terms, "ms level") or 0) or None
    listed: list[Listed] = []
    for mz, entries in ions.items():
        charges = {abs(int(number_of(ion, "charge state") or 0)) for ion in entries} - {0}
        charge = charges.pop() if len(charges) == 1 else None
        for ion in entries:
            charges.update(ion.get("possible charge state", ()))
        is_apart = (
            listed and mz and isolation_mz and abs(mz - isolation_mz) > (width or 0) / 2 + OTHER_WINDOW_MZ
        )
        center_mz = mz if is_apart else isolation_mz
        precursor = Precursor(mz, charge, center_mz, width, activation, tuple(sorted(charges)))
        listed.append(Listed(precursor, stage, scan_number(terms["parent id"])))
    return listed


def _number_outside_id(terms: Terms, title: Title) -> int | None:
    """A converted peak list has only positions for ids."""
    if RESTARTING.search(terms["id"] or ""):
        return None
    stated = next(filter(None, (re.match(r"\d{1,15}", terms.get(name) or "") for name in SCAN_NUMBERS)), None)
    return int(stated[0]) if stated else title.number


def _embedded_array(terms: Terms, encoding: Encoding, length: int) -> Floats:
    return encoding.unpacked(a2b_base64(terms.get("binary") or ""), length)


def arrays_of(parts: Parts, read_array: ReadArray = _embedded_array) -> dict[str, Floats]:
    """Return those of "m/z", "intensity" and "mobility" that a spectrum has. The last is left empty."""
    arrays: dict[str, Floats] = {}
    length = int(number_of(parts.terms, "length") or 0)
    for array in parts.arrays:
        encoding = encoding_of(tuple(array))
        if encoding.content:
            is_read = encoding.content != "mobility"
            arrays[encoding.content] = read_array(array, encoding, length) if is_read else np.empty(0)
    return arrays


def _stated(parts: Parts, document: Document, read_array: ReadArray) -> Stated | None:
    """Return what a spectrum states, or None if it is no mass spectrum."""
    terms, arrays = parts.terms, arrays_of(parts, read_array)
    has_mobility = "mobility" in arrays
    ms_level = int(number_of(terms, "ms level") or 0) or (2 if "MSn spectrum" in terms else None)
    if not (ms_level or "m/z" in arrays):
        return None
    native_id = terms["id"]
    if ms_level == 1 and (terms.keys() & MOBILITIES or MOBILITY_SCAN.match(native_id or "")):
        has_mobility = True
    number = scan_number(native_id)
    title = parse_title(terms.get("spectrum title") or "") if number is None else UNTITLED
    rt_s = _rt_s(terms)
    windows_mz = _scan_windows(parts)
    return Stated(
        mz=arrays["m/z"] if "m/z" in arrays else np.empty(0),
        intensity=arrays["intensity"] if "intensity" in arrays else np.empty(0),
        rt_s=title.rt_s if rt_s is None else rt_s,
        ms_level=ms_level,
        polarity=_polarity(parts) or title.polarity,
        centroided=_is_centroided(terms),
        analyzer=document.analyzer(terms.get("configuration")),
        faims_cv=_faims_cv(parts),
        windows_mz=windows_mz,
        number=_number_outside_id(terms, title) if number is None else number,
        native_id=native_id,
        parent_id=parts.selections[0].terms["parent id"] if parts.selections else None,
        precursors=[each for selection in parts.selections for each in _listed(selection, windows_mz)],
        filter_string=terms.get("filter string") or title.filter_string,
        zoom="zoom scan" in terms,
        calibration="calibration spectrum" in terms,
        mobility_frame=has_mobility,
        details=Details(
            filter_string=terms.get("filter string") or "",
            injection_ms=number_of(terms, "ion injection time"),
            collision_energy=number_of(parts.selections[0].terms, "collision energy")
            if ms_level == 2 and parts.selections
            else None,
            resolution=number_of(terms, "mass resolving power", "mass resolution"),
        ),
    )


def _scans(file: IO[bytes], read_array: ReadArray) -> Iterator[Scan]:
    document = Document()
    maker = ScanMaker()
    for index, parts in enumerate(spectra_of(file, document)):
        try:
            stated = _stated(parts, document, read_array)
            scan = maker.make(index, stated) if stated else None
        except InputError as error:
            raise InputError(f"spectrum {index}: {error}") from None
        if scan:
            yield scan


def read_mzml(file: IO[bytes]) -> Iterator[Scan]:
    """Yield the mass spectra in file order. Others, such as UV spectra, only count toward the index."""
    file.seek(0)
    return _scans(file, _embedded_array)


def read_mzmlb(path: Path) -> Iterator[Scan]:
    try:
        import h5py
        from pyteomics import mzmlb
    except ImportError:
        raise InputError('reading mzMLb needs an extra: pip install ".[mzmlb]"') from None
    with h5py.File(path) as store:
        refuse_entities(store["mzML"][:HEAD_BYTES].tobytes())
        datasets = mzmlb.ExternalArrayRegistry(store)

        def external_array(terms: Terms, encoding: Encoding, _: int) -> Floats:
            name = terms.get("external HDF5 dataset") or terms["external dataset"]
            length, offset = int(terms["external array length"]), int(terms["external offset"])
            return encoding.restored(datasets.get(name, length, offset)) if length else np.empty(0)

        yield from _scans(io.BufferedReader(mzmlb.HDF5ByteBuffer(store["mzML"])), external_array)
