"""What priorities and the strategy are given for one survey scan."""

from dataclasses import dataclass, field

from scanpilot.analyzers.tracking import Records
from scanpilot.method.triggers import OwnScan
from scanpilot.request import Request
from scanpilot.scan import Floats, Scan
from scanpilot.selection.budget import Plan
from scanpilot.selection.candidates.elution import Traces
from scanpilot.selection.candidates.survey import Survey
from scanpilot.selection.candidates.table import Workspace
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.state.capacity import Slots
from scanpilot.selection.state.channels import ChannelMemory

# A factor on a candidate's gain below this is reported as the reason for not selecting it.
TELLING_WANTED = 0.5


@dataclass(slots=True)
class Context:
    """`table` has a CANDIDATE_ROW for each of the survey scan's envelopes, in their order."""

    scan: Scan
    survey: Survey
    channel: ChannelMemory
    slots: Slots
    plan: Plan
    table: Records
    workspace: Workspace
    has_priorities: bool = False  # whether any candidate has a `priority`
    is_first_part: bool = False  # of an answer in two parts, so that the strategy rates this scan again
    own_settings: dict[OwnScan, int] = field(default_factory=dict)  # numbered in their order
    fixed_requests: list[Request] = field(default_factory=list)
    list_rt_s: float = 0.0  # the scan's time as the lists count it, with their drift allowed for
    # For the answer and the journal.
    list_matches: Records | None = None
    cuts: list[str] = field(default_factory=list)
    fault: str = ""

    @property
    def traces(self) -> Traces:
        return self.channel.elution.traces

    def weigh(self, factors: Floats, reason: Verdict) -> None:
        """Multiply each candidate's expected gain, and record the reason in case that loses it a slot."""
        self.table["wanted"] *= factors
        self.table["if_unwanted"][factors < TELLING_WANTED] = reason

    def fragment_by(self, row: int, changes: OwnScan) -> None:
        """Lay some settings over those that the method gives a candidate."""
        self.table["own_settings"][row] = self.own_settings.setdefault(changes, len(self.own_settings))

    def request(self, request: Request) -> bool:
        """Add an MS2 scan that needs no candidate, ahead of all others. Return whether a slot was free."""
        if not self.slots.in_cycle:
            return False
        self.slots = self.slots._replace(in_cycle=self.slots.in_cycle - 1)
        self.fixed_requests.append(request)
        return True
