"""From a survey scan's envelopes to those that get the slots: filter, rate, rank."""

from typing import NamedTuple

import numpy as np

from scanpilot.method import Method
from scanpilot.scan import Floats, Ints
from scanpilot.selection.budget import Plan
from scanpilot.selection.channel import ChannelMemory
from scanpilot.selection.crosscheck import CrossCheck, SecondOpinion
from scanpilot.selection.filters import Filters
from scanpilot.selection.fragmentation import Fragmentation
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.matching import Matches
from scanpilot.selection.plugin import Plugin, PluginError
from scanpilot.selection.ranking import CandidateTable, candidate_records, fill_slots, shortlist
from scanpilot.selection.requests import Choice
from scanpilot.selection.slots import Slots
from scanpilot.selection.strategy import Catch, Offer, Rating, Survey
from scanpilot.selection.tries import LISTED_COUNTS, UNLISTED
from scanpilot.selection.verdicts import Verdict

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


def _catch_of(chosen: Ints, rating: Rating) -> Catch:
    """Return what the chosen windows are meant to catch, in their order."""
    if rating.catch is None:
        windows = rating.windows
        return Catch(chosen, chosen, windows.purity[chosen], windows.signal[chosen], np.zeros(len(chosen)))
    _, rows = np.nonzero(chosen[:, None] == rating.catch.lead)
    return Catch._make(values[rows] for values in rating.catch)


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
        wanted: Floats,
        slots: Slots,
        plan: Plan,
    ) -> Rated:
        found = survey.found
        fragmentation = self.fragmentation.of(survey)
        verdict = self._filters.apply(survey, self.fragmentation.is_possible[fragmentation], matches)
        is_identified = survey.traces.states["identified"][survey.traces.row]
        verdict[is_identified & (verdict == Verdict.OPEN.value)] = Verdict.IDENTIFIED.value
        listed_charge = np.where(matches.names_charge, found.charge.clip(max=LISTED_COUNTS - 1), 0)
        listed_as = np.where(matches.row >= 0, listed_charge, UNLISTED)
        offer = Offer(
            allowed=verdict == Verdict.OPEN.value,
            wanted=wanted,
            listed_as=listed_as,
            last_chance=matches.last_chance,
            slots=slots.total,
            max_slots_per_scan=slots.max_per_scan,
            may_place_windows=plan.place_windows,
        )
        rating, fault = channel.strategy.rate(survey, offer, channel.tries.rows), None
        # The tallest isotope is within reach, so a window that was moved beyond it still holds that isotope.
        rating.windows.center_mz.clip(self._limits.min_mz, self._limits.max_mz, out=rating.windows.center_mz)
        if self._plugin and survey.resolved and plan.plugin:
            try:
                rating = self._plugin.rate(channel, survey, rating, plan.has_deadline)
            except PluginError as error:
                fault = error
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
            opinion = self._cross_check.of(survey, best)
        else:
            opinion = SecondOpinion(
                np.zeros(len(best), np.int64), np.zeros(len(best)), found.confidence[best]
            )
        if reranks:
            table.score[best] *= opinion.confidence / found.confidence[best]
        needs_zoom = not survey.resolved and self._limits.has_room_for_zoom
        max_scans = self._limits.max_requests // 2 if needs_zoom else self._limits.max_requests
        order = fill_slots(table, best, rated.slots, max_scans)
        chosen = best[order]
        records = candidate_records(table, chosen)
        catch = _catch_of(chosen, rated.rating)
        shared = catch.envelope[catch.envelope != catch.lead]
        records["verdict"][shared[~np.isin(shared, chosen)]] = Verdict.SHARED
        return Choice(
            found=found,
            rating=rated.rating,
            chosen=chosen,
            catch=catch,
            opinion=SecondOpinion._make(values[order] for values in opinion),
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
