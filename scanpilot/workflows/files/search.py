"""The peptides and proteins of a whole run."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.confidence.results import Results
from scanpilot.analyzers.search.whole_run import search_scans
from scanpilot.errors import InputError
from scanpilot.formats.proteins.database import load_index
from scanpilot.formats.results import identifications
from scanpilot.formats.spectra.runs import RecordedRun, run_name
from scanpilot.method import Method
from scanpilot.scan import Scan
from scanpilot.workflows.files.batch import OnScan, Outputs, main_output


class SearchSummary(NamedTuple):
    """All but `scans` count what is accepted at `max_q_value`."""

    scans: int
    identified_scans: int
    chimeric_scans: int
    peptides: int
    proteins: int
    max_q_value: float


def _is_copy(scan: Scan, original: Scan) -> bool:
    return (
        scan.ms_level == original.ms_level == 2
        and scan.rt_s == original.rt_s
        and len(scan.mz) > 0
        and np.array_equal(scan.mz, original.mz)
        and np.array_equal(scan.intensity, original.intensity)
    )


def with_copies_joined(scans: Iterable[Scan]) -> Iterator[Scan]:
    """Give an MS2 scan the precursors of the copies that follow it, as in a refined file, and drop those.

    Searched apart, each copy would match all the peptides of the window again.
    """
    held: Scan | None = None
    for scan in scans:
        if held and _is_copy(scan, held):
            held = replace(held, other_precursors=held.other_precursors + scan.precursors)
            continue
        if held:
            yield held
        held = scan
    if held:
        yield held


def _summary(scans: int, results: Results, limit: float) -> SearchSummary:
    per_scan = Counter(match.scan_index for match, verdict in results.targets() if verdict.q_value <= limit)
    return SearchSummary(
        scans=scans,
        identified_scans=len(per_scan),
        chimeric_scans=sum(count > 1 for count in per_scan.values()),
        peptides=len(
            {match.peptide for match, verdict in results.targets() if verdict.peptide_q_value <= limit}
        ),
        proteins=sum(group.q_value <= limit for group in results.proteins),
        max_q_value=limit,
    )


def search_run(method: Method, run: RecordedRun, outputs: Outputs, on_scan: OnScan) -> SearchSummary:
    """The outputs are the matches, and if wanted the proteins, Percolator's input and mzIdentML."""
    settings, index = method.search, load_index(method.search)
    counts: Counter[str] = Counter()

    def counted() -> Iterator[Scan]:
        for scan in with_copies_joined(run.each(on_scan)):
            if scan.ms_level == 2:
                counts["ms2"] += 1
                counts["with precursor"] += any(precursor.center_mz for precursor in scan.precursors)
            yield scan

    results = search_scans(counted(), index, method)
    if not counts["ms2"]:
        raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS2 scan")
    if not counts["with precursor"]:
        raise InputError(f"{run.path}: none of its {counts['ms2']} MS2 scans records a precursor's m/z")
    _, proteins, percolator, mzid = outputs
    identifications.write_matches(main_output(outputs), index, results)
    if proteins:
        identifications.write_proteins(proteins, index, results, settings.max_q_value)
    if percolator:
        identifications.write_percolator_input(percolator, run_name(run.path), index, results)
    if mzid:
        # psims takes a second to load.
        from scanpilot.formats.results.mzidentml import SpectrumName, write_mzidentml

        names = {scan.index: SpectrumName.of(scan) for scan in run if scan.ms_level == 2}
        write_mzidentml(mzid, run.path, names, index, settings, results)
    return _summary(counts["ms2"], results, settings.max_q_value)
