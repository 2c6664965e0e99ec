"""Every tracked mass with its detections and MS2 attempts, packed for the report's page."""

import base64
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from scanpilot.journal.columns import NO_ROW, Rows, rows_of
from scanpilot.journal.packing import pack_records
from scanpilot.report.accounts.findings import Findings
from scanpilot.report.accounts.picks import CHARGES, ion_keys
from scanpilot.report.explain import OUTCOME_WORDS
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.candidates.verdicts import Verdict

BRIEF_SCANS = 3
# With the plotting library and the charts, this keeps a page under 15 MB.
MAX_PACKED_BYTES = 8_500_000
# Data that does not fit is cut a little more than estimated, so that it is seldom packed a third time.
CUT_MARGIN = 0.95
# A height is stored as the steps by which it lies below its ion's apex. Each is 4% lower than the last.
HEIGHT_STEPS_PER_E = 25
# Masses and m/z values are stored as integers in these fractions, the precision that the page shows.
MASS_PARTS, WINDOW_PARTS = 10_000, 1_000
# A score is stored as its three digits, plus a thousand for each power of ten above this one.
LEAST_SCORE_POWER = -30


class Ions(NamedTuple):
    """An ion is one charge state of a feature. Features are by rising number, and ions by charge."""

    order: Ints  # the sightings, ion by ion, each ion's in the order of time
    ion_of: Ints  # each sighting's
    apex: Ints  # each ion's tallest sighting
    feature_of: Ints  # each ion's
    numbers: Ints  # each feature's, in the journal
    tallest: Ints  # each feature's tallest sighting
    times_seen: Ints
    is_ours: Flags
    is_theirs: Flags


def _first_greatest(values: Rows, starts: Ints) -> Ints:
    """Return the position of the greatest value of each stretch."""
    if not len(values):
        return starts
    greatest = np.repeat(np.fmax.reduceat(values, starts), np.diff(starts, append=len(values)))
    positions = np.flatnonzero(~(values < greatest))
    return positions[np.searchsorted(positions, starts)]


def _changes(values: Rows) -> Flags:
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return is_new


def group_ions(found: Findings) -> Ions:
    sightings = found.run.sightings
    keys = ion_keys(sightings["peptide"], sightings["charge"])
    order = np.argsort(keys, kind="stable")
    is_new_ion = _changes(keys[order])
    ion_of = np.empty(len(order), np.int64)
    ion_of[order] = np.cumsum(is_new_ion) - 1
    apex = order[_first_greatest(sightings["intensity"][order], np.flatnonzero(is_new_ion))]
    is_new_feature = _changes(keys[apex] // CHARGES)
    feature_of = np.cumsum(is_new_feature) - 1
    tallest = apex[_first_greatest(sightings["intensity"][apex], np.flatnonzero(is_new_feature))]
    is_ours, is_theirs = np.zeros((2, len(tallest)), bool)
    is_ours[feature_of[ion_of[found.attempts.sighting]]] = True
    is_theirs[feature_of[ion_of[found.picks.sighting[found.picks.sighting != NO_ROW]]]] = True
    return Ions(
        order=order,
        ion_of=ion_of,
        apex=apex,
        feature_of=feature_of,
        numbers=sightings["peptide"][tallest],
        tallest=tallest,
        times_seen=np.bincount(feature_of[ion_of], minlength=len(tallest)),
        is_ours=is_ours,
        is_theirs=is_theirs,
    )


def verdicts_at_tallest(found: Findings, ions: Ions, which: Flags) -> Counter[str]:
    verdicts, counts = np.unique(found.run.sightings["verdict"][ions.tallest[which]], return_counts=True)
    names = (Verdict(verdict).name.lower() for verdict in verdicts.tolist())
    return Counter(dict(zip(names, counts.tolist(), strict=True)))


def _names(found: Findings) -> dict[int, list[str]]:
    """Return what each feature was identified as, and the labels of the list entries that it fitted."""
    names: defaultdict[int, dict[str, None]] = defaultdict(dict)
    for each in found.identified:
        if each.feature is not None:
            shown = [each.proforma, *each.proteins[:1]] if each.is_peptide else [each.name]
            names[each.feature].update(dict.fromkeys(shown))
    for row, matches in found.list_matches.items():
        if label := found.accounts[row].label:
            for match in (each for each in matches if each.was_seen):
                names[match.feature][label] = None
    return {feature: list(each) for feature, each in names.items()}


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
    is_first = _changes(ion)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = HEIGHT_STEPS_PER_E * np.log(intensity[ions.apex][ion] / intensity[rows])
    # The page shows only the best score of consecutive scans with one verdict. An attempt stands alone.
    starts = np.flatnonzero(is_first | _changes(verdict) | (verdict < Verdict.RISING))
    scores = np.zeros(len(rows))
    best = _first_greatest(sightings["score"][rows], starts)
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
    outcomes = {outcome: number for number, outcome in enumerate(OUTCOME_WORDS)}
    share = intensity[sighting].astype(float) / intensity[ions.apex[ions.ion_of[sighting]]]
    return {
        "attemptSighting": _packed(place_of[sighting], "u4"),
        "attemptRequest": _packed(np.diff(attempts.request[shown], prepend=0), "i4"),
        "attemptPurity": _packed(100 * attempts.purity[shown], "u1"),
        "attemptShare": _packed(100 * share, "u1"),
        "requestMz": _packed(WINDOW_PARTS * requests["center_mz"], "u4"),
        "requestWidth": _packed(WINDOW_PARTS * requests["width_mz"], "u4"),
        "requestMass": _packed(MASS_PARTS * requests["mono_mass"], "u4"),
        "requestConfidence": _packed(100 * requests["confidence"], "u1"),
        "requestFourier": _packed(requests["fourier_charge"], "u2"),
        "requestOutcome": _packed(np.array([outcomes[each] for each in requests["outcome"]], int), "u1"),
        "companionRequest": _packed(np.diff(run.companions["request"], prepend=0), "i4"),
        "companionMass": _packed(MASS_PARTS * run.companions["mono_mass"], "u4"),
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
        "surveyIndex": _packed(run.surveys["index"], "f8"),
        "surveyTime": _packed(run.surveys["rt_s"], "f8"),
        "surveyPolarity": _packed(run.surveys["polarity"], "i1"),
        "featureNumber": _packed(np.diff(ions.numbers[is_shown], prepend=0), "i4"),
        "featureIons": _packed(np.bincount(ions.feature_of)[is_shown], "u2"),
        "featureSides": _packed((ions.is_ours + 2 * ions.is_theirs)[is_shown], "u1"),
        "ionSightings": _packed(np.bincount(ions.ion_of)[is_ion_shown], "u4"),
        "ionMass": _packed(MASS_PARTS * apexes["mono_mass"], "u4"),
        "ionCharge": _packed(apexes["charge"], "u2"),
        "ionHeight": _packed(_three_digits(apexes["intensity"]), "u2"),
        "ionApex": _packed(
            (place_of[ions.apex] - place_of[ions.order[_changes(ions.ion_of[ions.order])]])[is_ion_shown],
            "u4",
        ),
        **_sighting_columns(found, ions, rows),
        **_attempt_columns(found, ions, place_of),
        "pickSighting": _packed(place_of[picks.sighting[is_told]], "i4"),
        "pickTime": _packed(run.fragments["rt_s"][picks.fragment[is_told]], "f4"),
        "strayMz": _packed(picks.selected_mz[picks.sighting == NO_ROW], "f4"),
    }


def packed_ions(found: Findings, ions: Ions, max_bytes: int = MAX_PACKED_BYTES) -> dict[str, Any]:
    """If not all fit, those that were named, taken, or seen often are kept first, and then the tallest."""
    names = _names(found)
    is_named = rows_of(ions.numbers, np.array(list(names), np.int64)) != NO_ROW
    heights = found.run.sightings["intensity"][ions.tallest]
    by_claim = np.lexsort((heights, ions.times_seen >= BRIEF_SCANS, ions.is_ours | ions.is_theirs, is_named))[
        ::-1
    ]
    # A mass itself takes about as many bytes as a few sightings.
    sizes = np.cumsum(ions.times_seen[by_claim] + BRIEF_SCANS)
    is_shown = np.ones(len(by_claim), bool)
    while True:
        columns = _pack(found, ions, is_shown)
        size = sum(len(text) for _, text in columns.values())
        size += sum(
            len(name) for number in ions.numbers[is_shown & is_named].tolist() for name in names[number]
        )
        if size <= max_bytes or not is_shown.any():
            break
        allowed = sizes[is_shown.sum() - 1] * CUT_MARGIN * (max_bytes / size) ** 2
        is_shown[by_claim[sizes > allowed]] = False
    return {
        "columns": columns,
        "names": {number: names[number] for number in ions.numbers[is_shown & is_named].tolist()},
        "leftOut": int((~is_shown).sum()),
        "heightStepsPerE": HEIGHT_STEPS_PER_E,
        "massParts": MASS_PARTS,
        "windowParts": WINDOW_PARTS,
        "leastScorePower": LEAST_SCORE_POWER,
        "briefScans": BRIEF_SCANS,
    }
