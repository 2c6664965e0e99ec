"""The figures of a whole run."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanpilot.journal.reader import Journal
from scanpilot.report.drawing import ALARM, MUTED, OURS, THEIRS
from scanpilot.report.slots import SIDES, Slot
from scanpilot.scan import Flags, Floats, Ints, to_mz
from scanpilot.selection.verdicts import Verdict

TAKEN = "taken"
LEFT = "never taken"
BRIEF_SCANS = 3
BRIEF = f"seen under {BRIEF_SCANS} times"
# The run's span is judged without this share of its times at each end. A time is wild if it lies
# further outside than that span is long, and than the least margin.
WILD_SHARE, LEAST_MARGIN_S = 0.05, 600.0


class Overview(NamedTuple):
    """Every answer's time and latency; then every feature at its tallest moment."""

    answered_min: Floats
    latency_ms: Floats
    apex_min: Floats
    mz: Floats
    charge: Ints
    intensity: Floats
    taken: Flags
    reasons: Counter[str]  # of the decisions
    verdicts: Counter[str]  # of the features never taken, at their tallest


class Sighting(NamedTuple):
    intensity: float
    minute: float
    mono_mass: float
    charge: int
    verdict: int


def is_in_run(rt_s: Floats) -> Flags:
    """Tell which times belong to the run. A few that lie far from all others are faults of the clock."""
    is_finite = np.isfinite(rt_s)
    if not is_finite.any():
        return is_finite
    early_s = np.quantile(rt_s[is_finite], WILD_SHARE, method="higher")
    late_s = np.quantile(rt_s[is_finite], 1 - WILD_SHARE, method="lower")
    margin_s = max(abs(late_s - early_s), LEAST_MARGIN_S)
    inside: Flags = (early_s - margin_s <= rt_s) & (rt_s <= late_s + margin_s)
    return inside


def gather(journal: Journal) -> Overview:
    times_s = []
    latencies_ms = []
    reasons: Counter[str] = Counter()
    taken: set[int] = set()
    sightings: Counter[int] = Counter()
    tallest: dict[int, Sighting] = {}
    for cycle in journal.cycles():
        answer = cycle.answer
        times_s.append(answer.rt_s)
        latencies_ms.append(answer.latency_ms)
        reasons.update(request.reason for request in answer.decisions)
        for request in answer.decisions:
            taken.add(request.peptide)
            taken.update(companion.peptide for companion in request.companions)
        if cycle.candidates is None:
            continue
        found = cycle.candidates[["peptide", "intensity", "mono_mass", "charge", "verdict"]]
        for feature, intensity, mono_mass, charge, verdict in found.tolist():
            sightings[feature] += 1
            if intensity > (tallest[feature].intensity if feature in tallest else 0.0):
                tallest[feature] = Sighting(intensity, answer.rt_s / 60, mono_mass, charge, verdict)

    def column(name: str) -> Floats:
        return np.array([getattr(sighting, name) for sighting in tallest.values()], float)

    verdicts = Counter(
        BRIEF if sightings[feature] < BRIEF_SCANS else Verdict(sighting.verdict).name.lower()
        for feature, sighting in tallest.items()
        if feature not in taken
    )
    # A wild time is left undrawn, or it would squeeze the whole run into a line.
    answered_min = np.array(times_s, float) / 60
    answered_min[~is_in_run(60 * answered_min)] = np.nan
    apex_min = column("minute")
    charges = column("charge").astype(np.int64)
    return Overview(
        answered_min=answered_min,
        latency_ms=np.array(latencies_ms, float),
        apex_min=np.where(np.isin(apex_min, answered_min), apex_min, np.nan),
        mz=to_mz(column("mono_mass"), charges.clip(1)),
        charge=charges,
        intensity=column("intensity"),
        taken=np.array([feature in taken for feature in tallest], bool),
        reasons=reasons,
        verdicts=verdicts,
    )


def latency(run: Overview, budget_ms: float | None) -> Figure:
    figure = Figure((10.5, 2.3))
    axes = figure.subplots()
    axes.plot(
        run.answered_min, run.latency_ms, ".", color=OURS, markersize=4, rasterized=len(run.latency_ms) > 1000
    )
    if budget_ms:
        axes.axhline(budget_ms, color=ALARM, linewidth=1)
        axes.annotate(
            f"budget, {budget_ms:g} ms",
            (0.005, budget_ms),
            xycoords=("axes fraction", "data"),
            va="bottom",
            color=ALARM,
        )
    axes.set(
        xlabel="Time, min",
        ylabel="Receipt to answer, ms",
        ylim=(0, 1.2 * max(budget_ms or 0, run.latency_ms.max(initial=0.1))),
    )
    return figure


def ion_map(run: Overview) -> Figure:
    figure = Figure((10.5, 4.2))
    axes = figure.subplots()
    size = min(max(200 / np.sqrt(len(run.mz) + 1), 0.8), 4)
    for kept, colour, label in ((~run.taken, MUTED, LEFT), (run.taken, OURS, TAKEN)):
        axes.plot(
            run.apex_min[kept],
            run.mz[kept],
            "o",
            color=colour,
            markersize=size,
            markeredgewidth=0,
            rasterized=True,
            label=f"{label} ({kept.sum():,})",
        )
    axes.set(xlabel="Time of the apex, min", ylabel="m/z")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, markerscale=6 / size)
    return figure


def slot_quality(slots: list[Slot]) -> Figure:
    figure = Figure((10.5, 2.6))
    panels = {
        "purity": "Purity of the isolation window",
        "share_of_apex": "Height when taken, as a share of the apex",
    }
    for axes, (field, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for side, colour in zip(SIDES, (THEIRS, OURS), strict=True):
            if values := [
                min(value, 1)
                for slot in slots
                if slot.by == side and (value := getattr(slot, field)) is not None
            ]:
                counts, edges = np.histogram(values, 20, (0, 1))
                axes.stairs(100 * counts / len(values), edges, color=colour, fill=True, alpha=0.15)
                axes.stairs(100 * counts / len(values), edges, color=colour, linewidth=1.6, label=side)
        axes.set(xlabel=label, ylabel="MS2 scans, %", xlim=(0, 1))
        if axes.patches:
            axes.legend(loc="upper left")
    return figure


def _bars(axes: Axes, counts: Counter[str], colour: str, title: str) -> None:
    rows = counts.most_common()[::-1]
    axes.bar_label(
        axes.barh(
            [name.replace("_", " ") for name, _ in rows], [count for _, count in rows], 0.7, color=colour
        ),
        fmt="{:,.0f}",
        padding=3,
    )
    axes.set(title=title, xticks=[])
    axes.spines["bottom"].set_visible(False)
    axes.margins(x=0.12)


def reasons(run: Overview) -> Figure:
    figure = Figure((10.5, 2.5))
    left, right = figure.subplots(1, 2)
    _bars(left, run.reasons, OURS, "Why a precursor was taken")
    _bars(right, run.verdicts, MUTED, "Why one never was, at its tallest")
    return figure


def depth(run: Overview) -> Figure:
    figure = Figure((10.5, 2.6))
    charges, heights = figure.subplots(1, 2)
    style: dict[str, Any] = {"stacked": True, "color": [OURS, MUTED], "label": [TAKEN, LEFT]}
    charges.hist(
        [run.charge[run.taken], run.charge[~run.taken]],
        np.arange(run.charge.min(), run.charge.max() + 2) - 0.5,
        rwidth=0.75,
        **style,
    )
    heights.hist([np.log10(run.intensity[kept]) for kept in (run.taken, ~run.taken)], 30, **style)
    charges.set(xlabel="Charge (0 is unknown)" if 0 in run.charge else "Charge", ylabel="Ions")
    charges.locator_params(axis="x", integer=True)
    heights.set(xlabel="Height at the apex, log10", ylabel="Ions")
    heights.legend()
    return figure
