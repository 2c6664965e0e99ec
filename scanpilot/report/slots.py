"""The MS2 slots that scanpilot chose, beside those that the instrument chose itself.

Both are measured alike.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.analyzers.peaks import centroids
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Scan, to_mz
from scanpilot.selection.verdicts import CandidateRecords

# A slot is well spent on a peptide that is at least this pure, and at least this share of its apex.
CLEAN_PURITY, STRONG_SHARE = 0.7, 0.5
# Isotopes looked for: this many, and one more for each 1,000 Da of the heaviest ion.
ISOTOPES = 5
SIDES = ("instrument", "scanpilot")


class Slot(NamedTuple):
    """One MS2 scan, and the envelope that gave most of its window's signal in the survey scan before it."""

    by: str
    survey_index: int
    rt_s: float
    isolation_mz: float
    isolation_width: float
    peptide: int | None = None
    mono_mass: float | None = None
    charge: int | None = None
    purity: float | None = None
    share_of_apex: float | None = None


class SurveyView:
    def __init__(self, method: Method, scan: Scan, candidates: CandidateRecords) -> None:
        self._scan, self._candidates = scan, candidates
        self._mz, self._intensity = centroids(scan, method.peaks)
        self._tolerance = 1.5e-6 * tolerance_ppm(method, scan.analyzer)
        masses = candidates["mono_mass"][:, None] + ISOTOPE_STEP_DA * np.arange(
            ISOTOPES + min(candidates["mono_mass"].max(initial=0) // 1000, 60)
        )
        self._isotopes: Floats = to_mz(masses, candidates["charge"].clip(1)[:, None], scan.polarity)

    def slot(self, by: str, center_mz: float, width_mz: float) -> Slot:
        """Return a slot whose `share_of_apex` still holds the peptide's height."""
        empty = Slot(by, self._scan.index, self._scan.rt_s, center_mz, width_mz)
        inside = slice(*np.searchsorted(self._mz, [center_mz - width_mz / 2, center_mz + width_mz / 2]))
        near = np.flatnonzero((np.abs(self._isotopes - center_mz) < width_mz / 2).any(1))
        matched = (
            np.abs(self._isotopes[near, :, None] - self._mz[inside]) < self._tolerance * center_mz
        ).any(1)
        own = np.minimum(matched @ self._intensity[inside], self._candidates["intensity"][near])
        if not own.any():
            return empty
        best = self._candidates[near[own.argmax()]]
        height = self._candidates["intensity"][self._candidates["peptide"] == best["peptide"]].sum()
        purity = round(float(own.max() / self._intensity[inside].sum()), 4)
        return Slot(
            *empty[:5],
            int(best["peptide"]),
            float(best["mono_mass"]),
            int(best["charge"]),
            purity,
            float(height),
        )


def _slots(journal: Journal, apexes: dict[int, float]) -> Iterator[Slot]:
    method, cycles = journal.method, journal.cycles()
    cycle, view = next(cycles, None), None
    for scan_id, scan in journal.scans():
        if cycle and cycle.scan_id == scan_id:
            if cycle.candidates is not None:
                view = SurveyView(method, scan, cycle.candidates)
                peptides, group = np.unique(cycle.candidates["peptide"], return_inverse=True)
                for peptide, height in zip(
                    peptides.tolist(), np.bincount(group, cycle.candidates["intensity"]).tolist(), strict=True
                ):
                    apexes[peptide] = max(apexes[peptide], height)
                yield from (
                    view.slot("scanpilot", ours.isolation_mz, ours.isolation_width)
                    for ours in cycle.answer.decisions
                    if ours.kind == "ms2"
                )
            cycle = next(cycles, None)
        elif (
            view
            and scan.ms_level == 2
            and not scan.request_id
            and scan.precursor
            and (center_mz := scan.precursor.center_mz)
        ):
            yield view.slot(
                "instrument", center_mz, scan.precursor.isolation_width or method.selection.isolation_width
            )


def _figures(slots: list[Slot]) -> dict[str, Any]:
    hits = [
        (slot.peptide, slot.purity or 0.0, slot.share_of_apex or 0.0)
        for slot in slots
        if slot.peptide is not None
    ]
    medians = np.median([hit[1:] for hit in hits], 0).round(2).tolist() if hits else [None, None]
    return {
        "ms2_scans": len(slots),
        "on_no_envelope": len(slots) - len(hits),
        "distinct_peptides": len({peptide for peptide, _, _ in hits}),
        "clean_and_near_apex": len(
            {peptide for peptide, purity, share in hits if purity >= CLEAN_PURITY and share >= STRONG_SHARE}
        ),
        "median_purity": medians[0],
        "median_share_of_apex": medians[1],
    }


def measured_slots(journal: Journal) -> list[Slot]:
    apexes: dict[int, float] = defaultdict(float)
    return [
        slot
        if slot.peptide is None
        else slot._replace(share_of_apex=round((slot.share_of_apex or 0) / apexes[slot.peptide], 4))
        for slot in list(_slots(journal, apexes))
    ]


def figures_by_side(slots: list[Slot]) -> dict[str, dict[str, Any]]:
    return {side: _figures([slot for slot in slots if slot.by == side]) for side in SIDES}
