"""What a journal lacks of its run. Every output that is made from it says so."""

import logging
from collections.abc import Iterator
from typing import Any

from scanpilot.journal.reader import Journal

log = logging.getLogger(__name__)

HEADLINE = "The journal is incomplete, and so is all that is made from it."
REMEDY = (
    "If the instrument's own file is whole, search or replay that instead. If scanpilot controlled the run, "
    "refine the file first: `scanpilot refine FILE --journal RESULTS`."
)


def _last_minute(journal: Journal, up_to_scan_id: int = 2**62) -> str:
    query = "SELECT rt_s FROM scans WHERE id <= ? ORDER BY id DESC LIMIT 1"
    found = journal.database.execute(query, (up_to_scan_id,)).fetchone()
    return f"minute {found[0] / 60:.2f}" if found else "its start"


def _unwritten(journal: Journal, counts: dict[str, Any]) -> str:
    (surveys,) = journal.database.execute("SELECT count(*) FROM answers").fetchone()
    (scans,) = journal.database.execute("SELECT count(*) FROM scans").fetchone()
    lacking = [
        f"{counts[name] - held:,} of {counts[name]:,} {words}"
        for name, words, held in (
            ("survey_scans", "survey scans", surveys),
            ("other_scans", "other scans", scans - surveys),
        )
        if counts.get(name, 0) > held
    ]
    query = "SELECT count(*) FROM scans WHERE json_extract(header, '$.points_dropped')"
    if without_points := journal.database.execute(query).fetchone()[0]:
        lacking.append(f"the peaks of {without_points:,} scans")
    what = " and ".join(lacking) or f"{counts['journal_dropped']:,} records"
    return f"It lacks {what}, which could not be written."


def _while_away(journal: Journal) -> Iterator[str]:
    """An instrument that does not send its scans again leaves a gap in their indices."""
    for scan_id in sorted(set(journal.meta.get("resumed_after", []))):
        query = "SELECT spectrum_index FROM scans WHERE id >= ? ORDER BY id LIMIT 2"
        indices = [index for (index,) in journal.database.execute(query, (scan_id,))]
        if scan_id == 0:
            indices = [-1, *indices[:1]]
        if len(indices) == 2 and (skipped := indices[1] - indices[0] - 1) > 0:
            yield (
                f"It lacks {skipped:,} scans after {_last_minute(journal, scan_id)}, when the service was "
                "stopped or busy with another run."
            )


def _causes(journal: Journal) -> Iterator[str]:
    meta = journal.meta
    counts = meta.get("summary") or meta.get("link", {})
    if counts.get("journal_dropped"):
        yield _unwritten(journal, counts)
    if lost := counts.get("lost"):
        yield f"{lost:,} of the instrument's scans or other messages never reached it."
    if malformed := counts.get("malformed"):
        yield f"{malformed:,} of the instrument's messages could not be read, and may have been scans."
    if "serial" not in meta:
        yield from _while_away(journal)
    if meta.get("continues_run"):
        yield "It does not begin with the run: the earlier scans are in an earlier folder, if in any."
    if "summary" not in meta:
        yield (
            f"It ends at {_last_minute(journal)} and was not closed: the run is still going, or the service "
            "was killed, or its disk was full."
        )
    elif meta["summary"].get("was_aborted"):
        yield f"It ends at {_last_minute(journal)}, where the run was stopped before its end."
    elif not journal.was_ended:
        yield f"It ends at {_last_minute(journal)}, and the instrument had not ended the run."


def missing_from(journal: Journal) -> list[str]:
    """Return a sentence for each thing that it lacks."""
    return list(_causes(journal))


def statement(missing: list[str]) -> str:
    """Return all that a user must be told, or "" if nothing is missing."""
    return " ".join([HEADLINE, *missing, REMEDY]) if missing else ""


def warn_if_incomplete(journal: Journal, remedy: str = REMEDY) -> None:
    if missing := missing_from(journal):
        log.warning("%s is incomplete. %s %s", journal.path, " ".join(missing), remedy)
