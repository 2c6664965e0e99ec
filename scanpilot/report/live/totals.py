"""A run's totals so far, kept up by reading only what its journal has gained."""

import json
import math
from collections import Counter
from typing import NamedTuple

from scanpilot.formats import records
from scanpilot.journal.reader import STEERING_SOURCES, Journal
from scanpilot.method import Method
from scanpilot.request import Answer
from scanpilot.stream.health.metrics import Metrics
from scanpilot.stream.health.spray import SprayWatch

SHOWN_POINTS = 1000


class Point(NamedTuple):
    minute: float
    ion_current: float
    spray_is_out: bool


class RunTotals:
    """It uses the service's own counters and spray watch, so the page and the metrics agree."""

    def __init__(self) -> None:
        self.rt_s = 0.0
        self.spray = SprayWatch()
        self.outcomes: Counter[str] = Counter()
        self.empty_surveys = 0  # in a row, up to now
        self.latest_note = ""
        self._metrics = Metrics()
        self._points: list[Point] = []
        self._intact_proteins: set[str] = set()
        self._settled: Counter[str] = Counter()
        self._last_scan_id = self._last_answer_id = self._last_annotation_row = self._last_settled_id = 0

    @property
    def counts(self) -> Counter[str]:
        return self._metrics.counts

    def catch_up(self, journal: Journal) -> None:
        self._read_surveys(journal)
        self._read_other_scans(journal)
        self._read_annotations(journal)
        self._read_outcomes(journal)

    def _read_surveys(self, journal: Journal) -> None:
        query = "SELECT scan_id, status, envelopes, late, note FROM answers WHERE scan_id > ? ORDER BY 1"
        for scan_id, status, envelopes, late, note in journal.database.execute(
            query, (self._last_answer_id,)
        ):
            scan = journal.scan(scan_id)
            self._last_answer_id = scan_id
            self.counts["survey_scans"] += 1
            self.counts["late"] += late
            if status != "ok":
                self.counts[status] += 1
            # A journal that is behind keeps scans without their points.
            if envelopes and not len(scan.mz):
                continue
            if self.spray.add(scan, Answer(scan.index, scan.rt_s, status, envelopes=envelopes)):
                self.counts["spray_dropouts"] += 1
            self._points.append(Point(scan.rt_s / 60, self.spray.current, bool(self.spray.problem)))
            if status == "ok":
                self.empty_surveys = 0 if envelopes else self.empty_surveys + 1
                self.latest_note = note

    def _read_other_scans(self, journal: Journal) -> None:
        query = "SELECT id, rt_s, ms_level FROM scans WHERE id > ? ORDER BY id"
        for scan_id, rt_s, ms_level in journal.database.execute(query, (self._last_scan_id,)):
            self._last_scan_id = scan_id
            self.rt_s = rt_s
            if ms_level > 1:
                self.counts["fragment_scans"] += 1

    def _read_annotations(self, journal: Journal) -> None:
        query = f"SELECT rowid, body FROM annotations WHERE rowid > ? AND source IN {STEERING_SOURCES}"
        for row, body in journal.database.execute(query, (self._last_annotation_row,)):
            self._last_annotation_row = row
            annotation = records.to_annotation(json.loads(body))
            self._metrics.add_annotation(annotation)
            if annotation.source == "identify" and annotation.accepted:
                self._intact_proteins.add(annotation.protein)

    def _read_outcomes(self, journal: Journal) -> None:
        """A request's row gets its outcome later, so all from the first open one on are read again."""
        unsettled: Counter[str] = Counter()
        query = "SELECT id, outcome FROM requests WHERE id > ? ORDER BY id"
        for request_id, outcome in journal.database.execute(query, (self._last_settled_id,)):
            if outcome and not unsettled:
                self._settled[outcome] += 1
                self._last_settled_id = request_id
            else:
                unsettled[outcome or "open"] += 1
        self.outcomes = self._settled + unsettled

    def numbers(self, method: Method) -> dict[str, int]:
        """Return the totals by their labels. Identifications are there only if the run is searched live."""
        counts = self.counts
        numbers = {
            "Survey scans": counts["survey_scans"],
            **({"Skipped": counts["superseded"]} if counts["superseded"] else {}),
            "Fragment scans": counts["fragment_scans"],
            "Decisions": self.outcomes.total(),
        }
        if method.search.fasta:
            numbers |= {"Peptides": counts["peptides"], "Proteins": counts["proteins"]}
        if method.identify.fasta:
            numbers["Intact proteins"] = len(self._intact_proteins)
        return numbers

    def history(self) -> list[Point]:
        """Return the ion current of the whole run. Thinning keeps each stretch's peak, or its dropout."""
        step = max(math.ceil(len(self._points) / SHOWN_POINTS), 1)
        stretches = (self._points[start : start + step] for start in range(0, len(self._points), step))
        return [max(each, key=lambda point: (point.spray_is_out, point.ion_current)) for each in stretches]
