"""What the live page shows, read from the journal that is being written."""

import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scanpilot.analyzers.signal.peaks import capped_centroids
from scanpilot.errors import InputError
from scanpilot.formats.results.folder import REPORT
from scanpilot.journal.disk import FreeSpace
from scanpilot.journal.folders import journals_under
from scanpilot.journal.reader import Cycle, Journal
from scanpilot.report.accounts.slots import candidate_isotopes
from scanpilot.report.live.alarms import disk_alarms, free_bytes, posted_alarms, run_alarms, troubles
from scanpilot.report.live.totals import RunTotals
from scanpilot.report.wording import signed
from scanpilot.request import Request
from scanpilot.selection.candidates.verdicts import WORDS, Verdict
from scanpilot.stream.service.runs import SILENCE_S

SHOWN_LATENCIES, SHOWN_DECISIONS, SHOWN_PEAKS = 200, 12, 5000
# By the summary's `ended_by`.
INTERRUPTIONS = {
    "shutdown": "scanpilot stopped following the run",
    "next_run": "Another run began before this one ended",
    "lost_file": "The run's file stopped before its end",
}


def _scan(journal: Journal, cycle: Cycle) -> dict[str, Any]:
    scan = journal.scan(cycle.scan_id)
    found = cycle.candidates
    mz, intensity, _ = capped_centroids(scan, journal.method.peaks, SHOWN_PEAKS)
    envelopes = []
    if found is not None and len(mz):
        tallest = candidate_isotopes(found, scan.polarity).base_mz
        nearest = np.searchsorted((mz[1:] + mz[:-1]) / 2, tallest)
        envelopes = np.c_[mz[nearest].round(3), intensity[nearest], found["charge"]].tolist()
    return {
        "title": (
            f"Survey scan {scan.number or scan.index} at {scan.rt_s / 60:.2f} min: "
            f"{cycle.answer.envelopes:,} envelopes, {len(cycle.answer.decisions)} chosen"
        ),
        "peaks": np.c_[mz.round(3), intensity].tolist(),
        "envelopes": envelopes,
        "polarity": scan.polarity,
        "windows": [
            (request.isolation_mz, request.isolation_width)
            for request in cycle.answer.decisions
            if request.kind == "ms2"
        ],
    }


def _reason(request: Request) -> str:
    words = WORDS[Verdict[request.reason.upper()]]
    return ": ".join(filter(None, (words, request.target, request.trigger)))


def _decisions(cycles: list[Cycle]) -> list[tuple[str, ...]]:
    decisions: list[tuple[str, ...]] = [
        (
            f"{cycle.answer.rt_s / 60:.2f}",
            f"{request.isolation_mz:.2f} \u00b1 {request.isolation_width / 2:.1f}",
            f"{request.mono_mass:.3f}" if request.mono_mass else "?",
            signed(request.charge, request.polarity),
            f"{request.purity:.0%}",
            f"{request.confidence:.0%}",
            _reason(request),
        )
        for cycle in reversed(cycles)
        for request in cycle.answer.decisions
    ]
    return decisions[:SHOWN_DECISIONS]


def _ending(journal: Journal) -> dict[str, Any] | None:
    """Say how a run ended, and where its report is."""
    if not (summary := journal.meta.get("summary")):
        return None
    if journal.was_ended:
        headline = "The run is finished"
    elif summary.get("was_aborted"):
        headline = "The run was stopped before its end"
    else:
        headline = INTERRUPTIONS.get(summary.get("ended_by"), "The run was interrupted")
    report = journal.path.with_name(REPORT)
    return {
        "headline": headline,
        "is_whole": journal.was_ended,
        "report": str(report),
        "is_written": report.exists(),
    }


def _run(journal: Journal, totals: RunTotals) -> dict[str, Any]:
    recent = journal.database.execute(
        "SELECT scan_id, latency_ms FROM answers ORDER BY scan_id DESC LIMIT ?", (SHOWN_LATENCIES,)
    ).fetchall()
    latest_ids = [scan_id for scan_id, _ in recent[:SHOWN_DECISIONS]]
    cycles = list(journal.cycles(min(latest_ids) - 1)) if latest_ids else []
    method = journal.method
    about = f"strategy {method.selection.strategy}"
    if method.service.shadow:
        about += " \u00b7 shadow mode: nothing is requested"
    return {
        "name": journal.meta.get("name") or "A run",
        "about": about,
        "has_ended": "summary" in journal.meta,
        "ending": _ending(journal),
        "troubles": troubles(journal, totals),
        "minute": totals.rt_s / 60,
        "totals": totals.numbers(method),
        "outcomes": totals.outcomes,
        "current": totals.history(),
        "budget_ms": method.service.budget_ms,
        "latencies_ms": [latency_ms for _, latency_ms in reversed(recent)],
        "decisions": _decisions(cycles),
        "scan": _scan(journal, cycles[-1]) if cycles else None,
    }


class LiveState:
    """Follows the latest run in a folder. Any thread may read it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._followed: tuple[Path, object] | None = None
        self._open_path: Path | None = None
        self._totals = RunTotals()
        self._space = FreeSpace()

    def read(self) -> dict[str, Any]:
        """`run` is None while there is none to read, as on a full disk, which is still reported."""
        with self._lock:
            self._space.add(time.monotonic(), free_bytes(self._folder))
        run, alarms = None, []
        if latest := self._journal_to_show():
            with self._lock, suppress(InputError, KeyError), Journal(latest) as journal:
                # One transaction, so that all that is shown is of one moment.
                journal.database.execute("BEGIN")
                self._follow(journal)
                run, alarms = _run(journal, self._totals), run_alarms(journal, self._totals)
                self._open_path = None if run["has_ended"] else latest
        # An instrument's problem comes by both ways.
        details = [alarm.detail for alarm in alarms]
        alarms += [alarm for alarm in posted_alarms(self._folder) if alarm.detail not in details]
        return {"run": run, "alarms": alarms + disk_alarms(self._space), "free_bytes": self._space.free_bytes}

    def _journal_to_show(self) -> Path | None:
        """Of two runs at once, stay with one until it ends."""
        written = dict(journals_under(self._folder))
        if self._open_path and time.time() - written.get(self._open_path, 0.0) < SILENCE_S:
            return self._open_path
        return next(iter(written), None)

    def _follow(self, journal: Journal) -> None:
        # --force puts a new journal where the old one was.
        identity = (journal.path, journal.meta.get("started"))
        if identity != self._followed:
            self._followed = identity
            self._totals = RunTotals()
        self._totals.catch_up(journal)
