"""All that the service does before it reports ready: reading lists, compiling kernels, timing itself."""

import logging
import os
import time
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from scanpilot.analyzers.envelopes.detector import Detector
from scanpilot.analyzers.envelopes.table import Envelopes
from scanpilot.analyzers.precursor.purity import Isotopes, Peaks, in_window
from scanpilot.analyzers.signal.points import strongest
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.formats.lists.reader import Role, read_targets
from scanpilot.helper_processes import HelperProcess, HelperStoppedError
from scanpilot.jit.kernels import when_compiling
from scanpilot.journal.folders import sample_journals
from scanpilot.journal.fragmented import fragmented
from scanpilot.journal.missing import warn_if_incomplete
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.method.windows import shares_windows
from scanpilot.request import Annotation
from scanpilot.scan import ISOTOPE_STEP_DA, Scan, to_mz
from scanpilot.selection import budget
from scanpilot.selection.candidates.charge_check import ChargeCheck
from scanpilot.selection.engine import Engine
from scanpilot.selection.handlers.peptides import mark_identified
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.parts import LEAST_SLOTS
from scanpilot.selection.priorities import Priority
from scanpilot.selection.priorities.library.snapshot import BLANK_ENTRY, LIBRARY_ENTRY, Snapshot
from scanpilot.selection.priorities.lists.targets import ScanColumns, Target, TargetLists
from scanpilot.stream.service.plugin_runner import check_plugin
from scanpilot.stream.service.slowness import LEAST_FACTOR

log = logging.getLogger(__name__)

WARM_UP_SCANS = 12
# Each envelope of a practice scan has four peaks, and comes with two of noise.
PRACTICE_PEAKS, PEAKS_PER_ENVELOPE = 1500, 6
TIMED_PEAKS = 6000
# Memory is readied for a scan as large as the budget allows, up to this many peaks.
MOST_PRACTICE_PEAKS = 30_000


def _warn_of_undetectable(path: str, targets: list[Target], method: Method) -> None:
    detector = method.detector
    if detector.analyzer == "ion_trap" and detector.resolution is None:
        return
    charges = [target.charge for target in targets if target.charge]
    if beyond := [charge for charge in charges if not detector.min_charge <= charge <= detector.max_charge]:
        log.warning(
            "%s: [detector] does not look for a charge of %d, so such entries have no effect (%d in all)",
            path,
            beyond[0],
            len(beyond),
        )


def _read_lists(paths: tuple[str, ...], method: Method, role: Role) -> list[Target]:
    targets = []
    for path in paths:
        listed = read_targets(Path(path), method.lists, role)
        _warn_of_undetectable(path, listed, method)
        targets += listed
    return targets


def read_lists(method: Method) -> tuple[list[Target], list[Target]]:
    """Return the entries of the inclusion lists, and those of the exclusion lists."""
    settings = method.lists
    return _read_lists(settings.include, method, "include"), _read_lists(settings.exclude, method, "exclude")


def runs_to_exclude(method: Method, group: str | None = None, root: Path | None = None) -> list[Path]:
    """Return their journals. The service's own folder, `root`, may have none yet."""
    journals = []
    for path in map(Path, method.lists.exclude_runs):
        if root and path.resolve() == root.resolve():
            journals += sample_journals(path, group) if path.is_dir() else []
        else:
            journals += sample_journals(path) or [path]
    return journals


def excluded_by(path: Path, window_s: float) -> list[Target]:
    with Journal(path) as journal:
        warn_if_incomplete(journal, "The precursors of the missing scans are not excluded.")
        earlier = list(fragmented(journal, window_s))
    if not earlier:
        log.warning("%s holds no MS2 scan, so it excludes nothing", path)
    return earlier


def load_lists(method: Method) -> TargetLists:
    included, excluded = read_lists(method)
    for path in runs_to_exclude(method):
        excluded += excluded_by(path, method.lists.window_s)
    return TargetLists(included, excluded)


def _practice_scan(index: int, method: Method, profile: bool = False, peaks: int = PRACTICE_PEAKS) -> Scan:
    """Return envelopes that rise and fall over the warm-up, and noise."""
    random, detector = np.random.default_rng(0), method.detector
    shape = (peaks // PEAKS_PER_ENVELOPE, 1)
    strays = 2 * shape[0]
    charge = random.integers(detector.min_charge, detector.max_charge + 1, shape)
    mass = np.rint(random.uniform(400, 900, shape) * charge) * 1.0005
    pattern = np.cumprod(np.c_[np.ones(shape), mass / 1800 / np.arange(1, 4)], 1)
    heights = pattern * random.uniform(5, 100, shape)
    mz = np.r_[to_mz(mass + ISOTOPE_STEP_DA * np.arange(4), charge).ravel(), random.uniform(400, 900, strays)]
    intensity = np.r_[heights.ravel(), random.uniform(1, 2, strays)] * np.exp(-(((index - 4) / 3) ** 2))
    if profile:
        offsets = np.arange(-3, 4)
        mz = (mz[:, None] + 0.002 * offsets).ravel()
        intensity = (intensity[:, None] * 0.5**offsets**2).ravel()
    order = np.argsort(mz)
    return Scan(index, float(index), 1, mz[order], intensity[order])


def _practise_events(engine: Engine, survey: Scan) -> None:
    """Acquire one request, give back the others, and let the instrument take a precursor itself."""
    for position, request in enumerate(engine.analyze(survey).answer.requests):
        if position == 0:
            fragments = replace(survey, ms_level=2, precursor=request.precursors[0])
            engine.observe(replace(fragments, request_id=request.id))
            engine.observe(fragments)
            engine.take_annotation(Annotation(fragments.index, None, "search"))
            if channel := engine.memory.channels.latest:
                mark_identified(channel.elution.traces, 0.0, channel.tolerance)
        else:
            engine.settle(request.id, "superseded")


def _practise_priorities(method: Method) -> None:
    """Compile the kernels for candidates with a priority. The user's lists may match no practice ion."""
    scan = _practice_scan(4, method)
    found = Detector(method.detector).detect_scan(scan)
    targets = [
        Target(None, mass, columns=ScanColumns(isolation_width=1.0)) for mass in found.mono_mass.tolist()
    ]
    Engine(method, TargetLists(targets)).analyze(scan)


def warm_up_library(method: Method) -> None:
    """Reach the kernels of a library and of a blank, which a study's first run does not have yet."""
    entries, blank = np.ones(1, LIBRARY_ENTRY), np.ones(1, BLANK_ENTRY)
    entries["rt_s"] = np.nan  # so that it counts before any alignment
    Engine(_practising(method), library=Snapshot(entries, blank=blank)).analyze(_practice_scan(4, method))


def _practising(method: Method) -> Method:
    """Return a method that reaches all of this one's kernels, and surely requests some of the practice ions.

    A plug-in is spared the practice scans, which it might remember.
    """
    strategy = "smart" if method.selection.has_plugin else method.selection.strategy
    selection = {"strategy": strategy, "min_charge": 1, "max_charge": method.detector.max_charge}
    kept = method.model_dump(include={"peaks", "detector", "tracking", "smart", "search"})
    kept["smart"]["share_windows"] = shares_windows(method)
    return Method().changed(selection=selection, **kept)


def _unresolved_scan() -> Scan:
    points = np.arange(400.0, 600.0, 0.7)
    return Scan(0, 0.0, 1, points, points)


def _compile_selection(method: Method) -> None:
    """Reach the kernels that follow detection. Neither of these scans is given to the solver."""
    engine = Engine(method)
    engine.analyze(Scan(0, 0.0, 1, np.array([500.0]), np.array([1.0]), analyzer="orbitrap"))
    engine.analyze(_unresolved_scan())


def _compile_around_selection(method: Method, found: Envelopes) -> None:
    """Reach the kernels that `_compile_selection` comes to last, or not at all."""
    scan, tolerance = _practice_scan(0, method), Tolerance.of_ppm(10.0)
    peaks = Peaks(*strongest(scan.mz, scan.intensity, budget.FAIR_PEAKS))
    first_envelope = np.arange(len(found))[:1]
    ChargeCheck(method.detector).of(peaks, found, first_envelope, tolerance)
    in_window(peaks, Isotopes.of(found), tolerance, center_mz=500.0, width_mz=2.0)


def _compile_on_two_cores(method: Method) -> None:
    """If the detector is not compiled yet, have a helper process do the selection meanwhile."""
    helping: list[Future[None]] = []
    with ExitStack() as stack:

        def start_helper() -> None:
            if not helping and (os.cpu_count() or 1) > 1:
                helper = stack.enter_context(HelperProcess(low_priority=False))
                helping.append(helper.submit(_compile_selection, _practising(method)))

        with when_compiling(start_helper):
            if method.selection.has_plugin:
                check_plugin(method.selection.strategy)
            scan = _practice_scan(0, method, profile=True)
            found = Detector(method.detector).detect_scan(scan, method.peaks)
        if helping:
            _compile_around_selection(method, found)
        # What a helper leaves undone is compiled here later.
        with suppress(HelperStoppedError):
            for future in helping:
                future.result()


def _touch_memory(method: Method) -> None:
    """Fresh memory costs a page fault every 4 kB, which could make a run's first crowded scan late."""
    plan = budget.Work(budget.peak_cost_us(method.detector), 0, 0).plan(
        method.service.budget_ms / LEAST_FACTOR
    )
    scan = _practice_scan(0, method, peaks=min(plan.max_peaks, MOST_PRACTICE_PEAKS))
    Detector(method.detector).detect(scan.mz, scan.intensity)


def _measured_slowness(engine: Engine) -> float:
    """Time scans large enough that warm caches do not flatter the computer."""
    ratios = []
    times_s: list[float] = []
    for index in range(WARM_UP_SCANS):
        scan = _practice_scan(index, engine.method, peaks=TIMED_PEAKS)
        times_s[:] = [time.perf_counter()]
        analysis = engine.analyze(scan, on_stage_end=lambda _: times_s.append(time.perf_counter()))
        ratios.append(1e3 * (times_s[-1] - times_s[0]) / analysis.expected_ms)
    return float(np.median(ratios))


def warm_up(method: Method, lists: TargetLists) -> float:
    """Run every kernel that the method can reach. Return their time over what the budget's costs expect."""
    _compile_on_two_cores(method)
    engine = Engine(_practising(method), lists, InstrumentLimits(takes_continuations=True))
    slowness = _measured_slowness(engine)
    engine.analyze(_practice_scan(WARM_UP_SCANS, method), method.service.budget_ms, slots=LEAST_SLOTS)
    for time_left_ms in (None, 0.0):
        for profile in (True, False):
            engine.analyze(_practice_scan(WARM_UP_SCANS, method, profile), time_left_ms)
    engine.analyze(Scan(0, 0.0, 1, np.array([2.0, 1.0]), np.array([1.0, 0.0])))
    engine.analyze(_unresolved_scan())
    _practise_events(Engine(_practising(method)), _practice_scan(4, method))
    if any(isinstance(each, Priority) for each in engine.extensions) or method.selection.labelled == "prefer":
        _practise_priorities(_practising(method))
    _touch_memory(method)
    return slowness
