"""What priorities and the strategy are given for one survey scan."""

from dataclasses import dataclass, field

from scanpilot.analyzers.tracking import Records
from scanpilot.method import Rule
from scanpilot.scan import Floats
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

    survey: Survey
    channel: ChannelMemory
    slots: Slots
    plan: Plan
    table: Records
    workspace: Workspace
    has_priorities: bool = False  # whether any candidate has a `priority`
    own_rules: list[Rule] = field(default_factory=list)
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

    def fragment_by(self, row: int, rule: Rule) -> None:
        """Lay a rule's settings over those that the method gives a candidate. Its limits are not read."""
        if rule not in self.own_rules:
            self.own_rules.append(rule)
        self.table["own_rule"][row] = self.own_rules.index(rule)
