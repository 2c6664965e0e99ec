"""Matching requests, the instrument's own MS2 scans and identifications to survey-scan envelopes."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.channels import ChannelMap
from scanpilot.journal.columns import NO_ROW, Run, best_of_each, by_survey, rows_of
from scanpilot.journal.reader import Journal
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints, Scan
from scanpilot.selection.candidates.precursor_match import UNRESOLVED, fits, last_selected_isotope
from scanpilot.selection.candidates.verdicts import Verdict

# A feature's number and a charge make one key, as do that and a survey scan.
CHARGES = 1024


class Attempts(NamedTuple):
    """Each ion that a request was meant for: its target first, then its co-isolated precursors."""

    request: Ints
    sighting: Ints
    purity: Floats


class OwnPicks(NamedTuple):
    """The MS2 scans that the instrument chose itself."""

    fragment: Ints
    selected_mz: Floats
    sighting: Ints  # none, if its precursor matches no detected envelope


def ion_keys(feature: Ints, charge: Ints) -> Ints:
    return feature * CHARGES + charge


def attempts_of(run: Run) -> Attempts:
    requests, companions = run.requests, run.companions
    request = np.append(np.arange(len(requests)), companions["request"])
    ions = np.append(*(ion_keys(table["feature"], table["charge"]) for table in (requests, companions)))
    surveys = rows_of(requests["scan_id"][request], run.surveys["scan_id"])
    verdicts = run.sightings["verdict"]
    taken = np.flatnonzero((verdicts > Verdict.OPEN) & (verdicts < Verdict.RISING))
    taken_ions = ion_keys(run.sightings["peptide"][taken], run.sightings["charge"][taken])
    count = len(run.surveys)
    # Where a zoom scan and an MS2 scan were asked of one sighting, the later request stands for both.
    at = rows_of(taken_ions * count + run.survey_of(taken), ions * count + surveys)
    taken, at = taken[at != NO_ROW], at[at != NO_ROW]
    shared_purity = np.append(np.full(len(requests), np.nan), companions["purity"])[at]
    purity = np.where(np.isnan(shared_purity), run.sightings["purity"][taken], shared_purity)
    return Attempts(request[at], taken, purity)


def channels_of(run: Run, headers: list[Scan]) -> Ints:
    """Number the channels as they first show, and return each survey scan's."""
    numbers = iter(range(len(run.surveys)))
    channels: ChannelMap[int] = ChannelMap()
    return np.array([channels.find_or_make(scan, lambda _: next(numbers)) for scan in headers], np.int64)


def parents_of(journal: Journal, run: Run, channels: Ints) -> Ints:
    """Return the survey scan in which each MS2 scan's precursor was last seen."""
    parents = run.survey_before(run.fragments["scan_id"])
    request = rows_of(run.fragments["request_id"], run.requests["id"])
    if channels.any() and (request == NO_ROW).any():
        surveys = dict(zip(run.surveys["scan_id"][run.analysed].tolist(), run.analysed.tolist(), strict=True))
        latest: ChannelMap[list[int]] = ChannelMap()
        found = {}
        for scan_id, scan in journal.scans(with_points=False):
            if scan_id in surveys:
                latest.find_or_make(scan, lambda _: [])[:] = [surveys[scan_id]]
            elif scan.ms_level == 2 and (parent := latest.parent_of(scan)):
                found[scan_id] = parent[0]
        parents = np.array([found.get(each, NO_ROW) for each in run.fragments["scan_id"].tolist()], np.int64)
    is_requested = request != NO_ROW
    parents[is_requested] = rows_of(run.requests["scan_id"][request[is_requested]], run.surveys["scan_id"])
    return parents


def own_picks(run: Run, parents: Ints) -> OwnPicks:
    """Do for all scans what `matching_envelope` does for one."""
    fragments = run.fragments
    selected_mz = np.where(fragments["selected_mz"], fragments["selected_mz"], fragments["isolation_mz"])
    is_own = ~np.isin(fragments["request_id"], run.requests["id"]) & ~fragments["is_follow_up"]
    # Without a survey scan before it, a scan's precursor cannot be matched.
    own = np.flatnonzero(is_own & (selected_mz > 0) & (parents != NO_ROW))
    selected_mz, stated_charge, width_mz = (
        selected_mz[own],
        fragments["charge"][own],
        fragments["width_mz"][own],
    )
    reach_mz = np.maximum(width_mz / 2, UNRESOLVED.da)
    matches = np.full(len(own), NO_ROW)
    for survey, scans in by_survey(parents[own]):
        found, mono_mz = run.sightings[run.seen_in(survey)], run.mono_mz(survey)
        charge = found["charge"].astype(np.int64)
        last_mz = mono_mz + last_selected_isotope(mono_mz, charge) * ISOTOPE_STEP_DA / charge.clip(1)
        at, near = np.nonzero(
            ((selected_mz[scans] + reach_mz[scans])[:, None] >= mono_mz)
            & ((selected_mz[scans] - reach_mz[scans])[:, None] <= last_mz)
        )
        scan = scans[at]
        fit = fits(selected_mz[scan], stated_charge[scan], width_mz[scan], mono_mz[near], charge[near])
        best = best_of_each(scan, fit, found["intensity"][near])
        best = best[fit[best] > 0]
        matches[scan[best]] = run.starts[survey] + near[best]
    return OwnPicks(own, selected_mz, matches)


def times_by_feature(run: Run, picks: OwnPicks) -> dict[int, list[float]]:
    is_matched = picks.sighting != NO_ROW
    features = run.sightings["peptide"][picks.sighting[is_matched]].tolist()
    times_s = defaultdict(list)
    for feature, rt_s in zip(
        features, run.fragments["rt_s"][picks.fragment[is_matched]].tolist(), strict=True
    ):
        times_s[feature].append(rt_s)
    return dict(times_s)


def sightings_at(
    run: Run, surveys: Ints, mono_mass: Floats, charge: Ints, reach_da: Floats, isotopes_off: Ints
) -> Ints:
    """Return the first sighting of each mass and charge in its survey scan, at most so many isotopes off."""
    sightings = np.full(len(surveys), NO_ROW)
    for survey, rows in by_survey(surveys):
        found = run.sightings[run.seen_in(survey)]
        off_da, most = found["mono_mass"] - mono_mass[rows, None], isotopes_off[rows, None]
        off_da -= ISOTOPE_STEP_DA * np.rint(off_da / ISOTOPE_STEP_DA).clip(-most, most)
        is_same = np.abs(off_da) <= reach_da[rows, None]
        is_same &= found["charge"] == charge[rows, None]
        if is_same.any():
            sightings[rows] = np.where(is_same.any(1), run.starts[survey] + is_same.argmax(1), NO_ROW)
    return sightings
