"""An ion's story in plain words: what the engine believed at each survey scan, and what turned out."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from scanpilot.journal.columns import NO_ROW
from scanpilot.report.accounts.findings import Findings
from scanpilot.report.accounts.picks import times_by_feature
from scanpilot.report.stories.ions import Ions
from scanpilot.report.stories.lookup import Hit, Lookup
from scanpilot.report.stories.references import (
    ALWAYS_TOLD,
    OF_DETECTABLE_IONS,
    SENTENCES,
    Kind,
    Name,
    References,
)
from scanpilot.report.wording import counted, minutes, signed
from scanpilot.selection.candidates.verdicts import WORDS, Verdict

SHOWN_OWN_SCANS = SHOWN_OF_A_KIND = 5
OUTCOME_WORDS = {
    "acquired": "The instrument acquired it.",
    "expired": "The request expired before the instrument reached it.",
    "superseded": "The next survey scan came before the instrument reached it.",
    "refused": "The instrument refused or overwrote the request.",
    "unknown": "The instrument did not say what became of the request.",
    "shadow": "This was a shadow run, so nothing was requested.",
}
NOT_DETECTED = "No detected envelope matches that precursor, so scanpilot could not select it."
NEVER_SELECTED = "Neither scanpilot nor the instrument chose it as a precursor."
# The engine remembers an attempt by its mass, and under top-N by its m/z, even after its feature has ended.
SELECTED_AS_ANOTHER = "An earlier ion of the same mass or m/z had been selected, but this one never was."
AFTER_AN_ATTEMPT = (Verdict.DONE, Verdict.IDENTIFIED)


class Seen(NamedTuple):
    row: int  # of the run's sightings
    ion: int
    scan: int
    rt_s: float
    verdict: Verdict
    score: float
    attempt: int


class Stories:
    def __init__(self, found: Findings, ions: Ions, references: References) -> None:
        self._found, self._run, self._ions, self._references = found, found.run, ions, references
        self._own_times_s = times_by_feature(found.run, found.picks)
        self._attempts = {row: attempt for attempt, row in enumerate(found.attempts.sighting.tolist())}
        self.lookup = Lookup(found.run, ions, references)

    def _sightings(self, ion: int) -> list[Seen]:
        run, rows = self._run, self._ions.order[self._ions.starts[ion] : self._ions.starts[ion + 1]]
        surveys = run.surveys[run.survey_of(rows)]
        scans = np.searchsorted(run.scans["scan_id"], surveys["scan_id"]).tolist()
        return [
            Seen(row, ion, scan, rt_s, Verdict(verdict), score, self._attempts.get(row, NO_ROW))
            for row, scan, rt_s, (verdict, score) in zip(
                rows.tolist(),
                scans,
                surveys["rt_s"].tolist(),
                run.sightings[rows][["verdict", "score"]].tolist(),
                strict=True,
            )
        ]

    def span_s(self, hit: Hit) -> tuple[float, float]:
        """Return when it was first and last seen. A list entry that was never seen is of any time."""
        if hit.ion != NO_ROW:
            seen = self._sightings(hit.ion)
            return seen[0].rt_s, seen[-1].rt_s
        scans = self._references.rows["scan"][hit.references]
        times_s = self._run.scans["rt_s"][scans[scans != NO_ROW]].tolist()
        return min(times_s, default=-math.inf), max(times_s, default=math.inf)

    def tell(self, hit: Hit) -> list[str]:
        """Return a heading and the lines under it."""
        rows = self._references.rows
        if hit.ion == NO_ROW:
            heading, *lines = self._reference_lines(hit.references)
            if np.isin(rows["kind"][hit.references], OF_DETECTABLE_IONS).any():
                lines.append(NOT_DETECTED)
        else:
            heading, number = self._heading(hit), int(self._ions.numbers[self._ions.feature_of[hit.ion]])
            always = np.flatnonzero((rows["feature"] == number) & np.isin(rows["kind"], ALWAYS_TOLD)).tolist()
            lines = [
                *self._reference_lines([*hit.references, *always]),
                *self._elution_lines(hit.ion, number),
            ]
        return [heading, *(f"  {line}" for line in lines)]

    def _scan_name(self, scan: int) -> str:
        index, number = self._run.scans[["index", "number"]][scan].tolist()
        return f"spectrum {index}" if number == NO_ROW else f"scan {number}"

    def _sentence(self, row: int) -> str:
        kind, scan, request_id, mz, mass, _, _, name = self._references.rows[row].tolist()
        return SENTENCES[Kind(kind)].format(
            time="At an unknown time" if scan == NO_ROW else minutes(self._run.scans["rt_s"][scan]),
            scan="a scan that the journal lacks" if scan == NO_ROW else self._scan_name(scan),
            request=request_id,
            mz=f"{mz:.4f}",
            mass=f"{mass:.4f}",
            **(Name() if name == NO_ROW else self._references.names[name])._asdict(),
        )

    def _reference_lines(self, rows: list[int]) -> Iterator[str]:
        """Tell of the first few of each kind, in the order of their scans."""
        references, told = self._references.rows, []
        counts: Counter[int] = Counter()
        for row in dict.fromkeys(rows):
            counts[kind := int(references["kind"][row])] += 1
            if counts[kind] <= SHOWN_OF_A_KIND:
                told.append(row)
        yield from map(
            self._sentence, sorted(told, key=lambda row: references[["scan", "kind"]][row].tolist())
        )
        if rest := counts.total() - len(told):
            yield f"The tables have {rest:,} more such rows."

    def _siblings(self, ion: int) -> list[int]:
        return [each for each in self._ions.of_feature(self._ions.feature_of[ion]) if each != ion]

    def _charge(self, ion: int) -> str:
        return signed(self.lookup.charge[ion], self.lookup.polarity[ion])

    def _heading(self, hit: Hit) -> str:
        known = self.lookup
        heading = "An ion of unknown charge"
        if known.charge[hit.ion]:
            heading = f"{known.mass[hit.ion]:.4f} Da as {self._charge(hit.ion)}"
        heading += f" at m/z {known.mz[hit.ion]:.4f}"
        if hit.isotope:
            heading += f" (you gave its isotope +{hit.isotope})"
        if siblings := self._siblings(hit.ion):
            *others, last = map(self._charge, siblings)
            heading += (
                f", also seen as {', '.join(others)} and {last}" if others else f", also seen as {last}"
            )
        return heading

    def _apex_s(self, ion: int) -> float:
        return float(self._run.surveys["rt_s"][self._run.survey_of(self._ions.apex[ion])])

    def _elution_lines(self, ion: int, number: int) -> Iterator[str]:
        own = self._sightings(ion)
        yield (
            f"Seen in {counted(len(own), 'survey scan')}, {minutes(own[0].rt_s, own[-1].rt_s)}; "
            f"tallest at {minutes(self._apex_s(ion))}, at {self.lookup.height[ion]:.3g}."
        )
        stretches = [list(alike) for _, alike in groupby(own, key=lambda seen: (seen.verdict, seen.attempt))]
        others = (seen for each in self._siblings(ion) for seen in self._sightings(each))
        stretches += [[seen] for seen in others if seen.attempt != NO_ROW]
        for alike in sorted(stretches, key=lambda alike: alike[0].scan):
            yield from [_left_line(alike)] if alike[0].attempt == NO_ROW else self._taken_lines(alike[0])
        if times_s := self._own_times_s.get(number):
            times = ", ".join(map(minutes, times_s[:SHOWN_OWN_SCANS]))
            yield f"The instrument's own method fragmented it in {counted(len(times_s), 'scan')}: {times}."
        elif not self._ions.is_ours[self._ions.feature_of[ion]]:
            is_remembered = any(seen.verdict in AFTER_AN_ATTEMPT for seen in own)
            yield SELECTED_AS_ANOTHER if is_remembered else NEVER_SELECTED

    def _taken_lines(self, seen: Seen) -> Iterator[str]:
        run, attempts = self._run, self._found.attempts
        row = attempts.request[seen.attempt]
        request = run.requests[row]
        yield (
            f"{minutes(seen.rt_s)} ({self._scan_name(seen.scan)}, request {request['id']}): "
            f"taken as {self._charge(seen.ion)}, because {WORDS[seen.verdict]}."
        )
        score = f" Score {seen.score:.3g}." if seen.score else ""
        stated, width_mz = self._references.rows[row], round(request["width_mz"], 3)
        yield (
            f"    It was {attempts.purity[seen.attempt]:.0%} pure in a window of {width_mz:g} m/z "
            f"at {stated['mz']:.4f}.{score}"
        )
        if seen.verdict == Verdict.SHARED:
            yield f"    That window was for {stated['mass']:.4f} Da."
        else:
            companions = len(run.requests) + np.flatnonzero(run.companions["request"] == row)
            if masses := [f"{mass:.4f} Da" for mass in self._references.rows["mass"][companions]]:
                yield f"    The window was also meant for {', '.join(masses)}."
            fourier = self._fourier_words(seen.ion, request["fourier_charge"])
            yield f"    Confidence {request['confidence']:.0%}; the Fourier check {fourier}."
        yield f"    In hindsight, {self._hindsight(seen)}. {OUTCOME_WORDS[request['outcome']]}"

    def _fourier_words(self, ion: int, fourier_charge: int) -> str:
        if not fourier_charge:
            return "was not run"
        if fourier_charge == self.lookup.charge[ion]:
            return "agreed"
        return f"said {signed(fourier_charge, self.lookup.polarity[ion])}"

    def _hindsight(self, seen: Seen) -> str:
        if seen.row == self._ions.apex[seen.ion]:
            return "that was its apex"
        share = float(self._run.sightings["intensity"][seen.row]) / float(self.lookup.height[seen.ion])
        ahead_s = self._apex_s(seen.ion) - seen.rt_s
        when = f"{math.floor(abs(ahead_s) + 0.5)} s {'later' if ahead_s > 0 else 'earlier'}"
        return f"it stood at {round(100 * share) or 'under 1'}% of its apex, which was {when}"


def _left_line(alike: list[Seen]) -> str:
    first = alike[0]
    span = minutes(first.rt_s, alike[-1].rt_s)
    if len(alike) > 1:
        span += f" ({len(alike)} scans)"
    line = f"{span}: {first.verdict.action}, because {WORDS[first.verdict]}."
    best_score = max(seen.score for seen in alike)
    return f"{line} Best score {best_score:.3g}." if best_score else line
