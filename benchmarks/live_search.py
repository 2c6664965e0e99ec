"""The live search and the MS3 requests that it draws, on recorded runs.

python benchmarks/live_search.py error DATA      its peptides and true error, beside the offline search's
python benchmarks/live_search.py sps DATA        what the instrument's own SPS ions were
python benchmarks/live_search.py latency DATA    from an MS2 scan to its MS3 request, beside a bare echo

DATA is as for training/fit_search.py, and also holds the runs of SPS_RUNS. Each takes --runs NAME..., and
`latency` also --scans N.
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import Counter
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from follow_ups import TIMED_SCANS, time_follow_ups
from search_runs import (
    RUNS,
    Run,
    accepted_peptides,
    add_data_options,
    chosen,
    count_peptides,
    load,
    method_for,
)

from scanpilot import read_run
from scanpilot.analyzers.search.confidence import rescoring
from scanpilot.analyzers.search.confidence.fdr import q_values
from scanpilot.analyzers.search.notches import carries_label, label_positions, labelled_notches
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.formats.method_file import load_method
from scanpilot.stream.annotation.annotator import Annotator

TMT = ("K=229.162932", "n-term=229.162932")
# Both are of a mouse, for which the human proteome has to stand in.
SPS_RUNS = (
    Run("tmt/fusion_tmt_sps_ms3.mzML.gz", ("human",), TMT),
    Run("tmt/mouse_tmt11_sps_ms3.mzML.gz", ("human",), TMT),
)
ERROR_RUNS = RUNS[:4]
SAME_PRECURSOR_MZ, SAME_FRAGMENT_MZ = 0.7, 0.5
LATENCY_RUNS = (SPS_RUNS[0], RUNS[3])


def offline_matches(run):
    """Return each match with its scan's search result, and the log odds of all."""
    searcher = Searcher(run.index, run.method)
    results = [(around.scan, searcher.search(around)) for around in run.scans]
    rows = [(scan, searched, match) for scan, searched in results for match in searched.matches]
    matches = [match for *_, match in rows]
    return rows, rescoring.rescore(matches, rescoring.feature_table(matches), searcher.prior)


def error(data, runs):
    print("run, offline, of absent organisms, live, of absent organisms, live over offline")
    for recorded in runs:
        run = load(data, recorded)
        rows, log_odds = offline_matches(run)
        offline = accepted_peptides(run, [match for *_, match in rows], log_odds)
        annotator = Annotator(run.method)
        accepted = {
            match.peptide
            for scan in read_run(data / recorded.file)
            for annotation in annotator.annotate(scan, None)
            for match in annotation.matches
            if match.accepted
        }
        live = count_peptides(accepted, run.proteome)
        print(run.name, *offline, *live, f"{live[0] / offline[0]:.2f}", sep=", ")


def instruments_sps_ions(path):
    """Return the SPS ions that the file records, by the index of their MS2 scan."""
    ions, ms2_scans = {}, []
    for scan in read_run(path):
        if scan.ms_level == 2:
            ms2_scans.append(scan)
        elif scan.ms_level == 3:
            precursors = (scan.precursor, *scan.other_precursors)
            first_mz = next(each.center_mz for each in precursors if each.stage == 1)
            for parent in reversed(ms2_scans):
                if abs(parent.precursor.center_mz - first_mz) <= SAME_PRECURSOR_MZ:
                    ions[parent.index] = [each.center_mz for each in precursors if each.stage == 2]
                    break
    return ions


def sps(data, runs):
    for recorded in runs:
        run, sps_ions = load(data, recorded), instruments_sps_ions(data / recorded.file)
        rows, log_odds = offline_matches(run)
        q = q_values(log_odds, np.array([match.is_decoy for *_, match in rows]))
        counts = Counter({"MS3 scans": len(sps_ions)})
        for (scan, searched, match), q_value in zip(rows, q, strict=True):
            if q_value > 0.01 or match.is_decoy or match.rank or scan.index not in sps_ions:
                continue
            counts["after an identified MS2 scan"] += 1
            positions = label_positions(match, run.index.alphabet)
            notches = labelled_notches(searched, match, run.index.alphabet, run.method.ms3)
            for mz in sps_ions[scan.index]:
                same = [each for each in searched.fragments(match) if abs(each.mz - mz) <= SAME_FRAGMENT_MZ]
                counts["recorded SPS ions"] += 1
                counts["fragments of the peptide"] += bool(same)
                counts["with the label"] += any(carries_label(each, match, positions) for each in same)
                counts["and clear"] += any(each.mz in notches for each in same)
        print(run.name, dict(counts))


def latency(data, runs, scan_count):
    for recorded in runs:
        method = load_method(Path("tmt")).changed(
            search=method_for(data, recorded).search.model_dump(), selection={"close_out_peptides": None}
        )
        usable = [scan for scan in read_run(data / recorded.file) if scan.ms_level < 3]
        scans = list(islice(cycle(usable), len(usable) // 3, len(usable) // 3 + scan_count))
        request_ms, echo_ms, summary = time_follow_ups(method, scans)
        print(recorded.file, "MS3 request", request_ms, "echo", echo_ms)
        print({name: value for name, value in summary.items() if "ms3" in name or name == "unannotated"})


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    add_data_options(commands.add_parser("error"), ERROR_RUNS)
    add_data_options(commands.add_parser("sps"), SPS_RUNS)
    add_data_options(timing := commands.add_parser("latency"), LATENCY_RUNS)
    timing.add_argument("--scans", type=int, default=TIMED_SCANS, metavar="N", help="sent of each run")
    arguments = parser.parse_args()
    match arguments.command:
        case "error":
            error(arguments.data, chosen(ERROR_RUNS, arguments.runs))
        case "sps":
            sps(arguments.data, chosen(SPS_RUNS, arguments.runs))
        case "latency":
            latency(arguments.data, chosen(LATENCY_RUNS, arguments.runs), arguments.scans)
