"""The injection that a journal holds: its features, which were fragmented, and which identified."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.alignment import Features, pairs_by_mass
from scanpilot.analyzers.search.whole_run import accepted, search_scans
from scanpilot.analyzers.tracking import Records
from scanpilot.errors import InputError
from scanpilot.formats.lists.matches import is_contaminant
from scanpilot.formats.proteins.database import load_index
from scanpilot.formats.results.identifications import match_row
from scanpilot.journal.columns import NO_ROW, Run, best_of_each, read_columns, rows_of
from scanpilot.journal.fragmented import ms2_scans
from scanpilot.journal.reader import Journal
from scanpilot.method import Method, SearchSettings
from scanpilot.scan import Ints
from scanpilot.selection.candidates.verdicts import CandidateRecords
from scanpilot.series.injection import (
    NO_PEPTIDE,
    Injection,
    Peptide,
    Status,
    charge_bits,
    new_features,
    without_repeats,
)

# A mass that was seen in fewer survey scans is left out, unless it was fragmented.
LEAST_SCANS = 3
# A co-isolated precursor counts as fragmented if it made up this share of its window.
LEAST_PURITY = 0.25
# A Gaussian's width at half height is its area over its height, times this.
WIDTH_PER_AREA = 0.94
# An identification is of a feature whose mass is this close, and which was seen until this shortly before.
IDENTIFIED_PPM, SEEN_WITHIN_S = 15.0, 10.0


class Identified(NamedTuple):
    peptide: Peptide
    measured_mass: float
    charge: int
    rt_s: float


def search_settings(method: Method) -> SearchSettings:
    """Return the settings by which a run is searched once it has ended."""
    return method.search.model_copy(update={"fasta": method.library.fasta or method.search.fasta})


def _searched(journal: Journal, settings: SearchSettings) -> Iterator[Identified]:
    index, method = load_index(settings), journal.method.model_copy(update={"search": settings})
    results = search_scans((scan for _, scan in journal.scans()), index, method)
    for match, verdict in accepted(results, settings.max_q_value):
        row = match_row(index, match, verdict)
        yield Identified(
            Peptide(row.proforma, row.proteins, row.peptide_mass), row.mono_mass, row.charge, row.rt_s
        )


def _identified_live(journal: Journal, times_s: dict[int, float]) -> Iterator[Identified]:
    for _, annotation in journal.annotations():
        for match in annotation.matches:
            if match.accepted and annotation.scan_index in times_s:
                peptide = Peptide(match.proforma, ";".join(match.proteins), match.mono_mass)
                yield Identified(peptide, match.mono_mass, match.charge, times_s[annotation.scan_index])


def identified_in(journal: Journal, settings: SearchSettings) -> list[Identified]:
    """Without a FASTA file in `settings`, what a live search identified is used, if there was one."""
    times_s = dict(journal.database.execute("SELECT spectrum_index, rt_s FROM scans WHERE ms_level = 2"))
    has_peptides = settings.fasta and journal.method.detector.solver != "tact" and times_s
    return list(_searched(journal, settings) if has_peptides else _identified_live(journal, times_s))


def _fragmented(journal: Journal) -> Iterator[int]:
    """Yield the engine's number of each feature that an MS2 scan was of."""
    for scan in ms2_scans(journal):
        if scan.request:
            yield scan.request.peptide
            yield from (each.peptide for each in scan.request.companions if each.purity >= LEAST_PURITY)
        elif scan.candidate is not None:
            yield int(scan.candidate["peptide"])


class Tracked(NamedTuple):
    features: Records
    numbers: Ints  # the engine's, in rising order
    scans: Ints  # how many survey scans showed each


def tracked_features(seen: CandidateRecords, survey: Ints, surveys: Records) -> Tracked:
    """Make a feature of each mass that the engine followed. `survey` is each sighting's row of `surveys`."""
    numbers, feature = np.unique(seen["peptide"], return_inverse=True)
    intensity, charge = seen["intensity"].astype(np.float64), seen["charge"].astype(np.int64)
    features = new_features(len(numbers))
    features["mass"] = np.bincount(feature, intensity * seen["mono_mass"]) / np.bincount(feature, intensity)
    features["charge"] = charge[best_of_each(feature, intensity)]
    np.bitwise_or.at(features["charges"], feature, charge_bits(charge))

    # A point of an elution profile: a feature in one survey scan, over all of its charges.
    points, point = np.unique(feature * len(surveys) + survey, return_inverse=True)
    of_feature, of_survey = np.divmod(points, max(len(surveys), 1))
    height, rt_s = np.bincount(point, intensity), surveys["rt_s"][of_survey]
    apex, scans = best_of_each(of_feature, height), np.bincount(of_feature)
    features["height"] = height[apex]
    features["polarity"] = surveys["polarity"][of_survey[apex]]
    features["faims_cv"] = surveys["faims_cv"][of_survey[apex]]
    features["first_s"], features["last_s"] = rt_s[scans.cumsum() - scans], rt_s[scans.cumsum() - 1]
    # The middle of the upper half is steadier than the tallest point.
    above_half = np.maximum(height - height[apex][of_feature] / 2, 0.0)
    features["rt_s"] = np.bincount(of_feature, above_half * rt_s) / np.bincount(of_feature, above_half)
    step_s = (features["last_s"] - features["first_s"]) / np.maximum(scans - 1, 1)
    features["width_s"] = WIDTH_PER_AREA * step_s * np.bincount(of_feature, height) / height[apex]
    return Tracked(features, numbers, scans)


def _tracked(journal: Journal, run: Run) -> tuple[Records, Ints]:
    resolved = np.flatnonzero(run.sightings["charge"] > 0)
    features, numbers, scans = tracked_features(run.sightings[resolved], run.survey_of(resolved), run.surveys)
    fragmented = rows_of(np.fromiter(_fragmented(journal), np.int64), numbers)
    features["status"][fragmented[fragmented != NO_ROW]] = Status.FRAGMENTED
    return features, scans


def _with_identified(features: Records, found: list[Identified], peptides: list[Peptide]) -> Records:
    """Name the tallest feature that each identification fits. One that fits none becomes a feature."""
    features = features[np.argsort(features["mass"], kind="stable")]
    numbers = {peptide.name: number for number, peptide in enumerate(peptides)}
    own = new_features(len(found))
    own["mass"], own["charge"] = [each.measured_mass for each in found], [each.charge for each in found]
    own["rt_s"] = own["first_s"] = own["last_s"] = [each.rt_s for each in found]
    own["charges"], own["status"] = charge_bits(own["charge"]), Status.IDENTIFIED
    own["peptide"] = [numbers[each.peptide.name] for each in found]
    pairs = pairs_by_mass(
        Features(own["mass"], own["rt_s"]), Features(features["mass"], features["rt_s"]), IDENTIFIED_PPM
    )
    rt_s, near = own["rt_s"][pairs.feature], features[pairs.reference]
    pairs = pairs.only((near["first_s"] - SEEN_WITHIN_S <= rt_s) & (rt_s <= near["last_s"] + SEEN_WITHIN_S))
    pairs = pairs.only(best_of_each(pairs.feature, features["height"][pairs.reference]))
    features["peptide"][pairs.reference] = own["peptide"][pairs.feature]
    features["status"][pairs.reference] = Status.IDENTIFIED
    # Of two peptides in one feature, the other keeps a feature of its own.
    is_placed = np.zeros(len(own), bool)
    is_placed[pairs.feature] = features["peptide"][pairs.reference] == own["peptide"][pairs.feature]
    return np.concatenate([features, own[~is_placed]])


def injection_of(journal: Journal, found: list[Identified]) -> Injection:
    if journal.meta.get("kept_by") == "client":
        raise InputError(
            f"{journal.path} was kept by a client, and has no features: use the service's journal"
        )
    run = read_columns(journal)
    features, scans = _tracked(journal, run)
    peptides = list({each.peptide.name: each.peptide for each in found}.values())
    features = features[(scans >= LEAST_SCANS) | (features["status"] > Status.SEEN)]
    features = without_repeats(_with_identified(features, found, peptides))
    if found:
        features["mass"] /= np.median([each.measured_mass / each.peptide.mass for each in found])
    contaminants = [number for number, peptide in enumerate(peptides) if is_contaminant(peptide.proteins)]
    return Injection(
        id=str(journal.meta.get("run")),
        name=str(journal.meta.get("name") or journal.path.parent.name),
        features=features[~np.isin(features["peptide"], contaminants)],
        peptides=peptides,
        # A search that found nothing was set up wrongly, and says nothing of any feature.
        was_searched=bool((features["peptide"] != NO_PEPTIDE).any()),
        has_all_features=True,
    )
