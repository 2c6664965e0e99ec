"""The next injection's inclusion or exclusion list, for an instrument that chooses its own precursors."""

from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.lists.writer import Row, write_list
from scanpilot.method.library import Editor, Goal
from scanpilot.scan import Floats, Ints, to_mz
from scanpilot.series.goals import are_background, are_known
from scanpilot.series.injection import NO_PEPTIDE, Status, charges_in
from scanpilot.series.library import Library

Kind = Literal["inclusion", "exclusion"]

# With no second injection, no drift has been measured. Real ones shift by up to twice this.
UNMEASURED_DRIFT_S = 120.0
USUAL_WIDTH_S = 15.0
# A window allows for the steps between this many of the latest injections, and so many scatters.
RECENT_INJECTIONS, SCATTERS = 6, 2.0
# Instruments seldom fragment singly charged ions, so those would only use up rows.
LEAST_CHARGE = 2


class MassList(NamedTuple):
    """What was written. Heights are the library's."""

    kind: Kind
    rows: int
    left_out: int  # rows beyond the limit
    tallest_left_out: float
    without_time: int  # features
    median_window_s: float
    drift_was_measured: bool

    def in_words(self) -> str:
        drift = "the measured drift" if self.drift_was_measured else "an assumed drift of two minutes"
        window_min = self.median_window_s / 60
        text = f"{self.rows:,} {self.kind} rows, in windows of about {window_min:.1f} min for {drift}"
        if self.left_out:
            text += f"; the limit left out {self.left_out:,}, of heights up to {self.tallest_left_out:.3g}"
        if self.without_time:
            text += f"; {self.without_time:,} features were left out for want of a time or a charge"
        return text


def usual_kind(goal: Goal) -> Kind:
    return "exclusion" if goal == "depth" else "inclusion"


def _by_value(library: Library, blank: Library, kind: Kind, goal: Goal) -> Ints:
    """Return the features that belong in the list, the most valuable first."""
    is_known, height = are_known(library), library.features["height"]
    if kind == "exclusion":
        # An instrument takes the tallest first, so those are the likeliest to be taken again.
        is_listed = is_known | (library.times(Status.FRAGMENTED, was_searched=False) > 0)
        merit = np.zeros(len(height), np.int64)
    elif goal == "depth":
        is_listed = ~is_known & (library.features["charge"] >= LEAST_CHARGE)
        merit = -library.times(Status.FRAGMENTED)
    else:
        is_listed, merit = is_known, library.times(Status.IDENTIFIED)
    is_background = are_background(library, blank)
    is_listed = is_listed | is_background if kind == "exclusion" else is_listed & ~is_background
    order = np.lexsort((-height, -merit))
    return order[is_listed[order]]


class TimeWindows(NamedTuple):
    """Of each feature, in the latest injection's time."""

    apex_s: Floats
    reach_s: Floats  # to each side
    drift_was_measured: bool


def _windows(library: Library) -> TimeWindows:
    rt_s = library.features["rt_s"].astype(np.float64)
    recent = [each.drift for each in library.injections if each.is_aligned][-RECENT_INJECTIONS:]
    # The only aligned injection may have been replaced.
    recent = recent or [library.injections[-1].drift]
    offsets_s = [drift.at_library_time(rt_s) for drift in recent]
    steps_s = [np.abs(later - earlier) for earlier, later in pairwise(offsets_s)]
    drift_s = np.max(steps_s, 0) if steps_s else UNMEASURED_DRIFT_S
    scatter_s = max(drift.scatter_s for drift in recent)
    width_s = np.where(library.features["width_s"] > 0, library.features["width_s"], USUAL_WIDTH_S)
    return TimeWindows(rt_s + offsets_s[-1], drift_s + SCATTERS * scatter_s + width_s, bool(steps_s))


def _rows(
    library: Library, features: Ints, windows: TimeWindows, kind: Kind
) -> tuple[list[Row], list[float], int]:
    """Return the features' rows, their heights, and how many features could not be listed."""
    apex_s, reach_s = windows.apex_s, windows.reach_s
    rows, heights, unlisted = [], [], 0
    for at in features.tolist():
        feature = library.features[at]
        if np.isnan(apex_s[at]) or not feature["charge"]:
            unlisted += 1
            continue
        # One charge state identifies a peptide, but an exclusion must cover all that could be taken.
        others = charges_in(int(feature["charges"])) if kind == "exclusion" else []
        name = library.peptides[feature["peptide"]].name if feature["peptide"] != NO_PEPTIDE else ""
        polarity, faims_cv = int(feature["polarity"]) or 1, float(feature["faims_cv"])
        for charge in dict.fromkeys([int(feature["charge"]), *(z for z in others if z >= LEAST_CHARGE)]):
            mz = float(to_mz(feature["mass"], charge, polarity))
            start_s, end_s = max(apex_s[at] - reach_s[at], 0.0), max(apex_s[at] + reach_s[at], 1.0)
            rows.append(
                Row(mz, charge, polarity, start_s, end_s, name, faims_cv if kind == "inclusion" else np.nan)
            )
            heights.append(float(feature["height"]))
    return rows, heights, unlisted


def write_mass_list(
    path: Path, library: Library, blank: Library, editor: Editor, kind: Kind, goal: Goal, max_rows: int | None
) -> MassList:
    if (kind, goal) == ("exclusion", "completeness"):
        raise InputError("an exclusion list serves depth; for completeness, write an inclusion list")
    if not library.injections:
        raise InputError(f"the library gives no {kind} list for {goal}: no feature of it qualifies")
    windows = _windows(library)
    rows, heights, unlisted = _rows(library, _by_value(library, blank, kind, goal), windows, kind)
    if not rows:
        cause = (
            f"its {unlisted:,} features lack a time or a charge" if unlisted else "no feature of it qualifies"
        )
        raise InputError(f"the library gives no {kind} list for {goal}: {cause}")
    kept = rows[:max_rows]
    write_list(path, sorted(kept, key=lambda row: (row.start_s, row.mz)), editor, kind == "inclusion")
    return MassList(
        kind=kind,
        rows=len(kept),
        left_out=len(rows) - len(kept),
        tallest_left_out=max(heights[len(kept) :], default=0.0),
        without_time=unlisted,
        median_window_s=float(np.median([row.end_s - row.start_s for row in kept])),
        drift_was_measured=windows.drift_was_measured,
    )
