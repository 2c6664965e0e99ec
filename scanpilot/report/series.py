"""A series of injections as a table and a page: each peptide by injection, growth, overlap and drift."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scanpilot.formats.output import Row, open_table, whole_file
from scanpilot.report.charts import Spec, as_text, render_page, titled
from scanpilot.report.plots.drawing import BOTH, MUTED, OURS
from scanpilot.report.quality.charts import quality_section
from scanpilot.report.quality.records import QualityRecord
from scanpilot.series.library import Library
from scanpilot.series.presence import Presence, injection_rows, presence_of

CAUTION = (
    "This is no substitute for a quantification program. A height is that of one survey scan, neither "
    "integrated nor normalised; a peptide that is only seen was matched by mass and time, and some such "
    "matches are false; and each injection's error rate was controlled on its own, so false peptides add up."
)
HEADINGS = {
    "injection": "Injection",
    "features": "Features",
    "identified": "Peptides identified",
    "only_seen": "Only seen",
    "peptides_so_far": "Peptides so far",
    "proteins_so_far": "Proteins so far",
    "in_every_one_so_far": "In every one so far",
    "drift_s": "Drift, s",
    "drift_ppm": "Drift, ppm",
    "scatter_s": "Scatter, s",
    "false_match_percent": "False matches, %",
}
CHART_PX = 340


def _growth(rows: list[Row], lines: dict[str, str], title: str) -> Spec:
    names = [as_text(row["injection"]) for row in rows]
    data = [
        {"x": list(range(1, len(rows) + 1)), "y": [row[key] for row in rows], "text": names}
        | {"name": HEADINGS[key], "mode": "lines+markers", "line": {"color": colour}}
        for key, colour in lines.items()
    ]
    axes = {
        "xaxis": titled("Injection", tickformat="d", dtick=1 + len(rows) // 15),
        "yaxis": titled(title, rangemode="tozero"),
    }
    return {"data": data, "layout": {"height": CHART_PX, "showlegend": True, **axes}}


def _overlap(presence: Presence) -> Spec:
    identified = presence.is_identified.astype(np.float32)
    shared, numbers = identified.T @ identified, list(range(1, len(presence.names) + 1))
    cells = {
        "type": "heatmap",
        "x": numbers,
        "y": numbers,
        "z": (100 * shared / np.maximum(shared.diagonal(), 1)[:, None]).astype(float).round().tolist(),
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "#ffffff"], [1, OURS]],
        "texttemplate": "%{z}" if len(numbers) <= 15 else "",
        "hovertemplate": "%{z}% of injection %{y}'s peptides recur in injection %{x}<extra></extra>",
    }
    ticks = {"dtick": 1 + len(numbers) // 15, "showgrid": False}
    axes = {
        "xaxis": titled("also identified in injection", **ticks),
        "yaxis": titled("% of the peptides of injection", autorange="reversed", **ticks),
    }
    return {"data": [cells], "layout": {"height": CHART_PX, **axes}}


def _drift(presence: Presence) -> Spec:
    data = [
        {"x": [each / 60 for each in added.drift.times_s], "y": added.drift.offsets_s, "name": str(number)}
        | {"mode": "lines+markers", "marker": {"size": 4}, "text": as_text(name)}
        for number, (name, added) in enumerate(
            zip(presence.names, presence.library.injections, strict=True), 1
        )
        if added.drift.scatter_s > 0
    ]
    axes = {"xaxis": titled("Retention time, min"), "yaxis": titled("Later than the library, s")}
    return {"data": data, "layout": {"height": CHART_PX, "showlegend": True, **axes}}


def render_series(presence: Presence, title: str, table_name: str, records: Sequence[QualityRecord]) -> str:
    rows, peptides = injection_rows(presence), presence.library.peptides
    peptide_lines = {"peptides_so_far": OURS, "identified": MUTED, "in_every_one_so_far": BOTH}
    charts = {
        "peptides": _growth(rows, peptide_lines, "Peptides"),
        "proteins": _growth(rows, {"proteins_so_far": OURS}, "Proteins"),
        "overlap": _overlap(presence),
        "drift": _drift(presence),
    }
    quality = quality_section(records)
    listed = [
        [peptides[number].name, peptides[number].proteins, "".join(map(str, statuses)), heights]
        for number, statuses, heights in zip(
            presence.features["peptide"].tolist(),
            presence.status.tolist(),
            # Two digits of each height are shown, and its logarithm takes less space.
            np.rint(100 * np.log10(np.maximum(presence.height, 1))).astype(int).tolist(),
            strict=True,
        )
    ]
    return render_page(
        "series.html",
        ("charts.js", "series.js"),
        title=title,
        caution=CAUTION,
        headings=HEADINGS,
        rows=rows,
        charts=charts | quality["charts"],
        quality=quality,
        peptides=listed,
        table_name=table_name,
    )


def write_series(
    library: Library, title: str, table_path: Path, page_path: Path, records: Sequence[QualityRecord] = ()
) -> Presence:
    presence = presence_of(library)
    with open_table(table_path, presence.columns) as table:
        table.add_named(presence.rows())
    with whole_file(page_path) as file:
        file.write(render_series(presence, title, table_path.name, records))
    return presence
