"""The proteins and proteoforms of a whole run."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.precursor.correction import Refiner
from scanpilot.analyzers.precursor.neighbours import Neighbours, Surrounded
from scanpilot.analyzers.topdown.fdr import RocRow, is_accepted, q_values, roc_rows
from scanpilot.analyzers.topdown.grouping import Sighting, group_proteoforms
from scanpilot.analyzers.topdown.identifier import (
    Description,
    Identifier,
    Match,
    cysteine_da,
    recorded_precursor,
)
from scanpilot.analyzers.topdown.search import Fragments
from scanpilot.errors import InputError
from scanpilot.formats.output import Row, open_table
from scanpilot.formats.proteins.database import load_database
from scanpilot.formats.spectra.reader import format_of
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.method import Method
from scanpilot.scan import Scan
from scanpilot.workflows.files.batch import OnScan, Outputs, main_output

COLUMNS = (
    "spectrum_index", "scan_number", "protein", "q_value", "accepted", "fim", "fit", "delta_sc", "score",
    "e_value", "precursor_mass", "charge", "delta_mass", "modifications", "proforma", "note",
    "proteoform_mass", "isotope_error", "mass_error_ppm", "proteoform", "proteoform_q_value",
)  # fmt: skip
PROTEOFORM_COLUMNS = (
    "proteoform", "protein", "q_value", "accepted", "proteoform_mass", "first_residue", "last_residue",
    "modifications", "proforma", "spectra", "charges", "first_rt_s", "last_rt_s", "best_spectrum_index",
    "score", "e_value",
)  # fmt: skip
# Of the scans, the ROC curve and the proteoforms, where each goes to a folder.
SUFFIXES = (".tsv", ".tsv", ".proteoforms.tsv")
# Beside the accepted matches, only those with a lower expectation value are localised.
DESCRIBED_E_VALUE = 1.0


@dataclass
class SearchedScan:
    """A scan's match, with what is known of it once the whole run has been searched."""

    header: Scan  # without its peaks
    fragments: Fragments
    precursor: tuple[float, int] | None
    match: Match
    q_value: float = 1.0
    is_accepted: bool = False
    description: Description | None = None
    is_described: bool = False  # or was meant to be
    proteoform: int | None = None
    proteoform_q_value: float | None = None


class IdentifyTally(NamedTuple):
    scans: int
    searched: int
    identified: int
    proteins: int
    peaks: str  # what the peaks were taken to be
    proteoforms: int


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")


def _search(
    identifier: Identifier, refiner: Refiner, around: Surrounded, fragments: Fragments
) -> SearchedScan:
    scan = around.scan
    species = refiner.refine(*around).species
    precursor = (species[0].mono_mass, species[0].charge) if species else recorded_precursor(scan)
    header = replace(scan, mz=np.empty(0), intensity=np.empty(0))
    return SearchedScan(header, fragments, precursor, identifier.match(fragments, scan, precursor))


def _judge(scans: list[SearchedScan], identifier: Identifier) -> None:
    settings = identifier.settings
    rates = q_values([scan.match for scan in scans], settings.score == "delta_sc")
    for scan, q_value in zip(scans, rates.tolist(), strict=True):
        match = scan.match
        scan.q_value = q_value
        scan.is_accepted = is_accepted(match, q_value, settings)
        scan.is_described = scan.is_accepted or (
            match.e_value < DESCRIBED_E_VALUE and match.score > match.decoy_score
        )
        if scan.is_described:
            scan.description = identifier.describe(scan.fragments, scan.header, match.protein, scan.precursor)


def _sighting(scan: SearchedScan) -> Sighting:
    return Sighting(scan.match, scan.precursor[0] if scan.precursor else None, scan.description)


def _form_cells(description: Description, identifier: Identifier) -> Row:
    return {
        "proteoform_mass": round(description.proteoform_mass, 4),
        "modifications": description.proteoform.description(),
        "proforma": description.proteoform.proforma(identifier.database.cysteine_da),
    }


def _proteoform_rows(scans: list[SearchedScan], identifier: Identifier) -> list[Row]:
    """Return a row for each proteoform, best first, and tell each scan which is its own."""
    rows: list[Row] = []
    for group in group_proteoforms(list(map(_sighting, scans)), identifier.settings.score == "delta_sc"):
        members = [scans[at] for at in group.members]
        best = members[0]
        if not best.description:
            continue
        for scan in members:
            scan.proteoform = len(rows) + 1
            scan.proteoform_q_value = _three_digits(group.q_value)
        counted = [scan for scan in members if scan.is_accepted] or [best]
        charges = {scan.description.charge for scan in counted if scan.description}
        rows.append(
            _form_cells(best.description, identifier)
            | {
                "proteoform": best.proteoform,
                "protein": identifier.database.headers[best.match.protein],
                "q_value": best.proteoform_q_value,
                "accepted": best.is_accepted and is_accepted(best.match, group.q_value, identifier.settings),
                "first_residue": best.description.proteoform.start + 1,
                "last_residue": best.description.proteoform.end,
                "spectra": len(counted),
                "charges": ";".join(map(str, sorted(charges))),
                "first_rt_s": round(min(scan.header.rt_s for scan in counted), 2),
                "last_rt_s": round(max(scan.header.rt_s for scan in counted), 2),
                "best_spectrum_index": best.header.index,
                "score": round(best.match.score, 2),
                "e_value": _three_digits(best.match.e_value),
            }
        )
    return rows


def _notes(scan: SearchedScan) -> Iterator[str]:
    if scan.match.both_ends:
        yield "found with all its fragments shifted"
    if scan.is_described and not scan.description:
        yield "no charge fits the precursor's m/z, so the proteoform is unknown"
    if scan.description and (isotopes := scan.description.isotope_error):
        yield f"the precursor's mass has an isotope error of {isotopes:+d}"


def _unsearched_row(scan: Scan, note: str) -> Row:
    return {
        "spectrum_index": scan.index,
        "scan_number": scan.number,
        "q_value": 1.0,
        "accepted": False,
        "note": note,
    }


def _scan_row(scan: SearchedScan, identifier: Identifier) -> Row:
    match = scan.match
    row = _unsearched_row(scan.header, "; ".join(_notes(scan))) | {
        "protein": identifier.database.headers[match.protein],
        "q_value": _three_digits(scan.q_value),
        "accepted": scan.is_accepted,
        "fim": match.fim,
        "fit": match.fit,
        "delta_sc": round(match.delta_sc, 4),
        "score": round(match.score, 2),
        "e_value": _three_digits(match.e_value),
        "proteoform": scan.proteoform,
        "proteoform_q_value": scan.proteoform_q_value,
    }
    if description := scan.description:
        row |= _form_cells(description, identifier) | {
            "precursor_mass": round(description.precursor_mass, 4),
            "charge": description.charge,
            "delta_mass": round(description.delta_mass, 4),
            "isotope_error": description.isotope_error,
            "mass_error_ppm": round(description.mass_error_ppm, 1),
        }
    return row


def identify_run(
    run: RecordedRun, outputs: Outputs, on_scan: OnScan, *, method: Method, peaks: str | None = None
) -> IdentifyTally:
    """Write the scans' table; to further outputs, the real against the scrambled matches, and proteoforms.

    Without `peaks`, msalign is neutral and all else raw.
    """
    _, roc_path, proteoforms_path = outputs
    settings = method.identify
    identifier = Identifier(load_database(settings.fasta, cysteine_da(settings)), settings, method)
    refiner = Refiner(method)
    peaks = peaks or ("neutral" if format_of(run.path) == "msalign" else "raw")
    scans: list[SearchedScan] = []
    rows: list[Row] = []
    for around in Neighbours(method).through(run.each(on_scan)):
        fragments = identifier.fragments(around.scan, peaks)
        if note := identifier.why_not(fragments):
            rows.append(_unsearched_row(around.scan, note))
        else:
            scans.append(_search(identifier, refiner, around, fragments))
    if not (scans or rows):
        raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS2 scan")
    _judge(scans, identifier)
    proteoforms = _proteoform_rows(scans, identifier)
    rows += [_scan_row(scan, identifier) for scan in scans]
    rows.sort(key=lambda row: row["spectrum_index"])
    # No table takes its name until all are whole.
    with ExitStack() as tables:
        tables.enter_context(open_table(main_output(outputs), COLUMNS)).add_named(rows)
        if roc_path:
            curve = roc_rows([scan.match for scan in scans], settings.score == "delta_sc")
            tables.enter_context(open_table(roc_path, RocRow._fields)).add(curve)
        if proteoforms_path:
            tables.enter_context(open_table(proteoforms_path, PROTEOFORM_COLUMNS)).add_named(proteoforms)
    proteins = [scan.match.protein for scan in scans if scan.is_accepted]
    return IdentifyTally(
        scans=len(rows),
        searched=len(scans),
        identified=len(proteins),
        proteins=len(set(proteins)),
        peaks=peaks,
        proteoforms=sum(row["accepted"] for row in proteoforms),
    )
