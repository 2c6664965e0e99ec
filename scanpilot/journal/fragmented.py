"""What an earlier run really fragmented, as entries of an exclusion list."""

from collections.abc import Iterator
from dataclasses import dataclass

from scanpilot.analyzers.channels import ChannelMap
from scanpilot.journal.reader import Journal
from scanpilot.request import Request
from scanpilot.scan import Scan, to_mz
from scanpilot.selection.aim import aimed_at
from scanpilot.selection.targets import Target
from scanpilot.selection.verdicts import CandidateRecords


@dataclass(slots=True)
class LatestSurvey:
    candidates: CandidateRecords | None = None


def _precursor(scan: Scan, request: Request | None, candidates: CandidateRecords | None) -> Target | None:
    """Return what an MS2 scan was of: by its request, by the envelope that it aimed at, or as it says."""
    if request:
        return Target(None, request.mono_mass) if request.mono_mass else Target(request.isolation_mz, None)
    if not (scan.precursor and (stated_mz := scan.precursor.mz or scan.precursor.isolation_mz)):
        return None
    if candidates is not None:
        charge = candidates["charge"].astype(int)
        mono_mz = to_mz(candidates["mono_mass"], charge.clip(1), scan.polarity)
        aim = aimed_at(scan.precursor, mono_mz, charge, candidates["intensity"])
        if aim is not None and charge[aim]:
            return Target(None, float(candidates["mono_mass"][aim]))
    return Target(stated_mz, None, abs(scan.precursor.charge or 0))


def fragmented(journal: Journal, window_s: float) -> Iterator[Target]:
    """Yield an entry for each MS2 scan, whoever chose it. A request that no scan fulfilled gives none."""
    cycles = journal.cycles()
    cycle = next(cycles, None)
    waiting: dict[int, Request] = {}
    channels: ChannelMap[LatestSurvey] = ChannelMap()
    for scan_id, scan in journal.scans(with_points=False):
        while cycle and cycle.scan_id <= scan_id:
            waiting.update((request.id, request) for request in cycle.answer.requests)
            if cycle.scan_id == scan_id and cycle.candidates is not None:
                channels.find_or_make(scan, lambda _: LatestSurvey()).candidates = cycle.candidates
            cycle = next(cycles, None)
        if scan.ms_level != 2:
            continue
        parent = channels.parent_of(scan)
        request = waiting.pop(scan.request_id or 0, None)
        if target := _precursor(scan, request, parent.candidates if parent else None):
            start_s, end_s = scan.rt_s - window_s / 2, scan.rt_s + window_s / 2
            yield target._replace(polarity=scan.polarity, start_s=start_s, end_s=end_s)
