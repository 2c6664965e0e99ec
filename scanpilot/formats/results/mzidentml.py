"""A search's target matches as mzIdentML 1.2, through psims."""

import re
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from psims.mzid import MzIdentMLWriter

from scanpilot._version import __version__
from scanpilot.analyzers.search.confidence.fdr import Verdict
from scanpilot.analyzers.search.confidence.results import Results
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.alphabet import Modification
from scanpilot.analyzers.search.peptides.index import PeptideIndex, Place
from scanpilot.errors import OutputError
from scanpilot.formats.output import as_plain_text, whole_binary_file
from scanpilot.formats.spectra.reader import format_of
from scanpilot.formats.spectra.terms import FILE_FORMATS
from scanpilot.formats.vocabulary import bundled_vocabularies
from scanpilot.method.search import (
    C_TERM,
    N_TERM,
    PROTEIN_C_TERM,
    PROTEIN_N_TERM,
    USUAL_PRECURSOR_PPM,
    SearchSettings,
)
from scanpilot.scan import Scan, to_mz

ENZYMES = {
    "trypsin": "Trypsin", "trypsin/p": "Trypsin/P", "lys-c": "Lys-C/P", "lys-n": "Lys-N", "arg-c": "Arg-C",
    "asp-n": "Asp-N", "glu-c": "V8-DE", "chymotrypsin": "Chymotrypsin", "nonspecific": "unspecific cleavage",
}  # fmt: skip
TERMINI = {
    N_TERM: "modification specificity peptide N-term",
    C_TERM: "modification specificity peptide C-term",
    PROTEIN_N_TERM: "modification specificity protein N-term",
    PROTEIN_C_TERM: "modification specificity protein C-term",
}
UNKNOWN_MODIFICATION = "MS:1001460"
# The vocabulary's formats of ids, by the keys in an id.
ID_FORMATS = {
    "controllerType controllerNumber scan": "Thermo nativeID format",
    "function process scan": "Waters nativeID format",
    "sample period cycle experiment": "WIFF nativeID format",
    "frame scan": "Bruker TDF nativeID format",
    "scan": "scan number only nativeID format",
    "scanId": "Agilent MassHunter nativeID format",
    "spectrum": "spectrum identifier nativeID format",
    "index": "multiple peak list nativeID format",
}
SECONDS = {"unit_name": "second", "unit_accession": "UO:0000010"}
ANY_MZML_ID = "mzML unique identifier"


class SpectrumName(NamedTuple):
    """How its own file names a spectrum. A peak list has only positions for ids."""

    id: str
    title: str

    @classmethod
    def of(cls, scan: Scan) -> "SpectrumName":
        return cls(scan.native_id or f"index={scan.index}", scan.details.title if scan.details else "")


def _id_format(names: Mapping[int, SpectrumName]) -> str:
    keys = {re.sub(r"=\d+", "", name.id) for name in names.values()}
    return ID_FORMATS.get(keys.pop(), ANY_MZML_ID) if len(keys) == 1 else ANY_MZML_ID


def _identity(change: Modification) -> dict[str, str]:
    if change.accession:
        return {"accession": f"UNIMOD:{change.accession}"}
    return {"accession": UNKNOWN_MODIFICATION, "name": f"{change.mass_da:+.6f}"}


def _searched_modifications(index: PeptideIndex) -> Iterator[dict[str, Any]]:
    for is_fixed, changes in ((True, index.alphabet.fixed), (False, index.alphabet.variable)):
        for change in changes:
            where: dict[str, Any] = {"residues": [change.site.residue or "."]}
            if change.site.terminus:
                where["specificity"] = [{"params": [TERMINI[change.site.terminus]]}]
            yield {"mass_delta": change.mass_da, "fixed": is_fixed, **where, **_identity(change)}


class _Document:
    def __init__(self, writer: Any, index: PeptideIndex, settings: SearchSettings, results: Results) -> None:
        self._writer = writer
        self._index = index
        self._settings = settings
        self._rows = list(results.targets())
        self._places: dict[bytes, list[Place]] = {}  # by form
        for match, _ in self._rows:
            self._places |= self._spellings(match)
        self._form_ids = {codes: f"peptide_{number}" for number, codes in enumerate(self._places)}

    def _spellings(self, match: Match) -> dict[bytes, list[Place]]:
        """Return the places of each spelling in I and L, the match's own first. Each is a peptide here."""
        spellings: dict[bytes, list[Place]] = {match.codes: []}
        for place in self._index.places(match.peptide, match.codes):
            spellings.setdefault(self._index.alphabet.respelled(match.codes, place.letters), []).append(place)
        return spellings

    def _evidence_ids(self, codes: bytes) -> list[str]:
        return [
            f"{self._form_ids[codes]}_in_{place.protein}_at_{place.start}" for place in self._places[codes]
        ]

    def write_sequences(self) -> None:
        index, writer = self._index, self._writer
        for number in sorted({place.protein for places in self._places.values() for place in places}):
            protein = index.proteins[number]
            description = {"protein description": protein.header}
            writer.write_db_sequence(protein.accession, id=f"protein_{number}", params=[description])
        for codes, form_id in self._form_ids.items():
            changes = [
                {"monoisotopic_mass_delta": change.mass_da, "location": at, **_identity(change)}
                for at, change in index.alphabet.changes(codes)
            ]
            writer.write_peptide(index.alphabet.letters(codes), form_id, changes)
        for codes, places in self._places.items():
            for place, evidence_id in zip(places, self._evidence_ids(codes), strict=True):
                writer.write_peptide_evidence(
                    peptide_id=self._form_ids[codes],
                    db_sequence_id=f"protein_{place.protein}",
                    id=evidence_id,
                    start_position=place.start,
                    end_position=place.start + len(codes) - 3,
                    pre=place.before,
                    post=place.after,
                )

    def write_protocol(self) -> None:
        settings, kind = self._settings, self._rows[0][0].kind
        enzyme = {
            "name": ENZYMES[settings.enzyme],
            "missed_cleavages": settings.missed_cleavages,
            "semi_specific": settings.semi_specific,
            "id": 1,
        }
        in_trap = (settings.ion_trap_tolerance_mz, None, "dalton")
        resolved = (settings.fragment_tolerance_ppm, None, "parts per million")
        precursor = (settings.precursor_tolerance_ppm or USUAL_PRECURSOR_PPM, None, "parts per million")
        self._writer.spectrum_identification_protocol(
            enzymes=[enzyme],
            modification_params=list(_searched_modifications(self._index)),
            fragment_tolerance=in_trap if kind.is_ion_trap else resolved,
            # A coarse precursor's tolerance depends on its charge, which the format cannot say.
            parent_tolerance=None if kind.has_coarse_precursor else precursor,
            threshold={"PSM:FDR threshold": settings.max_q_value},
        )

    def _item(self, match: Match, verdict: Verdict, codes: bytes) -> dict[str, Any]:
        charge = match.precursor.charge
        return {
            "id": f"match_{match.scan_index}_{match.rank}_{self._form_ids[codes]}",
            "experimental_mass_to_charge": float(to_mz(match.precursor.mono_mass, charge, match.polarity)),
            "calculated_mass_to_charge": float(to_mz(match.mass, charge, match.polarity)),
            "charge_state": charge * match.polarity,
            "peptide_id": self._form_ids[codes],
            "peptide_evidence_id": self._evidence_ids(codes),
            "score": {"search engine specific score": verdict.log_odds},
            "params": [
                {"PSM-level q-value": verdict.q_value},
                {"distinct peptide-level q-value": verdict.peptide_q_value},
            ],
            "pass_threshold": verdict.q_value <= self._settings.max_q_value,
        }

    def write_results(self, names: Mapping[int, SpectrumName]) -> None:
        for scan_index, group in groupby(self._rows, lambda row: row[0].scan_index):
            rows = list(group)
            items = [
                self._item(match, verdict, codes)
                for match, verdict in rows
                for codes in self._spellings(match)
            ]
            first, name = rows[0][0], names[scan_index]
            params: list[dict[str, Any]] = [{"name": "scan start time", "value": first.rt_s, **SECONDS}]
            if first.scan_number is not None:
                params.append({"peak list scans": first.scan_number})
            if name.title:
                params.append({"spectrum title": as_plain_text(name.title)})
            self._writer.write_spectrum_identification_result(
                name.id, f"spectrum_{scan_index}", identifications=items, params=params
            )


def write_mzidentml(
    path: Path,
    source: Path,
    names: Mapping[int, SpectrumName],
    index: PeptideIndex,
    settings: SearchSettings,
    results: Results,
) -> None:
    """`names` are by the scans' indices. Several FASTA files count as one database."""
    if not any(results.targets()):
        raise OutputError(f"cannot write {path}: nothing matched, and mzIdentML must hold a match")
    database = {
        "id": 1,
        "name": as_plain_text(", ".join(Path(fasta).name for fasta in settings.fasta)),
        "location": Path(settings.fasta[0]).absolute().as_uri(),
        "file_format": "FASTA format",
    }
    spectra = {
        "id": 1,
        "location": source.absolute().as_uri(),
        "file_format": FILE_FORMATS.get(format_of(source), "mass spectrometer file format"),
        "spectrum_id_format": _id_format(names),
    }
    with (
        whole_binary_file(path) as file,
        MzIdentMLWriter(file, close=False, vocabulary_resolver=bundled_vocabularies()) as writer,
    ):
        document = _Document(writer, index, settings, results)
        writer.controlled_vocabularies()
        writer.provenance(software={"id": 1, "name": "scanpilot", "version": __version__})
        for kind in (
            "SpectraData",
            "SearchDatabase",
            "SpectrumIdentificationList",
            "SpectrumIdentificationProtocol",
        ):
            writer.register(kind, 1)
        with writer.sequence_collection():
            document.write_sequences()
        with writer.analysis_collection():
            writer.SpectrumIdentification([1], [1]).write(writer)
        with writer.analysis_protocol_collection():
            document.write_protocol()
        with writer.data_collection():
            writer.inputs(search_databases=[database], spectra_data=[spectra])
            with writer.analysis_data(), writer.spectrum_identification_list(id=1):
                document.write_results(names)
