"""The run over time: one panel under another, on one axis."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scanpilot.journal.columns import rows_of
from scanpilot.report.accounts.findings import Findings
from scanpilot.report.accounts.identified import new_proteins
from scanpilot.report.charts import Spec, numbers, titled
from scanpilot.report.fragments import PeptideMasses
from scanpilot.report.plots.drawing import ALARM, BOTH, INK, MUTED, OURS, THEIRS
from scanpilot.report.stories.ions import BRIEF_SCANS, Ions
from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats

# The run's span is measured without this share of its times at each end. A timestamp is faulty if it lies
# further outside that span than both the span's length and the least margin.
WILD_SHARE, LEAST_MARGIN_S = 0.05, 600.0
# Rates and medians are over equal bins of time: at most this many, each with at least this many survey scans.
MAX_BINS, LEAST_SCANS_PER_BIN = 120, 5
MAX_DRAWN_CHANNELS = 8
# A running count is drawn in at most this many steps.
MAX_STEPS = 1000
# The scatter of masses is judged from about this many sightings.
SAMPLED_SIGHTINGS = 200_000
PANEL_PX, TITLE_PX = 84, 34
CHANNEL_COLOURS = (INK, OURS, THEIRS, BOTH)
OUTCOMES = {
    "acquired": ("acquired", OURS),
    "shadow": ("not requested: a shadow run", MUTED),
    "unknown": ("no word from the instrument", MUTED),
    "superseded": ("superseded", BOTH),
    "expired": ("expired", THEIRS),
    "refused": ("refused", ALARM),
}


class Panel(NamedTuple):
    title: str
    traces: list[Spec]
    starts_at_zero: bool = True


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


def span_min(rt_s: Floats) -> tuple[float, float]:
    """A faulty timestamp is left undrawn, or it would squeeze the whole run into a line."""
    usual_s = rt_s[is_in_run(rt_s)]
    if not len(usual_s):
        return 0.0, 1.0
    return float(usual_s.min() / 60), float(max(usual_s.max(), usual_s.min() + 1) / 60)


def _line(minutes: Floats, values: Floats, name: str, colour: str, **more: object) -> Spec:
    line = {"color": colour, "width": 1.3}
    return {"x": numbers(minutes), "y": numbers(values), "name": name, "mode": "lines", "line": line} | more


def _keyed(title: str, traces: list[Spec]) -> Panel:
    """Put each line's name in the title, in its colour."""
    keys = (f'<span style="color:{each["line"]["color"]}">■</span> {each["name"]}' for each in traces)
    return Panel("    ".join((title, *keys)), traces)


class Timeline:
    def __init__(self, found: Findings) -> None:
        self._found = found
        self._run = found.run
        rt_s = found.run.surveys["rt_s"]
        self._minutes = np.where(is_in_run(rt_s), rt_s / 60, np.nan)
        self._span_min = span_min(rt_s)
        bins = min(max(len(rt_s) // LEAST_SCANS_PER_BIN, 1), MAX_BINS)
        self._edges = np.linspace(*self._span_min, bins + 1)

    def _steps(self, values: Floats, name: str, colour: str, **more: object) -> Spec:
        line = {"color": colour, "width": 1.3, "shape": "hv"}
        return _line(self._edges, np.append(values, values[-1]), name, colour, line=line, **more)

    def _per_second(self, minutes: Floats) -> Floats:
        rates: Floats = np.histogram(minutes[np.isfinite(minutes)], self._edges)[0] / (
            60 * np.diff(self._edges)
        )
        return rates

    def _by_channel(self, title: str, values: Floats | None = None) -> Panel:
        """Without values, the time since the channel's last scan is drawn."""
        traces = []
        for channel in np.unique(self._found.channels)[:MAX_DRAWN_CHANNELS].tolist():
            rows = (self._found.channels == channel) & np.isfinite(self._minutes)
            minutes = self._minutes[rows]
            shown = 60 * np.diff(minutes, prepend=np.nan) if values is None else values[rows]
            colour = CHANNEL_COLOURS[channel % len(CHANNEL_COLOURS)]
            traces.append(_line(minutes, shown, f"scan type {channel + 1}", colour))
        return (
            _keyed(title, traces)
            if len(traces) > 1
            else Panel(title, [each | {"name": ""} for each in traces])
        )

    def _ms2_rate(self) -> Panel:
        scans = self._run.fragments
        is_requested = scans["request_id"] > 0
        sides = (
            ("requested by scanpilot", is_requested, OURS),
            ("the instrument's own", ~is_requested, THEIRS),
        )
        traces = [
            self._steps(self._per_second(scans["rt_s"][rows] / 60), name, colour)
            for name, rows, colour in sides
            if rows.any()
        ]
        return _keyed("MS2 scans per second", traces)

    def _outcomes(self) -> Panel:
        requests = self._run.requests
        minutes = self._minutes[rows_of(requests["scan_id"], self._run.surveys["scan_id"])]
        traces = [
            self._steps(self._per_second(minutes[rows]), name, colour, stackgroup="outcomes")
            for outcome, (name, colour) in OUTCOMES.items()
            if (rows := requests["outcome"] == outcome).any()
        ]
        return _keyed("Requests per second, by outcome", traces)

    def _quartiles(self, title: str, minutes: Floats, errors_ppm: Floats) -> Panel:
        is_known = np.isfinite(minutes) & np.isfinite(errors_ppm)
        bins, errors_ppm = np.digitize(minutes[is_known], self._edges[1:-1]), errors_ppm[is_known]
        filled = np.unique(bins)
        if not len(filled):
            return Panel(title, [])
        low, median, high = np.transpose(
            [np.quantile(errors_ppm[bins == at], (0.25, 0.5, 0.75)) for at in filled]
        )
        middles = (self._edges[filled] + self._edges[filled + 1]) / 2
        traces = [
            _line(middles, low, "lower quartile", MUTED),
            _line(middles, high, "upper quartile", MUTED, fill="tonexty"),
            _line(middles, median, "median", INK, mode="lines+markers", marker={"size": 3}),
        ]
        return Panel(f"{title}: median and quartiles", traces, starts_at_zero=False)

    def _mass_error(self, ions: Ions, masses: PeptideMasses) -> Panel:
        if peptides := [each for each in self._found.identified if each.is_peptide]:
            minutes = np.array([each.rt_s / 60 for each in peptides])
            errors_ppm = np.array([masses.error_ppm(each.proforma, each.mono_mass) for each in peptides])
            return self._quartiles("Mass error of the identified precursors, ppm", minutes, errors_ppm)
        mass, times_seen = self._run.sightings["mono_mass"], np.bincount(ions.ion_of)
        rows = np.arange(0, len(mass), len(mass) // SAMPLED_SIGHTINGS + 1)
        rows = rows[times_seen[ions.ion_of[rows]] >= BRIEF_SCANS]
        # An intact protein's mass may be read an isotope off in some scans, which is no error of the scale.
        off_da = mass - mass[ions.apex][ions.ion_of]
        off_da -= ISOTOPE_STEP_DA * np.rint(off_da / ISOTOPE_STEP_DA)
        mean_off_da = np.bincount(ions.ion_of, off_da) / times_seen
        errors_ppm = 1e6 * (off_da[rows] - mean_off_da[ions.ion_of[rows]]) / mass[rows]
        title = "Mass error against each ion's own mean, ppm (an offset shows only with a live search)"
        return self._quartiles(title, self._minutes[self._run.survey_of(rows)], errors_ppm)

    def _latency(self, budget_ms: float | None) -> Panel:
        traces = [_line(self._minutes, self._run.surveys["latency_ms"], "receipt to answer", OURS)]
        if budget_ms:
            traces.append(
                _line(np.array(self._span_min), np.full(2, budget_ms), f"budget, {budget_ms:g} ms", ALARM)
            )
        return _keyed("Latency, ms", traces)

    def _distinct(self, title: str, named: Iterable[tuple[str, float]]) -> Panel:
        first_s: dict[str, float] = {}
        for name, rt_s in named:
            first_s.setdefault(name, rt_s)
        if not first_s:
            return Panel(title, [])
        start_min, end_min = self._span_min
        found_min = np.nan_to_num(np.array(list(first_s.values())) / 60, nan=end_min)
        minutes = np.r_[start_min, np.sort(found_min).clip(start_min, end_min), end_min]
        so_far = np.r_[np.arange(len(first_s) + 1), len(first_s)]
        drawn = np.unique(np.linspace(0, len(minutes) - 1, MAX_STEPS).round().astype(int))
        line = {"color": BOTH, "width": 1.3, "shape": "hv"}
        return Panel(title, [_line(minutes[drawn], so_far[drawn], "", BOTH, line=line, fill="tozeroy")])

    def figure(self, ions: Ions, masses: PeptideMasses, budget_ms: float | None) -> Spec:
        identified = self._found.identified
        peptides = ((each.name, each.rt_s) for each in identified if each.is_peptide)
        panels = [
            self._by_channel("Total ion current of the survey scans", self._found.gauged.ion_current),
            self._by_channel("Cycle time, s"),
            self._ms2_rate(),
            self._outcomes(),
            self._mass_error(ions, masses),
            self._latency(budget_ms),
            self._distinct("Peptides so far", peptides),
            self._distinct("Proteins so far", new_proteins(identified)),
        ]
        return _stacked([panel for panel in panels if panel.traces], self._span_min)


def _stacked(panels: list[Panel], span: tuple[float, float]) -> Spec:
    height_px = len(panels) * (PANEL_PX + TITLE_PX)
    traces, titles = [], []
    layout: Spec = {
        "height": height_px + 50,
        "margin": {"t": 0, "l": 80, "b": 50},
        "showlegend": False,
        "hovermode": "x",
        "xaxis": titled("Time, min", range=span, anchor=f"y{len(panels)}", showgrid=True, hoverformat=".2f"),
    }
    for number, panel in enumerate(panels, 1):
        bottom = 1 - number / len(panels)
        top = bottom + PANEL_PX / height_px
        layout[f"yaxis{number if number > 1 else ''}"] = {
            "domain": [bottom, top],
            "rangemode": "tozero" if panel.starts_at_zero else "normal",
            "fixedrange": True,
            "nticks": 4,
            "hoverformat": ".4~g",
        }
        place = {"x": 0, "y": top, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        titles.append({"text": panel.title, "showarrow": False, **place})
        traces += [trace | {"yaxis": f"y{number}"} for trace in panel.traces]
    return {"data": traces, "layout": layout | {"annotations": titles}}
