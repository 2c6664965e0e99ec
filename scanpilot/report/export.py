"""The tables of a finished run, made from its journal."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from scanpilot.formats import results
from scanpilot.formats.output import open_table, write_json
from scanpilot.report.shadow import write_side_by_side
from scanpilot.selection.answer import Annotation
from scanpilot.stream.journal_reader import Journal

ANNOTATION_COLUMNS = tuple(field.name for field in fields(Annotation))


def _annotation_rows(journal: Journal) -> Iterator[list[object]]:
    for _, annotation in journal.annotations():
        values = (getattr(annotation, name) for name in ANNOTATION_COLUMNS)
        yield [
            "; ".join(str(round(each, 4)) for each in value) if isinstance(value, list) else value
            for value in values
        ]


def complete_results(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """Write all that follows from a folder's journal, but for its decisions.

    Return the summary with its additions.
    """
    with Journal(folder) as journal:
        if journal.method.service.shadow:
            summary = summary | {"side_by_side": write_side_by_side(journal, folder)}
        if next(journal.annotations(), None):
            with open_table(folder / results.ANNOTATIONS, ANNOTATION_COLUMNS) as table:
                table.add(_annotation_rows(journal))
    write_json(folder / results.SUMMARY, summary)
    return summary


def export_results(folder: Path) -> None:
    with (
        Journal(folder) as journal,
        open_table(folder / results.DECISIONS, results.DECISION_COLUMNS) as table,
    ):
        for cycle in journal.cycles():
            table.add(results.decision_rows(cycle.answer))
    complete_results(folder, journal.meta.get("summary", {}))
