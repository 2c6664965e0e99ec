"""The latency of a freshly started service, under recorded or simulated scans."""

import logging
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from scanpilot.analyzers.protein import distinct_chains
from scanpilot.errors import InputError
from scanpilot.formats.proteins.database import read_proteins
from scanpilot.formats.results.folder import clear_folder
from scanpilot.formats.spectra.runs import read_run
from scanpilot.helper_processes import HelperProcess
from scanpilot.method import Method
from scanpilot.scan import Scan
from scanpilot.simulator.bench.echo import serve_echo
from scanpilot.simulator.bench.fitness import Figures, Sweep, shortfalls, verdict
from scanpilot.simulator.bench.loads import Load, ScanLoop, crowded, median_peaks
from scanpilot.simulator.bench.measure import Measurement, Rig, measure
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.simulator.virtual.sequencer import Timing
from scanpilot.stream.service.process import ServiceProcess
from scanpilot.stream.sockets import Addresses
from scanpilot.workflows.progress import Progress, no_progress
from scanpilot.workflows.runs.driving import wait_until_ready

log = logging.getLogger(__name__)

# This many scans of a run are held in memory, and sent in a loop.
HELD_SCANS = 3000
SIMULATED_S, SIMULATED_CYCLE_S = 60, 1.0
SWEEP_STEP_S = 3.0
# A run whose merged scans have less of a named load's peaks cannot stand for it.
LEAST_PEAK_SHARE = 0.9


class BenchOptions(NamedTuple):
    load: Load
    seconds: float
    load_name: str | None = None
    merged_surveys: int = 1
    sweeps: bool = False
    request_records: bool = True
    continuations: bool = True


def _simulated_scans(method: Method) -> list[Scan]:
    """The virtual instrument runs its own top N, on the proteins and the label that a search looks for."""
    proteins = list(distinct_chains(read_proteins(method.search.fasta))) if method.search.fasta else None
    recipe = RECIPES["tmt" if method.ms3.trigger == "identified" else "typical"]
    instrument = VirtualInstrument(
        make_sample(recipe, SIMULATED_S, 0, proteins), 0, Timing(SIMULATED_CYCLE_S)
    )
    scans, end_s = [], instrument.rt_s + SIMULATED_S
    while instrument.rt_s < end_s:
        scans.append(instrument.acquire())
    return scans


def _scan_loop(run: Path | None, method: Method, merged_surveys: int) -> ScanLoop:
    scans = list(islice(read_run(run), HELD_SCANS)) if run else _simulated_scans(method)
    surveys = [scan for scan in scans if scan.is_survey]
    if not surveys:
        raise InputError(f"{run}: it has no survey (MS1) scan, so there is nothing to answer")
    if merged_surveys > len(surveys):
        # A scan that is merged with itself has the same peaks, twice as tall.
        log.warning(
            "%d survey scans cannot be merged into each: the run has only %d", merged_surveys, len(surveys)
        )
        merged_surveys = len(surveys)
    if merged_surveys > 1:
        surveys = crowded(surveys, merged_surveys)
    return ScanLoop(surveys, [scan for scan in scans if not scan.is_survey])


def _check_reaches(looped: ScanLoop, options: BenchOptions, run: Path | None) -> None:
    load, lacking = options.load, ""
    if not (run and options.load_name):
        return
    if (peaks := median_peaks(looped.under(load).surveys)) < LEAST_PEAK_SHARE * (load.survey_peaks or 0):
        lacking = f"its survey scans add up to only {peaks:,} peaks"
    elif load.ms2_per_s and not looped.others:
        lacking = "it has no MS2 scans"
    if lacking:
        raise InputError(
            f"{run} cannot make the load '{options.load_name}': {lacking}. Name another run, or none"
        )


def _swept(rig: Rig, looped: ScanLoop, options: BenchOptions, survey_peaks: int, folder: Path) -> Figures:
    def step(load: Load) -> Figures:
        clear_folder(folder)
        seconds = max(min(SWEEP_STEP_S, options.seconds), 1 / load.surveys_per_s)
        return measure(rig, looped, load, seconds, lambda _: None).figures

    return Sweep(step).run(options.load, survey_peaks)


def bench_service(
    run: Path | None,
    method: Method,
    options: BenchOptions,
    *,
    progress: Progress = no_progress,
    alongside: Callable[[Path], AbstractContextManager[object]] = nullcontext,
) -> Measurement:
    """`alongside` is given the journal's folder, and is held open while measuring."""
    has_own_cycle = method.selection.cycle_time_s or method.selection.top_n != Method().selection.top_n
    if options.load.top_n and not has_own_cycle:
        method = method.changed(selection={"top_n": options.load.top_n})
    with (
        tempfile.TemporaryDirectory(prefix="scanpilot-") as folder,
        ServiceProcess(method, Path(folder)) as service,
        HelperProcess(low_priority=False) as echo,
        alongside(Path(folder)),
    ):
        looped = _scan_loop(run, method, options.merged_surveys)
        _check_reaches(looped, options, run)
        rig = Rig(
            service_at=wait_until_ready(service, progress).addresses,
            service_pid=service.pid,
            echo_at=Addresses(*echo.start(serve_echo).result()),
            is_searching=method.identifies,
            request_records=options.request_records,
            continuations=options.continuations,
        )
        with progress("measuring", "", options.seconds) as advance:
            figures, times = measure(rig, looped, options.load, options.seconds, advance)
        name = options.load_name
        figures |= {"run": run and run.name, "top_n": method.selection.top_n}
        figures |= {"load": name, "is_fit": not shortfalls(figures), "verdict": verdict(figures, name)}
        if options.sweeps:
            with progress("sweeping", "", None):
                figures["sweep"] = _swept(rig, looped, options, figures["survey_peaks"], Path(folder))
    return Measurement(figures, times)
