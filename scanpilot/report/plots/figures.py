"""The report's smaller charts."""

from collections import Counter

import numpy as np

from scanpilot.report.accounts.slots import SIDES, Slots
from scanpilot.report.charts import Spec, as_text, numbers, titled
from scanpilot.report.fragments import N_TERMINAL, Annotated
from scanpilot.report.plots.drawing import INK, MUTED, OURS, THEIRS
from scanpilot.scan import Flags, Floats
from scanpilot.selection.candidates.verdicts import WORDS

HEIGHT_PX, BAR_PX = 250, 24
SHARE_BINS, DEPTH_BINS = 20, 30
# Of a spectrum's unlabelled peaks, only the tallest are drawn.
MAX_PLAIN_PEAKS = 1500
# The size of a fragment's label: a letter's share of the m/z axis, and a line's height in percent.
LETTER_SHARE, LINE_PERCENT = 0.017, 7
MEANINGS = {verdict.name.lower(): words for verdict, words in WORDS.items()}


def slot_quality(slots: Slots, field: str, label: str) -> Spec:
    traces = []
    for side, colour in zip(SIDES, (THEIRS, OURS), strict=True):
        values = getattr(slots.of_side(side), field)
        if len(values := values[np.isfinite(values)]):
            counts, edges = np.histogram(values.clip(0, 1), SHARE_BINS, (0, 1))
            percent = 100 * np.append(counts, counts[-1]) / len(values)
            line = {"color": colour, "shape": "hv"}
            style = {"mode": "lines", "line": line, "fill": "tozeroy", "fillcolor": f"{colour}26"}
            traces.append({"x": numbers(edges), "y": numbers(percent), "name": side, **style})
    axes = {"xaxis": titled(label, range=[0, 1]), "yaxis": titled("MS2 scans, %", hoverformat=".1f")}
    return {"data": traces, "layout": {"height": HEIGHT_PX, "showlegend": True, **axes}}


def reasons(counts: Counter[str], colour: str) -> Spec:
    rows = counts.most_common()[::-1]
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [as_text(MEANINGS.get(name, name.replace("_", " "))) for name, _ in rows],
        "x": [count for _, count in rows],
        "texttemplate": "%{x:,}",
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": colour},
    }
    layout = {
        "height": BAR_PX * len(rows) + 20,
        "margin": {"t": 6, "b": 6, "l": 100, "r": 56},
        "xaxis": {"visible": False, "fixedrange": True},
        "yaxis": {"type": "category", "fixedrange": True, "showgrid": False, "ticklabelstandoff": 6},
    }
    return {"data": [bars], "layout": layout}


def depth(values: Floats, is_taken: Flags, label: str, are_whole: bool = False) -> Spec:
    """A histogram of the tracked masses, with those that scanpilot selected beneath the rest."""
    is_known = np.isfinite(values)
    values, is_taken = values[is_known], is_taken[is_known]
    if are_whole:
        edges = np.arange(values.min(), values.max() + 2) - 0.5
    else:
        edges = np.histogram_bin_edges(values, DEPTH_BINS)
    middles = numbers((edges[1:] + edges[:-1]) / 2)
    traces = [
        {
            "type": "bar",
            "x": middles,
            "y": numbers(np.histogram(values[rows], edges)[0]),
            "name": name,
            "marker": {"color": colour},
        }
        for name, rows, colour in (("scanpilot took", is_taken, OURS), ("scanpilot left", ~is_taken, MUTED))
    ]
    axes = {"xaxis": titled(label, hoverformat=".3~r"), "yaxis": titled("Masses")}
    return {"data": traces, "layout": {"height": HEIGHT_PX, "barmode": "stack", **axes}}


def _sticks(mz: Floats, percent: Floats, colour: str) -> Spec:
    heights = np.c_[np.zeros(len(mz)), percent, np.full(len(mz), np.nan)].ravel()
    line = {"color": colour, "width": 1.2}
    return {
        "x": numbers(np.repeat(mz, 3), "f8"),
        "y": numbers(heights),
        "mode": "lines",
        "line": line,
        "name": "",
    }


def legible_labels(mz: Floats, percent: Floats, labels: dict[int, str]) -> list[int]:
    """Return the peaks whose labels cover no taller peak's."""
    letter_mz = LETTER_SHARE * np.ptp(mz) if len(mz) else 0.0

    def collide(peak: int, other: int) -> bool:
        reach_mz = letter_mz * (len(labels[peak]) + len(labels[other])) / 2
        is_beside = abs(mz[peak] - mz[other]) < reach_mz
        return bool(is_beside and abs(percent[peak] - percent[other]) < LINE_PERCENT)

    shown: list[int] = []
    for peak in sorted(labels, key=lambda peak: -percent[peak]):
        if not any(collide(peak, other) for other in shown):
            shown.append(peak)
    return shown


def annotated_spectrum(spectrum: Annotated) -> Spec:
    mz, percent = spectrum.mz, 100 * spectrum.intensity / spectrum.intensity.max(initial=1e-30)
    plain = np.sort(np.argsort(-percent)[:MAX_PLAIN_PEAKS])
    plain = np.setdiff1d(plain, list(spectrum.labels))
    traces = [_sticks(mz[plain], percent[plain], MUTED)]
    legible = legible_labels(mz, percent, spectrum.labels)
    for is_n_terminal, colour in ((True, OURS), (False, THEIRS)):
        labels = {
            peak: label
            for peak, label in spectrum.labels.items()
            if (label[0] in N_TERMINAL) == is_n_terminal
        }
        peaks = list(labels)
        texts = {
            "x": numbers(mz[peaks], "f8"),
            "y": numbers(percent[peaks]),
            "text": [label if peak in legible else "" for peak, label in labels.items()],
            "customdata": list(labels.values()),
            "mode": "text",
            "textposition": "top center",
            "textfont": {"color": INK, "size": 11},
            "hovertemplate": "%{customdata} at m/z %{x}<extra></extra>",
        }
        traces += [_sticks(mz[peaks], percent[peaks], colour) | {"hoverinfo": "skip"}, texts]
    axes = {
        "xaxis": titled("m/z", hoverformat=".4f"),
        "yaxis": titled("Height, %", range=[0, 112], hoverformat=".1f"),
    }
    return {"data": traces, "layout": {"height": HEIGHT_PX, "margin": {"t": 8}, "showlegend": False, **axes}}
