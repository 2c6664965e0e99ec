"""The identifications to expect of our windows and of the instrument's, by one and the same model."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from scanpilot.analyzers.identifiability import ChanceModel, RunIntensity, predictors_of
from scanpilot.journal.reader import Journal
from scanpilot.report.slots import SlotGauge, SlotWindow, cycles_of
from scanpilot.request import PeptideMatch

# A feature counts as caught by a window of ours in which it has at least this chance.
CAUGHT_CHANCE = 0.05
# An assumption that touches a smaller share of the slots is not worth naming.
TELLING_SHARE = 0.02


class Missed(NamedTuple):
    """A peptide that the instrument's own scans identified, and none of our windows would have caught."""

    peptide: str
    proteins: str
    mono_mass: float
    charge: int
    rt_s: float
    why: str


class Chance(NamedTuple):
    """Of an envelope in a window."""

    feature: int
    chance: float
    signal: float


class Tally:
    """Each feature's best chance over one side's windows."""

    def __init__(self) -> None:
        self.slots = 0
        self.empty_slots = 0
        self.best: defaultdict[int, float] = defaultdict(float)
        self._best_as_strongest: defaultdict[int, float] = defaultdict(float)

    def add(self, chances: list[Chance]) -> None:
        self.slots += 1
        if not chances:
            self.empty_slots += 1
            return
        for each in chances:
            self.best[each.feature] = max(self.best[each.feature], each.chance)
        feature, chance, _ = max(chances, key=lambda each: each.signal)
        self._best_as_strongest[feature] = max(self._best_as_strongest[feature], chance)

    @property
    def expected(self) -> int:
        return round(sum(self.best.values()))

    @property
    def expected_of_strongest(self) -> int:
        return round(sum(self._best_as_strongest.values()))


def _chances(
    gauge: SlotGauge, window: SlotWindow, model: ChanceModel, typical_intensity: float
) -> list[Chance]:
    candidates, measured = gauge.inside(window)
    kept = (measured.signal > 0) & (candidates["charge"] > 1)
    candidates = candidates[kept]
    predictors = predictors_of(
        measured.signal[kept] / typical_intensity,
        measured.purity[kept],
        candidates["charge"],
        candidates["mono_mass"],
    )
    chances = model.chances(predictors) * candidates["confidence"]
    return list(map(Chance, candidates["peptide"].tolist(), chances.tolist(), measured.signal[kept].tolist()))


def _accepted_by_scan(journal: Journal) -> dict[int, list[PeptideMatch]]:
    return {
        annotation.scan_index: [match for match in annotation.matches if match.accepted]
        for _, annotation in journal.annotations()
        if annotation.source == "search" and annotation.request_id is None
    }


class Comparison:
    """All the instrument's scans count, and in each cycle at most as many of our windows."""

    def __init__(self, journal: Journal) -> None:
        self._model = journal.chance_model(final=True)
        self._is_own_model = self._model.scans > journal.chance_model().scans
        self._is_searched = bool(journal.method.search.fasta)
        self._ours = Tally()
        self._ours_compared = Tally()
        self._theirs = Tally()
        self._unstated_widths = 0
        self._usual_width_mz = journal.method.selection.usual_width
        self._identified: dict[str, list[tuple[PeptideMatch, float, int | None]]] = defaultdict(list)
        self._is_controlled = journal.was_in_control()
        accepted, level = _accepted_by_scan(journal), RunIntensity()
        for gauge, ours, theirs in cycles_of(journal, only_acquired=self._is_controlled):
            if gauge.heights:
                level.add(float(np.log(list(gauge.heights.values())).mean()), len(gauge.heights))
            self._add_cycle(gauge, ours, theirs, level.typical)
            for window in theirs:
                for match in accepted.get(window.scan_index, ()):
                    feature = gauge.feature_of(match.mono_mass, match.charge)
                    self._identified[match.peptide].append((match, gauge.scan.rt_s, feature))

    def _add_cycle(
        self, gauge: SlotGauge, ours: list[SlotWindow], theirs: list[SlotWindow], typical: float
    ) -> None:
        if self._is_controlled:
            theirs = []
        for rank, window in enumerate(ours):
            chances = _chances(gauge, window, self._model, typical)
            self._ours.add(chances)
            if rank < len(theirs):
                self._ours_compared.add(chances)
        for window in theirs:
            self._theirs.add(_chances(gauge, window, self._model, typical))
        self._unstated_widths += sum(not window.is_width_stated for window in theirs)

    def missed(self) -> list[Missed]:
        if self._is_controlled:
            return []
        missed = []
        for peptide, found in self._identified.items():
            features = [feature for _, _, feature in found if feature is not None]
            if all(self._ours_compared.best.get(feature, 0.0) < CAUGHT_CHANCE for feature in features):
                match, rt_s, _ = found[0]
                why = "no window of ours held it well" if features else "we found no envelope of it"
                missed.append(
                    Missed(peptide, "; ".join(match.proteins), match.mono_mass, match.charge, rt_s, why)
                )
        return missed

    def _assumptions(self) -> list[str]:
        assumed = []
        if self._unstated_widths:
            assumed.append(
                f"{self._unstated_widths:,} of the instrument's scans state no isolation width, "
                f"and are taken to have {self._usual_width_mz:g} m/z"
            )
        telling_slots = TELLING_SHARE * self._theirs.slots
        if self._theirs.empty_slots > telling_slots:
            assumed.append(
                f"{self._theirs.empty_slots:,} of its windows count for nothing, "
                "since we detect no peptide in them"
            )
        if max(self._ours.slots, self._theirs.slots) - self._ours_compared.slots > telling_slots:
            assumed.append(
                f"the slots were unequal ({self._ours.slots:,} of ours to its {self._theirs.slots:,}), and "
                "ours count only as far as it had scans in the same cycle; --budget recorded makes them equal"
            )
        return assumed

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds as `expected`, or nothing if we chose nothing."""
        if not self._ours.slots:
            return {}
        model = "this run" if self._is_own_model else "an earlier run" if self._model.scans else "shipped"
        if not self._theirs.slots:
            return {"model": model, "slots": self._ours.slots, "scanpilot": self._ours.expected}
        figures = {
            "model": model,
            "slots": self._theirs.slots,
            "scanpilot": self._ours_compared.expected,
            "instrument": self._theirs.expected,
            "scanpilot_strongest": self._ours_compared.expected_of_strongest,
            "instrument_strongest": self._theirs.expected_of_strongest,
            "assumed": self._assumptions(),
        }
        if self._is_searched:
            figures |= {"instrument_identified": len(self._identified), "missed": len(self.missed())}
        return figures
