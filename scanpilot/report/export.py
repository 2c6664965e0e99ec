"""The tables of a finished run, made from its journal."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scanpilot.formats import results
from scanpilot.formats.charge_model import write_model
from scanpilot.formats.output import open_table, whole_file, write_json
from scanpilot.formats.records import ANNOTATION_FIELDS, MATCH_FIELDS
from scanpilot.journal.reader import Journal
from scanpilot.report.expected import Missed
from scanpilot.report.findings import findings_of
from scanpilot.report.page import render_report
from scanpilot.report.slots import Slot, figures_by_side, slot_rows
from scanpilot.report.targets import Account, count_by_status
from scanpilot.stream.metrics import Metrics

# Named as `scanpilot search` names them. A live match's q-value is its peptide's.
PEPTIDE_COLUMNS = (
    "spectrum_index", "scan_number", "rt_s", "request_id",
    *("peptide_q_value" if name == "q_value" else name for name in MATCH_FIELDS),
)  # fmt: skip


def _cell(value: object) -> object:
    if isinstance(value, list):
        return "; ".join(str(_cell(each)) for each in value)
    return round(value, 5) if isinstance(value, float) else value


def _peptide_rows(journal: Journal) -> Iterator[list[object]]:
    query = "SELECT spectrum_index, json_extract(header, '$.number'), rt_s FROM scans WHERE ms_level = 2"
    scans = {index: (number, rt_s) for index, number, rt_s in journal.database.execute(query)}
    for _, annotation in journal.annotations():
        number, rt_s = scans.get(annotation.scan_index, (None, None))
        for match in annotation.matches:
            fields = asdict(match) | {"proteins": ";".join(match.proteins)}
            cells = (annotation.scan_index, number, rt_s, annotation.request_id, *fields.values())
            yield [_cell(value) for value in cells]


def _decision_rows(journal: Journal) -> Iterator[list[object]]:
    scan_ids = dict(journal.database.execute("SELECT spectrum_index, id FROM scans"))
    for answer in journal.deciding_answers():
        scan_id = scan_ids.get(answer.survey_index)
        scan = results.Answered.of(journal.header(scan_id)) if scan_id else results.Answered()
        yield from results.decision_rows(answer, scan)


def _annotation_rows(journal: Journal) -> Iterator[list[object]]:
    for _, annotation in journal.annotations():
        yield [_cell(getattr(annotation, name)) for name in ANNOTATION_FIELDS]


def complete_results(folder: Path, summary: dict[str, Any], keep_tables: bool = False) -> dict[str, Any]:
    """Write all that follows from a folder's journal but its decisions. Return the summary, added to."""

    def is_wanted(name: str) -> bool:
        return not (keep_tables and (folder / name).exists())

    with Journal(folder) as journal:
        found = findings_of(journal)
        if journal.method.service.shadow:
            summary = summary | {"side_by_side": figures_by_side(found.slots)}
            if is_wanted(results.SIDE_BY_SIDE):
                with open_table(folder / results.SIDE_BY_SIDE, Slot._fields) as table:
                    table.add(slot_rows(found.run, found.slots))
        if next(journal.annotations(), None) and is_wanted(results.ANNOTATIONS):
            with open_table(folder / results.ANNOTATIONS, ANNOTATION_FIELDS) as table:
                table.add(_annotation_rows(journal))
        if journal.method.search.fasta and is_wanted(results.PEPTIDES):
            with open_table(folder / results.PEPTIDES, PEPTIDE_COLUMNS) as table:
                table.add(_peptide_rows(journal))
        missed = []
        if found.comparison:
            summary = summary | {"expected": found.comparison.summary()}
            missed = found.comparison.missed()
        else:
            summary = summary | {"analyte": "proteoform"}
        if missed and is_wanted(results.MISSED):
            with open_table(folder / results.MISSED, Missed._fields) as table:
                table.add(missed)
        if "final_chance_model" in journal.meta and is_wanted(results.CHANCE_MODEL):
            write_model(folder / results.CHANCE_MODEL, journal.meta["final_chance_model"])
        if accounts := found.accounts:
            summary = summary | {"targets": count_by_status(accounts)}
            if is_wanted(results.TARGETS):
                with open_table(folder / results.TARGETS, Account._fields) as table:
                    table.add(accounts)
        if is_wanted(results.SUMMARY):
            write_json(folder / results.SUMMARY, summary)
        with whole_file(folder / results.REPORT) as file:
            file.write(render_report(journal, summary, found, missed))
    return summary


def _summary_of(journal: Journal) -> dict[str, Any]:
    """Return the journal's summary. If a killed service left none, it is counted from the answers."""
    if "summary" in journal.meta:
        return dict(journal.meta["summary"])
    metrics, method = Metrics(), journal.method
    for cycle in journal.cycles():
        metrics.add(cycle.answer, [])
    for answer in journal.follow_ups():
        metrics.add_follow_up(answer)
    for _, annotation in journal.annotations():
        metrics.add_annotation(annotation)
    (scans,) = journal.database.execute("SELECT count(*) FROM scans").fetchone()
    metrics.counts.update(
        other_scans=scans - metrics.counts["answers"],
        lost=journal.meta.get("link", {}).get("lost", 0),
    )
    settings = {
        "strategy": method.selection.strategy,
        "shadow": method.service.shadow,
        "budget_ms": method.service.budget_ms,
    }
    return {"name": journal.meta.get("name", ""), **settings, "ended_by": None, **metrics.summary()}


def export_results(folder: Path, keep_tables: bool = False) -> Path:
    """Write a run's tables and its report, and return the report's path."""
    with Journal(folder) as journal:
        summary = _summary_of(journal)
        if not (keep_tables and (folder / results.DECISIONS).exists()):
            with open_table(folder / results.DECISIONS, results.DECISION_COLUMNS) as table:
                table.add(_decision_rows(journal))
    if keep_tables:
        # Only the instrument's side knew the round trips, and a simulation's truth.
        with suppress(OSError, ValueError, TypeError):
            summary |= json.loads((folder / results.SUMMARY).read_text("utf-8"))
    complete_results(folder, summary, keep_tables)
    return folder / results.REPORT
