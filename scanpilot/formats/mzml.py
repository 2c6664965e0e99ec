"""mzML and mzMLb, streamed through lxml. benchmarks/reading.py holds it against pyteomics and pyopenms."""

import io
import math
from binascii import a2b_base64
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple

import numpy as np
from lxml import etree

from scanpilot.errors import InputError
from scanpilot.formats.mzml_arrays import Encoding, encoding_of
from scanpilot.formats.mzml_terms import NAMES, UNIT_NAMES
from scanpilot.formats.precursors import Listed, isolation_window
from scanpilot.formats.source import HEAD_BYTES, refuse_entities
from scanpilot.formats.stated import ScanMaker, Stated
from scanpilot.formats.terms import activation_named, instrument_analyzer, scan_number
from scanpilot.scan import Analyzer, Floats, Precursor, Scan, Span

Element = Any
Terms = dict[str, Any]  # each term's value, by its name
ReadArray = Callable[[Terms, Encoding], Floats]

SECONDS = {"minute": 60.0, "min": 60.0, "second": 1.0, "sec": 1.0, "millisecond": 1e-3, "hour": 3600.0}
TIMES = ("scan start time", "elution time")
SELECTED_MZ = ("selected ion m/z", "selected precursor m/z", "m/z")
VOLTAGES = ("FAIMS compensation voltage", "SelexION compensation voltage")
# Terms that need more than their value: a unit, or all of their several values.
SPECIAL = frozenset((*TIMES, "possible charge state", "non-standard data array"))
STREAMED = ("referenceableParamGroup", "sourceFile", "instrumentConfiguration", "spectrum", "chromatogram")


class Selection(NamedTuple):
    """A precursor element."""

    parent_id: str | None
    terms: Terms  # of itself, its window and its activation
    ions: list[Terms]


class Parts(NamedTuple):
    """The terms of a spectrum, by the element that they describe."""

    terms: Terms  # of itself and its first scan, since writers disagree on which go where
    windows: list[Terms]
    selections: list[Selection]
    arrays: list[Terms]


def _number(terms: Terms, *names: str) -> float | None:
    """Return the first of these terms that has a number. What follows it after a space is left."""
    for name in names:
        if text := terms.get(name):
            try:
                number = float(text)
            except ValueError:
                number = _leading_number(text)
            if math.isfinite(number):
                return number
    return None


def _leading_number(text: str) -> float:
    try:
        return float(text.split()[0].rstrip(",;").replace(",", "."))
    except (ValueError, IndexError):
        return math.nan


def _rt_s(terms: Terms) -> float | None:
    time = _number(terms, *TIMES)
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
    charges = [_number(ion, "charge state") or 0 for each in parts.selections for ion in each.ions]
    return -1 if charges and min(charges) < 0 else None


def _faims_cv(parts: Parts) -> float | None:
    voltage = _number(parts.terms, *VOLTAGES)
    if voltage is None and parts.selections and parts.selections[0].ions:
        return _number(parts.selections[0].ions[0], *VOLTAGES)
    return voltage


def _is_centroided(terms: Terms) -> bool | None:
    if "centroid spectrum" in terms:
        return True
    return False if "profile spectrum" in terms else None


def _scan_windows(parts: Parts) -> list[Span]:
    windows = []
    for terms in parts.windows:
        low_mz = _number(terms, "scan window lower limit")
        high_mz = _number(terms, "scan window upper limit")
        if low_mz is not None and high_mz:
            windows.append((low_mz, high_mz))
    return windows


def _window(terms: Terms, ion_mz: float | None, scanned: list[Span]) -> tuple[float | None, float | None]:
    """Return the centre and width of a precursor's isolation window."""
    target_mz = _number(terms, "isolation window target m/z")
    lower = _number(terms, "isolation window lower offset", "isolation window lower limit")
    upper = _number(terms, "isolation window upper offset", "isolation window upper limit")
    if lower or upper:
        is_limits = "isolation window lower limit" in terms and lower and upper
        return isolation_window(target_mz or ion_mz or (lower if is_limits else None), lower, upper)
    if "no isolation" in terms and scanned:
        low_mz, high_mz = scanned[0]
        return (low_mz + high_mz) / 2, high_mz - low_mz
    return target_mz or None, abs(_number(terms, "isolation width") or 0.0) or None


def _listed(selection: Selection, scanned: list[Span]) -> list[Listed]:
    """Return a precursor for each ion. One that is listed again with another charge may have either."""
    terms = selection.terms
    ions: dict[float | None, list[Terms]] = {}
    for ion in selection.ions or [terms]:
        ions.setdefault(_number(ion, *SELECTED_MZ) or None, []).append(ion)
    isolation_mz, width = _window(terms, next(iter(ions)), scanned)
    activation = activation_named(terms)
    # msconvert states the level of the scan in which the ion was isolated.
    stage = int(_number(terms, "ms level") or 0) or None
    listed = []
    for mz, entries in ions.items():
        charges = {abs(int(_number(ion, "charge state") or 0)) for ion in entries} - {0}
        charge = charges.pop() if len(charges) == 1 else None
        for ion in entries:
            charges.update(ion.get("possible charge state", ()))
        precursor = Precursor(mz, charge, isolation_mz, width, activation, tuple(sorted(charges)))
        listed.append(Listed(precursor, stage, scan_number(selection.parent_id)))
    return listed


def _kind_of_analyzer(terms: Terms) -> str:
    """Leave out the settings, such as the TOF path length that OpenMS gives to every analyzer."""
    named = (f"{name} {value or ''}" for name, value in terms.items() if _number(terms, name) is None)
    return " ".join(words for words in named if not words.startswith("TOF "))


class Document:
    """What the head of a file says, and the spectra in the light of it."""

    def __init__(self, read_array: ReadArray) -> None:
        self._read_array = read_array
        self._groups: dict[str, Terms] = {}
        self._source_endings = ""
        self._analyzers: dict[str | None, Analyzer | None] = {}  # by configuration; None is the default
        self._local_names: dict[object, str] = {}

    def local_name(self, element: Element) -> str:
        tag = element.tag
        if tag not in self._local_names:
            self._local_names[tag] = str(tag).rpartition("}")[2]
        return self._local_names[tag]

    def _add_special(self, terms: Terms, name: str, element: Element) -> None:
        value = element.get("value") or ""
        if name in TIMES:
            terms[name] = value
            terms["time unit"] = UNIT_NAMES.get(element.get("unitAccession")) or element.get("unitName", "")
        elif name == "non-standard data array":
            terms[value] = ""
        elif math.isfinite(charge := _leading_number(value)):
            terms[name] = (*terms.get(name, ()), abs(int(charge)))

    def _add(self, terms: Terms, element: Element) -> None:
        """Add a term, or those of the group that the element refers to."""
        name = NAMES.get(element.get("accession")) or element.get("name")
        if name in SPECIAL:
            self._add_special(terms, name, element)
        elif name:
            terms[name] = element.get("value")
        else:
            terms.update(self._groups.get(element.get("ref"), ()))

    def _terms(self, parent: Element) -> Terms:
        terms: Terms = {}
        for element in parent:
            self._add(terms, element)
        return terms

    def note(self, element: Element) -> None:
        """Take in a part of the head."""
        kind = self.local_name(element)
        if kind == "referenceableParamGroup":
            self._groups[element.get("id")] = self._terms(element)
        elif kind == "sourceFile":
            self._source_endings += " " + PurePath(element.get("name", "")).suffix
        elif kind == "instrumentConfiguration":
            components = sorted(element.iter("{*}analyzer"), key=lambda each: each.get("order", ""))
            analyzers = [_kind_of_analyzer(self._terms(component)) for component in components]
            model = " ".join(f"{name} {value or ''}" for name, value in self._terms(element).items())
            self._analyzers[element.get("id")] = instrument_analyzer(analyzers, model + self._source_endings)

    def _analyzer(self, spectrum: Element, configuration: str | None) -> Analyzer | None:
        if None not in self._analyzers:
            run: Element = next(spectrum.iterancestors("{*}run"), {})
            first = next(filter(None, self._analyzers.values()), None)
            self._analyzers[None] = self._analyzers.get(run.get("defaultInstrumentConfigurationRef"), first)
        return self._analyzers.get(configuration)

    def _parts(self, spectrum: Element) -> Parts:
        """Walk the spectrum once, in document order. An element that opens a part gets the terms after it."""
        parts = Parts({}, [], [], [])
        for child in spectrum:
            terms = parts.terms
            for element in child.iter() if len(child) else (child,):
                # Nearly all elements are known terms, so `_add` is spelled out for them.
                name = NAMES.get(element.get("accession"))
                if name and name not in SPECIAL:
                    terms[name] = element.get("value")
                else:
                    terms = self._enter(element, terms, parts)
        return parts

    def _enter(self, element: Element, terms: Terms, parts: Parts) -> Terms:
        """Take in any element but a plain term, and return where the next terms belong."""
        kind = self.local_name(element)
        if kind in ("cvParam", "userParam", "referenceableParamGroupRef"):
            self._add(terms, element)
        elif kind == "binary":
            terms["binary"] = element.text
        elif kind == "binaryDataArray":
            parts.arrays.append(terms := {})
        elif kind == "scanWindow":
            parts.windows.append(terms := {})
        elif kind == "scan":
            terms = {} if "configuration" in parts.terms else parts.terms
            terms["configuration"] = element.get("instrumentConfigurationRef")
        elif kind == "precursor":
            parts.selections.append(Selection(element.get("spectrumRef"), terms := {}, []))
        elif kind == "selectedIon":
            parts.selections[-1].ions.append(terms := {})
        elif kind == "activation":
            terms = parts.selections[-1].terms
        elif kind == "product":
            terms = {}
        return terms

    def stated(self, spectrum: Element) -> Stated | None:
        """Return what a spectrum states, or None if it is no mass spectrum."""
        parts = self._parts(spectrum)
        terms = parts.terms
        arrays: dict[str, Floats] = {}
        has_mobility = False
        for array in parts.arrays:
            encoding = encoding_of(tuple(array))
            if encoding.content == "mobility":
                has_mobility = True
            elif encoding.content:
                arrays[encoding.content] = self._read_array(array, encoding)
        ms_level = int(_number(terms, "ms level") or 0) or (2 if "MSn spectrum" in terms else None)
        if not (ms_level or "m/z" in arrays):
            return None
        if ms_level == 1 and ("inverse reduced ion mobility" in terms or "ion mobility drift time" in terms):
            has_mobility = True
        native_id = spectrum.get("id")
        windows_mz = _scan_windows(parts)
        return Stated(
            mz=arrays["m/z"] if "m/z" in arrays else np.empty(0),
            intensity=arrays["intensity"] if "intensity" in arrays else np.empty(0),
            rt_s=_rt_s(terms),
            ms_level=ms_level,
            polarity=_polarity(parts),
            centroided=_is_centroided(terms),
            analyzer=self._analyzer(spectrum, terms.get("configuration")),
            faims_cv=_faims_cv(parts),
            windows_mz=windows_mz,
            number=scan_number(native_id),
            native_id=native_id,
            parent_id=parts.selections[0].parent_id if parts.selections else None,
            precursors=[each for selection in parts.selections for each in _listed(selection, windows_mz)],
            filter_string=terms.get("filter string") or "",
            zoom="zoom scan" in terms,
            calibration="calibration spectrum" in terms,
            mobility_frame=has_mobility,
        )


def _elements(file: IO[bytes]) -> Iterator[Element]:
    """Yield the elements that matter, whole, and drop each from the tree once the next is asked for."""
    for _, element in etree.iterparse(
        file,
        tag=[f"{{*}}{name}" for name in (*STREAMED, "offset")],
        huge_tree=True,
        resolve_entities=False,
        remove_blank_text=True,
        remove_comments=True,
        remove_pis=True,
    ):
        yield element
        element.clear()
        while element.getprevious() is not None:
            del element.getparent()[0]


def _scans(file: IO[bytes], read_array: ReadArray) -> Iterator[Scan]:
    document = Document(read_array)
    maker = ScanMaker()
    index = 0
    for element in _elements(file):
        if document.local_name(element) != "spectrum":
            document.note(element)
            continue
        try:
            stated = document.stated(element)
            scan = maker.make(index, stated) if stated else None
        except InputError as error:
            raise InputError(f"spectrum {index}: {error}") from None
        index += 1
        if scan:
            yield scan


def _embedded_array(terms: Terms, encoding: Encoding) -> Floats:
    return encoding.unpacked(a2b_base64(terms.get("binary") or ""))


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

        def external_array(terms: Terms, encoding: Encoding) -> Floats:
            name = terms.get("external HDF5 dataset") or terms["external dataset"]
            length, offset = int(terms["external array length"]), int(terms["external offset"])
            return encoding.restored(datasets.get(name, length, offset)) if length else np.empty(0)

        yield from _scans(io.BufferedReader(mzmlb.HDF5ByteBuffer(store["mzML"])), external_array)
