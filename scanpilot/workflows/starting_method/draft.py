"""The settings that follow from a run's evidence, each with its comment."""

import json
import textwrap
from collections import defaultdict
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from scanpilot.formats.method_file import load_method
from scanpilot.method import MAX_CHARGE, Method
from scanpilot.method.fragmentation import Activation
from scanpilot.workflows.starting_method.evidence import Evidence

COMMENT_WIDTH = 100
# A charge was wanted if it has this share of the MS2 scans.
WANTED_CHARGE_SHARE = 0.005
# From this median charge, the precursors are intact proteins.
PROTEIN_CHARGE = 7
# A cycle has room for as many MS2 scans as this percentile of the run's cycles.
FULL_CYCLE_PERCENTILE = 95
LEAST_MEASURED_PEAKS = 20
# Fewer MS2 scans than this do not show which charges are wanted, nor how many fit in a cycle.
LEAST_SCANS = 100
DIA_WIDTH_MZ = 8.0
# A collision energy above this is in volts, and a resolution below the second is a peak's width.
GREATEST_ENERGY, LEAST_RESOLUTION = 100.0, 1000.0


class Draft:
    """A method file in the making. The section "" holds what stands before all others."""

    def __init__(self) -> None:
        self.values: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self._lines: defaultdict[str, list[str]] = defaultdict(list, {"": []})

    def note(self, section: str, comment: str) -> None:
        self._lines[section] += textwrap.wrap(
            comment, COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# "
        )

    def set(self, section: str, comment: str, **values: Any) -> None:
        self.note(section, comment)
        self.values[section] |= values
        # For these types, JSON and TOML are spelled alike.
        self._lines[section] += [
            f"{name} = {json.dumps(each, ensure_ascii=False)}" for name, each in values.items()
        ]

    def leave(self, name: str, cause: str) -> None:
        """Say that a setting of [fragmentation] is the user's to fill in, and what holds until then."""
        value = getattr(load_method(self.values[""].get("preset")).fragmentation, name)
        self.note("fragmentation", f"{cause}: copy it from the instrument's method.")
        self.note("fragmentation", f"{name} =" if value is None else f"{name} = {json.dumps(value)}")

    @property
    def settings(self) -> dict[str, Any]:
        return self.values[""] | {name: each for name, each in self.values.items() if name}

    def text(self) -> str:
        sections = ([f"[{name}]", *lines] if name else lines for name, lines in self._lines.items())
        return "\n\n".join(map("\n".join, sections)) + "\n"


def _preset(draft: Draft, evidence: Evidence) -> None:
    charges, width = list(evidence.settings.counts["charge"].elements()), evidence.settings.usual("width_mz")
    if 2 * evidence.resolved_surveys < evidence.survey_scans:
        draft.set("", "The survey scans do not resolve isotopes.", preset="ion-trap")
    elif charges and np.median(charges) >= PROTEIN_CHARGE:
        draft.set(
            "",
            f"The median precursor is {np.median(charges):.0f}+, so these are proteins.",
            preset="top-down",
        )
    elif width and width.value >= DIA_WIDTH_MZ:
        draft.note("", f"Its windows are {width.value:g} m/z wide, as in DIA. A DDA run is a better start.")
    if voltages := sorted(evidence.settings.counts["faims_cv"]):
        listed = ", ".join(f"{each:g}" for each in voltages)
        draft.note(
            "", f"FAIMS voltages: {listed} V. Keep them in the instrument's method; scanpilot follows each."
        )
    if follow_ups := evidence.settings.follow_ups:
        draft.note(
            "",
            f"Follow-up scans: {follow_ups:,}. The file does not say what triggered them: add [[triggers]].",
        )


def _selection(draft: Draft, evidence: Evidence) -> None:
    counts = evidence.settings.counts
    if ranges := counts["scan_range_mz"]:
        low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
        draft.set("selection", "The survey scans' range.", min_mz=round(low, 1), max_mz=round(high, 1))
    else:
        draft.note("selection", "The file does not state the survey scans' range.")
    charges = counts["charge"]
    wanted = [
        z
        for z, scans in charges.items()
        if scans >= WANTED_CHARGE_SHARE * charges.total() and z <= MAX_CHARGE
    ]
    if charges.total() >= LEAST_SCANS and wanted and draft.values[""].get("preset") != "ion-trap":
        listed = ", ".join(f"{charges[z]:,} of {z}+" for z in sorted(wanted))
        draft.set("selection", f"The MS2 scans: {listed}.", min_charge=min(wanted), max_charge=max(wanted))
        if max(wanted) > Method().detector.max_charge and not draft.values[""]:
            draft.set("detector", "So that those charges are found.", max_charge=max(wanted))
    else:
        draft.note("selection", "The run does not show which charges are wanted, so the usual ones hold.")
    if evidence.settings.ms2_scans >= LEAST_SCANS:
        per_cycle = evidence.ms2_per_cycle
        full = max(int(np.ceil(np.percentile(per_cycle, FULL_CYCLE_PERCENTILE))), 1)
        comment = (
            f"A cycle has {np.median(per_cycle):g} MS2 scans at the median, and {max(per_cycle)} at most. "
            f"{FULL_CYCLE_PERCENTILE:g}% of the cycles have no more than this."
        )
        draft.set("selection", comment, top_n=min(full, 1000))
    else:
        draft.note("selection", "The run has too few MS2 scans to show a cycle: set top_n.")
    if evidence.settings.ms2_scans:
        comment = "So that a replay is compared slot for slot. Remove it to replay another top_n."
        draft.set("selection", comment, replay_recorded_slots=True)


def _fragmentation(draft: Draft, evidence: Evidence) -> None:
    settings = evidence.settings
    is_usable: dict[str, Callable[[Any], bool]] = {
        "activation": lambda value: value in get_args(Activation),
        "energy": lambda value: 0 < value <= GREATEST_ENERGY,
        # Converters often call an Orbitrap that.
        "analyzer": lambda value: value != "fticr",
        "resolution": lambda value: value >= LEAST_RESOLUTION,
    }
    for name, check in is_usable.items():
        if (usual := settings.usual(name)) and check(usual.value):
            comment = f"In {usual.scans:,} of {usual.of_scans:,} MS2 scans."
            if name == "energy":
                comment += (
                    " It is taken to be normalised, as Thermo's is. If it was stepped, set stepped_energies."
                )
            draft.set("fragmentation", comment, **{name: usual.value})
        else:
            draft.leave(name, f"The file states no usable {name}")
    if not (longest := settings.longest_injection()):
        draft.leave("max_injection_ms", "The file states no injection time")
    elif settings.shows_injection_limit:
        comment = f"{longest.scans:,} of {longest.of_scans:,} MS2 scans reach it."
        draft.set("fragmentation", comment, max_injection_ms=longest.value)
    else:
        comment = "The longest of the run. Few scans reach it, so the method's limit may be higher."
        draft.set("fragmentation", comment, max_injection_ms=longest.value)
    draft.note("fragmentation", "A file does not state the AGC target, so that is left to the instrument.")


def _peak_width(draft: Draft, evidence: Evidence) -> None:
    width_s, peaks = evidence.peak_width()
    if peaks >= LEAST_MEASURED_PEAKS:
        draft.set("smart", "At half height, from the run's elution peaks.", peak_width_s=round(width_s, 1))
    else:
        draft.note("smart", "Too few elution peaks were whole to measure their width.")


def _labels(draft: Draft, evidence: Evidence) -> None:
    if reporters := evidence.reporters():
        label, level, scans = reporters
        comment = f"MS{level} scans with reporter ions of {label}: {scans:,}. A shared window would mix them."
        draft.set("smart", comment, share_windows=False)
        fixed = [*Method().search.fixed, f"K={label}", f"n-term={label}"]
        draft.set("search", "The label. Check what the cysteines carry.", fixed=fixed)
        if width := evidence.settings.usual("width_mz"):
            draft.set("selection", "As in the run, for the reporters' purity.", isolation_width=width.value)
    elif evidence.settings.ms2_scans:
        draft.note("smart", "No reporter ions show. If the sample has isobaric labels, use the preset tmt.")
    if reporters and evidence.settings.ms3_scans:
        comment = (
            f"MS3 scans: {evidence.settings.ms3_scans:,}. Their settings are the defaults, not the run's."
        )
        draft.set("ms3", comment, trigger="every")
    if labels := evidence.pairs.labels():
        found = ", ".join(
            f"{pairs:,} at {shift_da:.4f} Da" for shift_da, pairs in evidence.pairs.found().items()
        )
        comment = f"Of {len(evidence.pairs.masses):,} masses, these have a partner: {found}."
        draft.set("partners", f"{comment} Give a search the labels too.", shifts_da=labels)


def drafted(evidence: Evidence, source: str) -> Draft:
    draft = Draft()
    draft.note("", f"A starting method from {source}. `scanpilot method` explains every setting.")
    for part in (_preset, _selection, _fragmentation, _peak_width, _labels):
        part(draft, evidence)
    return draft
