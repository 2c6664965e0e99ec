"""Whether a run is whole, and whether the service kept up with it, for the top of its report."""

from typing import Any

from scanpilot.journal.missing import REMEDY
from scanpilot.report.verdict import Conclusion

TROUBLES = {
    "lost": "lost",
    "late": "late",
    "superseded": "skipped for a newer scan",
    "failed": "failed",
    "faults": "faults",
    "journal_dropped": "records missing from the journal",
    "unannotated": "scans not analysed live",
}
UNTESTED = "This run had no deadline: each scan waited for its answer. A replay in real time tests it."


def incompleteness(summary: dict[str, Any]) -> Conclusion | None:
    missing = summary.get("missing", [])
    if summary.get("was_aborted") or summary.get("complete") is False:
        headline = "This run was stopped before its end"
    elif missing:
        headline = "The journal is incomplete"
    else:
        return None
    return Conclusion(
        "bad", headline, " ".join([*missing, "The figures below cover only what it holds."]), [REMEDY]
    )


def _figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    figures = [("Survey scans answered", f"{summary['answers']:,} of {summary['survey_scans']:,}")]
    if budget_ms := summary.get("budget_ms"):
        figures += [
            ("Answers that were late", f"{summary.get('late', 0):,}"),
            ("Answers with work cut to fit", f"{summary.get('cut', 0):,}"),
            ("Time allowed for an answer", f"{budget_ms:g} ms"),
        ]
    labels = {"p50": "Median time to answer", "p99": "99% answered within", "max": "Slowest answer"}
    times_ms = summary.get("latency_ms", {})
    return figures + [
        (label, f"{times_ms[name]:.1f} ms")
        for name, label in labels.items()
        if times_ms.get(name) is not None
    ]


def keeping_up(summary: dict[str, Any]) -> Conclusion:
    troubles = ", ".join(
        f"{summary[name]:,} {words}" for name, words in TROUBLES.items() if summary.get(name)
    )
    detail = ""
    if troubles:
        mood, headline = "bad", f"Not quite: {troubles}"
    elif not summary.get("budget_ms"):
        mood, headline, detail = "plain", "Not tested", UNTESTED
    elif incompleteness(summary):
        mood, headline = "plain", "Only in the part that was recorded"
    elif summary.get("cut", 0) > summary["answers"] / 2:
        mood, headline = "plain", "Yes, but mostly by cutting work"
    else:
        mood, headline = "good", "Yes: nothing late, nothing lost"
    return Conclusion(mood, headline, detail, figures=_figures(summary))
