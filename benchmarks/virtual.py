"""The engine and the virtual instrument joined in one process, for sweeps of many runs."""

from argparse import ArgumentParser
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import get_args

from scanpilot.journal.writer import JournalWriter
from scanpilot.method import Method
from scanpilot.request import Kind
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.priorities.library.snapshot import NO_LIBRARY, Snapshot
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.simulator.samples.sample import RECIPES, Sample, make_sample
from scanpilot.simulator.virtual.instrument import USUAL_PERIOD_S, VirtualInstrument
from scanpilot.simulator.virtual.sequencer import Timing
from scanpilot.stream.annotation.annotator import Annotator
from scanpilot.workflows.runs.truth import database_of, truth_of

SAMPLES = ("sparse", "dense", "fast")
TUNING_SEEDS, TESTING_SEEDS = (100, 101), (0, 1, 2, 3, 4)
# With fewer than some hundreds of peptides, one decoy can halve the count. So the sparse sample runs longer.
DURATIONS_S = {"sparse": 300.0, "dense": 120.0, "fast": 120.0}
FREE_RUNNING = Timing(USUAL_PERIOD_S)
# Charged in place of measured times, so that a sweep can be repeated exactly.
LATENCY_S, SEARCH_LATENCY_S = 0.002, 0.005


def add_size_options(
    parser: ArgumentParser, seeds: int, samples: Sequence[str] = (), duration_s: float | None = None
) -> None:
    """Add the options that size a sweep, with these defaults. Without `samples`, none can be chosen."""
    parser.add_argument(
        "--seeds", type=int, default=seeds, metavar="N", help=f"samples of each kind: {seeds}"
    )
    parser.add_argument("--duration-s", type=float, default=duration_s, metavar="S", help="of each run")
    if samples:
        parser.add_argument("--samples", nargs="+", choices=samples, default=samples)


@cache
def sample_of(name: str, seed: int, duration_s: float) -> Sample:
    return make_sample(RECIPES[name], duration_s, seed)


def searching_live(method: Method, sample: Sample, folder: Path) -> Method:
    """Give a method the padded database that its run will be judged with."""
    fasta = folder / f"{id(sample)}.fasta"
    if not fasta.exists():
        entries = (f">{name}\n{sequence}\n" for sequence, name in database_of(sample).items())
        fasta.write_text("".join(entries), "utf-8")
    return method.changed(search={"fasta": [str(fasta)]})


def direct(
    instrument: VirtualInstrument,
    method: Method,
    duration_s: float,
    lists: TargetLists | None = None,
    library: Snapshot = NO_LIBRARY,
    journal: JournalWriter | None = None,
) -> None:
    """Do what a service and its client do. A method that names a FASTA file is searched live."""
    engine = Engine(method, lists, InstrumentLimits(kinds=get_args(Kind)), library=library)
    annotator = Annotator(method) if method.search.fasta else None
    while instrument.rt_s < instrument.sample.start_s + duration_s:
        scan = instrument.acquire()
        for failure in instrument.take_failures():
            engine.settle(*failure)
        request = engine.request_of(scan)
        if journal:
            journal.add_scan(scan)
        if scan.is_survey:
            analysis = engine.analyze(scan)
            instrument.submit(analysis.answer.requests, LATENCY_S)
            if journal:
                journal.add_answer(analysis.answer, candidates=analysis.candidates)
            engine.tidy()
        elif follow_up := engine.observe(scan):
            instrument.submit_follow_up(follow_up, LATENCY_S)
        for annotation in annotator.annotate(scan, request) if annotator else ():
            if follow_up := engine.take_annotation(annotation):
                instrument.submit_follow_up(follow_up, SEARCH_LATENCY_S)


def truth(
    method: Method, name: str, seed: int, timing: Timing = FREE_RUNNING, duration_s: float | None = None
) -> dict:
    duration_s = duration_s or DURATIONS_S[name]
    instrument = VirtualInstrument(sample_of(name, seed, duration_s), seed, timing)
    direct(instrument, method, duration_s)
    return truth_of(instrument).summary
