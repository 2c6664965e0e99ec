"""The MS2 slots that scanpilot chose beside those that the instrument chose itself, measured alike."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scanpilot.analyzers.instruments import mass_tolerance
from scanpilot.analyzers.precursor.purity import (
    EDGE_MZ,
    MAX_NEIGHBOURS,
    Isotopes,
    Peaks,
    mark_own,
    passing,
    surroundings,
)
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.signal.points import MAX_HEIGHT
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.jit.kernels import kernel
from scanpilot.journal.columns import NO_ROW, Rows, Run, best_of_each, by_survey, rows_of
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints, Scan, to_mz
from scanpilot.selection.candidates.verdicts import CandidateRecords
from scanpilot.selection.handlers.follow_up import TRIGGERED

# A slot is well spent on a peptide that is at least this pure, and at least this share of its apex.
CLEAN_PURITY, STRONG_SHARE = 0.7, 0.5
# A peptide's tallest isotope is about one further up for each this much mass.
DA_PER_TALLEST_ISOTOPE = 1800
# From its tallest isotope up, an envelope is taken to span this many, and one more for each so much mass.
LEAST_ISOTOPES, DA_PER_ISOTOPE = 5, 2000
SIDES = ("instrument", "scanpilot")
NO_POINTS = np.empty(0)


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


WINDOW = np.dtype(
    [
        ("survey", "i8"),
        ("center_mz", "f8"),
        ("width_mz", "f8"),
        ("is_ours", "?"),
        ("is_acquired", "?"),
        ("is_width_stated", "?"),
    ]
)


class Held(NamedTuple):
    """Each envelope that a window lets through, by rising window."""

    window: Ints
    sighting: Ints
    signal: Floats
    purity: Floats


class Gauged(NamedTuple):
    """All that is measured in the peaks of the survey scans."""

    windows: Rows  # cycle by cycle: scanpilot's, best first, then the instrument's
    held: Held
    headers: list[Scan]  # of each survey scan
    ion_current: Floats
    heights: Floats  # of each sighting's feature in that scan, over all its charges
    feature_counts: Ints  # of each survey scan, and the mean log of their heights
    mean_log_heights: Floats


def candidate_isotopes(candidates: CandidateRecords, polarity: int) -> Isotopes:
    """Say where the isotopes of journaled candidates lie. Only their mass and charge were kept."""
    mass = candidates["mono_mass"]
    charge = candidates["charge"].clip(1).astype(np.int64)
    tallest = mass // DA_PER_TALLEST_ISOTOPE
    return Isotopes(
        mono_mz=to_mz(mass, charge, polarity),
        base_mz=to_mz(mass + tallest * ISOTOPE_STEP_DA, charge, polarity),
        charge=charge,
        peak_count=(LEAST_ISOTOPES + mass // DA_PER_ISOTOPE).astype(np.int64),
        intensity=candidates["intensity"].astype(np.float64),
    )


@kernel
def _measure_pairs(
    peaks: Peaks,
    isotopes: Isotopes,
    tolerance: Tolerance,
    envelopes: Ints,
    center_mz: Floats,
    width_mz: Floats,
) -> tuple[Floats, Floats]:
    """Return the signal and purity of each envelope in a window of its own, as `in_window` measures them."""
    signal, purity, scratch = np.empty(len(envelopes)), np.empty(len(envelopes)), np.empty(MAX_NEIGHBOURS)
    for pair in range(len(envelopes)):
        span_mz = max(width_mz[pair], width_mz[pair] / 2 + EDGE_MZ)
        near = surroundings(peaks, center_mz[pair], span_mz, scratch)
        mark_own(near, isotopes, envelopes[pair], tolerance)
        signal[pair], purity[pair] = passing(near, center_mz[pair], width_mz[pair], 0.0)
    return signal, purity


def held_in(
    method: Method, scan: Scan, candidates: CandidateRecords, center_mz: Floats, width_mz: Floats
) -> Held:
    """Measure isolation windows in one survey scan."""
    isotopes = candidate_isotopes(candidates, scan.polarity)
    highest_mz = isotopes.base_mz + isotopes.peak_count * ISOTOPE_STEP_DA / isotopes.charge
    reach_mz = width_mz / 2 + EDGE_MZ
    is_near = (isotopes.mono_mz < (center_mz + reach_mz)[:, None]) & (
        highest_mz > (center_mz - reach_mz)[:, None]
    )
    window, envelope = np.divmod(np.flatnonzero(is_near), max(len(candidates), 1))
    peaks, tolerance = Peaks(*centroids(scan, method.peaks)), mass_tolerance(method, scan.analyzer)
    signal, purity = _measure_pairs(peaks, isotopes, tolerance, envelope, center_mz[window], width_mz[window])
    passes = signal > 0
    return Held(window[passes], envelope[passes], signal[passes], purity[passes])


def _windows(run: Run, method: Method) -> Rows:
    requests = run.requests[run.requests["is_ms2"] & (run.requests["reason"] != TRIGGERED)]
    ours = np.ones(len(requests), WINDOW)
    ours["survey"] = rows_of(requests["scan_id"], run.surveys["scan_id"])
    ours["center_mz"] = requests["center_mz"]
    ours["width_mz"] = requests["width_mz"]
    ours["is_acquired"] = requests["outcome"] == "acquired"
    scans = run.fragments[(run.fragments["request_id"] == 0) & ~run.fragments["is_follow_up"]]
    theirs = np.zeros(len(scans), WINDOW)
    theirs["survey"] = run.survey_before(scans["scan_id"])
    theirs["center_mz"] = np.where(scans["isolation_mz"], scans["isolation_mz"], scans["selected_mz"])
    theirs["width_mz"] = np.where(scans["width_mz"], scans["width_mz"], method.selection.usual_width)
    theirs["is_acquired"] = True
    theirs["is_width_stated"] = scans["width_mz"] > 0
    windows = np.append(ours, theirs[theirs["center_mz"] != 0])
    windows = windows[np.isin(windows["survey"], run.analysed)]
    return windows[np.argsort(windows["survey"], kind="stable")]


def gauge(journal: Journal, run: Run) -> Gauged:
    windows = _windows(run, journal.method)
    windows_of = dict(by_survey(windows["survey"]))
    count = len(run.surveys)
    ion_current, heights = np.zeros(count), np.zeros(len(run.sightings))
    feature_counts, mean_log_heights = np.zeros(count, np.int64), np.zeros(count)
    headers = []
    held = [Held(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))]
    for survey, scan_id in enumerate(run.surveys["scan_id"].tolist()):
        scan = journal.scan(scan_id)
        headers.append(replace(scan, mz=NO_POINTS, intensity=NO_POINTS))
        is_usable = (scan.intensity > 0) & (scan.intensity < MAX_HEIGHT)
        ion_current[survey] = scan.intensity[is_usable].sum()
        if not len(found := run.sightings[run.seen_in(survey)]):
            continue
        _, feature = np.unique(found["peptide"], return_inverse=True)
        of_features = np.bincount(feature, found["intensity"])
        heights[run.seen_in(survey)] = of_features[feature]
        feature_counts[survey] = len(of_features)
        mean_log_heights[survey] = np.log(of_features).mean()
        if (rows := windows_of.get(survey)) is not None:
            own = held_in(journal.method, scan, found, windows["center_mz"][rows], windows["width_mz"][rows])
            held.append(own._replace(window=rows[own.window], sighting=run.starts[survey] + own.sighting))
    all_held = Held._make(map(np.concatenate, zip(*held, strict=True)))
    return Gauged(windows, all_held, headers, ion_current, heights, feature_counts, mean_log_heights)


class Slots(NamedTuple):
    """The windows, each with the envelope that gave most of its signal. Without one, the figures are NaN."""

    windows: Rows
    sighting: Ints
    feature: Ints
    purity: Floats
    share_of_apex: Floats

    def of_side(self, side: str) -> "Slots":
        is_of_side = self.windows["is_ours"] == (side == "scanpilot")
        return Slots._make(column[is_of_side] for column in self)


def measured_slots(run: Run, gauged: Gauged) -> Slots:
    held, count = gauged.held, len(gauged.windows)
    slots = Slots(
        gauged.windows, np.full(count, NO_ROW), np.full(count, NO_ROW), *np.full((2, count), np.nan)
    )
    best = best_of_each(held.window, held.purity)
    window, sighting = held.window[best], held.sighting[best]
    features, feature = np.unique(run.sightings["peptide"], return_inverse=True)
    apexes = np.zeros(len(features))
    np.maximum.at(apexes, feature, gauged.heights)
    slots.sighting[window] = sighting
    slots.feature[window] = run.sightings["peptide"][sighting]
    slots.purity[window] = held.purity[best].round(4)
    slots.share_of_apex[window] = (gauged.heights[sighting] / apexes[feature[sighting]]).round(4)
    return slots


def slot_rows(run: Run, slots: Slots) -> Iterator[Slot]:
    surveys = run.surveys[["index", "rt_s"]].tolist()
    windows = slots.windows[["is_ours", "survey", "center_mz", "width_mz"]].tolist()
    envelopes = iter(
        run.sightings[slots.sighting[slots.sighting != NO_ROW]][["peptide", "mono_mass", "charge"]].tolist()
    )
    for (is_ours, survey, center_mz, width_mz), purity, share in zip(
        windows, slots.purity.tolist(), slots.share_of_apex.tolist(), strict=True
    ):
        index, rt_s = surveys[survey]
        measured = () if math.isnan(purity) else (*next(envelopes), purity, share)
        yield Slot(SIDES[is_ours], index, rt_s, center_mz, width_mz, *measured)


def _median(values: Floats) -> float | None:
    return round(float(np.median(values)), 2) if len(values) else None


def _figures(slots: Slots) -> dict[str, Any]:
    is_hit = slots.sighting != NO_ROW
    is_well_spent = (slots.purity >= CLEAN_PURITY) & (slots.share_of_apex >= STRONG_SHARE)
    return {
        "ms2_scans": len(is_hit),
        "on_no_envelope": int((~is_hit).sum()),
        "distinct_peptides": len(np.unique(slots.feature[is_hit])),
        "clean_and_near_apex": len(np.unique(slots.feature[is_well_spent])),
        "median_purity": _median(slots.purity[is_hit]),
        "median_share_of_apex": _median(slots.share_of_apex[is_hit]),
    }


def follow_ups_by_side(journal: Journal, run: Run) -> dict[str, int]:
    """These are no choice of a precursor, so they count for neither side."""
    (ours,) = journal.database.execute(
        "SELECT count(*) FROM requests WHERE reason = ?", (TRIGGERED,)
    ).fetchone()
    theirs = np.count_nonzero(run.fragments["is_follow_up"] & (run.fragments["request_id"] == 0))
    return dict(zip(SIDES, (int(theirs), ours), strict=True)) if theirs or ours else {}


def figures_by_side(slots: Slots) -> dict[str, dict[str, Any]]:
    return {side: _figures(slots.of_side(side)) for side in SIDES}
