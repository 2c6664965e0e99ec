"""The proteins of a whole run."""

from collections.abc import Callable
from pathlib import Path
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
from scanpilot.formats.output import open_table
from scanpilot.formats.proteins import load_database
from scanpilot.formats.runs import RecordedRun
from scanpilot.formats.spectra import format_of
from scanpilot.method import Method

COLUMNS = (
    "spectrum_index", "scan_number", "protein", "q_value", "accepted", "fim", "fit", "delta_sc", "score",
    "e_value", "precursor_mass", "charge", "delta_mass", "modifications", "proforma", "note",
)  # fmt: skip
# Only a match that may yet be accepted is worth localising.
DESCRIBED_E_VALUE = 1.0


class Result(NamedTuple):
    spectrum_index: int
    scan_number: int | None
    match: Match | None = None
    found: Description | None = None
    note: str = ""


def _search(identifier: Identifier, refiner: Refiner, surrounded: Surrounded, peaks: str) -> Result:
    scan = surrounded.scan
    masses = identifier.fragments(scan, peaks)
    if note := identifier.why_not(masses):
        return Result(scan.index, scan.number, note=note)
    match, found = identifier.match(masses, scan), None
    notes = ["found with all its fragments shifted"] * match.both_ends
    if match.e_value < DESCRIBED_E_VALUE or is_accepted(match, 1.0, identifier.settings):
        seen = refiner.refine(*surrounded).species
        found = identifier.describe(
            masses, scan, match.protein, seen[0][:2] if seen else recorded_precursor(scan)
        )
        notes += ["no charge fits the precursor's m/z, so the proteoform is unknown"] * (found is None)
    return Result(scan.index, scan.number, match, found, "; ".join(notes))


def identify_run(
    run: RecordedRun,
    output: Path,
    method: Method,
    peaks: str | None,
    roc: Path | None,
    on_scan: Callable[[], None],
) -> str:
    """Write the table, and return a line that sums it up.

    Without `peaks`, msalign is neutral and all else raw.
    """
    settings, by_delta_sc = method.identify, method.identify.score == "delta_sc"
    identifier = Identifier(load_database(settings.fasta, cysteine_da(settings)), settings)
    peaks, refiner = peaks or ("neutral" if format_of(run.path) == "msalign" else "raw"), Refiner(method)
    results = [
        _search(identifier, refiner, surrounded, peaks)
        for surrounded in Neighbours(method).through(run.each(on_scan))
    ]
    if not results:
        raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS2 scan")
    matches = [result.match for result in results if result.match]
    rates, accepted = iter(q_values(matches, by_delta_sc).tolist()), []
    with open_table(output, COLUMNS) as table:
        for index, number, match, found, note in results:
            row: dict[str, object] = {
                "spectrum_index": index,
                "scan_number": number,
                "q_value": 1,
                "accepted": False,
                "note": note,
            }
            if match:
                q_value = next(rates)
                row |= {
                    "protein": identifier.database.headers[match.protein],
                    "fim": match.fim,
                    "fit": match.fit,
                }
                row |= {
                    "q_value": float(f"{q_value:.3g}"),
                    "e_value": float(f"{match.e_value:.3g}"),
                    "score": round(match.score, 2),
                }
                row |= {
                    "delta_sc": round(match.delta_sc, 4),
                    "accepted": is_accepted(match, q_value, settings),
                }
                accepted += [match.protein] * bool(row["accepted"])
            if found:
                row |= {
                    "precursor_mass": round(found.precursor_mass, 4),
                    "charge": found.charge,
                    "delta_mass": round(found.delta_mass, 4),
                }
                row |= {
                    "modifications": found.proteoform.description(),
                    "proforma": found.proteoform.proforma(identifier.database.cysteine_da),
                }
            table.add([map(row.get, COLUMNS)])
        if roc:
            with open_table(roc, RocRow._fields) as roc_table:
                roc_table.add(roc_rows(matches, by_delta_sc))
    hint = "; if its peaks are deconvolved already, pass --peaks mh or neutral" * (
        peaks == "raw" and not accepted
    )
    return (
        f"{len(results):,} MS2 scans, {len(matches):,} searched, {len(accepted):,} identified as "
        f"{len(set(accepted)):,} proteins{hint}"
    )
