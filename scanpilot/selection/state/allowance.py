"""The bound on triggered scans: a token bucket, which each other MS2 scan adds to."""

from dataclasses import dataclass

from scanpilot.method.selection import SelectionSettings


@dataclass(slots=True)
class Allowance:
    owed: float = 0.0  # the triggered scans that other scans have yet to make up for
    granted: int = 0
    denied: int = 0

    def note_other_scan(self, settings: SelectionSettings) -> None:
        share = settings.max_triggered_share
        self.owed = max(self.owed - share / (1 - share), 0.0)

    def grant(self, settings: SelectionSettings, cycle_slots: int) -> bool:
        """No burst is longer than the share of one cycle, but there is always one scan."""
        is_granted = self.owed + 1 <= max(settings.max_triggered_share * cycle_slots, 1.0) + 1e-9
        self.owed += is_granted
        self.granted += is_granted
        self.denied += not is_granted
        return is_granted
