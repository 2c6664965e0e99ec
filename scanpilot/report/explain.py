"""`explain`: what became of one ion or list entry and why, in plain words."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from scanpilot.errors import InputError, suggestion
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.targets import (
    Account,
    Sighted,
    account_for,
    instruments_scans,
    matches_by_entry,
)
from scanpilot.request import Companion, Outcome, Request
from scanpilot.scan import ISOTOPE_STEP_DA, to_mz
from scanpilot.selection.candidates.verdicts import WORDS, Verdict
from scanpilot.selection.priorities.lists.targets import Target

SOUGHT_ISOTOPES = 4
# An ion is near a time if it was seen within this long of it.
NEAR_S = 30.0
# Of the features that matched one list entry, only the tallest few are described.
FEATURES_OF_AN_ENTRY = 3
SHOWN_OWN_SCANS = 5
SAME_MASS_DA = 0.02
OUTCOME_WORDS = {
    "acquired": "The instrument acquired it.",
    "expired": "The request expired before the instrument reached it.",
    "superseded": "The next survey scan came before the instrument reached it.",
    "refused": "The instrument refused or overwrote the request.",
    "unknown": "The instrument did not say what became of the request.",
    "shadow": "This was a shadow run, so nothing was requested.",
}
NO_CANDIDATES = "holds no candidates: if the run went to another service, use that service's journal"


class Seen(NamedTuple):
    rt_s: float
    survey_index: int
    mono_mass: float
    mono_mz: float
    charge: int
    intensity: float
    purity: float
    score: float
    verdict: Verdict
    request: Request | None
    outcome: Outcome | None


class Sought(NamedTuple):
    """Which of a feature's peaks was asked about."""

    isotope: int
    charge: int


def _features_at(journal: Journal, mz: float, tolerance_mz: float) -> dict[int, Sought]:
    features: dict[int, Sought] = {}
    has_candidates = False
    for cycle in journal.cycles():
        if (found := cycle.candidates) is None:
            continue
        has_candidates = True
        charge = found["charge"].clip(1)  # 0 stands for unknown, with the mass of a 1+ ion
        mono_mz = to_mz(found["mono_mass"], charge, journal.polarity_of(cycle.scan_id))
        isotope = np.clip(np.rint((mz - mono_mz) * charge / ISOTOPE_STEP_DA), 0, SOUGHT_ISOTOPES - 1)
        apart_mz = np.abs(mono_mz + isotope * ISOTOPE_STEP_DA / charge - mz)
        for at in np.flatnonzero(apart_mz <= tolerance_mz):
            features.setdefault(int(found["peptide"][at]), Sought(int(isotope[at]), int(found["charge"][at])))
    if not has_candidates:
        raise InputError(f"{journal.path} {NO_CANDIDATES}")
    return features


def _ions_of(request: Request) -> list[Request | Companion]:
    return [request, *request.companions]


def _sightings(journal: Journal, features: Collection[int]) -> dict[int, list[Seen]]:
    sightings = defaultdict(list)
    for cycle in journal.cycles():
        if cycle.candidates is None:
            continue
        taken = {
            (ion.peptide, ion.charge or 0): (request, outcome)
            for request, outcome in zip(cycle.answer.decisions, cycle.outcomes, strict=True)
            for ion in _ions_of(request)
        }
        for row in cycle.candidates[np.isin(cycle.candidates["peptide"], list(features))]:
            feature, charge, verdict = int(row["peptide"]), int(row["charge"]), Verdict(int(row["verdict"]))
            fate = taken.get((feature, charge)) if verdict.action == "taken" else None
            request, outcome = fate or (None, None)
            sighting = Seen(
                rt_s=cycle.answer.rt_s,
                survey_index=cycle.answer.survey_index,
                mono_mass=float(row["mono_mass"]),
                mono_mz=float(
                    to_mz(float(row["mono_mass"]), charge or 1, journal.polarity_of(cycle.scan_id))
                ),
                charge=charge,
                intensity=float(row["intensity"]),
                purity=_purity(request, feature, float(row["purity"])),
                score=float(row["score"]),
                verdict=verdict,
                request=request,
                outcome=outcome,
            )
            sightings[feature].append(sighting)
    return sightings


def _purity(request: Request | None, feature: int, in_own_window: float) -> float:
    shared = (each.purity for each in request.companions if each.peptide == feature) if request else iter(())
    return next(shared, in_own_window)


def _minutes(first_s: float, last_s: float) -> str:
    return f"{first_s / 60:.2f} min" if first_s == last_s else f"{first_s / 60:.2f} to {last_s / 60:.2f} min"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _taken_lines(seen: Seen, request: Request, apex_intensity: float) -> Iterator[str]:
    yield (
        f"  {_minutes(seen.rt_s, seen.rt_s)} (spectrum {seen.survey_index}): taken as {seen.charge or '?'}+, "
        f"because {WORDS[seen.verdict]}."
    )
    yield (
        f"      It stood at {seen.intensity / apex_intensity:.0%} of its apex and was {seen.purity:.0%} pure "
        f"in a window of {request.isolation_width:g} m/z at {request.isolation_mz:.3f}. "
        f"Score {seen.score:.3g}."
    )
    fate = OUTCOME_WORDS[seen.outcome or "unknown"]
    if seen.verdict == Verdict.SHARED:
        yield f"      That window was for {request.mono_mass:.4f} Da. {fate}"
        return
    if request.companions:
        others = ", ".join(f"{each.mono_mass:.4f} Da" for each in request.companions)
        yield f"      The window was also meant for {others}."
    if request.fourier_charge is None:
        fourier = "was not run"
    else:
        fourier = "agreed" if request.fourier_charge == seen.charge else f"said {request.fourier_charge}+"
    yield f"      Confidence {request.confidence:.0%}; the Fourier check {fourier}. {fate}"


def _left_line(alike: list[Seen]) -> str:
    first = alike[0]
    span = _minutes(first.rt_s, alike[-1].rt_s)
    if len(alike) > 1:
        span += f" ({len(alike)} scans)"
    line = f"  {span}: {first.verdict.action}, because {WORDS[first.verdict]}."
    best_score = max(seen.score for seen in alike)
    return f"{line} Best score {best_score:.3g}." if best_score else line


def _heading(apex: Seen, sought: Sought, other_charges: list[int]) -> str:
    ion = f"{apex.mono_mass:.4f} Da as {sought.charge}+" if sought.charge else "An ion of unknown charge"
    # The m/z of the mass as it is shown, which is all that the report's page has.
    shown_mz = apex.mono_mz + (round(apex.mono_mass, 4) - apex.mono_mass) / (sought.charge or 1)
    heading = f"{ion} at m/z {shown_mz:.4f}"
    if sought.isotope:
        heading += f" (you gave its isotope +{sought.isotope})"
    if other_charges:
        *others, last = (f"{charge}+" for charge in other_charges)
        heading += f", also seen as {', '.join(others)} and {last}" if others else f", also seen as {last}"
    return heading


def _triggered(journal: Journal) -> list[tuple[float, Request]]:
    return [
        (answer.rt_s, each)
        for answer in journal.deciding_answers()
        for each in answer.decisions
        if each.trigger
    ]


def _triggered_lines(triggered: list[tuple[float, Request]], sightings: list[Seen]) -> Iterator[str]:
    """A triggered scan is of a feature by its number, its list entry or its mass."""
    first, last = sightings[0], sightings[-1]
    features = {seen.request.peptide for seen in sightings if seen.request and seen.verdict != Verdict.SHARED}
    labels = {seen.request.target for seen in sightings if seen.request and seen.request.target}
    own = [
        (rt_s, request)
        for rt_s, request in triggered
        if first.rt_s <= rt_s <= last.rt_s + NEAR_S
        and (
            request.peptide in features
            or request.target in labels
            or abs((request.mono_mass or 0.0) - first.mono_mass) <= SAME_MASS_DA
        )
    ]
    for _, group in groupby(own, key=lambda each: (each[1].trigger, each[1].isolation_mz)):
        times_s, (request, *_) = zip(*group, strict=True)
        scans = _counted(len(times_s), f"{request.stages[-1].activation} {request.kind.upper()} scan")
        yield (
            f"  {_minutes(times_s[0], times_s[-1])}: {scans} of m/z {request.stages[-1].windows[0].mz:.3f} "
            f"triggered by {request.trigger}."
        )


def _story(sightings: list[Seen], sought: Sought, own_times_s: list[float]) -> Iterator[str]:
    ours = [seen for seen in sightings if seen.charge == sought.charge]
    apex = max(ours, key=lambda seen: seen.intensity)
    yield _heading(apex, sought, sorted({seen.charge for seen in sightings} - {sought.charge}))
    yield (
        f"  Seen in {_counted(len(ours), 'survey scan')}, {_minutes(ours[0].rt_s, ours[-1].rt_s)}; "
        f"tallest at {apex.rt_s / 60:.2f} min, at {apex.intensity:.3g}."
    )
    told = [seen for seen in sightings if seen.charge == sought.charge or seen.request]
    for _, group in groupby(told, key=lambda seen: (seen.verdict, seen.request and seen.request.id)):
        alike = list(group)
        first = alike[0]
        if first.request:
            apex_intensity = max(seen.intensity for seen in sightings if seen.charge == first.charge)
            yield from _taken_lines(first, first.request, apex_intensity)
        else:
            yield _left_line(alike)
    if own_times_s:
        times = ", ".join(_minutes(rt_s, rt_s) for rt_s in own_times_s[:SHOWN_OWN_SCANS])
        yield f"  The instrument's own method fragmented it in {_counted(len(own_times_s), 'scan')}: {times}."
    elif not any(seen.request for seen in sightings):
        yield "  It was never fragmented."


def explain(journal: Journal, mz: float, tolerance_mz: float, rt_s: float | None = None) -> list[list[str]]:
    """Return the lines of a story for each feature at this m/z: monoisotopic ones first, then by height."""
    sought = _features_at(journal, mz, tolerance_mz)
    sightings = {
        feature: seen
        for feature, seen in _sightings(journal, sought).items()
        if rt_s is None or seen[0].rt_s - NEAR_S <= rt_s <= seen[-1].rt_s + NEAR_S
    }

    def rank(feature: int) -> tuple[bool, float]:
        return sought[feature].isotope > 0, -max(seen.intensity for seen in sightings[feature])

    own_times_s, triggered = instruments_scans(journal).times_s, _triggered(journal)
    return [
        [
            *_story(sightings[feature], sought[feature], own_times_s.get(feature, [])),
            *_triggered_lines(triggered, sightings[feature]),
        ]
        for feature in sorted(sightings, key=rank)
    ]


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


def _account_line(account: Account) -> str:
    entry = f"m/z {account.mz:.4f}" if account.mz else f"{account.mass:.4f} Da"
    if account.charge:
        entry += f", charge {account.charge}"
    if account.start_s is not None and account.end_s is not None:
        entry += f", {_minutes(account.start_s, account.end_s)}"
    scans = _counted(account.acquired + account.instrument_scans, "scan")
    if account.instrument_scans:
        scans += f", {account.instrument_scans} of them by the instrument's own method"
    fate = {
        "acquired": f"acquired in {scans}",
        "requested": f"chosen {_counted(account.requests, 'time')}, but no scan is known to have followed",
        "passed_over": f"seen but passed over, because {account.why}",
        "never_seen": "never seen: no envelope fitted it in or near its time window",
    }
    kind = "inclusion" if account.list == "include" else "exclusion"
    return f"{account.label or 'The entry'} ({entry}) of the {kind} list was {fate[account.status]}."


def _tallest_features(matches: list[Sighted]) -> dict[int, Sought]:
    features: dict[int, Sought] = {}
    for match in sorted(
        (each for each in matches if each.was_seen), key=lambda match: (not match.in_window, -match.intensity)
    ):
        if len(features) < FEATURES_OF_AN_ENTRY:
            features.setdefault(match.feature, Sought(0, match.charge))
    return features


def explain_target(journal: Journal, name: str) -> list[list[str]]:
    """Return the lines of a story for each list entry with this label, m/z or mass."""
    lists = journal.lists()
    if not lists:
        problem = NO_CANDIDATES if "kept_by" in journal.meta else "is of a run that had no list"
        raise InputError(f"{journal.path} {problem}")
    rows = _rows_named(lists.targets, name)
    if (matches := matches_by_entry(journal)) is None:
        raise InputError(
            f"{journal.path}, of scanpilot {journal.release}, does not record what fitted its lists: use --mz"
        )
    features = {row: _tallest_features(matches[row]) for row in rows}
    sightings = _sightings(journal, {feature for each in features.values() for feature in each})
    own_scans, triggered = instruments_scans(journal), _triggered(journal)
    stories = []
    for row in rows:
        lines = [
            _account_line(account_for(lists.targets[row], row < len(lists.included), matches[row], own_scans))
        ]
        for feature, sought in features[row].items():
            lines += _story(sightings[feature], sought, own_scans.times_s.get(feature, []))
            lines += _triggered_lines(triggered, sightings[feature])
        stories.append(lines)
    return stories
