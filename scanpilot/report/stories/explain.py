"""`explain`: the stories of what fits a query, or of a list entry."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scanpilot.errors import InputError, suggestion
from scanpilot.journal.columns import NO_ROW
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.findings import Findings, findings_of
from scanpilot.report.accounts.targets import account_in_words
from scanpilot.report.stories.ions import group_ions
from scanpilot.report.stories.lookup import USUAL_PPM, Hit
from scanpilot.report.stories.query import NOTHING, Query, why_nothing
from scanpilot.report.stories.references import references_of
from scanpilot.report.stories.story import Stories
from scanpilot.selection.priorities.lists.targets import Target

# An ion is near a time if it was seen within this long of it.
NEAR_S = 30.0
SHOWN_STORIES = 5
# Of the features that matched one list entry, only the tallest few are described.
FEATURES_OF_AN_ENTRY = 3
NO_CANDIDATES = "holds no candidates: if the run went to another service, use that service's journal"


class Explained(NamedTuple):
    stories: list[list[str]]  # the lines of the first few
    found: int
    why_nothing: str = ""


def _stories(journal: Journal, found: Findings, entries: Iterable[int]) -> Stories:
    if not len(found.run.analysed):
        raise InputError(f"{journal.path} {NO_CANDIDATES}")
    return Stories(found, group_ions(found), references_of(journal, found, entries))


def explain(
    journal: Journal, query: Query, least_ppm: float = USUAL_PPM, rt_s: float | None = None
) -> Explained:
    """With `rt_s`, only what was seen near that time is told."""
    found = findings_of(journal)
    stories = _stories(journal, found, range(len(found.accounts)))
    if not (hits := stories.lookup.find(query, least_ppm)):
        has_other_charge = query.charge and stories.lookup.find(query._replace(charge=0), least_ppm)
        return Explained([], 0, NOTHING["charge"] if has_other_charge else why_nothing(query))
    if rt_s is not None:
        spans = map(stories.span_s, hits)
        hits = [
            hit
            for hit, (first, last) in zip(hits, spans, strict=True)
            if first - NEAR_S <= rt_s <= last + NEAR_S
        ]
    return Explained(
        [stories.tell(hit) for hit in hits[:SHOWN_STORIES]], len(hits), "" if hits else NOTHING["time"]
    )


def _rows_named(targets: list[Target], name: str) -> list[int]:
    """Return the entries with this label, or failing that with this m/z or mass, to the decimals given."""
    wanted = name.strip().casefold()
    if rows := [row for row, target in enumerate(targets) if wanted and target.label.casefold() == wanted]:
        return rows
    try:
        value = float(wanted.replace(",", "."))
    except ValueError:
        labels = list(dict.fromkeys(target.label for target in targets if target.label))
        hint = suggestion(name, labels) if labels else "the entries have no labels, so give an m/z or a mass"
        remedy = hint if len(hint) < 200 else "targets.tsv lists them"
        raise InputError(f"no list entry is labelled '{name}': {remedy}") from None
    last_digit = 10.0 ** -len(wanted.replace(",", ".").partition(".")[2])
    if rows := [
        row for row, each in enumerate(targets) if abs((each.mz or each.mass or 0) - value) < last_digit
    ]:
        return rows
    raise InputError(f"no list entry has the label, m/z or mass {name}: targets.tsv lists them")


def _entry_lines(found: Findings, stories: Stories, row: int) -> Iterator[str]:
    yield account_in_words(found.accounts[row])
    for feature, charge in found.ions_of_entry(row)[:FEATURES_OF_AN_ENTRY]:
        if (ion := stories.lookup.ion_of(feature, charge)) != NO_ROW:
            yield from stories.tell(Hit(ion, []))


def explain_target(journal: Journal, name: str) -> Explained:
    """Tell of each list entry with this label, m/z or mass."""
    lists = journal.lists()
    if not lists:
        problem = NO_CANDIDATES if "kept_by" in journal.meta else "is of a run that had no list"
        raise InputError(f"{journal.path} {problem}")
    rows, found = _rows_named(lists.targets, name), findings_of(journal)
    if not found.accounts:
        raise InputError(
            f"{journal.path}, of scanpilot {journal.release}, does not record what fitted its lists: use --mz"
        )
    stories = _stories(journal, found, entries=())
    return Explained([list(_entry_lines(found, stories, row)) for row in rows[:SHOWN_STORIES]], len(rows))
