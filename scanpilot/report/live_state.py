"""What the live page shows, read from the journal that is being written."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scanpilot.analyzers.peaks import capped_centroids
from scanpilot.errors import InputError
from scanpilot.journal.folders import latest_journal
from scanpilot.journal.reader import Cycle, Journal
from scanpilot.report.slots import candidate_isotopes
from scanpilot.request import Request
from scanpilot.selection.verdicts import WORDS, Verdict
from scanpilot.stream import wire

SHOWN_LATENCIES, SHOWN_DECISIONS, SHOWN_PEAKS = 200, 12, 5000
STALE_S = 4 * wire.HEARTBEAT_S


def _link(journal: Journal) -> tuple[str, str, str]:
    link = journal.meta.get("summary") or journal.meta.get("link", {})
    counts = {name: link.get(name, 0) for name in ("lost", "malformed", "duplicates", "faults")}
    detail = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    if "summary" in journal.meta:
        return "plain", "The run has ended", detail
    if time.time() - link.get("unix_time_s", time.time()) > STALE_S:
        return "bad", "The service is not writing its journal", detail
    if link.get("silent_s", 0) > STALE_S:
        return "bad", "The instrument is silent", detail
    return ("bad", "Live, with trouble", detail) if any(counts.values()) else ("good", "Live", detail)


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
        "windows": [
            (request.isolation_mz, request.isolation_width)
            for request in cycle.answer.decisions
            if request.kind == "ms2"
        ],
    }


def _reason(request: Request) -> str:
    words = WORDS[Verdict[request.reason.upper()]]
    return f"{words}: {request.target}" if request.target else words


def _state(journal: Journal) -> dict[str, Any]:
    recent = journal.database.execute(
        "SELECT scan_id, latency_ms FROM answers ORDER BY scan_id DESC LIMIT ?", (SHOWN_LATENCIES,)
    ).fetchall()
    latest_ids = [scan_id for scan_id, _ in recent[:SHOWN_DECISIONS]]
    cycles = list(journal.cycles(min(latest_ids) - 1)) if latest_ids else []
    decisions = [
        (
            f"{cycle.answer.rt_s / 60:.2f}",
            f"{request.isolation_mz:.2f} \u00b1 {request.isolation_width / 2:.1f}",
            f"{request.mono_mass:.3f}" if request.mono_mass else "?",
            f"{request.charge or '?'}+",
            f"{request.purity:.0%}",
            f"{request.confidence:.0%}",
            _reason(request),
        )
        for cycle in reversed(cycles)
        for request in cycle.answer.decisions
    ]
    method = journal.method
    about = f"strategy {method.selection.strategy}"
    if method.service.shadow:
        about += " \u00b7 shadow mode: nothing is requested"
    return {
        "name": journal.meta.get("name") or "A run",
        "about": about,
        "link": _link(journal),
        "budget_ms": method.service.budget_ms,
        "latencies_ms": [latency_ms for _, latency_ms in reversed(recent)],
        "decisions": decisions[:SHOWN_DECISIONS],
        "scan": _scan(journal, cycles[-1]) if cycles else None,
    }


def live_state(folder: Path) -> dict[str, Any]:
    """Return the state of the latest run in a folder, or nothing while there is none to read."""
    if latest := latest_journal(folder):
        with suppress(InputError, KeyError), Journal(latest[0]) as journal:
            return _state(journal)
    return {}
