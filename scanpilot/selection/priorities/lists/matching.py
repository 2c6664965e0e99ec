"""The priority that matches a survey scan's envelopes to the inclusion and exclusion lists."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.alignment import DECOY_SHIFT_DA
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.analyzers.tracking import Records
from scanpilot.jit.kernels import kernel
from scanpilot.scan import Floats, Ints
from scanpilot.selection.candidates.survey import Survey
from scanpilot.selection.candidates.table import NO_LIST_ROW
from scanpilot.selection.candidates.verdicts import LIST_MATCH
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import Handler
from scanpilot.selection.priorities import Priority
from scanpilot.selection.priorities.lists.drift import Apexes, Drift, fits_ion
from scanpilot.selection.priorities.lists.targets import own_scan
from scanpilot.selection.priorities.mass_index import EntryIndex, first_from

# At most this many of one scan's matches are recorded for targets.tsv.
MAX_RECORDED = 4096
# An unresolved packet's top lies between its monoisotopic and its average m/z, which are 620 ppm apart.
PACKET_TOP_PPM = 310.0
# The charges that an unresolved peak may have, for an entry that gives a mass and no charge.
USUAL_CHARGES = (1, 2, 3)
# A time window is closing if it ends within this many cycles.
LAST_CYCLES = 1.5


class Lookup(NamedTuple):
    """A key for each envelope, on the lists' own scale of mass."""

    within: EntryIndex
    key: Floats
    charge: Ints  # 0 where it is not known
    is_by_mz: bool
    needs_stated_charge: bool = False


class ListTime(NamedTuple):
    """A survey scan, on the lists' own scale of time."""

    rt_s: float
    next_rt_s: float
    plain_rt_s: float  # without the correction for drift, on the `SteadyClock`
    near_s: float  # how far outside its window an entry still counts as seen
    polarity: int


@kernel
def _match(lookup: Lookup, tolerance: Tolerance, time: ListTime, table: Records, records: Records) -> int:
    """Mark the candidates that match, record as many pairs as fit, and return how many."""
    recorded = 0
    entries = lookup.within.entries
    for i, key in enumerate(lookup.key):
        lowest, highest = key - reach(tolerance, key), key + reach(tolerance, key)
        for at in range(first_from(lookup.within, lowest), len(entries)):
            entry = entries[at]
            if entry["key"] > highest:
                break
            outside_s = max(entry["start_s"] - time.rt_s, time.rt_s - entry["end_s"])
            # An exclusion also holds in its stated window, whatever the drift or a faulty timestamp says.
            if entry["excludes"] and entry["start_s"] <= time.plain_rt_s <= entry["end_s"]:
                outside_s = 0.0
            if entry["key"] < lowest or outside_s > time.near_s:
                continue
            if not fits_ion(entry, lookup.charge[i], time.polarity):
                continue
            if lookup.needs_stated_charge and entry["charge"] == 0:
                continue
            if recorded < len(records):
                records[recorded]["candidate"] = i
                records[recorded]["row"] = entry["row"]
                records[recorded]["in_window"] = outside_s <= 0
                recorded += 1
            if outside_s <= 0 and entry["excludes"]:
                table[i]["is_excluded"] = True
            elif outside_s <= 0 and entry["priority"] > table[i]["priority"]:
                table[i]["priority"] = entry["priority"]
                table[i]["list_row"] = entry["row"]
                table[i]["names_charge"] = lookup.is_by_mz or entry["charge"] != 0
                table[i]["window_closing"] = entry["end_s"] < time.next_rt_s
    return recorded


class Lists(Priority, Handler):
    state: Drift

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._lists = setup.lists
        self._settings = setup.method.lists
        self._stated_charges = set(setup.lists.by_mass.entries["charge"].tolist()) - {0}
        self.state = Drift(self._settings.max_drift_s)

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return len(setup.lists) > 0

    def on_run_end(self) -> dict[str, float]:
        return {"drift_ppm": self.state.offsets.ppm, "drift_s": self.state.offsets.seconds}

    def apply(self, context: Context) -> None:
        """Match a scan at its stated time.

        The journal gets every pair of a candidate and an entry, also just outside the entry's time window.
        """
        survey, table, drift = context.survey, context.table, self.state
        list_rt_s = survey.stated_rt_s - drift.offsets.seconds
        next_rt_s = list_rt_s + LAST_CYCLES * context.traces.cycle_s
        time = ListTime(
            list_rt_s, next_rt_s, survey.believed_rt_s, self._settings.max_drift_s, survey.found.polarity
        )
        records, recorded = np.empty(MAX_RECORDED, LIST_MATCH), 0
        for lookup in self._lookups(survey, drift) if survey.resolved else self._unresolved_lookups(survey):
            if len(lookup.within.entries):
                recorded += _match(lookup, survey.tolerance, time, table, records[recorded:])
        context.list_rt_s = list_rt_s
        context.list_matches = records[:recorded].copy()
        for row in (
            np.flatnonzero(table["list_row"] != NO_LIST_ROW).tolist() if self._lists.has_columns else ()
        ):
            if (columns := self._lists.included[table["list_row"][row]].columns) and (
                own := own_scan(columns)
            ):
                context.fragment_by(row, own)

    def _lookups(self, survey: Survey, drift: Drift) -> list[Lookup]:
        found, scale = survey.found, 1 + 1e-6 * drift.offsets.ppm
        return [
            Lookup(self._lists.by_mz, found.mono_mz / scale, found.charge, is_by_mz=True),
            Lookup(self._lists.by_mass, found.mono_mass / scale, found.charge, is_by_mz=False),
        ]

    def _unresolved_lookups(self, survey: Survey) -> list[Lookup]:
        """A peak of unknown charge fits an m/z of any charge, and a mass at each charge in turn."""
        found, scale = survey.found, 1 + 1e-6 * PACKET_TOP_PPM
        lookups = [
            Lookup(self._lists.by_mz, found.mono_mz / scale, np.zeros_like(found.charge), is_by_mz=True)
        ]
        for charge in sorted({*USUAL_CHARGES, *self._stated_charges}):
            masses = charge * found.mono_mass / scale
            is_unusual = charge not in USUAL_CHARGES
            lookups.append(
                Lookup(self._lists.by_mass, masses, np.full(len(found), charge), False, is_unusual)
            )
        return lookups

    def learn(self, context: Context) -> None:
        passed = np.flatnonzero(context.table["just_passed"])
        if not (self._settings.correct_drift and context.survey.resolved and len(passed)):
            return
        survey, found, traces, drift = context.survey, context.survey.found, context.traces, self.state
        charge = found.charge[passed]
        apex_rt_s = traces.tracks["apex_rt_s"][traces.row[passed]] + (survey.stated_rt_s - survey.rt_s)
        for index, key, decoy_shift in (
            (self._lists.by_mz, found.mono_mz[passed], DECOY_SHIFT_DA / charge),
            (self._lists.by_mass, found.mono_mass[passed], np.full(len(passed), DECOY_SHIFT_DA)),
        ):
            if len(index.entries):
                drift.learn(
                    index, Apexes(key, key + decoy_shift, charge, apex_rt_s, found.polarity), survey.tolerance
                )
