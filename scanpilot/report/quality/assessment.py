"""The quality of a run, from its journal: while it is open, and once it has ended."""

from pathlib import Path

import numpy as np

from scanpilot.formats.results.folder import QUALITY
from scanpilot.journal.reader import Journal
from scanpilot.report.quality.figures import figures_of
from scanpilot.report.quality.judging import Finding, Judge
from scanpilot.report.quality.records import (
    TABLE,
    QualityRecord,
    read_records,
    records_folder,
    references_of,
    write_record,
    write_table,
)
from scanpilot.report.quality.trace import Tracer
from scanpilot.series.from_journal import Identified
from scanpilot.series.queue import assignment_of


class OpenRun:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._tracer = Tracer()
        self._judge: Judge | None = None
        self._records: list[Path] = []

    def findings(self, journal: Journal) -> list[Finding]:
        # The injection before may be judged only once this one has begun.
        records = sorted(records_folder(self._root, assignment_of(journal).group_name).glob("*.npz"))
        if not records:
            return []
        if not self._judge or records != self._records:
            # Without a live search, nothing is identified until the run has ended.
            method = journal.method.changed(library={"fasta": ()})
            self._judge, self._records = Judge(method, references_of(journal, self._root)), records
        self._tracer.catch_up(journal)
        self._judge.catch_up(self._tracer.trace)
        return self._judge.findings


def assess(root: Path, folder: Path, found: list[Identified] | None) -> QualityRecord:
    """Write a closed run's table, mzQC and record. `found` is None for a run that was not searched."""
    # pandas, which pymzqc loads, takes a second.
    from scanpilot.report.quality.mzqc import write_mzqc

    with Journal(folder) as journal:
        meta, method, assignment = journal.meta, journal.method, assignment_of(journal)
        tracer, references = Tracer(), references_of(journal, root)
        tracer.catch_up(journal)
        trace = tracer.finish()
        if found and not method.search.fasta:
            trace = trace._replace(identified_s=np.unique([each.rt_s for each in found]))
        judge = Judge(method, references)
        judge.catch_up(trace)
        if was_ended := journal.was_ended:
            judge.check_length(trace)
    record = QualityRecord(
        injection=meta.get("name") or folder.name,
        started=str(meta.get("started")),
        role=assignment.role,
        results=folder.name,
        figures=figures_of(trace, judge.overall, found, method),
        findings=judge.findings,
        references=len(references) if judge.has_compared else 0,
        features=len(trace.features),
        was_ended=was_ended,
    )
    if meta.get("is_of_study"):
        write_record(records := records_folder(root, assignment.group_name), record, trace)
        write_table(records.with_suffix(TABLE), read_records(records))
    write_table(folder / QUALITY, [record])
    write_mzqc(folder, record, Path(meta["source"]) if "source" in meta else None)
    return record
