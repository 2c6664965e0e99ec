"""The latency of a freshly started service, under recorded or simulated scans."""

import logging
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from scanpilot.errors import InputError
from scanpilot.formats.spectra.runs import read_run
from scanpilot.method import Method
from scanpilot.scan import Scan
from scanpilot.simulator.bench import Load, Traffic, crowded, measure
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.stream.service.process import ServiceProcess
from scanpilot.workflows.progress import Progress, no_progress
from scanpilot.workflows.runs.driving import wait_until_ready

log = logging.getLogger(__name__)

# This many scans of a run are held in memory, and sent in a loop.
HELD_SCANS = 3000
SIMULATED_S = 120
# A simulated MS2 scan has one in this many of its survey scan's peaks: only its size matters here.
MS2_THINNING = 10


def _simulated_scans() -> list[Scan]:
    instrument = VirtualInstrument(make_sample(RECIPES["typical"], SIMULATED_S, 0), 0)
    scans = []
    while instrument.rt_s < SIMULATED_S:
        survey = instrument.acquire()
        thinned = slice(None, None, MS2_THINNING)
        scans += [
            survey,
            replace(survey, ms_level=2, mz=survey.mz[thinned], intensity=survey.intensity[thinned]),
        ]
        instrument.submit([], 1.0)
    return scans


def _traffic(run: Path | None, merged_surveys: int) -> Traffic:
    scans = list(islice(read_run(run), HELD_SCANS)) if run else _simulated_scans()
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
    return Traffic(surveys, [scan for scan in scans if not scan.is_survey])


def bench_service(
    run: Path | None,
    method: Method,
    load: Load,
    *,
    merged_surveys: int = 1,
    progress: Progress = no_progress,
    alongside: Callable[[Path], AbstractContextManager[object]] = nullcontext,
) -> dict[str, Any]:
    """Return the figures. `alongside` is given the journal's folder, and is held open while measuring."""
    with (
        tempfile.TemporaryDirectory(prefix="scanpilot-") as folder,
        ServiceProcess(method, Path(folder)) as service,
    ):
        traffic = _traffic(run, merged_surveys)
        addresses = wait_until_ready(service, progress).addresses
        with alongside(Path(folder)), progress("measuring", "", load.seconds) as advance:
            return measure(addresses, traffic, load, service_pid=service.pid, on_time=advance)
