"""All that the report's page needs to search for ions and tell their stories, packed into columns."""

import base64
import json
from typing import Any

import numpy as np

from scanpilot.journal.columns import NO_ROW, Rows, rows_of
from scanpilot.journal.packing import pack_records
from scanpilot.report.accounts.findings import Findings
from scanpilot.report.stories import lookup, query, story
from scanpilot.report.stories.ions import BRIEF_SCANS, Ions, changes, first_greatest
from scanpilot.report.stories.references import (
    ALWAYS_TOLD,
    OF_DETECTABLE_IONS,
    SENTENCES,
    TABLE_DECIMALS,
    Kind,
    References,
)
from scanpilot.scan import ISOTOPE_STEP_DA, PROTON_DA, Flags, Floats, Ints
from scanpilot.selection.candidates.verdicts import WORDS, Verdict

# With the plotting library and the charts, this keeps a page under 15 MB.
MAX_PACKED_BYTES = 8_500_000
# The references are never cut. Where they leave the ions less than this share, the page grows.
LEAST_ION_SHARE = 0.5
# Data that does not fit is cut a little more than estimated, so that it is seldom packed a third time.
CUT_MARGIN = 0.95
# A height is stored as the steps by which it lies below its ion's apex. Each is 4% lower than the last.
HEIGHT_STEPS_PER_E = 25
# Masses, m/z values and widths are stored as whole numbers of these fractions.
MASS_PARTS, TABLE_PARTS, WIDTH_PARTS = 10**lookup.SHOWN_DECIMALS, 10**TABLE_DECIMALS, 1_000
# A score is stored as its three digits, plus a thousand for each power of ten above this one.
LEAST_SCORE_POWER = -30


def _three_digits(scores: Rows) -> Floats:
    scores = np.nan_to_num(scores.astype(float), posinf=0.0)
    is_told = scores >= 10.0**LEAST_SCORE_POWER
    powers = np.floor(np.log10(np.where(is_told, scores, 1.0)))
    digits = np.rint(scores / 10 ** (powers - 2))
    powers, digits = np.where(digits < 1000, (powers, digits), (powers + 1, digits / 10))
    return np.where(is_told, (powers - LEAST_SCORE_POWER) * 1000 + digits, 0)


def _packed(values: Rows, kind: str) -> list[str]:
    if np.issubdtype(kind, np.integer) and not np.issubdtype(values.dtype, np.integer):
        values = np.rint(np.nan_to_num(values.astype(float))).clip(np.iinfo(kind).min, np.iinfo(kind).max)
    return [kind, base64.b64encode(pack_records(values.astype(f"<{kind}"))).decode()]


def _sighting_columns(found: Findings, ions: Ions, rows: Ints) -> dict[str, list[str]]:
    sightings, ion = found.run.sightings, ions.ion_of[rows]
    intensity, verdict = sightings["intensity"], sightings["verdict"][rows]
    survey = np.repeat(np.arange(len(found.run.surveys)), np.diff(found.run.starts))[rows]
    is_first = changes(ion)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = HEIGHT_STEPS_PER_E * np.log(intensity[ions.apex][ion] / intensity[rows])
    # The page shows only the best score of consecutive scans with one verdict. An attempt stands alone.
    starts = np.flatnonzero(is_first | changes(verdict) | (verdict < Verdict.RISING))
    scores = np.zeros(len(rows))
    best = first_greatest(sightings["score"][rows], starts)
    scores[best] = _three_digits(sightings["score"][rows[best]])
    return {
        "firstSurvey": _packed(np.diff(survey[is_first], prepend=0), "i4"),
        "surveyStep": _packed(np.where(is_first, 0, np.diff(survey, prepend=0)), "u4"),
        "heightSteps": _packed(steps, "u1"),
        "verdict": _packed(verdict, "u1"),
        "score": _packed(scores, "u2"),
    }


def _attempt_columns(found: Findings, ions: Ions, place_of: Ints) -> dict[str, list[str]]:
    run, attempts = found.run, found.attempts
    shown = np.flatnonzero(place_of[attempts.sighting] != NO_ROW)
    sighting, intensity = attempts.sighting[shown], run.sightings["intensity"]
    requests = run.requests
    outcomes = {outcome: number for number, outcome in enumerate(story.OUTCOME_WORDS)}
    share = intensity[sighting].astype(float) / intensity[ions.apex[ions.ion_of[sighting]]]
    return {
        "attemptSighting": _packed(place_of[sighting], "u4"),
        "attemptRequest": _packed(np.diff(attempts.request[shown], prepend=0), "i4"),
        "attemptPurity": _packed(100 * attempts.purity[shown], "u1"),
        "attemptShare": _packed(100 * share, "u1"),
        "requestWidth": _packed(WIDTH_PARTS * requests["width_mz"], "u4"),
        "requestConfidence": _packed(100 * requests["confidence"], "u1"),
        "requestFourier": _packed(requests["fourier_charge"], "u2"),
        "requestOutcome": _packed(np.array([outcomes[each] for each in requests["outcome"]], int), "u1"),
        "companionRequest": _packed(np.diff(run.companions["request"], prepend=0), "i4"),
    }


def _pack(found: Findings, ions: Ions, is_shown: Flags) -> dict[str, list[str]]:
    run, picks = found.run, found.picks
    is_ion_shown = is_shown[ions.feature_of]
    rows = ions.order[is_ion_shown[ions.ion_of[ions.order]]]
    place_of = np.full(len(run.sightings) + 1, NO_ROW)  # the last stands for no sighting
    place_of[rows] = np.arange(len(rows))
    apexes = run.sightings[ions.apex[is_ion_shown]]
    is_told = (place_of[picks.sighting] != NO_ROW) | (picks.sighting == NO_ROW)
    return {
        "featureNumber": _packed(np.diff(ions.numbers[is_shown], prepend=0), "i4"),
        "featureIons": _packed(np.bincount(ions.feature_of)[is_shown], "u2"),
        "featureSides": _packed((ions.is_ours + 2 * ions.is_theirs)[is_shown], "u1"),
        "ionSightings": _packed(np.bincount(ions.ion_of)[is_ion_shown], "u4"),
        "ionMass": _packed(MASS_PARTS * apexes["mono_mass"], "u4"),
        "ionCharge": _packed(apexes["charge"], "u2"),
        "ionHeight": _packed(_three_digits(apexes["intensity"]), "u2"),
        "ionApex": _packed(
            (place_of[ions.apex] - place_of[ions.order[ions.starts[:-1]]])[is_ion_shown], "u4"
        ),
        **_sighting_columns(found, ions, rows),
        **_attempt_columns(found, ions, place_of),
        "pickSighting": _packed(place_of[picks.sighting[is_told]], "i4"),
        "pickTime": _packed(run.fragments["rt_s"][picks.fragment[is_told]], "f8"),
        "strayMz": _packed(picks.selected_mz[picks.sighting == NO_ROW], "f4"),
    }


def _steps(values: Ints) -> list[str]:
    """Numbers that mostly rise take far less space as their differences."""
    return _packed(np.diff(values, prepend=0), "f8")


def _reference_columns(found: Findings, references: References) -> dict[str, list[str]]:
    scans, rows = found.run.scans, references.rows
    return {
        "scanIndex": _steps(scans["index"]),
        "scanNumber": _steps(scans["number"]),
        "scanTime": _packed(scans["rt_s"], "f8"),
        "scanPolarity": _packed(scans["polarity"], "i1"),
        "surveyScan": _steps(rows_of(found.run.surveys["scan_id"], scans["scan_id"])),
        "referenceKind": _packed(rows["kind"], "u1"),
        "referenceScan": _steps(rows["scan"]),
        "referenceRequest": _steps(rows["request_id"]),
        "referenceMz": _packed(np.rint(TABLE_PARTS * rows["mz"]), "f8"),
        "referenceMass": _packed(np.rint(TABLE_PARTS * rows["mass"]), "f8"),
        "referenceCharge": _packed(rows["charge"], "u2"),
        "referenceFeature": _packed(np.diff(rows["feature"], prepend=0), "i4"),
        "referenceName": _packed(rows["name"], "i4"),
        "names": _packed(np.frombuffer(json.dumps(references.names).encode(), "u1"), "u1"),
    }


def _size(columns: dict[str, list[str]]) -> int:
    return sum(len(text) for _, text in columns.values())


def _constants() -> dict[str, Any]:
    return {
        "heightStepsPerE": HEIGHT_STEPS_PER_E,
        "massParts": MASS_PARTS,
        "tableParts": TABLE_PARTS,
        "widthParts": WIDTH_PARTS,
        "leastScorePower": LEAST_SCORE_POWER,
        "briefScans": BRIEF_SCANS,
        "isotopeStepDa": ISOTOPE_STEP_DA,
        "protonDa": PROTON_DA,
        "patterns": {"charge": query.CHARGE, "number": query.NUMBER, "notResidues": query.NOT_RESIDUES},
        "subjects": query.SUBJECTS,
        "valueSubjects": query.VALUE_SUBJECTS,
        "nothing": query.NOTHING,
        "wholeNumbers": lookup.WHOLE_NUMBERS,
        "leastPpm": lookup.USUAL_PPM,
        "soughtIsotopes": lookup.SOUGHT_ISOTOPES,
        "shownDecimals": lookup.SHOWN_DECIMALS,
        "kinds": {kind.name.lower(): kind for kind in Kind},
        "sentences": [SENTENCES[kind] for kind in Kind],
        "alwaysTold": ALWAYS_TOLD,
        "ofDetectableIons": OF_DETECTABLE_IONS,
        "verdicts": {int(each): {"action": each.action, "words": words} for each, words in WORDS.items()},
        "sharedVerdict": Verdict.SHARED,
        "afterAnAttempt": story.AFTER_AN_ATTEMPT,
        "outcomes": list(story.OUTCOME_WORDS.values()),
        "notDetected": story.NOT_DETECTED,
        "neverSelected": story.NEVER_SELECTED,
        "selectedAsAnother": story.SELECTED_AS_ANOTHER,
        "shownOwnScans": story.SHOWN_OWN_SCANS,
        "shownOfAKind": story.SHOWN_OF_A_KIND,
    }


def packed_ions(
    found: Findings, ions: Ions, references: References, max_bytes: int = MAX_PACKED_BYTES
) -> dict[str, Any]:
    """If not all fit, those that were named, taken, or seen often are kept first, and then the tallest."""
    of_references = _reference_columns(found, references)
    room_bytes = max(max_bytes - _size(of_references), LEAST_ION_SHARE * max_bytes)
    is_named = np.isin(
        ions.numbers, references.rows["feature"][np.isin(references.rows["kind"], ALWAYS_TOLD)]
    )
    heights = found.run.sightings["intensity"][ions.tallest]
    by_claim = np.lexsort((heights, ions.times_seen >= BRIEF_SCANS, ions.is_ours | ions.is_theirs, is_named))[
        ::-1
    ]
    # A mass itself takes about as many bytes as a few sightings.
    sizes = np.cumsum(ions.times_seen[by_claim] + BRIEF_SCANS)
    is_shown = np.ones(len(by_claim), bool)
    while (size := _size(columns := _pack(found, ions, is_shown))) > room_bytes and is_shown.any():
        allowed = sizes[is_shown.sum() - 1] * CUT_MARGIN * (room_bytes / size) ** 2
        is_shown[by_claim[sizes > allowed]] = False
    return {"columns": columns | of_references, "leftOut": int((~is_shown).sum()), **_constants()}
