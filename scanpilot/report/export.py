"""The tables of a finished run, made from its journal."""

from pathlib import Path

from scanpilot.formats import results
from scanpilot.formats.output import open_table, write_json
from scanpilot.report.shadow import write_side_by_side
from scanpilot.stream.journal_reader import Journal


def export_results(folder: Path) -> None:
    with Journal(folder) as journal:
        with open_table(folder / results.DECISIONS, results.DECISION_COLUMNS) as table:
            for cycle in journal.cycles():
                table.add(results.decision_rows(cycle.answer))
        summary = journal.meta.get("summary", {})
        if journal.method.service.shadow:
            summary["side_by_side"] = write_side_by_side(journal, folder)
    write_json(folder / results.SUMMARY, summary)
