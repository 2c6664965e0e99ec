"""The live search and the MS3 requests that it draws, on recorded runs.

python benchmarks/live_search.py error DATA      its peptides and true error, beside the offline search's
python benchmarks/live_search.py sps DATA        what the instrument's own SPS ions were
python benchmarks/live_search.py latency DATA    from an MS2 scan to its MS3 request, beside a bare echo

DATA is as for training/fit_search.py, and also holds the runs of SPS_RUNS. Each takes --runs NAME..., and
`latency` also --scans N.
"""

import gc
import tempfile
import time
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import Counter
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import zmq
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
from scanpilot.formats import records
from scanpilot.formats.method_file import load_method
from scanpilot.helper_processes import HelperProcess
from scanpilot.simulator.bench import Links, Peer
from scanpilot.simulator.echo import serve_echo
from scanpilot.stream.annotation.annotator import Annotator
from scanpilot.stream.service.process import ServiceProcess
from scanpilot.stream.sockets import Addresses
from scanpilot.workflows.progress import no_progress
from scanpilot.workflows.runs.driving import wait_until_ready

TMT = ("K=229.162932", "n-term=229.162932")
# Both are of a mouse, for which the human proteome has to stand in.
SPS_RUNS = (
    Run("tmt/fusion_tmt_sps_ms3.mzML.gz", ("human",), TMT),
    Run("tmt/mouse_tmt11_sps_ms3.mzML.gz", ("human",), TMT),
)
ERROR_RUNS = RUNS[:4]
SAME_PRECURSOR_MZ, SAME_FRAGMENT_MZ = 0.7, 0.5
LATENCY_RUNS = (SPS_RUNS[0], RUNS[3])
# A Tribrid's ion trap acquires at most about this many scans a second.
SCANS_PER_S = 50
TIMED_SCANS = 3000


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


def time_follow_ups(links, scans):
    """Send each scan when it is due, and half a period later to the echo. Only MS2 scans are timed."""
    started = time.perf_counter() + 1
    for index, scan in enumerate(scans):
        scan = replace(scan, index=index, rt_s=index / SCANS_PER_S)
        for peer, phase in ((links.service, 0.0), (links.echo, 0.5)):
            frames = [peer.message("scan", records.scan_fields(scan)), *records.scan_frames(scan)]
            links.listen_until(due := started + (index + phase) / SCANS_PER_S)
            # Most MS2 scans draw no request, so only the last few are awaited.
            peer.due.pop(index - SCANS_PER_S, None)
            if scan.ms_level == 2:
                peer.due[index] = due
            peer.outbound.send_multipart(frames)
    links.listen_until(time.perf_counter() + 1)


def latency(data, runs, scan_count):
    for recorded in runs:
        method = load_method(Path("tmt")).changed(
            search=method_for(data, recorded).search.model_dump(), selection={"close_out_peptides": None}
        )
        usable = [scan for scan in read_run(data / recorded.file) if scan.ms_level < 3]
        scans = list(islice(cycle(usable), len(usable) // 3, len(usable) // 3 + scan_count))
        with (
            tempfile.TemporaryDirectory() as folder,
            ServiceProcess(method, Path(folder)) as process,
            HelperProcess(low_priority=False) as helper,
        ):
            context = zmq.Context()
            service = Peer(context, wait_until_ready(process, no_progress).addresses)
            echo = Peer(context, Addresses(*helper.start(serve_echo).result()))
            service.call("hello", {"nonce": "bench"}, "ready")
            echo.call("hello", {}, "hello")
            service.call("run_start", {"kinds": ["ms2", "ms3"]}, "run_started")
            gc.freeze()
            time_follow_ups(Links(service, echo), scans)
            summary = service.call("run_end", {}, "run_ended")["summary"]
            context.destroy(0)
        print(recorded.file, "MS3 request", service.times.percentiles(), "echo", echo.times.percentiles())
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
