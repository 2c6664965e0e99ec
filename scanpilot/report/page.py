"""report.html: whether the service kept up, what it gained, and what became of each ion."""

from collections import Counter
from typing import Any

import numpy as np

from scanpilot.errors import fault_kind
from scanpilot.formats.method_file import render_method
from scanpilot.journal.columns import NO_ROW
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.findings import Findings
from scanpilot.report.accounts.identified import Identification, proteoforms
from scanpilot.report.accounts.missed import count_by_fate
from scanpilot.report.accounts.slots import figures_by_side
from scanpilot.report.accounts.targets import Account
from scanpilot.report.charts import Spec, render_page
from scanpilot.report.fragments import PeptideMasses
from scanpilot.report.keeping_up import incompleteness, keeping_up
from scanpilot.report.plots import figures
from scanpilot.report.plots.drawing import BOTH, MUTED, OURS, THEIRS, as_svg, house_style
from scanpilot.report.plots.spectrum import draw_scan
from scanpilot.report.plots.timeline import Timeline, span_min
from scanpilot.report.stories.ions import BRIEF_SCANS, Ions, group_ions, verdicts_at_tallest
from scanpilot.report.stories.packing import packed_ions
from scanpilot.report.stories.references import references_of
from scanpilot.report.verdict import (
    conclusion_of,
    follow_ups_in_words,
    library_in_words,
    sides_table,
)

SCRIPTS = ("charts.js", "ions.js", "lookup.js", "story.js", "map.js", "explorer.js")
SHOWN_SCANS, SHOWN_PEPTIDES, SHOWN_EVENTS_OF_A_KIND, SHOWN_PROTEINS = 2, 4, 3, 50
SHOWN_ROWS, SEARCHED_ENTRIES = 300, 20_000
# What went amiss with an inclusion list is shown first.
STATUS_ORDER = ("passed_over", "never_seen", "requested", "acquired")


def _spectra(journal: Journal) -> list[str]:
    """Draw a few of the survey scans that triggered requests, spread evenly over the run."""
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
    with house_style():
        for scan_id in sorted(picked):
            decisions = next(journal.cycles(scan_id - 1)).answer.decisions
            pictures.append(as_svg(draw_scan(journal.scan(scan_id), journal.method, decisions)))
    return pictures


def _shown_peptides(found: Findings) -> list[Identification]:
    """Return the surest match of each part of the run."""
    matches = [each for each in found.identified if each.is_peptide and each.scan_id != NO_ROW]
    parts = (part for part in np.array_split(np.arange(len(matches)), SHOWN_PEPTIDES) if len(part))
    return [max((matches[at] for at in part), key=lambda each: each.probability) for part in parts]


def _overlap(found: Findings, ions: Ions) -> dict[str, int] | None:
    """Count the masses by whether scanpilot or the instrument selected them, if the instrument chose any."""
    if not len(found.picks.fragment) or not len(ions.numbers):
        return None
    return {
        "both": int((ions.is_ours & ions.is_theirs).sum()),
        "ours": int((ions.is_ours & ~ions.is_theirs).sum()),
        "theirs": int((~ions.is_ours & ions.is_theirs).sum()),
        "our_slots": int(found.run.requests["is_ms2"].sum()),
        "their_slots": len(found.picks.fragment),
        "strays": int((found.picks.sighting == NO_ROW).sum()),
    }


def _reasons(found: Findings, ions: Ions) -> dict[str, Counter[str]]:
    return {
        "taken": Counter(found.run.requests["reason"].tolist()),
        "left": verdicts_at_tallest(found, ions, ~ions.is_ours & (ions.times_seen >= BRIEF_SCANS)),
        "lost": verdicts_at_tallest(found, ions, ~ions.is_ours & ions.is_theirs),
    }


def _charts(
    found: Findings, ions: Ions, reasons: dict[str, Counter[str]], is_top_down: bool
) -> dict[str, Spec]:
    if not len(ions.numbers):
        return {}
    tallest = found.run.sightings[ions.tallest]
    charge_label = "Charge" if tallest["charge"].all() else "Charge (0 is unknown)"
    charts = {
        "purity": figures.slot_quality(found.slots, "purity", "Purity of the isolation window"),
        "share": figures.slot_quality(
            found.slots, "share_of_apex", "Height when taken, as a share of the apex"
        ),
        "charges": figures.depth(tallest["charge"], ions.is_ours, charge_label, are_whole=True),
        "heights": figures.depth(np.log10(tallest["intensity"]), ions.is_ours, "Height at the apex, log10"),
    }
    if is_top_down:
        charts["masses"] = figures.depth(tallest["mono_mass"] / 1e3, ions.is_ours, "Mass, kDa")
    colours = {"taken": OURS, "left": MUTED, "lost": THEIRS}
    return charts | {
        name: figures.reasons(counts, colours[name]) for name, counts in reasons.items() if counts
    }


def in_ranges(charges: list[int]) -> str:
    """Write rising charges short: 8, 10-18."""
    ladders = np.split(charges, np.flatnonzero(np.diff(charges) > 1) + 1) if charges else []
    return ", ".join(f"{each[0]}-{each[-1]}" if len(each) > 1 else str(each[0]) for each in ladders)


def _intact_masses(found: Findings, ions: Ions) -> list[dict[str, Any]]:
    """Return the tallest masses, whether identified or not."""
    run, rows = found.run, []
    attempted = ions.feature_of[ions.ion_of[found.attempts.sighting]]
    for feature in np.argsort(-run.sightings["intensity"][ions.tallest])[:SHOWN_ROWS]:
        apex = run.sightings[ions.tallest[feature]]
        rows.append(
            {
                "feature": int(apex["peptide"]),
                "mono_mass": float(apex["mono_mass"]),
                "charges": run.sightings["charge"][ions.apex[ions.feature_of == feature]].tolist(),
                "rt_s": float(run.surveys["rt_s"][run.survey_of(ions.tallest[feature])]),
                "intensity": float(apex["intensity"]),
                "attempts": int((attempted == feature).sum()),
            }
        )
    return rows


def _entries_in_order(found: Findings) -> list[int]:
    def place(row: int) -> tuple[bool, int]:
        return found.accounts[row].list != "include", STATUS_ORDER.index(found.accounts[row].status)

    return sorted(range(len(found.accounts)), key=place)


def _list_entries(found: Findings) -> list[tuple[Account, int | None]]:
    """Return the entries to show, each with the tallest feature that fitted it."""
    return [
        (found.accounts[row], next((feature for feature, _ in found.ions_of_entry(row)), None))
        for row in _entries_in_order(found)[:SHOWN_ROWS]
    ]


def _explorer(journal: Journal, found: Findings, ions: Ions) -> dict[str, Any]:
    references = references_of(journal, found, _entries_in_order(found)[:SEARCHED_ENTRIES])
    return packed_ions(found, ions, references) | {
        "spanMin": span_min(found.run.surveys["rt_s"]),
        "colours": {"ours": OURS, "theirs": THEIRS, "both": BOTH, "neither": MUTED},
    }


def _first_of_each_kind(events: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    shown = []
    for message in events:
        seen[kind := fault_kind(message)] += 1
        if seen[kind] <= SHOWN_EVENTS_OF_A_KIND:
            shown.append(message)
    return shown


def render_report(journal: Journal, summary: dict[str, Any], found: Findings) -> str:
    is_top_down = journal.method.detector.solver == "tact"
    ions, masses = group_ions(found), PeptideMasses(journal.method)
    reasons = _reasons(found, ions)
    charts = {"timeline": Timeline(found).figure(ions, masses, summary.get("budget_ms"))}
    charts |= _charts(found, ions, reasons, is_top_down)
    peptides = _shown_peptides(found)
    for number, each in enumerate(peptides):
        spectrum = masses.annotate(journal.scan(each.scan_id), each.proforma, each.charge)
        charts[f"peptide-{number}"] = figures.annotated_spectrum(spectrum)
    proteins = Counter(each.proteins[0] for each in found.identified if each.is_peptide and each.proteins)
    sides = {side: values for side, values in figures_by_side(found.slots).items() if values["ms2_scans"]}
    by_instrument = found.comparison.identified if found.comparison else {}
    events = [message for (message,) in journal.database.execute("SELECT message FROM events")]
    return render_page(
        "report.html",
        SCRIPTS,
        meta=journal.meta,
        summary=summary,
        in_ranges=in_ranges,
        library=library_in_words(summary),
        follow_ups=follow_ups_in_words(summary),
        incompleteness=incompleteness(summary),
        keeping_up=keeping_up(summary),
        gain=conclusion_of(summary, kept_by_client="kept_by" in journal.meta),
        event_count=len(events),
        events=_first_of_each_kind(events),
        was_in_control=journal.was_in_control(),
        is_on_isotope=journal.was_centred_on_isotopes,
        is_top_down=is_top_down,
        charts=charts,
        explorer=_explorer(journal, found, ions) if len(ions.numbers) else None,
        overlap=_overlap(found, ions),
        missed=found.missed[:SHOWN_ROWS],
        fates=count_by_fate(by_instrument, found.missed) if by_instrument else [],
        searched_entries=SEARCHED_ENTRIES if len(found.accounts) > SEARCHED_ENTRIES else None,
        sides=sides_table(sides) if sides else None,
        proteins=proteins.most_common(SHOWN_PROTEINS),
        peptides=peptides,
        proteoforms=proteoforms(found.identified),
        intact_masses=_intact_masses(found, ions) if is_top_down else [],
        list_entries=_list_entries(found),
        spectra=_spectra(journal),
        method=render_method(journal.method),
    )
