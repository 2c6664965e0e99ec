"""From a library to a run's snapshot: how much each feature is wanted, for depth or for completeness."""

from collections import defaultdict

import numpy as np

from scanpilot.analyzers.alignment import Features, pairs_by_mass
from scanpilot.analyzers.search.peptides.index import likeliest_masses
from scanpilot.analyzers.tracking import Records
from scanpilot.formats.proteins.database import read_proteins
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.method import Method, SearchSettings
from scanpilot.scan import Flags, Floats
from scanpilot.selection.candidates.elution import FWHM_PER_SD
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.priorities.library.blank import MARGIN_S, OVER_BLANK
from scanpilot.selection.priorities.library.snapshot import BLANK_ENTRY, LIBRARY_ENTRY, Snapshot
from scanpilot.series.from_journal import search_settings
from scanpilot.series.injection import NO_PEPTIDE, Status, mass_and_time
from scanpilot.series.library import Library

# The share of a feature's expected gain that is left by each injection that fragmented it: if a search then
# failed to identify it, and if there was no search.
FAILED_SHARE, UNSEARCHED_SHARE = 0.6, 0.25
# For completeness, what is no library peptide counts this much.
NEW_SHARE = 0.2
# A weak library peptide has few survey scans in which it can be taken, so it counts up to this much more.
WEAKNESS_RANGE = (0.5, 2.0)
MOST_SLOTS = 16
BLANK_PPM = 10.0


def are_known(library: Library) -> Flags:
    """Tell which features are the library's peptides. With no search, those that were fragmented stand in."""
    if not any(each.was_searched for each in library.injections):
        return library.times(Status.FRAGMENTED) > 0
    return np.asarray((library.times(Status.IDENTIFIED) > 0) | (library.features["peptide"] != NO_PEPTIDE))


def _for_depth(library: Library, entries: Records) -> None:
    failures, unsearched = (library.times(Status.FRAGMENTED, searched) for searched in (True, False))
    is_identified = are_known(library) & any(each.was_searched for each in library.injections)
    entries["wanted"] = np.where(is_identified, 0.0, FAILED_SHARE**failures * UNSEARCHED_SHARE**unsearched)
    entries["verdict"] = np.where(is_identified, Verdict.IDENTIFIED_EARLIER, Verdict.FRAGMENTED_EARLIER)
    entries["awaits_apex"] = has_failed = (failures > 0) & ~is_identified
    entries["slots"] = np.where(has_failed, np.minimum(1 + failures, MOST_SLOTS), 1)


def _for_completeness(library: Library, entries: Records) -> None:
    is_known, height = are_known(library), library.features["height"]
    entries["wanted"] = np.where(is_known, 1.0, NEW_SHARE)
    if (has_height := is_known & (height > 0)).any():
        weakness = np.sqrt(np.median(height[has_height]) / height[has_height])
        entries["wanted"][has_height] = weakness.clip(*WEAKNESS_RANGE)
    entries["awaits_apex"] = is_known
    entries["verdict"] = Verdict.NOT_IN_LIBRARY


def _accessions(name: str) -> set[str]:
    """Programs name a UniProt entry as sp|P12345|NAME, or by its middle part."""
    return {name, *name.split("|")[1:2]}


def _closed_masses(library: Library, settings: SearchSettings, enough: int) -> Floats:
    """Return the masses of the fully cleaved peptides of the proteins that have enough peptides."""
    residues_by_protein = defaultdict(set)
    for peptide in library.peptides:
        residues, _ = peptide.key
        for protein in peptide.proteins.split(";"):
            residues_by_protein[protein.strip()].add(residues)
    closed = {name for name, residues in residues_by_protein.items() if len(residues) >= enough}
    proteins = [each for each in read_proteins(settings.fasta) if _accessions(each.accession) & closed]
    return np.sort(likeliest_masses(proteins, alphabet_of(settings), settings))


def _blank_entries(blank: Library) -> Records:
    rows = blank.observations
    entries = np.zeros(len(rows), BLANK_ENTRY)
    entries["key"] = blank.features["mass"][rows["feature"]]
    entries["polarity"] = blank.features["polarity"][rows["feature"]]
    entries["start_s"], entries["end_s"], entries["height"] = rows["first_s"], rows["last_s"], rows["height"]
    return entries


def are_background(library: Library, blank: Library) -> Flags:
    """Tell which features a blank shows about as strongly, by the rule that a run would follow."""
    entries = np.sort(_blank_entries(blank), order="key")
    pairs = pairs_by_mass(
        mass_and_time(library.features), Features(entries["key"], np.zeros(len(entries))), BLANK_PPM
    )
    feature, entry = library.features[pairs.feature], entries[pairs.reference]
    is_due = (entry["start_s"] - MARGIN_S <= feature["rt_s"]) & (feature["rt_s"] <= entry["end_s"] + MARGIN_S)
    is_as_strong = (feature["height"] > 0) & (feature["height"] < OVER_BLANK * entry["height"])
    return np.isin(np.arange(len(library.features)), pairs.feature[is_due & is_as_strong])


def snapshot_of(library: Library, blank: Library, method: Method) -> Snapshot:
    goal, enough = method.library.goal_in_force, method.library.peptides_per_protein
    library = library if goal else Library()
    entries = np.zeros(len(library.features), LIBRARY_ENTRY)
    entries["key"], entries["rt_s"] = library.features["mass"], library.features["rt_s"]
    entries["sd_s"] = library.features["width_s"] / FWHM_PER_SD
    entries["polarity"], entries["slots"] = library.features["polarity"], 1
    closed_masses = np.empty(0)
    if goal == "depth":
        _for_depth(library, entries)
        if enough and library.peptides:
            closed_masses = _closed_masses(library, search_settings(method), enough)
    else:
        _for_completeness(library, entries)
    description = {
        "goal": goal,
        "injections": [each.name for each in library.injections],
        "features": len(entries),
        "peptides": len(library.peptides),
        "blank": next((each.name for each in blank.injections), None),
    }
    return Snapshot(
        entries=entries,
        others_wanted=NEW_SHARE if goal == "completeness" and are_known(library).any() else 1.0,
        closed_masses=closed_masses,
        blank=_blank_entries(blank),
        description=description if goal or blank.injections else {},
    )
