"""From a survey scan's envelopes to the chosen ones: track, prioritise, filter, rate, check, rank."""

from collections.abc import Callable, Sequence

import numpy as np

from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Records
from scanpilot.jit.kernels import kernel
from scanpilot.scan import Ints, Scan
from scanpilot.selection.budget import Plan
from scanpilot.selection.candidates.charge_check import CHECKED, ChargeCheck
from scanpilot.selection.candidates.choice import Choice
from scanpilot.selection.candidates.elution import Followed, follow
from scanpilot.selection.candidates.filters import criteria_of, screen
from scanpilot.selection.candidates.isolation import center_window
from scanpilot.selection.candidates.ranking import rank, shortlist
from scanpilot.selection.candidates.survey import PlainSurvey, Survey
from scanpilot.selection.candidates.table import FIRST_CANDIDATES, NO_SETTINGS, tabulate, workspace_for
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.priorities import Priority
from scanpilot.selection.state.capacity import Slots
from scanpilot.selection.state.channels import ChannelMemory
from scanpilot.selection.strategies import Strategy, strategy_of
from scanpilot.selection.strategies.topn import TopN

# The Fourier check covers this many candidates beyond the slots, to replace those that it marks down.
RESERVES = 4
UNCHECKED = np.empty(0, CHECKED)


@kernel
def _track(elution: Followed, survey: PlainSurvey, usual_fragmentation: int, table: Records) -> None:
    tabulate(survey, usual_fragmentation, table)
    follow(elution, survey, table)


@kernel
def _center(peaks: Peaks, table: Records, row: int, tolerance: Tolerance, width_mz: float) -> None:
    center_window(peaks, table[row], tolerance, width_mz)
    table[row]["companions"] = 0


class Pipeline:
    def __init__(self, setup: Setup, variant_names: tuple[str, ...], priorities: Sequence[Priority]) -> None:
        method, self._limits = setup.method, setup.limits
        self._fragmentation = setup.fragmentation
        self._priorities = priorities
        self._criteria = criteria_of(method, variant_names, setup.limits, self._fragmentation.is_possible)
        # Without isotopes, nothing but height is known of a candidate.
        self._strategies: dict[bool, Strategy] = {True: strategy_of(setup), False: TopN(setup)}
        self.gains_from_parts = self._strategies[True].is_slower_for_more_slots
        self._charge_check = ChargeCheck(method.detector)
        self._max_slots_per_scan = method.smart.max_slots_per_scan
        self._workspace = workspace_for(FIRST_CANDIDATES, self._max_slots_per_scan)

    def prioritise(
        self, scan: Scan, survey: Survey, channel: ChannelMemory, slots: Slots, plan: Plan
    ) -> Context:
        count = len(survey.found)
        if count > len(self._workspace.table):
            self._workspace = workspace_for(2 * count, self._max_slots_per_scan)
        context = Context(scan, survey, channel, slots, plan, self._workspace.table[:count], self._workspace)
        channel.elution.reserve(count)
        _track(channel.elution.followed, survey.plain(), self._fragmentation.usual, context.table)
        for priority in self._priorities:
            priority.apply(context)
        self._fragmentation.apply_rules(survey, context.table)
        context.has_priorities = screen(context.traces, self._criteria, context.table)
        return context

    def choose(self, context: Context, end_stage: Callable[[str], None] = lambda _: None) -> Choice:
        self._strategies[context.survey.resolved].rate(context)
        end_stage("rate")
        choice = self._rank(context)
        end_stage("choose")
        return choice

    def _rank(self, context: Context) -> Choice:
        survey, table, workspace, slots = (
            context.survey,
            context.table,
            context.workspace,
            context.slots.in_cycle,
        )
        strategy, checks_charge = self._strategies[survey.resolved], context.plan.fourier and survey.resolved
        reranks = checks_charge and strategy.heeds_charge_check and slots > 0
        best = workspace.shortlist[: slots + (RESERVES if reranks else 0)]
        best = best[: shortlist(table, strategy.one_charge_per_mass, workspace.scratch.by_group, best)]
        checked = UNCHECKED
        if checks_charge:
            checked = self._charge_check.of(survey.peaks, survey.found, best, survey.tolerance)
        needs_zoom = not survey.resolved and self._limits.allows_zoom
        max_scans = (self._limits.max_requests - len(context.fixed_requests)) // (2 if needs_zoom else 1)
        count = rank(table, best, checked, reranks, slots, max_scans, workspace.scratch.spare)
        if context.own_settings:
            self._use_own_widths(context, best[:count])
        return Choice(table, best[:count], workspace.companions)

    def _use_own_widths(self, context: Context, chosen: Ints) -> None:
        own_settings, survey = list(context.own_settings), context.survey
        for row in chosen.tolist():
            number = context.table["own_settings"][row]
            if number != NO_SETTINGS and (width_mz := own_settings[number].isolation_width):
                _center(
                    survey.peaks, context.table, row, survey.tolerance, self._limits.width_within(width_mz)
                )

    def withheld(self, table: Records) -> str:
        """Return a notice if candidates were passed over because the instrument lacks their activation."""
        missing = self._fragmentation.missing_activations
        if missing and (table["verdict"] == Verdict.NO_ACTIVATION).any():
            return f"candidates were withheld: the instrument has no {' or '.join(missing)}"
        return ""
