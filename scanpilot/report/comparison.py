"""Several methods side by side: the table that `compare` prints, and its page."""

from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from scanpilot.formats.output import Row
from scanpilot.formats.results.folder import REPORT
from scanpilot.report.charts import Spec, as_text, render_page, titled
from scanpilot.report.plots.drawing import INK, MUTED, OURS
from scanpilot.report.verdict import in_words

PAGE = "comparison.html"
COMPARED = ("identified_peptides", "ms2_scans", "repeats", "chimeras", "wrong_charge", "wrong_mass")
# Empty unless the sample is labelled.
QUANTIFIED = ("quantified_proteins", "ratio_compression")
# Empty unless each method has a series, whose `identified_peptides` are the distinct ones of all injections.
OF_SERIES = ("in_every_injection",)
# A run with any of these is not the method's own work: where a plug-in fails, a strategy chooses for it.
TROUBLES = ("faults", "failed")
# Answers for which the machine was too slow or too busy.
HURRIED = ("cut", "late")
BAR_PX = 56


def run_folder(method: str, seed: int) -> str:
    return f"{method}-seed{seed}"


def _by_method(rows: list[Row]) -> dict[str, list[Row]]:
    runs_of: dict[str, list[Row]] = {}
    for row in rows:
        runs_of.setdefault(row["method"], []).append(row)
    return runs_of


def _troubles(runs: list[Row]) -> int:
    return sum(run[name] for run in runs for name in TROUBLES)


def _gain(runs: list[Row], baseline: list[Row]) -> tuple[str | None, str | None]:
    """Return a method's peptides over the baseline's: in all, and the least and most of any seed."""
    if _troubles(runs) or _troubles(baseline):
        return "void", "void"
    ours, theirs = ([run["identified_peptides"] for run in each] for each in (runs, baseline))
    gains = [count / other for count, other in zip(ours, theirs, strict=True) if other]
    if not gains:
        return None, None
    return f"{sum(ours) / sum(theirs):.2f}x", f"{min(gains):.2f}x to {max(gains):.2f}x"


def _mean(runs: list[Row], column: str) -> int | str | None:
    if not (values := [run[column] for run in runs if run.get(column) is not None]):
        return None
    average: float = mean(values)
    return f"{average:.0%}" if column == "ratio_compression" else round(average)


def table_of(rows: list[Row], analyte: str) -> list[list[object]]:
    """Return a header, and a row for each figure."""
    runs_of = _by_method(rows)
    baseline = next(iter(runs_of.values()))
    gains, spreads = zip(*(_gain(runs, baseline) for runs in runs_of.values()), strict=True)
    table: list[list[object]] = [
        [f"simulated, mean of {len(baseline)}", *runs_of],
        ["identified, over the first", *gains],
    ]
    if len(baseline) > 1:
        table.append(["from seed to seed", *spreads])
    for column in (*COMPARED, "false_peptides", *QUANTIFIED, *OF_SERIES):
        means = [_mean(runs, column) for runs in runs_of.values()]
        if any(value is not None for value in means):
            table.append([in_words(column, analyte), *means])
    table.append(["faults, in all", *map(_troubles, runs_of.values())])
    for column in HURRIED:
        table.append(
            [f"{column} answers, in all", *(sum(run[column] for run in runs) for runs in runs_of.values())]
        )
    return table


def winner_in_words(rows: list[Row], analyte: str) -> str:
    runs_of = {method: runs for method, runs in _by_method(rows).items() if not _troubles(runs)}
    counts = {method: [run["identified_peptides"] for run in runs] for method, runs in runs_of.items()}
    if len(counts) < 2:
        return "There is no winner: that takes two methods that ran without a fault."
    best, second, *_ = sorted(counts, key=lambda method: -mean(counts[method]))
    most, next_most = (round(mean(counts[method])) for method in (best, second))
    if most == next_most:
        return f"There is no winner: {best} and {second} each identified {most:,} {analyte}s."
    sentence = f"{best} identified the most {analyte}s: {most:,}, against {next_most:,} for {second}"
    if all(one > other for one, other in zip(counts[best], counts[second], strict=True)):
        return f"{sentence}."
    return f"{sentence}, but it was not ahead with every seed."


def cautions(rows: list[Row], folder: Path, analyte: str) -> Iterator[str]:
    if any(row[column] for row in rows for column in HURRIED):
        yield f"Some answers were cut or late, which costs {analyte}s: run it on an idle machine."
    for method, runs in _by_method(rows).items():
        if troubled := [run for run in runs if _troubles([run])]:
            report = folder / run_folder(method, troubled[0]["seed"])
            report /= REPORT if troubled[0].get("in_every_injection") is None else ""
            yield f"{method} had faults, so its figures are not its own and give no gain: see {report}"
    if len({row["seed"] for row in rows}) == 1:
        yield "One seed shows no spread: pass --seeds 3 before you trust a small gain."


def _chart(rows: list[Row], column: str, title: str) -> Spec:
    rows = [row for row in rows if row[column] is not None]
    runs_of = _by_method(rows)
    labels = {
        method: as_text(f"{method} (had faults)" if _troubles(runs) else method)
        for method, runs in runs_of.items()
    }
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": list(labels.values()),
        "x": [mean(run[column] for run in runs) for runs in runs_of.values()],
        "marker": {
            "color": [MUTED if _troubles(runs) else OURS for runs in runs_of.values()],
            "opacity": 0.6,
        },
        "hovertemplate": "mean %{x:,.4~r}<extra></extra>",
    }
    dots = {
        "mode": "markers",
        "y": [labels[row["method"]] for row in rows],
        "x": [row[column] for row in rows],
        "customdata": [row["seed"] for row in rows],
        "marker": {"color": INK, "size": 8},
        "hovertemplate": "seed %{customdata}: %{x:,}<extra></extra>",
    }
    layout = {
        "height": BAR_PX * len(runs_of) + 100,
        "showlegend": False,
        "xaxis": titled(title, showgrid=True, exponentformat="none"),
        "yaxis": {"type": "category", "autorange": "reversed", "showgrid": False, "ticklabelstandoff": 6},
    }
    return {"data": [bars, dots], "layout": layout}


def render_comparison(rows: list[Row], setting: str, analyte: str, page: str = REPORT) -> str:
    charts = {
        in_words(column, analyte): _chart(rows, column, in_words(column, analyte))
        for column in (*COMPARED, "false_peptides", *QUANTIFIED, *OF_SERIES)
        if any(row.get(column) is not None for row in rows)
    }
    header, *table = table_of(rows, analyte)
    return render_page(
        "comparison.html",
        ("charts.js", "comparison.js"),
        setting=setting,
        winner=winner_in_words(rows, analyte),
        cautions=list(cautions(rows, Path(), analyte)),
        charts=charts,
        header=header,
        table=table,
        reports=[
            {run["seed"]: f"{run_folder(method, run['seed'])}/{page}" for run in runs}
            for method, runs in _by_method(rows).items()
        ],
    )
