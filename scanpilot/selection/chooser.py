"""From a survey scan's envelopes to those that get the slots: filter, rate, rank."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.method import Method
from scanpilot.scan import Floats, Ints
from scanpilot.selection.budget import Plan
from scanpilot.selection.channel import ChannelMemory
from scanpilot.selection.crosscheck import DISAGREEMENT_ODDS, CrossCheck, SecondOpinion
from scanpilot.selection.filters import Filters
from scanpilot.selection.fragmentation import Fragmentation
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.matching import Matches
from scanpilot.selection.plugin import Plugin, PluginError
from scanpilot.selection.ranking import CandidateTable, rank, shortlist
from scanpilot.selection.requests import Choice
from scanpilot.selection.slots import Slots
from scanpilot.selection.strategy import Catch, Offer, Rating, Survey
from scanpilot.selection.verdicts import CANDIDATE, Verdict

# The Fourier check covers this many candidates beyond the slots, to replace those that it marks down.
RESERVES = 4


class Rated(NamedTuple):
    table: CandidateTable
    rating: Rating
    list_rows: Ints
    listed_as: Ints
    fragmentation: Ints
    slots: int
    fault: PluginError | None


@kernel
def _bring_within(center_mz: Floats, lowest_mz: float, highest_mz: float) -> None:
    for i in range(len(center_mz)):
        center_mz[i] = min(max(center_mz[i], lowest_mz), highest_mz)


class Chooser:
    def __init__(self, method: Method, limits: InstrumentLimits, variant_names: tuple[str, ...]) -> None:
        self.fragmentation = Fragmentation(method, limits)
        self._limits = limits
        self._filters = Filters(method, variant_names, limits)
        self._cross_check = CrossCheck(method.detector)
        strategy = method.selection.strategy
        self._plugin = Plugin(strategy) if ":" in strategy else None

    def rate(
        self,
        channel: ChannelMemory,
        survey: Survey,
        matches: Matches,
        wanted: Floats | None,
        slots: Slots,
        plan: Plan,
    ) -> Rated:
        found = survey.found
        fragmentation = self.fragmentation.of(survey)
        verdict, allowed, listed_as = self._filters.apply(
            survey, self.fragmentation.is_possible[fragmentation], matches
        )
        offer = Offer(
            allowed=allowed,
            wanted=np.ones(len(found)) if wanted is None else wanted,
            listed_as=listed_as,
            last_chance=matches.last_chance,
            slots=slots.total,
            max_slots_per_scan=slots.max_per_scan,
            may_place_windows=plan.place_windows,
        )
        rating, fault = channel.strategy.rate(survey, offer, channel.tries.rows), None
        # The tallest isotope is within reach, so a window that was moved beyond it still holds that isotope.
        _bring_within(rating.windows.center_mz, float(self._limits.min_mz), float(self._limits.max_mz))
        if self._plugin and survey.resolved and plan.plugin:
            try:
                rating = self._plugin.rate(channel, survey, rating, plan.has_deadline)
            except PluginError as error:
                fault = error
        if wanted is not None:
            rating.if_left[(wanted < 0.5) & (rating.if_left == Verdict.NO_SLOT.value)] = Verdict.CLOSED.value
        table = CandidateTable(
            mono_mass=found.mono_mass,
            charge=found.charge if survey.resolved else np.zeros_like(found.charge),
            intensity=found.intensity,
            confidence=found.confidence,
            feature=channel.feature_numbers(survey.traces),
            priority=matches.priority,
            verdict=verdict,
            score=rating.score,
            slots=rating.slots,
            purity=rating.windows.purity,
            if_taken=rating.if_taken,
            if_left=rating.if_left,
        )
        return Rated(table, rating, matches.row, listed_as, fragmentation, slots.total, fault)

    def choose(self, channel: ChannelMemory, survey: Survey, rated: Rated, plan: Plan) -> Choice:
        found, table, strategy = survey.found, rated.table, channel.strategy
        checks_charge = plan.fourier and survey.resolved
        reranks = checks_charge and strategy.weighs_confidence and not self._plugin and rated.slots > 0
        group = survey.traces.row if strategy.one_charge_per_mass else np.arange(len(found))
        best = shortlist(table, group, rated.slots + RESERVES if reranks else rated.slots)
        if checks_charge:
            opinion = self._cross_check.of(survey.peaks, found, best, survey.tolerance)
        else:
            opinion = SecondOpinion(
                np.zeros(len(best), np.int64), np.zeros(len(best)), found.confidence[best]
            )
        if reranks:
            table.score[best[opinion.charge != found.charge[best]]] *= DISAGREEMENT_ODDS
        needs_zoom = not survey.resolved and self._limits.has_room_for_zoom
        max_scans = self._limits.max_requests // 2 if needs_zoom else self._limits.max_requests
        catch = rated.rating.catch or Catch.singly(rated.rating.windows)
        records = np.empty(len(found), CANDIDATE)
        return Choice(
            found=found,
            rating=rated.rating,
            ranking=rank(table, best, catch, rated.slots, max_scans, records),
            catch=catch,
            opinion=opinion,
            records=records,
            list_rows=rated.list_rows,
            listed_as=rated.listed_as,
            fragmentation=rated.fragmentation,
        )

    def withheld(self, table: CandidateTable) -> str:
        """Say so if candidates were passed over for want of an activation."""
        missing = self.fragmentation.missing_activations
        if missing and (table.verdict == Verdict.NO_ACTIVATION).any():
            return f"candidates were withheld: the instrument has no {' or '.join(missing)}"
        return ""
