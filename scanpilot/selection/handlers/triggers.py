"""`[[triggers]]`: a further scan, if an MS2 scan shows certain fragments, or by its identification."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.method import MAX_CHARGE
from scanpilot.method.fragmentation import FragmentationSettings
from scanpilot.method.search import C_TERM, N_TERM, SearchSettings, Site, by_site, parse_modification
from scanpilot.method.triggers import OwnScan, Trigger
from scanpilot.request import Request
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, to_mz
from scanpilot.selection.candidates.table import NO_LIST_ROW
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import Awaiting, FragmentScan, Handler, Identification
from scanpilot.selection.handlers.follow_up import (
    as_request,
    can_isolate_fragments,
    of_fragment,
    of_precursor,
)
from scanpilot.selection.permitted import is_permitted
from scanpilot.selection.priorities import Priority
from scanpilot.selection.priorities.lists.targets import ScanColumns, Target, own_scan

# A loss from a precursor of unknown charge is sought at each of these.
USUAL_CHARGES = (2, 3)
# A loss may show best at one of the precursor's first isotopes.
LOSS_ISOTOPES = 3
# A scan is of a list entry if their precursors lie this close, or the second where the charge is unknown.
SAME_TARGET_MZ, UNRESOLVED_TARGET_MZ = 0.03, 0.7
SAME_FORM_MZ = 0.002
# A repeated scan ends once this many survey scans in a row lack its precursor.
MISSED_SURVEYS = 3
NAMED_IONS = 6
ENERGY_SETTINGS = ("activation", "energy", "stepped_energies")
SAME_MODIFICATION_DA = 0.001
# In ProForma: a residue with its modification, or that of a terminus.
MODIFIED = re.compile(r"(^|-|[A-Z])\[((?:[^][]|\[[^]]*\])*)\]")


class Action(NamedTuple):
    """A trigger that this instrument can follow."""

    trigger: Trigger
    name: str
    settings: FragmentationSettings


class Fired(NamedTuple):
    action: int
    request: Request
    precursor_mass: float | None


@dataclass(slots=True)
class Repeat:
    request: Request
    precursor_mass: float
    channel_number: int
    missed_surveys: int = 0


@dataclass(slots=True)
class Pending:
    awaiting_search: Awaiting[list[Fired]] = field(default_factory=Awaiting)
    repeats: list[Repeat] = field(default_factory=list)  # the one that has waited longest first


def _is_same_change(change: float | str, written: str) -> bool:
    if isinstance(change, str):
        return change.casefold() == written.casefold()
    return written[0] in "+-" and abs(float(written) - change) <= SAME_MODIFICATION_DA


def carries(proforma: str, modification: str, search: SearchSettings) -> bool:
    residues = MODIFIED.sub(r"\1", proforma).strip("-")
    for before, written in MODIFIED.findall(proforma):
        sites = [
            site for site, change in parse_modification(modification) if _is_same_change(change, written)
        ]
        terminus = {"": N_TERM, "-": C_TERM}.get(before)
        if not (terminus and sites):
            if Site(residue=before) in sites:
                return True
            continue
        # Unless the search was asked for it there, it is a residue's that Unimod has only at a terminus.
        is_residues = not any(
            site.terminus and _is_same_change(change, written)
            for site, change in by_site(search.fixed + search.variable)
        )
        residue = residues[0 if terminus == N_TERM else -1]
        if any(
            (site.terminus.endswith(terminus) if site.terminus else is_residues)
            and site.residue in ("", residue)
            for site in sites
        ):
            return True
    return False


def _losses_mz(loss_da: float, parent: Request) -> list[float]:
    if not (parent.charge and parent.mono_mass):
        return [
            parent.isolation_mz - loss_da / charge
            for charge in ([parent.charge] if parent.charge else USUAL_CHARGES)
        ]
    mono_mz = float(to_mz(parent.mono_mass - loss_da, parent.charge, parent.polarity))
    return [mono_mz + isotope * ISOTOPE_STEP_DA / parent.charge for isotope in range(LOSS_ISOTOPES)]


def shown_ions(trigger: Trigger, sought: list[list[float]], peaks: Peaks, is_ion_trap: bool) -> list[float]:
    """Return the m/z of each sought ion that shows, the tallest first. Each may lie in several places."""
    mz, heights = peaks
    if not len(mz):
        return []
    least = trigger.min_relative_height * heights.max()
    if trigger.top_peaks and trigger.top_peaks < len(heights):
        least = max(least, np.partition(heights, -trigger.top_peaks)[-trigger.top_peaks])
    tall = np.flatnonzero(heights >= least)
    places: Floats = np.array([place for each in sought for place in each])
    reach = trigger.ion_trap_tolerance_mz if is_ion_trap else 1e-6 * trigger.tolerance_ppm * places
    bounds = zip(*(mz[tall].searchsorted(places + sign * reach).tolist() for sign in (-1, 1)), strict=True)
    shown = set()
    for each in sought:
        if near := [peak for first, end in islice(bounds, len(each)) for peak in tall[first:end].tolist()]:
            shown.add(max(near, key=heights.item))
    return [mz.item(peak) for peak in sorted(shown, key=lambda peak: (-heights.item(peak), peak))]


class Triggers(Priority, Handler):
    state: Pending

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.state = Pending()
        self._actions: list[Action] = []
        self._unmet: list[str] = []
        self._choose_actions()
        self._targets = self._without_light_forms(
            [each for each in setup.lists.included if each.columns and each.precursor_mz]
        )
        self._targets_mz = np.array([each.precursor_mz for each in self._targets], float)
        self._standards = {each for each in self._targets if each.columns and each.columns.fragments_mz}

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return bool(setup.method.triggers)

    def _choose_actions(self) -> None:
        limits, is_served = self.setup.limits, False
        for number, trigger in enumerate(self.setup.method.triggers, 1):
            if trigger.fallback and is_served:
                continue
            if trigger.fallback:
                self._unmet.pop()
            name, settings = trigger.name or f"trigger {number}", self.setup.fragmentation.under(trigger)
            kind = "ms3" if trigger.isolate == "fragment" else "ms2"
            if (
                is_served := limits.takes_follow_ups
                and limits.acquires(kind)
                and limits.has(settings.activation)
            ):
                self._actions.append(Action(trigger, name, settings))
            else:
                scans = f"{settings.activation} {kind.upper()} scans"
                self._unmet.append(f"the instrument takes no triggered {scans}, so '{name}' has no effect")

    def _without_light_forms(self, targets: list[Target]) -> list[Target]:
        """A transition list may have rows for both forms. The one at a standard's offset is no standard."""
        offsets_mz = np.sort(
            [
                (each.precursor_mz or 0.0) + offset_da / each.charge
                for action in self._actions
                for each in targets
                if action.trigger.target_fragments
                and each.charge
                and (offset_da := _offset_da(action.trigger, each))
            ]
        )
        mz = np.array([each.precursor_mz for each in targets], float)
        first, end = (offsets_mz.searchsorted(mz + sign * SAME_FORM_MZ) for sign in (-1, 1))
        return list(compress(targets, first == end))

    def unmet_settings(self) -> Iterable[str]:
        yield from self._unmet
        for action in self._actions:
            if action.trigger.target_fragments and not self._standards:
                yield f"'{action.name}' has no effect, since no inclusion list has a column of product m/z"
            if lacking := [each.label for each in self._targets if _offset_da(action.trigger, each) is None]:
                yield (
                    f"'{action.name}' knows no offset for '{lacking[0]}' (entries: {len(lacking)}): "
                    "give the list a column of sequences, or one headed Offset"
                )

    def _target_of(self, parent: Request) -> Target | None:
        if not self._targets:
            return None
        precursor_mz, reach_mz = parent.isolation_mz, UNRESOLVED_TARGET_MZ
        if parent.charge and parent.mono_mass:
            precursor_mz = float(to_mz(parent.mono_mass, parent.charge, parent.polarity))
            reach_mz = SAME_TARGET_MZ
        apart_mz = np.abs(self._targets_mz - precursor_mz)
        near = [self._targets[at] for at in sorted(np.flatnonzero(apart_mz <= reach_mz), key=apart_mz.item)]
        fitting = [
            each for each in near if not (each.charge and parent.charge) or each.charge == parent.charge
        ]
        return next((each for each in fitting if each.label == parent.target), next(iter(fitting), None))

    def _request(self, action: Action, event: FragmentScan, parent: Request, peaks: Peaks) -> Request | None:
        """Return the trigger's scan, if all of its conditions but those of the search are met."""
        trigger, target, shown = action.trigger, self._target_of(parent), []
        if target:
            parent = replace(parent, charge=parent.charge or target.charge or None, target=target.label)
        if not (trigger.min_charge or 0) <= (parent.charge or 0) <= (trigger.max_charge or MAX_CHARGE):
            return None
        if trigger.has_fragment_condition:
            own_mz = (
                target.columns.fragments_mz if trigger.target_fragments and target and target.columns else ()
            )
            sought = [
                *([mz] for mz in (*trigger.ions, *own_mz)),
                *(_losses_mz(each, parent) for each in trigger.losses),
            ]
            shown = shown_ions(trigger, sought, peaks, event.scan.analyzer == "ion_trap")
            if len(shown) < trigger.min_matched:
                return None
        cause = ", ".join(f"{mz:.4f}" for mz in shown[:NAMED_IONS])
        parent = replace(parent, trigger=f"{action.name}: m/z {cause}" if cause else action.name)
        if trigger.isolate == "fragment":
            is_possible = can_isolate_fragments(event.scan, parent)
            return (
                of_fragment(parent, action.settings, trigger.isolation_width, shown[0])
                if is_possible
                else None
            )
        if (offset_da := _offset_da(trigger, target)) is None:
            return None
        settings = action.settings
        if target and target.columns and trigger.changes.keys().isdisjoint(ENERGY_SETTINGS):
            # The fragments of a standard and its light form compare only at one energy.
            own = own_scan(ScanColumns(target.columns.energies)) or OwnScan()
            settings = self.setup.fragmentation.under(trigger.model_copy(update=own.changes))
        return of_precursor(parent, settings, trigger.isolation_width, offset_da)

    def on_ms2(self, event: FragmentScan) -> Iterable[Request]:
        parent = event.request or as_request(event.scan, self.setup.method)
        if event.is_follow_up or not parent:
            return ()
        peaks = Peaks(*centroids(event.scan, self.setup.method.peaks))
        fired = [
            Fired(number, request, parent.mono_mass)
            for number, action in enumerate(self._actions)
            if (request := self._request(action, event, parent, peaks))
            and is_permitted(self.setup, request, event.scan.rt_s)
        ]
        if later := [each for each in fired if self._actions[each.action].trigger.needs_search]:
            self.state.awaiting_search.add(event.scan.index, later)
        return list(self._released(event, [each for each in fired if each not in later]))

    def on_identification(self, event: Identification) -> Iterable[Request]:
        annotation, met = event.annotation, []
        for fired in self.state.awaiting_search.find(annotation.scan_index) or ():
            trigger = self._actions[fired.action].trigger
            peptides = [each.proforma for each in annotation.matches if each.accepted]
            if trigger.modification:
                peptides = [
                    each for each in peptides if carries(each, trigger.modification, self.setup.method.search)
                ]
            if bool(peptides) if trigger.modification else annotation.accepted == trigger.identified:
                outcome = next(iter(peptides), annotation.protein) if annotation.accepted else "unidentified"
                met.append(
                    fired._replace(
                        request=replace(fired.request, trigger=f"{fired.request.trigger}; {outcome}")
                    )
                )
        return list(self._released(event.of, met))

    def _released(self, event: FragmentScan, fired: list[Fired]) -> Iterator[Request]:
        """A scan that is being repeated already is not added again."""
        for action, request, mass in fired:
            if self._actions[action].trigger.repeat and mass and event.channel_number is not None:
                if any(_is_same_scan(each.request, request) for each in self.state.repeats):
                    continue
                self.state.repeats.append(Repeat(request, mass, event.channel_number))
            yield request

    def apply(self, context: Context) -> None:
        self._repeat(context)
        if any(each.trigger.target_fragments and each.trigger.repeat for each in self._actions):
            self._keep_trying_standards(context)

    def _keep_trying_standards(self, context: Context) -> None:
        """Until its fragments confirm it, a standard is scanned in each cycle, lest its rise be missed."""
        table, traces = context.table, context.traces
        confirmed = {each.request.target for each in self.state.repeats}
        for row in np.flatnonzero(table["list_row"] != NO_LIST_ROW).tolist():
            target = self.setup.lists.included[table["list_row"][row]]
            if target in self._standards and target.label not in confirmed:
                state = traces.states[traces.row[row]]
                state["listed_attempts"] = state["listed_intensity"] = 0

    def _repeat(self, context: Context) -> None:
        due = [each for each in self.state.repeats if each.channel_number == context.channel.number]
        masses, tolerance, limits = context.table["mono_mass"], context.survey.tolerance, self.setup.limits
        for repeat in due:
            is_seen = (np.abs(masses - repeat.precursor_mass) <= tolerance.at(repeat.precursor_mass)).any()
            repeat.missed_surveys = 0 if is_seen else repeat.missed_surveys + 1
        share = self.setup.method.selection.max_triggered_share
        eluting = [
            each for each in due if each.missed_surveys < MISSED_SURVEYS and limits.allows(each.request)
        ]
        served = [
            each
            for each in eluting[: max(int(share * context.slots.in_cycle), 1)]
            if context.request(limits.request_within(each.request))
        ]
        others = [each for each in self.state.repeats if each.channel_number != context.channel.number]
        self.state.repeats = [*others, *eluting[len(served) :], *served]


def _is_same_scan(request: Request, other: Request) -> bool:
    is_alike = (request.charge, request.activation, request.faims_cv) == (
        other.charge,
        other.activation,
        other.faims_cv,
    )
    return is_alike and abs((request.mono_mass or 0.0) - (other.mono_mass or 0.0)) <= SAME_TARGET_MZ


def _offset_da(trigger: Trigger, target: Target | None) -> float | None:
    """Return None if the offset is to go by a last residue, and there is none that has one."""
    columns = (target and target.columns) or ScanColumns()
    takes_offset = trigger.target_fragments or trigger.offset_da or trigger.offsets_by_residue
    if takes_offset and columns.offset_da is not None:
        return columns.offset_da
    if not trigger.offsets_by_residue:
        return trigger.offset_da
    # Skyline writes PEPTIDEK[+8.0] and PEPTIDEK (heavy), and Spectronaut _PEPTIDEK_.2.
    residues = re.sub(r"\[[^]]*\]|\([^)]*\)|[^A-Z]", "", columns.sequence)
    return trigger.residue_offsets_da.get(residues[-1:], trigger.offset_da or None)
