"""What the live searches identified: peptides, or intact proteins."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.journal.columns import NO_ROW, Run, rows_of
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.picks import OwnPicks, sightings_at
from scanpilot.request import Annotation
from scanpilot.scan import Ints, Scan

# A precursor's mass is refined from several scans, so it may differ from one sighting's by this much more.
PRECURSOR_TOLERANCES = 2
# One survey scan may put an intact protein's monoisotopic peak this many isotopes off.
INTACT_ISOTOPES_OFF = 2
# The search takes precursors from the survey scans around a scan's parent too. The nearest go first.
SURVEY_STEPS = (0, 1, -1, 2, -2)


class Identification(NamedTuple):
    """One match. An intact protein whose precursor is unknown has a mass and a charge of 0."""

    scan_index: int
    was_requested: bool
    is_peptide: bool
    name: str  # the peptide's letters, or the protein's header
    proforma: str
    proteins: list[str]
    mono_mass: float
    charge: int
    q_value: float
    probability: float = 1.0
    scan_id: int = NO_ROW
    rt_s: float = float("nan")
    survey: int = NO_ROW
    feature: int | None = None
    is_co_isolated: bool = False  # whether the instrument selected another envelope for its scan


class Proteoform(NamedTuple):
    protein: str
    proforma: str
    mono_mass: float
    charges: list[int]
    spectra: int
    first_rt_s: float
    last_rt_s: float
    q_value: float
    feature: int | None


def _accepted(annotation: Annotation) -> list[Identification]:
    index, was_requested = annotation.scan_index, annotation.request_id is not None
    if annotation.source == "identify" and annotation.accepted:
        protein = Identification(
            index,
            was_requested,
            is_peptide=False,
            name=annotation.protein,
            proforma=annotation.proforma,
            proteins=[annotation.protein],
            mono_mass=next(iter(annotation.mono_masses), 0.0),
            charge=next(iter(annotation.charges), 0),
            q_value=annotation.q_value or 0.0,
        )
        return [protein]
    return [
        Identification(
            index,
            was_requested,
            is_peptide=True,
            name=match.peptide,
            proforma=match.proforma,
            proteins=match.proteins,
            mono_mass=match.mono_mass,
            charge=match.charge,
            q_value=match.q_value,
            probability=match.probability,
        )
        for match in annotation.matches
        if match.accepted
    ]


def _unaccepted(annotation: Annotation) -> list[Identification]:
    """Return the other precursors that an annotation gives. They have no name, but may have a `proforma`."""
    index, was_requested = annotation.scan_index, annotation.request_id is not None
    is_peptide = annotation.source != "identify"
    ions = [(each.proforma, each.mono_mass, each.charge) for each in annotation.matches if not each.accepted]
    if not (annotation.matches or annotation.accepted):
        ions = [("", *ion) for ion in zip(annotation.mono_masses, annotation.charges, strict=False)]
    return [
        Identification(
            index,
            was_requested,
            is_peptide,
            name="",
            proforma=proforma,
            proteins=[],
            mono_mass=mono_mass,
            charge=charge,
            q_value=1.0,
        )
        for proforma, mono_mass, charge in ions
    ]


def _features(
    journal: Journal, run: Run, found: list[Identification], surveys: Ints, headers: list[Scan]
) -> Ints:
    ppm = np.array([*(tolerance_ppm(journal.method, scan.analyzer) for scan in headers), 0.0])[surveys]
    masses = np.array([each.mono_mass for each in found], float)
    charges = np.array([each.charge for each in found], np.int64)
    reach_da = PRECURSOR_TOLERANCES * 1e-6 * ppm * masses
    isotopes_off = np.array([0 if each.is_peptide else INTACT_ISOTOPES_OFF for each in found], np.int64)
    sightings = np.full(len(found), NO_ROW)
    for step in SURVEY_STEPS:
        near = surveys + step
        rows = np.flatnonzero(
            (sightings == NO_ROW) & (surveys != NO_ROW) & (near >= 0) & (near < len(run.surveys))
        )
        sightings[rows] = sightings_at(
            run, near[rows], masses[rows], charges[rows], reach_da[rows], isotopes_off[rows]
        )
    return run.features_of(sightings)


def identifications(
    journal: Journal, run: Run, parents: Ints, picks: OwnPicks, headers: list[Scan]
) -> tuple[list[Identification], list[Identification]]:
    """Return the accepted ones and the others, in the order of their scans, each with its feature."""
    found = [
        each
        for _, annotation in journal.annotations()
        for each in (*_accepted(annotation), *_unaccepted(annotation))
    ]
    found.sort(key=lambda each: each.scan_index)
    fragments = rows_of(np.array([each.scan_index for each in found], np.int64), run.fragments["index"])
    surveys = np.append(parents, NO_ROW)[fragments]
    features = _features(journal, run, found, surveys, headers)
    selected = dict(zip(picks.fragment.tolist(), run.features_of(picks.sighting).tolist(), strict=True))
    scans, placed = run.fragments[["scan_id", "rt_s"]].tolist(), []
    for each, fragment, survey, feature in zip(
        found, fragments.tolist(), surveys.tolist(), features.tolist(), strict=True
    ):
        if fragment != NO_ROW:
            scan_id, rt_s = scans[fragment]
            each = each._replace(
                scan_id=scan_id,
                rt_s=rt_s,
                survey=survey,
                feature=None if feature == NO_ROW else feature,
                is_co_isolated=selected.get(fragment, feature) != feature,
            )
        placed.append(each)
    return [each for each in placed if each.name], [each for each in placed if not each.name]


def new_proteins(identified: list[Identification]) -> Iterator[tuple[str, float]]:
    """Yield each protein with the time of its first match that no earlier protein explains."""
    known: set[str] = set()
    for each in identified:
        if each.proteins and known.isdisjoint(each.proteins):
            known.add(each.proteins[0])
            yield each.proteins[0], each.rt_s


def _with_whole_shifts(proforma: str) -> str:
    """An unexplained shift is measured anew in each spectrum."""
    return re.sub(r"\[([+-][\d.]+)\]", lambda shift: f"[{float(shift[1]):+.0f}]", proforma)


def proteoforms(identified: list[Identification]) -> list[Proteoform]:
    """Return a row for each form of each intact protein, the most often identified first."""
    spectra_of = defaultdict(list)
    for each in identified:
        if not each.is_peptide:
            spectra_of[each.name, _with_whole_shifts(each.proforma)].append(each)
    forms = [
        Proteoform(
            protein=spectra[0].name,
            proforma=spectra[0].proforma,
            mono_mass=sorted(each.mono_mass for each in spectra)[len(spectra) // 2],
            charges=sorted({each.charge for each in spectra} - {0}),
            spectra=len(spectra),
            first_rt_s=spectra[0].rt_s,
            last_rt_s=spectra[-1].rt_s,
            q_value=min(each.q_value for each in spectra),
            feature=next((each.feature for each in spectra if each.feature is not None), None),
        )
        for spectra in spectra_of.values()
    ]
    return sorted(forms, key=lambda form: -form.spectra)
