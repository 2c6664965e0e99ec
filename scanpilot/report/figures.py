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


class Overview(NamedTuple):
    """Every answer's time and latency; then every peptide at its tallest moment."""

    answered_min: Floats
    latency_ms: Floats
    apex_min: Floats
    mz: Floats
    charge: Ints
    intensity: Floats
    taken: Flags
    reasons: Counter[str]  # of the decisions
    verdicts: Counter[str]  # of the peptides never taken, at their tallest


def gather(journal: Journal) -> Overview:
    answers, reasons, taken = [], Counter[str](), set[int]()
    sightings = Counter[int]()
    tallest: dict[int, tuple[float, float, float, int, int]] = {}
    for _, answer, _, found, *_ in journal.cycles():
        answers.append((answer.rt_s / 60, answer.latency_ms))
        reasons.update(request.reason for request in answer.decisions)
        taken.update(request.peptide for request in answer.decisions)
        for peptide, *row in (
            []
            if found is None
            else found[["peptide", "intensity", "mono_mass", "charge", "verdict"]].tolist()
        ):
            sightings[peptide] += 1
            if row[0] > tallest.get(peptide, (0.0,))[0]:
                tallest[peptide] = (row[0], answer.rt_s / 60, row[1], row[2], row[3])
    intensity, apex_min, mass, charge, verdict = np.reshape(list(tallest.values()), (-1, 5)).T
    is_brief = np.array([sightings[peptide] < BRIEF_SCANS for peptide in tallest], bool)
    is_taken = np.array([peptide in taken for peptide in tallest], bool)
    verdicts = Counter(Verdict(int(code)).name.lower() for code in verdict[~is_taken & ~is_brief])
    verdicts += Counter({f"seen under {BRIEF_SCANS} times": int((is_brief & ~is_taken).sum())})
    answered_min, latency_ms = np.reshape(answers, (-1, 2)).T
    charge = charge.astype(np.int64)
    return Overview(
        answered_min,
        latency_ms,
        apex_min,
        to_mz(mass, charge.clip(1)),
        charge,
        intensity,
        is_taken,
        reasons,
        verdicts,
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
    charges.set(xlabel="Charge" + " (0 is unknown)" * (0 in run.charge), ylabel="Ions")
    charges.locator_params(axis="x", integer=True)
    heights.set(xlabel="Height at the apex, log10", ylabel="Ions")
    heights.legend()
    return figure
