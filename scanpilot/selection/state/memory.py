"""All that the engine itself has learned of a run. Priorities and handlers keep their own state."""

from dataclasses import dataclass, field
from statistics import median

from scanpilot.analyzers.envelopes.run_evidence import RunEvidence
from scanpilot.analyzers.identifiability import IdentificationModel
from scanpilot.analyzers.precursor.follow_ups import RecentScans
from scanpilot.selection.candidates.elution import FWHM_PER_SD
from scanpilot.selection.state.allowance import Allowance
from scanpilot.selection.state.capacity import Capacity
from scanpilot.selection.state.channels import Channels
from scanpilot.selection.state.clock import SteadyClock
from scanpilot.selection.state.ledger import Ledger


@dataclass
class Memory:
    model: IdentificationModel
    evidence: RunEvidence
    clock: SteadyClock = field(default_factory=SteadyClock)
    channels: Channels = field(default_factory=Channels)
    ledger: Ledger = field(default_factory=Ledger)
    capacity: Capacity = field(default_factory=Capacity)
    allowance: Allowance = field(default_factory=Allowance)
    instruments_scans: RecentScans = field(default_factory=RecentScans)
    next_request_id: int = 1

    def learned(self) -> dict[str, float]:
        values: dict[str, float] = {}
        if channels := self.channels.all():
            values["peak_width_s"] = FWHM_PER_SD * median(channel.elution.traces.sd_s for channel in channels)
        if self.capacity.slots_per_cycle is not None:
            values["slots_per_cycle"] = self.capacity.slots_per_cycle
        if self.allowance.granted:
            values["triggered_requests"] = self.allowance.granted
            values["triggers_over_share"] = self.allowance.denied
        return values
