"""The story of one ion, in plain words."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from scanpilot.errors import InputError
from scanpilot.journal.reader import Journal
from scanpilot.request import Outcome, Request
from scanpilot.scan import ISOTOPE_STEP_DA, to_mz
from scanpilot.selection.verdicts import WORDS, Verdict

SOUGHT_ISOTOPES = 4
OUTCOME_WORDS = {
    "acquired": "The instrument acquired it.",
    "expired": "The request expired before the instrument reached it.",
    "refused": "The instrument refused or overwrote the request.",
    "unknown": "The instrument did not say what became of the request.",
    "shadow": "This was a shadow run, so nothing was requested.",
}


class Sighting(NamedTuple):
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


def _matching(journal: Journal, mz: float, tolerance_mz: float) -> dict[int, tuple[int, int]]:
    """Return the peptides with an isotope at this m/z, each with that isotope and its charge."""
    matches: dict[int, tuple[int, int]] = {}
    has_candidates = False
    for scan_id, _, _, found, *_ in journal.cycles():
        if found is not None:
            has_candidates = True
            charge = found["charge"].clip(1)  # 0 stands for unknown, with the mass of a 1+ ion
            mono_mz = to_mz(found["mono_mass"], charge, journal.polarity_of(scan_id))
            isotope = np.clip(np.rint((mz - mono_mz) * charge / ISOTOPE_STEP_DA), 0, SOUGHT_ISOTOPES - 1)
            for at in np.flatnonzero(
                np.abs(mono_mz + isotope * ISOTOPE_STEP_DA / charge - mz) <= tolerance_mz
            ):
                matches.setdefault(int(found["peptide"][at]), (int(isotope[at]), int(found["charge"][at])))
    if not has_candidates:
        raise InputError(
            f"{journal.path} holds no candidates: if the run went to another service, use that service's "
            "journal"
        )
    return matches


def _sightings(journal: Journal, peptides: list[int]) -> dict[int, list[Sighting]]:
    stories = defaultdict(list)
    for scan_id, answer, outcomes, found, *_ in journal.cycles():
        taken = {
            (request.peptide, request.charge or 0): (request, outcome)
            for request, outcome in zip(answer.decisions, outcomes, strict=True)
        }
        for row in () if found is None else found[np.isin(found["peptide"], peptides)]:
            mass, charge = float(row["mono_mass"]), int(row["charge"])
            intensity, purity, score = (float(row[name]) for name in ("intensity", "purity", "score"))
            mono_mz = float(to_mz(mass, charge or 1, journal.polarity_of(scan_id)))
            request, outcome = (
                taken.get((int(row["peptide"]), charge), (None, None))
                if row["verdict"] < Verdict.RISING
                else (None, None)
            )
            stories[int(row["peptide"])].append(
                Sighting(
                    answer.rt_s,
                    answer.survey_index,
                    mass,
                    mono_mz,
                    charge,
                    intensity,
                    purity,
                    score,
                    Verdict(int(row["verdict"])),
                    request,
                    outcome,
                )
            )
    return stories


def _minutes(first_s: float, last_s: float) -> str:
    return f"{first_s / 60:.2f} min" if first_s == last_s else f"{first_s / 60:.2f} to {last_s / 60:.2f} min"


def _taken_lines(seen: Sighting, request: Request, apex_intensity: float) -> Iterator[str]:
    yield (
        f"  {_minutes(seen.rt_s, seen.rt_s)} (spectrum {seen.survey_index}): taken as {seen.charge or '?'}+, "
        f"because {WORDS[seen.verdict]}."
    )
    fourier = (
        "was not run" if request.fourier_charge is None
        else "agreed" if request.fourier_charge == seen.charge
        else f"said {request.fourier_charge}+"
    )  # fmt: skip
    yield (
        f"      It stood at {seen.intensity / apex_intensity:.0%} of its apex and was {seen.purity:.0%} pure "
        "in a window of "
        f"{request.isolation_width:g} m/z at {request.isolation_mz:.3f}. Score {seen.score:.3g}."
    )
    yield (
        f"      Confidence {request.confidence:.0%}; the Fourier check {fourier}. "
        f"{OUTCOME_WORDS[seen.outcome or 'unknown']}"
    )


def _story(sightings: list[Sighting], isotope: int, charge: int) -> Iterator[str]:
    ours = [seen for seen in sightings if seen.charge == charge]
    apex = max(ours, key=lambda seen: seen.intensity)
    others = sorted({seen.charge for seen in sightings} - {charge})
    yield (
        (f"{apex.mono_mass:.4f} Da as {charge}+" if charge else "An ion of unknown charge")
        + f" at m/z {apex.mono_mz:.4f}"
        + (f" (you gave its isotope +{isotope})" if isotope else "")
        + (f", also seen as {' and '.join(f'{other}+' for other in others)}" if others else "")
    )
    yield (
        f"  Seen in {len(ours)} survey scan{'s' * (len(ours) > 1)}, "
        f"{_minutes(ours[0].rt_s, ours[-1].rt_s)}; tallest at {apex.rt_s / 60:.2f} min, at "
        f"{apex.intensity:.3g}."
    )
    told = [seen for seen in sightings if seen.charge == charge or seen.request]
    for _, same in groupby(told, key=lambda seen: seen.request.id if seen.request else -seen.verdict):
        first, *rest = same
        if first.request:
            yield from _taken_lines(
                first, first.request, max(seen.intensity for seen in sightings if seen.charge == first.charge)
            )
        else:
            span = _minutes(first.rt_s, (rest or [first])[-1].rt_s) + (
                f" ({len(rest) + 1} scans)" if rest else ""
            )
            best = max(seen.score for seen in (first, *rest))
            yield f"  {span}: {first.verdict.action}, because {WORDS[first.verdict]}." + (
                f" Best score {best:.3g}." if best else ""
            )
    if not any(seen.request for seen in sightings):
        yield "  It was never fragmented."


def explain(journal: Journal, mz: float, tolerance_mz: float, rt_s: float | None = None) -> list[list[str]]:
    """Return the lines of a story for each peptide at this m/z: monoisotopic matches first, then by
    height.
    """
    matches = _matching(journal, mz, tolerance_mz)
    stories = _sightings(journal, list(matches))
    if rt_s is not None:
        stories = {
            peptide: seen
            for peptide, seen in stories.items()
            if seen[0].rt_s - 30 <= rt_s <= seen[-1].rt_s + 30
        }
    order = sorted(
        stories,
        key=lambda peptide: (matches[peptide][0] > 0, -max(seen.intensity for seen in stories[peptide])),
    )
    return [list(_story(stories[peptide], *matches[peptide])) for peptide in order]
