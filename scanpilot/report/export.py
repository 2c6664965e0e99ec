"""The tables of a finished run, made from its journal."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scanpilot.formats.output import open_table, whole_file, write_json
from scanpilot.formats.records import ANNOTATION_FIELDS, MATCH_FIELDS
from scanpilot.formats.results import folder as results
from scanpilot.formats.results.charge_model import write_model
from scanpilot.formats.results.tables import read_rows
from scanpilot.journal.missing import REMEDY, missing_from
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.fairness import reasons_for_no_gain, unknown_settings
from scanpilot.report.accounts.findings import findings_of
from scanpilot.report.accounts.missed import Missed
from scanpilot.report.accounts.slots import Slot, figures_by_side, follow_ups_by_side, slot_rows
from scanpilot.report.accounts.targets import Account, count_by_status
from scanpilot.report.page import render_report
from scanpilot.stream.health.metrics import Metrics

# Named as `scanpilot search` names them. A live match's q-value is its peptide's.
PEPTIDE_COLUMNS = (
    "spectrum_index", "scan_number", "rt_s", "request_id",
    *("peptide_q_value" if name == "q_value" else name for name in MATCH_FIELDS),
)  # fmt: skip
INCOMPLETE_CELL = "rows may be missing: see summary.json"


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


def _write_table(
    path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]], is_incomplete: bool
) -> None:
    """A remark goes in a column, since a comment line would break programs that read the table."""
    with open_table(path, columns, **({"incomplete": INCOMPLETE_CELL} if is_incomplete else {})) as table:
        table.add(rows)


def complete_results(folder: Path, summary: dict[str, Any], keep_tables: bool = False) -> dict[str, Any]:
    """Write all that follows from a folder's journal but its decisions. Return the summary, added to."""

    def is_wanted(name: str) -> bool:
        return not (keep_tables and (folder / name).exists())

    def write(name: str, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
        lacks_annotations = name in (results.ANNOTATIONS, results.PEPTIDES) and summary.get("unannotated")
        if is_wanted(name):
            _write_table(folder / name, columns, rows, bool(missing or lacks_annotations))

    with Journal(folder) as journal:
        found, missing = findings_of(journal), missing_from(journal)
        summary = summary | {"missing": missing} | ({"remedy": REMEDY} if missing else {})
        if (folder / results.QUALITY).exists():
            (row,) = read_rows(folder / results.QUALITY)
            summary = summary | {"quality": {name: row[name] for name in ("verdict", "findings")}}
        if follow_ups := follow_ups_by_side(journal, found.run):
            summary = summary | {"follow_ups": follow_ups}
        if journal.method.service.shadow:
            summary = summary | {"side_by_side": figures_by_side(found.slots)}
            write(results.SIDE_BY_SIDE, Slot._fields, slot_rows(found.run, found.slots))
        if next(journal.annotations(), None):
            write(results.ANNOTATIONS, ANNOTATION_FIELDS, _annotation_rows(journal))
        if journal.method.search.fasta:
            write(results.PEPTIDES, PEPTIDE_COLUMNS, _peptide_rows(journal))
        if found.comparison:
            if "instrument" in (expected := found.comparison.summary()):
                expected["no_gain"] = reasons_for_no_gain(journal.method, summary, expected)
                expected["assumed"] += unknown_settings(summary)
            summary = summary | {"expected": expected}
        else:
            summary = summary | {"analyte": "proteoform"}
        if found.missed:
            write(results.MISSED, Missed._fields, found.missed)
        if "final_chance_model" in journal.meta and is_wanted(results.IDENTIFICATION_MODEL):
            write_model(folder / results.IDENTIFICATION_MODEL, journal.meta["final_chance_model"])
        if accounts := found.accounts:
            summary = summary | {"targets": count_by_status(accounts)}
            write(results.TARGETS, Account._fields, accounts)
        if is_wanted(results.SUMMARY):
            write_json(folder / results.SUMMARY, summary)
        with whole_file(folder / results.REPORT) as file:
            file.write(render_report(journal, summary, found))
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
    noted = {name: journal.meta.get("link", {}).get(name, 0) for name in Metrics.UNRECORDED}
    metrics.counts.update(noted, other_scans=scans - metrics.counts["answers"])
    settings = {
        "strategy": method.selection.strategy,
        "shadow": method.service.shadow,
        "budget_ms": method.service.budget_ms,
    }
    ending = {"ended_by": None, "was_interrupted": True}
    return {"name": journal.meta.get("name", ""), **settings, **ending, **metrics.summary(), **noted}


def _earlier_summary(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / results.SUMMARY).read_text("utf-8")))
    return {}


def export_results(folder: Path, keep_tables: bool = False) -> Path:
    """Write a run's tables and its report, and return the report's path."""
    earlier = _earlier_summary(folder) if keep_tables else {}
    # What was written from a journal that was still open is outdated.
    if earlier.get("ended_by", "") is None:
        earlier, keep_tables = {}, False
    with Journal(folder) as journal:
        summary = _summary_of(journal)
        if not (keep_tables and (folder / results.DECISIONS).exists()):
            rows = _decision_rows(journal)
            _write_table(
                folder / results.DECISIONS, results.DECISION_COLUMNS, rows, bool(missing_from(journal))
            )
    # Only the instrument's side knew the round trips, and a simulation's truth.
    complete_results(folder, summary | earlier, keep_tables)
    return folder / results.REPORT
