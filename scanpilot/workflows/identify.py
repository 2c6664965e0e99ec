"""The proteins of a whole run."""

from typing import NamedTuple

from scanpilot.analyzers.neighbours import Neighbours, Surrounded
from scanpilot.analyzers.precursor import Refiner
from scanpilot.analyzers.topdown.fdr import RocRow, is_accepted, q_values, roc_rows
from scanpilot.analyzers.topdown.identifier import (
    Description,
    Identifier,
    Match,
    cysteine_da,
    recorded_precursor,
)
from scanpilot.errors import InputError
from scanpilot.formats.output import Row, open_table
from scanpilot.formats.proteins import load_database
from scanpilot.formats.runs import RecordedRun
from scanpilot.formats.spectra import format_of
from scanpilot.method import Method
from scanpilot.workflows.batch import OnScan, Outputs, main_output

COLUMNS = (
    "spectrum_index", "scan_number", "protein", "q_value", "accepted", "fim", "fit", "delta_sc", "score",
    "e_value", "precursor_mass", "charge", "delta_mass", "modifications", "proforma", "note",
)  # fmt: skip
# Only a match that may yet be accepted is worth localising.
DESCRIBED_E_VALUE = 1.0


class SearchedScan(NamedTuple):
    spectrum_index: int
    scan_number: int | None
    match: Match | None = None
    description: Description | None = None
    note: str = ""


class IdentifyTally(NamedTuple):
    scans: int
    searched: int
    identified: int
    proteins: int
    peaks: str  # what the peaks were taken to be


def _search(identifier: Identifier, refiner: Refiner, surrounded: Surrounded, peaks: str) -> SearchedScan:
    scan = surrounded.scan
    masses = identifier.fragments(scan, peaks)
    if note := identifier.why_not(masses):
        return SearchedScan(scan.index, scan.number, note=note)
    match = identifier.match(masses, scan)
    description = None
    notes = []
    if match.both_ends:
        notes.append("found with all its fragments shifted")
    if match.e_value < DESCRIBED_E_VALUE or is_accepted(match, 1.0, identifier.settings):
        species = refiner.refine(*surrounded).species
        precursor = (species[0].mono_mass, species[0].charge) if species else recorded_precursor(scan)
        description = identifier.describe(masses, scan, match.protein, precursor)
        if description is None:
            notes.append("no charge fits the precursor's m/z, so the proteoform is unknown")
    return SearchedScan(scan.index, scan.number, match, description, "; ".join(notes))


def _row(searched: SearchedScan, q_value: float, identifier: Identifier) -> Row:
    row: Row = {
        "spectrum_index": searched.spectrum_index,
        "scan_number": searched.scan_number,
        "q_value": float(f"{q_value:.3g}"),
        "accepted": False,
        "note": searched.note,
    }
    if match := searched.match:
        row |= {
            "protein": identifier.database.headers[match.protein],
            "accepted": is_accepted(match, q_value, identifier.settings),
            "fim": match.fim,
            "fit": match.fit,
            "delta_sc": round(match.delta_sc, 4),
            "score": round(match.score, 2),
            "e_value": float(f"{match.e_value:.3g}"),
        }
    if description := searched.description:
        row |= {
            "precursor_mass": round(description.precursor_mass, 4),
            "charge": description.charge,
            "delta_mass": round(description.delta_mass, 4),
            "modifications": description.proteoform.description(),
            "proforma": description.proteoform.proforma(identifier.database.cysteine_da),
        }
    return row


def identify_run(
    run: RecordedRun, outputs: Outputs, on_scan: OnScan, *, method: Method, peaks: str | None = None
) -> IdentifyTally:
    """Write the table, and to a second output the real against the scrambled matches.

    Without `peaks`, msalign is neutral and all else raw.
    """
    _, roc_path = outputs
    settings = method.identify
    by_delta_sc = settings.score == "delta_sc"
    identifier = Identifier(load_database(settings.fasta, cysteine_da(settings)), settings)
    refiner = Refiner(method)
    peaks = peaks or ("neutral" if format_of(run.path) == "msalign" else "raw")
    scans = [
        _search(identifier, refiner, surrounded, peaks)
        for surrounded in Neighbours(method).through(run.each(on_scan))
    ]
    if not scans:
        raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS2 scan")
    matches = [scan.match for scan in scans if scan.match]
    rates = iter(q_values(matches, by_delta_sc).tolist())
    rows = [_row(scan, next(rates) if scan.match else 1.0, identifier) for scan in scans]
    with open_table(main_output(outputs), COLUMNS) as table:
        table.add_named(rows)
        if roc_path:
            with open_table(roc_path, RocRow._fields) as roc_table:
                roc_table.add(roc_rows(matches, by_delta_sc))
    proteins = [row["protein"] for row in rows if row["accepted"]]
    return IdentifyTally(
        scans=len(scans),
        searched=len(matches),
        identified=len(proteins),
        proteins=len(set(proteins)),
        peaks=peaks,
    )
