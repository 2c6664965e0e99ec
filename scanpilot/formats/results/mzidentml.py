"""A search's target matches as mzIdentML 1.2, through psims."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from psims.mzid import MzIdentMLWriter

from scanpilot._version import __version__
from scanpilot.analyzers.search.confidence.fdr import Verdict
from scanpilot.analyzers.search.confidence.results import Results
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.alphabet import Modification
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.errors import OutputError
from scanpilot.formats.output import whole_binary_file
from scanpilot.formats.results.identifications import protein_name
from scanpilot.formats.spectra.reader import format_of
from scanpilot.formats.spectra.terms import FILE_FORMATS
from scanpilot.formats.vocabulary import bundled_vocabularies
from scanpilot.method.search import C_TERM, N_TERM, PROTEIN_N_TERM, USUAL_PRECURSOR_PPM, SearchSettings
from scanpilot.scan import to_mz

ENZYMES = {
    "trypsin": "Trypsin", "trypsin/p": "Trypsin/P", "lys-c": "Lys-C/P", "lys-n": "Lys-N", "arg-c": "Arg-C",
    "asp-n": "Asp-N", "glu-c": "V8-DE", "chymotrypsin": "Chymotrypsin", "nonspecific": "unspecific cleavage",
}  # fmt: skip
TERMINI = {
    N_TERM: "modification specificity peptide N-term",
    C_TERM: "modification specificity peptide C-term",
    PROTEIN_N_TERM: "modification specificity protein N-term",
}
UNKNOWN_MODIFICATION = "MS:1001460"


def _identity(change: Modification) -> dict[str, str]:
    if change.accession:
        return {"accession": f"UNIMOD:{change.accession}"}
    return {"accession": UNKNOWN_MODIFICATION, "name": f"{change.mass_da:+.6f}"}


def _searched_modifications(index: PeptideIndex) -> Iterator[dict[str, Any]]:
    for is_fixed, changes in ((True, index.alphabet.fixed), (False, index.alphabet.variable)):
        for change in changes:
            terminus = TERMINI.get(change.site)
            where = (
                {"residues": ["."], "specificity": [{"params": [terminus]}]}
                if terminus
                else {"residues": [change.site]}
            )
            yield {"mass_delta": change.mass_da, "fixed": is_fixed, **where, **_identity(change)}


class _Document:
    def __init__(self, writer: Any, index: PeptideIndex, settings: SearchSettings, results: Results) -> None:
        self._writer = writer
        self._index = index
        self._settings = settings
        self._rows = list(results.targets())
        self._forms = {match.codes: match.peptide for match, _ in self._rows}
        self._form_ids = {codes: f"peptide_{number}" for number, codes in enumerate(self._forms)}

    def _evidence_ids(self, codes: bytes) -> list[str]:
        places = self._index.places(self._forms[codes])
        return [f"{self._form_ids[codes]}_in_{place.protein}_at_{place.start}" for place in places]

    def write_sequences(self) -> None:
        index, writer = self._index, self._writer
        for protein in sorted({each for peptide in self._forms.values() for each in index.proteins(peptide)}):
            description = {"protein description": index.headers[protein]}
            writer.write_db_sequence(
                protein_name(index, protein), id=f"protein_{protein}", params=[description]
            )
        for codes, form_id in self._form_ids.items():
            changes = [
                {"monoisotopic_mass_delta": change.mass_da, "location": at, **_identity(change)}
                for at, change in index.alphabet.changes(codes)
            ]
            writer.write_peptide(index.alphabet.letters(codes), form_id, changes)
        for codes, peptide in self._forms.items():
            for place, evidence_id in zip(index.places(peptide), self._evidence_ids(codes), strict=True):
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

    def _item(self, match: Match, verdict: Verdict) -> dict[str, Any]:
        charge = match.precursor.charge
        return {
            "id": f"match_{match.scan_index}_{match.rank}",
            "experimental_mass_to_charge": float(to_mz(match.precursor.mono_mass, charge, match.polarity)),
            "calculated_mass_to_charge": float(to_mz(match.mass, charge, match.polarity)),
            "charge_state": charge * match.polarity,
            "peptide_id": self._form_ids[match.codes],
            "peptide_evidence_id": self._evidence_ids(match.codes),
            "score": {"search engine specific score": verdict.log_odds},
            "params": [
                {"PSM-level q-value": verdict.q_value},
                {"distinct peptide-level q-value": verdict.peptide_q_value},
            ],
            "pass_threshold": verdict.q_value <= self._settings.max_q_value,
        }

    def write_results(self) -> None:
        for scan_index, rows in groupby(self._rows, lambda row: row[0].scan_index):
            items = [self._item(match, verdict) for match, verdict in rows]
            self._writer.write_spectrum_identification_result(
                f"index={scan_index}", f"spectrum_{scan_index}", identifications=items
            )


def write_mzidentml(
    path: Path, source: Path, index: PeptideIndex, settings: SearchSettings, results: Results
) -> None:
    """Spectra are named by their positions in the file. Several FASTA files count as one database."""
    if not any(results.targets()):
        raise OutputError(f"cannot write {path}: nothing matched, and mzIdentML must hold a match")
    database = {
        "id": 1,
        "name": ", ".join(Path(fasta).name for fasta in settings.fasta),
        "location": Path(settings.fasta[0]).absolute().as_uri(),
        "file_format": "FASTA format",
    }
    spectra = {
        "id": 1,
        "location": source.absolute().as_uri(),
        "file_format": FILE_FORMATS.get(format_of(source), "mass spectrometer file format"),
        "spectrum_id_format": "multiple peak list nativeID format",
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
                document.write_results()
