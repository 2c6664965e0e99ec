"""What is wrong with a run or its disk, in the words of the live page."""

import json
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from scanpilot.errors import OutputError
from scanpilot.formats.output import write_json
from scanpilot.journal.disk import FreeSpace
from scanpilot.journal.reader import Journal
from scanpilot.report.live.totals import RunTotals
from scanpilot.stream.service.runs import SCANLESS_S, SILENCE_S

# A spray that never started has no baseline current. This many empty survey scans show it instead.
EMPTY_SURVEYS = 5
# What the service states for an instrument that has not come back to a resumed run.
NEVER_HEARD_S = 1e9
POSTED = ".alarms.json"
TROUBLES = {
    "spray_dropouts": "spray dropouts",
    "late": "late answers",
    "superseded": "survey scans skipped",
    "failed": "answers that failed",
    "unannotated": "scans not analysed live",
    "lost": "lost messages",
    "malformed": "malformed messages",
    "duplicates": "repeated messages",
    "faults": "faults",
    "journal_dropped": "records not journaled",
}


class Alarm(NamedTuple):
    headline: str
    detail: str


def post_alarms(root: Path, alarms: list[Alarm]) -> bool:
    """Hand the page those alarms that no journal shows. Return whether they could be written."""
    with suppress(OutputError, OSError):  # the page finds a full disk by itself
        if alarms:
            write_json(root / POSTED, {"alarms": alarms})
        else:
            (root / POSTED).unlink(missing_ok=True)
        return True
    return False


def posted_alarms(root: Path) -> list[Alarm]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [Alarm(*each) for each in json.loads((root / POSTED).read_bytes())["alarms"]]
    return []


def free_bytes(folder: Path) -> int | None:
    """For a folder that does not exist yet, return the free space of its parent."""
    for place in (folder, *folder.parents):
        with suppress(OSError):
            return shutil.disk_usage(place).free
    return None


def disk_alarms(space: FreeSpace) -> list[Alarm]:
    if space.free_bytes is None:
        return [Alarm("The disk cannot be reached", "Runs are answered, but not recorded.")]
    if space.is_low:
        detail = f"{space.in_words()}. When it is full, runs are answered, but not recorded."
        return [Alarm("The disk is nearly full", detail)]
    return []


def _link_alarm(journal: Journal) -> Alarm | None:
    link = journal.meta.get("link", {})
    if (unwritten_s := time.time() - link.get("unix_time_s", time.time())) > SILENCE_S:
        detail = f"Nothing for {unwritten_s:,.0f} s: it has stopped, or its disk is full."
        return Alarm("The service is not writing its journal", detail)
    if (silent_s := link.get("silent_s", 0)) > SILENCE_S:
        since = "since the service started again" if silent_s >= NEVER_HEARD_S else f"for {silent_s:,.0f} s"
        return Alarm("The instrument is silent", f"Nothing heard {since}. The run stays open.")
    if link.get("problem"):
        return Alarm("The instrument reports a problem", link["problem"])
    if (scanless_s := link.get("scanless_s", 0)) >= SCANLESS_S:
        return Alarm("No scans are coming", f"The link is up, but the last scan was {scanless_s:,.0f} s ago.")
    return None


def _spray_alarm(totals: RunTotals) -> Alarm | None:
    if (since_s := totals.spray.out_since_s) is not None:
        return Alarm("Spray dropout", f"The ion current collapsed at {since_s / 60:.2f} min.")
    if totals.empty_surveys >= EMPTY_SURVEYS:
        detail = f"None in the last {totals.empty_surveys:,} survey scans; {totals.latest_note}."
        return Alarm("No envelopes", detail)
    return None


def run_alarms(journal: Journal, totals: RunTotals) -> list[Alarm]:
    if "summary" in journal.meta:
        return []
    return [alarm for alarm in (_link_alarm(journal), _spray_alarm(totals)) if alarm]


def troubles(journal: Journal, totals: RunTotals) -> str:
    """Return what has gone wrong so far, even if it is over."""
    noted = journal.meta.get("summary") or journal.meta.get("link", {})
    counts = {words: max(noted.get(name, 0), totals.counts[name]) for name, words in TROUBLES.items()}
    return " \u00b7 ".join(f"{words}: {count:,}" for words, count in counts.items() if count)
