"""Telling the scans with which an instrument follows up another, as EThcD after HCD, from a new choice."""

from dataclasses import dataclass, field
from typing import NamedTuple

from scanpilot.scan import Scan

# A follow-up has the same window, to this much, and comes within this long.
SAME_MZ, WITHIN_S = 0.02, 4.0
REMEMBERED_SCANS = 64


class Fragmented(NamedTuple):
    scan_index: int
    rt_s: float
    center_mz: float


@dataclass(slots=True)
class RecentScans:
    """The latest MS2 scans that followed no other, by their activation."""

    by_activation: dict[str, list[Fragmented]] = field(default_factory=dict)

    def followed_by(self, scan: Fragmented, activation: str | None) -> int | None:
        """Take an MS2 scan, and return the index of the one that it follows up, if any."""
        if not (activation and scan.center_mz):
            return None
        others = (
            each for other, recent in self.by_activation.items() if other != activation for each in recent
        )
        for earlier in others:
            if (
                abs(earlier.center_mz - scan.center_mz) <= SAME_MZ
                and 0 <= scan.rt_s - earlier.rt_s <= WITHIN_S
            ):
                return earlier.scan_index
        recent = self.by_activation.setdefault(activation, [])
        recent.insert(0, scan)
        del recent[REMEMBERED_SCANS:]
        return None

    def followed_by_scan(self, scan: Scan) -> int | None:
        if not (scan.ms_level == 2 and scan.precursor):
            return None
        fragmented = Fragmented(int(scan.index), float(scan.rt_s), float(scan.precursor.center_mz or 0.0))
        return self.followed_by(fragmented, scan.precursor.activation)
