"""The quality of a group's injections, for the series page."""

from collections.abc import Sequence
from typing import Any

from scanpilot.report.charts import Spec, as_text, titled
from scanpilot.report.plots.drawing import ALARM, BOTH, MUTED, OURS, THEIRS
from scanpilot.report.quality.figures import CHARGES, FIGURES, MISSED_CLEAVAGES
from scanpilot.report.quality.polymers import POLYMERS
from scanpilot.report.quality.records import QualityRecord

CHART_PX = 240
CHARTS = {
    "Identifications": ("peptides", "proteins"),
    "MS2 scans identified, %": ("identified_percent",),
    "Mass, ppm": ("mass_error_ppm", "mass_shift_ppm"),
    "Peak width, s": ("peak_width_s",),
    "Retention shift, s": ("retention_shift_s",),
    "Ion current": ("ion_current",),
    "Charge states, %": tuple(f"charge_{charge}_percent" for charge in CHARGES),
    "Missed cleavages, %": tuple(f"missed_{count}_percent" for count in MISSED_CLEAVAGES[1:]),
    "Spray dropouts": ("spray_dropouts",),
    "Polymers, %": tuple(f"{name}_percent" for name in POLYMERS),
}
COLOURS = (OURS, THEIRS, BOTH, MUTED)
SYMBOLS = {"sample": "circle", "qc": "diamond", "blank": "square"}


def _chart(records: Sequence[QualityRecord], columns: Sequence[str]) -> Spec:
    marker = {
        "size": 9,
        "symbol": [SYMBOLS[each.role] for each in records],
        "line": {
            "color": [ALARM if each.findings else "rgba(0,0,0,0)" for each in records],
            "width": [3 if each.findings else 0 for each in records],
        },
    }
    data = [
        {
            "x": list(range(1, len(records) + 1)),
            "y": [each.figures.get(column) for each in records],
            "text": [as_text(each.injection) for each in records],
            "name": FIGURES[column].partition(",")[0],
            "mode": "markers",
            "cliponaxis": False,
            "marker": marker | {"color": colour},
        }
        for column, colour in zip(columns, COLOURS, strict=False)
    ]
    axes = {
        "xaxis": titled("Injection", tickformat="d", dtick=1 + len(records) // 15),
        "yaxis": {"rangemode": "tozero"},
    }
    return {"data": data, "layout": {"height": CHART_PX, "showlegend": len(columns) > 1, **axes}}


def quality_section(records: Sequence[QualityRecord]) -> dict[str, Any]:
    """Return the table's rows, and by its title each chart that has something to show."""
    charts = {
        title: _chart(records, columns)
        for title, columns in CHARTS.items()
        if any(column in each.figures for each in records for column in columns)
    }
    return {"rows": [each.row() for each in records], "charts": charts}
