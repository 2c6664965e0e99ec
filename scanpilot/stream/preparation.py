"""All that the service does before it reports ready: reading lists, compiling kernels, timing itself."""

import time
from pathlib import Path

import numpy as np

from scanpilot.formats.target_list import read_targets
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, Scan, to_mz
from scanpilot.selection import budget
from scanpilot.selection.engine import Engine
from scanpilot.selection.targets import Target, TargetLists

WARM_UP_SCANS = 12


def _fragmented_before(path: Path, window_s: float) -> list[Target]:
    with Journal(path) as journal:
        return [
            Target(None, request.mono_mass, 0, request.polarity, rt_s - window_s / 2, rt_s + window_s / 2)
            for rt_s, request in journal.acquired_requests()
            if request.mono_mass
        ]


def load_lists(method: Method) -> TargetLists:
    settings = method.lists
    included, excluded = (
        [target for path in paths for target in read_targets(Path(path), settings)]
        for paths in (settings.include, settings.exclude)
    )
    earlier = [
        target
        for path in settings.exclude_runs
        for target in _fragmented_before(Path(path), settings.window_s)
    ]
    lists = TargetLists(included, excluded + earlier)
    lists.as_json  # noqa: B018 (made now, and not as a run starts)
    return lists


def _practice_scan(index: int, method: Method, profile: bool = False) -> Scan:
    """Return 1,500 peaks: envelopes that rise and fall over the warm-up, and noise."""
    random, detector = np.random.default_rng(0), method.detector
    charge = random.integers(detector.min_charge, detector.max_charge + 1, (250, 1))
    mass = np.rint(random.uniform(400, 900, (250, 1)) * charge) * 1.0005
    heights = np.cumprod(np.c_[np.ones(250), mass / 1800 / np.arange(1, 4)], 1) * random.uniform(
        5, 100, (250, 1)
    )
    mz = np.r_[to_mz(mass + ISOTOPE_STEP_DA * np.arange(4), charge).ravel(), random.uniform(400, 900, 500)]
    intensity = np.r_[heights.ravel(), random.uniform(1, 2, 500)] * np.exp(-(((index - 4) / 3) ** 2))
    if profile:
        offsets = np.arange(-3, 4)
        mz, intensity = (
            (mz[:, None] + 0.002 * offsets).ravel(),
            (intensity[:, None] * 0.5**offsets**2).ravel(),
        )
    order = np.argsort(mz)
    return Scan(index, float(index), 1, mz[order], intensity[order])


def warm_up(method: Method, lists: TargetLists) -> float:
    """Run every kernel that the method can reach.

    Return how much slower than planned they ran, at least 1.
    """
    Engine(method, lists)  # a plug-in that cannot be loaded must fail now
    # Its scorer is spared the practice scans, which it might remember.
    engine = Engine(
        method.changed(selection={"strategy": "smart"}) if ":" in method.selection.strategy else method, lists
    )
    slowness = []
    for index in range(WARM_UP_SCANS):
        scan, started = _practice_scan(index, method), time.perf_counter()
        engine.analyze(scan)
        slowness.append(
            1e3
            * (time.perf_counter() - started)
            / budget.full_cost_ms(method.detector, len(scan.mz), len(scan.mz))
        )
    for time_left_ms in (None, 0.0):
        for profile in (True, False):
            engine.analyze(_practice_scan(WARM_UP_SCANS, method, profile), time_left_ms)
    engine.analyze(Scan(0, 0.0, 1, np.array([2.0, 1.0]), np.array([1.0, 0.0])))
    unresolved = np.arange(400.0, 600.0, 0.7)
    engine.analyze(Scan(0, 0.0, 1, unresolved, unresolved))
    if engine.matcher:
        engine.matcher.estimate_drift()
    return max(float(np.median(slowness)), 1.0)
