"""report.html: did it keep up, and was it worth it?"""

from collections import Counter
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from scanpilot.formats.method_file import render_method
from scanpilot.journal.reader import Journal
from scanpilot.report import figures
from scanpilot.report.drawing import as_svg, house_style
from scanpilot.report.expected import Missed
from scanpilot.report.slots import Slot, figures_by_side
from scanpilot.report.spectrum import draw_scan
from scanpilot.report.verdict import Conclusion, in_words, worth
from scanpilot.selection.verdicts import WORDS

SHOWN_SCANS, SHOWN_EVENTS, SHOWN_PROTEINS = 2, 20, 50
SHOWN_MISSED = 50
TROUBLES = ("lost", "late", "superseded", "failed", "faults", "journal_dropped")


def _keeping_up(summary: dict[str, Any]) -> Conclusion:
    counts = {name: summary.get(name, 0) for name in TROUBLES}
    words = {"superseded": "skipped for a newer scan", "journal_dropped": "records missing from the journal"}
    troubles = ", ".join(f"{count:,} {words.get(name, name)}" for name, count in counts.items() if count)
    detail = f"{summary['answers']:,} of {summary['survey_scans']:,} survey scans were answered"
    if (p99 := summary.get("latency_ms", {}).get("p99")) is not None:
        detail += f", 99% within {p99:.1f} ms" + (
            f" of a {summary['budget_ms']:g} ms budget" if summary["budget_ms"] else ""
        )
    detail += f". Work was cut to fit in {summary['cut']:,}." if summary.get("cut") else "."
    if troubles:
        return Conclusion("bad", f"Not quite: {troubles}", detail)
    if not summary.get("ended_by") or summary.get("complete") is False:
        return Conclusion("plain", "Yes, until the run was cut short", detail)
    if summary.get("cut", 0) > summary["answers"] / 2:
        return Conclusion("plain", "Yes, but mostly by cutting work", detail)
    return Conclusion(
        "good",
        "Yes: nothing late, nothing lost" if summary["budget_ms"] else "Nothing lost; there was no deadline",
        detail,
    )


def _spectra(journal: Journal) -> list[str]:
    """Draw a few of the survey scans that drew requests, spread evenly over the run."""
    scan_ids = [
        scan_id
        for (scan_id,) in journal.database.execute(
            "SELECT DISTINCT scan_id FROM requests WHERE scan_id ORDER BY 1"
        )
    ]
    if not scan_ids:
        return []
    picked = {scan_ids[len(scan_ids) * n // (SHOWN_SCANS + 1)] for n in range(1, SHOWN_SCANS + 1)}
    pictures = []
    for scan_id in sorted(picked):
        decisions = next(journal.cycles(scan_id - 1)).answer.decisions
        pictures.append(as_svg(draw_scan(journal.scan(scan_id), journal.method, decisions)))
    return pictures


def render_report(journal: Journal, summary: dict[str, Any], slots: list[Slot], missed: list[Missed]) -> str:
    run = figures.gather(journal)
    sides = figures_by_side(slots)
    proteins = Counter(annotation.protein for _, annotation in journal.annotations() if annotation.accepted)
    with house_style():
        drawn = {"latency": as_svg(figures.latency(run, summary.get("budget_ms")))}
        if len(run.mz):
            drawn |= {"map": as_svg(figures.ion_map(run)), "quality": as_svg(figures.slot_quality(slots))}
            drawn |= {"reasons": as_svg(figures.reasons(run)), "depth": as_svg(figures.depth(run))}
        spectra = _spectra(journal)
    pages = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return pages.get_template("report.html").render(
        meta=journal.meta,
        summary=summary,
        in_words=in_words,
        findings={
            "Did it keep up?": _keeping_up(summary),
            "Was it worth it?": worth(summary),
        },
        sides={side: values for side, values in sides.items() if values["ms2_scans"]},
        drawn=drawn,
        spectra=spectra,
        meanings={
            verdict.name.lower().replace("_", " "): words
            for verdict, words in WORDS.items()
            if verdict.name.lower() in run.reasons + run.verdicts
        },
        must_be_refined=journal.was_in_control() and journal.method.detector.solver != "tact",
        missed=missed[:SHOWN_MISSED],
        proteins=proteins.most_common(SHOWN_PROTEINS),
        events=[
            message
            for (message,) in journal.database.execute("SELECT message FROM events LIMIT ?", (SHOWN_EVENTS,))
        ],
        method=render_method(journal.method),
    )
