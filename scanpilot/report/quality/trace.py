"""An injection in steps of ten seconds: all that it is judged by, small enough to keep for every run."""

import json
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.tracking import Records
from scanpilot.journal.reader import Journal
from scanpilot.report.quality.polymers import POLYMERS, PolymerTally
from scanpilot.request import Answer
from scanpilot.scan import Floats, Scan
from scanpilot.selection.candidates.verdicts import CANDIDATE, CandidateRecords
from scanpilot.series.from_journal import LEAST_SCANS, tracked_features
from scanpilot.stream.health.spray import SprayWatch

STEP_S = 10.0
# A feature is over once it has not been seen for this long, or for this many survey scans if that is longer.
OVER_AFTER_S, OVER_AFTER_SCANS = 3.0, 4
# What is seen for longer than this is background, which any sample has.
LONGEST_FEATURE_S = 240.0
# Of the features that end in a step, so many of the tallest are kept.
KEPT_FEATURES = 150
SIGNAL_PEAKS = 100

# Quality records store these fields by name: only add to them.
STEP = np.dtype(
    [
        ("end_s", "<f8"),
        ("surveys", "<i4"),
        ("ms2_scans", "<i4"),
        ("ion_current", "<f8"),  # this and the next two are means over its survey scans
        ("signal", "<f8"),
        ("envelopes", "<f4"),
        ("spray_out_s", "<f4"),
        ("spray_dropouts", "<i4"),
        *[(name, "<f4") for name in POLYMERS],  # percent, of the run so far
    ]
)
FEATURE = np.dtype(
    [
        ("mass", "<f8"),
        *[(name, "<f4") for name in ("rt_s", "width_s", "height")],
        ("ended_s", "<f4"),  # the end of the step in which it was over
        ("charge", "i1"),
        ("rank", "u1"),  # by height, among those of that step
    ]
)
SURVEY = np.dtype([("rt_s", "f8"), ("polarity", "i8"), ("faims_cv", "f8")])


class Trace(NamedTuple):
    steps: Records
    features: Records
    identified_s: Floats  # the times of the identified MS2 scans, rising


@dataclass(slots=True)
class _OpenStep:
    end_s: float
    ms2_scans: int = 0
    currents: list[float] = field(default_factory=list)
    signals: list[float] = field(default_factory=list)
    envelopes: list[int] = field(default_factory=list)
    candidates: list[CandidateRecords] = field(default_factory=list)
    spray_out_s: float = 0.0
    spray_dropouts: int = 0


def _signal(scan: Scan) -> float:
    """Return the tallest peaks' geometric mean. One tall ion can set the ion current, but not this."""
    tallest = np.sort(scan.intensity[np.isfinite(scan.intensity) & (scan.intensity > 0)])[-SIGNAL_PEAKS:]
    return float(np.exp(np.log(tallest).mean())) if len(tallest) else 0.0


class Tracer:
    """Makes a run's trace from its journal, reading only what that has gained."""

    def __init__(self) -> None:
        self._last_scan_id = self._last_annotation_row = 0
        self._step: _OpenStep | None = None
        self._steps: list[tuple[float, ...]] = []
        self._features = [np.empty(0, FEATURE)]
        self._identified_s: list[float] = []
        self._spray, self._polymers = SprayWatch(), PolymerTally()
        # The sightings of the features that are not over, each with its row of the survey scans.
        self._surveys: list[tuple[float, int, float]] = []
        self._seen, self._survey_of = np.empty(0, CANDIDATE), np.empty(0, np.int64)
        self._background = np.empty(0, np.int64)

    @property
    def trace(self) -> Trace:
        """The steps that are complete."""
        self._features = [np.concatenate(self._features)]
        return Trace(np.array(self._steps, STEP), self._features[0], np.sort(self._identified_s))

    def catch_up(self, journal: Journal) -> None:
        query = """SELECT id, scans.rt_s, ms_level, status, envelopes FROM scans
            LEFT JOIN answers ON id = scan_id WHERE id > ? ORDER BY id"""
        for scan_id, rt_s, level, status, envelopes in journal.database.execute(query, (self._last_scan_id,)):
            self._last_scan_id = scan_id
            if not self._step or rt_s >= self._step.end_s:
                self._close_step(is_last=False)
                self._step = _OpenStep(STEP_S * (math.floor(rt_s / STEP_S) + 1))
            self._step.ms2_scans += level == 2
            if status == "ok":
                self._add_survey(self._step, journal, scan_id, envelopes)
        query = """SELECT annotations.rowid, rt_s, body FROM annotations JOIN scans ON id = after_scan_id
            WHERE annotations.rowid > ? AND source = 'search' ORDER BY 1"""
        for row, rt_s, body in journal.database.execute(query, (self._last_annotation_row,)):
            self._last_annotation_row = row
            if json.loads(body).get("accepted"):
                self._identified_s.append(rt_s)

    def finish(self) -> Trace:
        self._close_step(is_last=True)
        return self.trace

    def _add_survey(self, step: _OpenStep, journal: Journal, scan_id: int, envelopes: int) -> None:
        scan, candidates = journal.scan(scan_id), journal.candidates_of(scan_id)
        if candidates is None or (envelopes and not len(scan.mz)):
            return  # a journal that is behind keeps scans without their points
        if self._spray.problem:
            step.spray_out_s += min(max(scan.rt_s - self._surveys[-1][0], 0.0), STEP_S)
        step.spray_dropouts += self._spray.add(scan, Answer(scan.index, scan.rt_s, envelopes=envelopes))
        step.currents.append(self._spray.current)
        step.signals.append(_signal(scan))
        step.envelopes.append(envelopes)
        step.candidates.append(candidates[candidates["charge"] > 0].astype(CANDIDATE))
        self._surveys.append((scan.rt_s, scan.polarity, math.nan if scan.faims_cv is None else scan.faims_cv))

    def _close_step(self, is_last: bool) -> None:
        step, self._step = self._step, None
        if not (step and step.currents):
            return
        new = np.concatenate(step.candidates)
        self._polymers.add(new["mono_mass"], new["intensity"].astype(np.float64))
        rows = np.arange(len(self._surveys) - len(step.candidates), len(self._surveys))
        self._seen = np.concatenate([self._seen, new])
        self._survey_of = np.append(self._survey_of, np.repeat(rows, list(map(len, step.candidates))))
        self._end_features(step.end_s, is_last)
        counts = (len(step.currents), step.ms2_scans)
        means = (float(np.mean(each)) for each in (step.currents, step.signals, step.envelopes))
        spray = (step.spray_out_s, step.spray_dropouts)
        self._steps.append((step.end_s, *counts, *means, *spray, *self._polymers.percents().tolist()))

    def _end_features(self, end_s: float, is_last: bool) -> None:
        self._background = np.intersect1d(self._background, self._seen["peptide"])
        self._keep(~np.isin(self._seen["peptide"], self._background) & (self._seen["intensity"] > 0))
        if not len(self._seen):
            return
        first_row = self._survey_of[0]
        surveys = np.array(self._surveys[first_row:], SURVEY)
        features, numbers, scans = tracked_features(self._seen, self._survey_of - first_row, surveys)
        seen_until_s = min(surveys["rt_s"][-OVER_AFTER_SCANS:][0], surveys["rt_s"][-1] - OVER_AFTER_S)
        is_background = features["last_s"] - features["first_s"] > LONGEST_FEATURE_S
        is_over = (features["last_s"] < seen_until_s) | is_last
        self._background = np.append(self._background, numbers[is_background])
        self._keep(~np.isin(self._seen["peptide"], numbers[is_over | is_background]))
        ended = features[is_over & ~is_background & (scans >= LEAST_SCANS)]
        ended = ended[np.argsort(-ended["height"], kind="stable")[:KEPT_FEATURES]]
        kept = np.zeros(len(ended), FEATURE)
        for name in ("mass", "rt_s", "width_s", "height", "charge"):
            kept[name] = ended[name]
        kept["ended_s"], kept["rank"] = end_s, np.arange(len(kept))
        self._features.append(kept)

    def _keep(self, wanted: np.ndarray) -> None:
        self._seen, self._survey_of = self._seen[wanted], self._survey_of[wanted]
