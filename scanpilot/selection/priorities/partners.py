"""Labelled partners: the light and heavy forms of a peptide count as one feature, and the better is taken."""

from dataclasses import dataclass, field

import numpy as np

from scanpilot.analyzers.alignment import Features, pairs_by_mass
from scanpilot.analyzers.tracking import Records
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.candidates.elution import Traces
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.priorities import Priority

# Two masses of one scan share its calibration, so they agree to this share of the tolerance between scans.
TOLERANCE_SHARE = 0.5
# Partners' heights differ by at most this factor, and from scan to scan their ratio by the second.
GREATEST_RATIO, GREATEST_RATIO_CHANGE = 20.0, 2.0
# An attempt at a partner that is weaker than this share does not stand for the taller one.
LEAST_STAND_IN_SHARE = 0.5
REMEMBERED = 4096


def partner_rows(
    table: Records, traces: Traces, differences_da: Floats, reach_ppm: float
) -> tuple[Ints, Ints]:
    """Return the rows of the lighter and the heavier member of each co-eluting pair."""
    order = np.flatnonzero(table["known_charge"] > 0)
    order = order[np.argsort(table["mono_mass"][order], kind="stable")]
    mass = table["mono_mass"][order]
    shifted = (mass + differences_da[:, None]).ravel()
    pairs = pairs_by_mass(Features(shifted, shifted), Features(mass, mass), reach_ppm)
    light, heavy = order[pairs.feature % max(len(order), 1)], order[pairs.reference]
    now, before = (
        traces.tracks[name][traces.row[: len(table)]] for name in ("intensity", "previous_intensity")
    )
    log_ratio = np.log(now[light] / now[heavy])
    was_seen = traces.tracks["detections"][traces.row[: len(table)]] > 1
    has_history = was_seen[light] & was_seen[heavy]
    with np.errstate(divide="ignore", invalid="ignore"):
        has_changed = np.abs(log_ratio - np.log(before[light] / before[heavy])) > np.log(
            GREATEST_RATIO_CHANGE
        )
    is_pair = (table["charge"][light] == table["charge"][heavy]) & ~(has_history & has_changed)
    is_pair &= np.abs(log_ratio) <= np.log(GREATEST_RATIO)
    return light[is_pair], heavy[is_pair]


@dataclass(slots=True)
class StandIns:
    """For each feature that a partner stands for: that partner's row among the tracks, and its state's id."""

    by_feature: dict[int, tuple[int, int]] = field(default_factory=dict)


class Partners(Priority):
    state: StandIns

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.state = StandIns()
        self._differences_da = np.array(setup.method.partners.differences_da)

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return bool(setup.method.partners.shifts_da)

    def apply(self, context: Context) -> None:
        table, traces = context.table, context.traces
        light, heavy = partner_rows(
            table, traces, self._differences_da, TOLERANCE_SHARE * context.survey.tolerance.ppm
        )
        # A listed ion is wanted for itself, and an excluded one cannot stand for another.
        is_free = (table["priority"] == 0) & ~table["is_excluded"]
        both = is_free[light] & is_free[heavy]
        light, heavy = light[both], heavy[both]
        self._note_stand_ins(table, traces, np.append(light, heavy), np.append(heavy, light))
        context.weigh(np.where(is_free & self._has_stand_in(table, traces), 0.0, 1.0), Verdict.PARTNER)
        # Within a cycle, strategies take one candidate of each group. Twice joins a triplet's ends.
        joined = np.arange(len(table))
        for _ in range(2):
            groups = table["group"][light], table["group"][heavy]
            lower = np.minimum(joined[groups[0]], joined[groups[1]])
            for each in groups:
                np.minimum.at(joined, each, lower)
        table["group"] = joined[table["group"]]

    def _note_stand_ins(self, table: Records, traces: Traces, own: Ints, partner: Ints) -> None:
        track_rows = traces.row[: len(table)]
        height, is_identified = (
            traces.tracks["intensity"][track_rows],
            traces.states["identified"][track_rows],
        )
        was_taken = (traces.states["attempts"][track_rows] > 0) | is_identified
        # Of two that were both taken, the weaker gives way.
        least_share = np.where(was_taken[own], 1.0, LEAST_STAND_IN_SHARE)
        gives_way = was_taken[partner] & (
            is_identified[partner] | (height[partner] > least_share * height[own])
        )
        by_feature = self.state.by_feature
        for row, other in zip(own[gives_way].tolist(), partner[gives_way].tolist(), strict=True):
            if int(table["feature"][other]) not in by_feature:
                track_row = int(track_rows[other])
                by_feature[int(table["feature"][row])] = track_row, int(traces.states["id"][track_row])
        while len(by_feature) > REMEMBERED:
            del by_feature[next(iter(by_feature))]

    def _has_stand_in(self, table: Records, traces: Traces) -> Flags:
        """This holds even in a scan that misses the partner, but not once its attempt has fallen through."""
        flags, by_feature = np.zeros(len(table), bool), self.state.by_feature
        for row, feature in enumerate(table["feature"].tolist()):
            if stand_in := by_feature.get(feature):
                state = traces.states[stand_in[0]]
                flags[row] = state["id"] == stand_in[1] and (state["attempts"] > 0 or state["identified"])
                if not flags[row]:
                    del by_feature[feature]
        return flags
