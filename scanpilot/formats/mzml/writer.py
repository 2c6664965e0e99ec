"""A whole run as indexed mzML, with corrected precursors.

The XML of an mzML input is copied element by element, so it keeps all that scanpilot does not read:
injection times, collision energies, further arrays and chromatograms. Other formats are converted first.
"""

import copy
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO, Any, NamedTuple

from lxml import etree
from psims.mzml.writer import IndexedmzMLSection, IndexedMzMLWriter

from scanpilot._version import __version__
from scanpilot.formats.mzml.compatibility import Compatibility
from scanpilot.formats.mzml.conversion import convert_to_mzml, write_scans
from scanpilot.formats.mzml.ids import SpectrumIds
from scanpilot.formats.mzml.precursors import correct_precursor, mark_as_copy
from scanpilot.formats.mzml.repair import (
    PARAMS,
    SECTIONS,
    Element,
    completed_header,
    cv_param,
    mend,
    xml_name,
)
from scanpilot.formats.output import whole_binary_file
from scanpilot.formats.source import HEAD_BYTES, decode, open_binary
from scanpilot.formats.spectra.reader import format_of
from scanpilot.formats.spectra.runs import RecordedRun, run_name
from scanpilot.formats.spectra.writer import Ion
from scanpilot.formats.vocabulary import bundled_vocabularies
from scanpilot.scan import Scan

CUSTOM_TOOL, PRECURSOR_RECALCULATION, CHARGE_CALCULATION = "MS:1000799", "MS:1000780", "MS:1000778"


class Correction(NamedTuple):
    """The precursors of one MS2 scan. It takes the first, and a copy of it each of the others."""

    ions: Sequence[Ion]
    scan_number: int


class Outline(NamedTuple):
    """All of a file but the content of its spectra and chromatograms."""

    sections: dict[str, Element]
    attributes: dict[str, dict[str, str]]  # of the run and of its two lists
    run_params: list[Element]
    spectrum_ids: list[str]
    chromatograms: int


def _ended(file: IO[bytes], tags: Sequence[str]) -> Iterator[Element]:
    """Yield each element of some kinds once it is read whole, and then let go of it."""
    file.seek(0)
    # The index goes by unread, but would fill the memory if its entries were kept.
    wanted = [f"{{*}}{tag}" for tag in (*tags, "spectrum", "chromatogram", "offset")]
    for _, element in etree.iterparse(
        file, tag=wanted, huge_tree=True, remove_comments=True, remove_pis=True, resolve_entities=False
    ):
        if etree.QName(element).localname in tags:
            yield element
        if (parent := element.getparent()) is not None:
            element.clear()
            parent.remove(element)


def _bare(element: Element) -> Element:
    """Return a copy without namespaces, which takes that of the document that it is written into."""
    bare = copy.deepcopy(element)
    for each in bare.iter():
        each.tag = each.tag.rpartition("}")[2]
    bare.tail = None
    etree.cleanup_namespaces(bare)
    return bare


def _outline(file: IO[bytes]) -> Outline:
    sections, attributes, run_params, ids, chromatograms = {}, {}, [], [], 0
    for element in _ended(
        file, (*SECTIONS, "run", "spectrumList", "chromatogramList", "spectrum", "chromatogram")
    ):
        tag = etree.QName(element).localname
        if tag == "spectrum":
            ids.append(element.get("id", ""))
        elif tag == "chromatogram":
            chromatograms += 1
        elif tag in SECTIONS:
            sections[tag] = _bare(element)
        else:
            attributes[tag] = {str(key): str(value) for key, value in element.items()}
            run_params += [param for param in _bare(element) if tag == "run" and param.tag in PARAMS]
    return Outline(completed_header(sections), attributes, run_params, ids, chromatograms)


def _declare_processing(sections: dict[str, Element], ids: set[str]) -> str:
    """Add scanpilot and its work to the header, and return the id of that work."""
    name = next(name for times in count(1) if (name := f"scanpilot_{times}") not in ids)
    software = etree.SubElement(sections["softwareList"], "software", id=name, version=__version__)
    software.append(cv_param(CUSTOM_TOOL, "scanpilot"))
    processing = etree.SubElement(sections["dataProcessingList"], "dataProcessing", id=f"{name}_refine")
    method = etree.SubElement(processing, "processingMethod", order="0", softwareRef=name)
    method.extend([cv_param(PRECURSOR_RECALCULATION), cv_param(CHARGE_CALCULATION)])
    ids.update((name, f"{name}_refine"))
    return f"{name}_refine"


class _ExactlyIndexed(IndexedmzMLSection):  # type: ignore[misc]
    def write_index(self) -> None:
        # psims gives the offset of the indentation before the index, where the format wants that of its tag.
        self.indexer.accumulator += len("\n" + self.writer.indent_chars * self.writer.indent_level)
        super().write_index()


class _Writer(IndexedMzMLWriter):  # type: ignore[misc]
    def toplevel_tag(self) -> Any:
        return _ExactlyIndexed(self.writer, self.context, indexer=self.index_builder, id=None, accession=None)


class _Copier:
    def __init__(
        self,
        source: IO[bytes],
        corrections: Mapping[int, Correction],
        levels: Mapping[int, int],
        largest_number: int,
    ) -> None:
        self._source = source
        self._corrections = corrections
        self._outline = _outline(source)
        self._levels = levels
        self._copies = sum(len(correction.ions) - 1 for correction in corrections.values())
        self._spectrum_ids = SpectrumIds(self._outline.spectrum_ids, largest_number, self._copies > 0)
        sections = self._outline.sections
        self._compatibility = Compatibility(list(sections["referenceableParamGroupList"]))
        self._ids = {each.get("id", "") for part in sections.values() for each in part.iterfind(".//*[@id]")}
        self._processing_id = _declare_processing(sections, self._ids)

    def _put(self, writer: Any, element: Element, depth: int) -> None:
        mend(element, self._ids, self._spectrum_ids.by_given)
        etree.indent(element, level=depth)
        # psims finds the tags to index in each piece that it is handed, so no tag may be split between two.
        writer.writer.flush()
        writer.index_builder.write(b"\n" + b"  " * depth + etree.tostring(element, encoding="utf-8"))

    def _default(self, tag: str, key: str, section: str) -> str:
        """Return what an element names as its default, or else the first of the kind."""
        named = xml_name(self._outline.attributes.get(tag, {}).get(key, ""))
        return named if named in self._ids else self._outline.sections[section][0].get("id", "")

    def _run_attributes(self, name: str) -> dict[str, str]:
        given = self._outline.attributes.get("run", {})
        key = "defaultInstrumentConfigurationRef"
        attributes = {"id": xml_name(name), key: self._default("run", key, "instrumentConfigurationList")}
        if given.get("id", "run") != "run":
            attributes["id"] = xml_name(given["id"])
        while attributes["id"] in self._ids:
            attributes["id"] += "_run"
        for key in ("defaultSourceFileRef", "sampleRef"):
            if key in given and xml_name(given[key]) in self._ids:
                attributes[key] = xml_name(given[key])
        if given.get("startTimeStamp"):
            attributes["startTimeStamp"] = given["startTimeStamp"]
        return attributes

    def _list(self, writer: Any, tag: str, items: int) -> Any:
        key = "defaultDataProcessingRef"
        return writer.writer.element(
            tag, {"count": str(items), key: self._default(tag, key, "dataProcessingList")}
        )

    def _spectra(self) -> Iterator[Element]:
        for position, element in enumerate(_ended(self._source, ["spectrum"])):
            spectrum_id = self._spectrum_ids.by_position[position]
            (original := _bare(element)).set("id", spectrum_id)
            self._compatibility.complete(original, self._levels.get(position))
            if not (correction := self._corrections.get(position)):
                yield original
                continue
            for rank, ion in enumerate(correction.ions):
                spectrum = copy.deepcopy(original)
                if rank:
                    mark_as_copy(spectrum, self._spectrum_ids.of_copy(spectrum_id, correction.scan_number))
                correct_precursor(spectrum, ion, alone=rank > 0)
                if ion.candidate and "dataProcessingRef" not in spectrum.attrib:
                    spectrum.set("dataProcessingRef", self._processing_id)
                yield spectrum

    def write(self, file: IO[bytes], name: str) -> None:
        outline = self._outline
        with _Writer(file, close=False, vocabulary_resolver=bundled_vocabularies()) as writer:
            for section in filter(len, outline.sections.values()):
                self._put(writer, section, 2)
            with writer.writer.element("run", self._run_attributes(name)):
                for param in outline.run_params:
                    self._put(writer, param, 3)
                with self._list(writer, "spectrumList", len(outline.spectrum_ids) + self._copies):
                    for index, spectrum in enumerate(self._spectra()):
                        spectrum.set("index", str(index))
                        self._put(writer, spectrum, 4)
                if outline.chromatograms:
                    with self._list(writer, "chromatogramList", outline.chromatograms):
                        for index, element in enumerate(_ended(self._source, ["chromatogram"])):
                            (chromatogram := _bare(element)).set("index", str(index))
                            self._compatibility.repack(chromatogram)
                            self._put(writer, chromatogram, 4)


def _can_be_copied(path: Path) -> bool:
    """Version 1.0 of mzML lays a spectrum out otherwise."""
    if format_of(path) != "mzML":
        return False
    with open_binary(path) as file:
        return not re.search(r"""<(\w+:)?mzML\b[^>]*\bversion=["'](0|1\.0)""", decode(file.read(HEAD_BYTES)))


@contextmanager
def _as_mzml(run: RecordedRun) -> Iterator[tuple[IO[bytes], Sequence[int] | None]]:
    """Give the run as mzML, and if it was converted, the index that each spectrum had."""
    if _can_be_copied(run.path):
        with open_binary(run.path) as file:
            yield file, None
    else:
        with tempfile.TemporaryFile(prefix="scanpilot-") as converted:
            yield converted, convert_to_mzml(run, converted)


def write_mzml(path: Path, scans: Sequence[Scan], on_scan: Callable[[], None] = lambda: None) -> None:
    """Write scans that come from no file."""
    with (
        whole_binary_file(path) as file,
        _Writer(file, close=False, vocabulary_resolver=bundled_vocabularies()) as writer,
    ):
        write_scans(writer, scans, on_scan)


def write_corrected_mzml(
    path: Path, run: RecordedRun, corrections: Mapping[int, Correction], largest_number: int
) -> None:
    """`corrections` are by the scans' indices. `largest_number` is the largest scan number of the run."""
    with _as_mzml(run) as (source, indices), whole_binary_file(path) as file:
        levels = {}
        if indices is None:
            levels = {scan.index: scan.ms_level for scan in run}
        else:
            corrections = {at: corrections[index] for at, index in enumerate(indices) if index in corrections}
        _Copier(source, corrections, levels, largest_number).write(file, run_name(run.path))
