"""PIITA's search (Tsai et al., JASMS 2009): fragments against every protein, without the precursor's mass.

Beside the paper's counts, each protein gets a log likelihood ratio. A fragment's probability of
matching a protein at random is read off the index, and only fragments lighter than the protein can count,
for or against it. That allows for protein length, and for light fragments matching almost anything.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.residues import ACETYL_DA, AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.analyzers.topdown.database import (
    BINS_PER_DA,
    MAX_INDEXED_DA,
    FragmentIndex,
    Proteins,
    methionine_forms,
)
from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats, Ints

# What b, y, c and z-dot ions weigh beyond their residues.
B_DA, Y_DA, C_DA, Z_DA = 0.0, WATER_DA, AMMONIA_DA, WATER_DA - AMMONIA_DA + HYDROGEN_DA
# A spectrum's share of fragments that are one series of the true protein is taken to be one of these.
SHARES = (0.015, 0.05, 0.15, 0.4)
SCREENING_SHARE = SHARES[1]
# How often a true fragment comes as it is, less water or ammonia, or read an isotope off.
FORMS_DA = (0.0, -WATER_DA, -AMMONIA_DA, ISOTOPE_STEP_DA, -ISOTOPE_STEP_DA)
FORM_SHARES = (0.7, 0.07, 0.05, 0.09, 0.09)
# The paper counts the first three forms as matches.
PAPERS_FORMS = 3
LEAST_TOLERANCE_DA = 0.005
LEAST_RANDOM_MATCH, GREATEST_RANDOM_MATCH = 5e-4, 0.9
MEAN_RESIDUE_DA = 110
# Odds against an acetylated N-terminus, before any evidence.
ACETYL_ODDS = 0.2


class Ions(NamedTuple):
    n_terminal_da: Floats
    c_terminal_da: Floats


class Series(NamedTuple):
    """The ions of one terminus."""

    ion_da: Floats
    random_match: Floats  # by fragment: the probability that it matches a wrong protein, in one form


class Query(NamedTuple):
    """A spectrum, ready to be held against proteins."""

    masses: Floats  # of its fragments, rising
    tolerance: Tolerance
    n_series: Series
    c_series: Series


class Scored(NamedTuple):
    score: float  # a log likelihood ratio
    fim: int  # the paper's "fragment ions matched"


def ions_for(activation: str | None) -> Ions:
    """Return b and y, or c and z. A mixed or unknown activation gets all four."""
    if activation in ("CID", "HCD"):
        return Ions(np.array([B_DA]), np.array([Y_DA]))
    if activation in ("ETD", "ECD"):
        return Ions(np.array([C_DA]), np.array([Z_DA]))
    return Ions(np.array([B_DA, C_DA]), np.array([Y_DA, Z_DA]))


@step
def reach_da(mass: float, tolerance: Tolerance) -> float:
    return max(reach(tolerance, mass), LEAST_TOLERANCE_DA)


@step
def _entries(index: FragmentIndex, residues_da: float, within_da: float) -> tuple[int, int]:
    """Return the stretch of `index.protein` that has this sum of residues."""
    low_da, high_da = max(residues_da - within_da, 0.0), min(residues_da + within_da, MAX_INDEXED_DA)
    if high_da <= 0 or low_da >= MAX_INDEXED_DA:
        return 0, 0
    return index.first[int(low_da * BINS_PER_DA)], index.first[int(high_da * BINS_PER_DA) + 1]


@kernel
def series_of(
    masses: Floats, ion_da: Floats, tolerance: Tolerance, index: FragmentIndex, sorted_masses: Floats
) -> Series:
    """Find each fragment's probability of a random match, among the proteins that are heavy enough."""
    random_match = np.empty(len(masses))
    for i, mass in enumerate(masses):
        within_da = reach_da(mass, tolerance)
        hits = 0
        for offset_da in ion_da:
            start, end = _entries(index, mass - offset_da, within_da)
            hits += end - start
        heavy_enough = len(sorted_masses) - np.searchsorted(sorted_masses, mass)
        if_spread_evenly = len(ion_da) * 2 * within_da / MEAN_RESIDUE_DA
        probability = max(hits / (heavy_enough + 1), if_spread_evenly, LEAST_RANDOM_MATCH)
        random_match[i] = min(probability, GREATEST_RANDOM_MATCH)
    return Series(ion_da, random_match)


@kernel
def _rough_scores(query: Query, series: Series, shift_da: float, index: FragmentIndex, count: int) -> Floats:
    """Return what each of `count` proteins gains from the fragments of one series, as they are."""
    scores = np.zeros(count)
    for i, mass in enumerate(query.masses):
        gain = np.log1p(SCREENING_SHARE / series.random_match[i])
        for offset_da in series.ion_da:
            start, end = _entries(index, mass - offset_da - shift_da, reach_da(mass, query.tolerance))
            for protein in index.protein[start:end]:
                scores[protein] += gain
    return scores


@kernel
def _rough_counts(query: Query, prefixes: FragmentIndex, suffixes: FragmentIndex, count: int) -> Ints:
    """Return how many fragments match each of `count` proteins, in any of the paper's forms."""
    matches = np.zeros(count, np.int64)
    last_match = np.full(count, -1)
    for i, mass in enumerate(query.masses):
        within_da = reach_da(mass, query.tolerance)
        for index, ion_da in ((prefixes, query.n_series.ion_da), (suffixes, query.c_series.ion_da)):
            for offset_da in ion_da:
                for form in range(PAPERS_FORMS):
                    start, end = _entries(index, mass - offset_da - FORMS_DA[form], within_da)
                    for protein in index.protein[start:end]:
                        if last_match[protein] != i:
                            matches[protein] += 1
                        last_match[protein] = i
    return matches


@kernel
def screen(
    query: Query, prefixes: FragmentIndex, suffixes: FragmentIndex, proteins: Proteins
) -> tuple[Ints, Floats]:
    """Return each protein's matches as the index bins count them, and a rough score to shortlist by."""
    count = len(proteins.mass)
    plain = _rough_scores(query, query.n_series, 0.0, prefixes, count)
    acetylated = _rough_scores(query, query.n_series, ACETYL_DA, prefixes, count)
    c_terminal = _rough_scores(query, query.c_series, 0.0, suffixes, count)
    scores = np.empty(count)
    for protein in range(count):
        expected = SCREENING_SHARE * np.searchsorted(query.masses, proteins.mass[protein])
        n_terminal = max(plain[protein], acetylated[protein])
        scores[protein] = max(n_terminal - expected, 0.0) + max(c_terminal[protein] - expected, 0.0)
    return _rough_counts(query, prefixes, suffixes, count), scores


@kernel
def match_series(query: Query, series: Series, sums: Floats) -> tuple[float, Flags]:
    """Match fragments to rising sums of residues.

    Return the log likelihood ratio, and which fragments the paper would count.
    """
    masses = query.masses
    is_counted = np.zeros(len(masses), np.bool_)
    worth = np.zeros(len(masses))
    # Backward, so that a fragment is left with the earliest form that fits.
    for form in range(len(FORMS_DA) - 1, -1, -1):
        for offset_da in series.ion_da:
            cleavage, last_matched = 0, -1
            for i, mass in enumerate(masses):
                wanted_da = mass - offset_da - FORMS_DA[form]
                within_da = reach_da(mass, query.tolerance)
                while cleavage < len(sums) and sums[cleavage] < wanted_da - within_da:
                    cleavage += 1
                if cleavage < len(sums) and sums[cleavage] <= wanted_da + within_da:
                    is_counted[i] = form < PAPERS_FORMS
                    # The same cleavage in the same form again is no new evidence.
                    worth[i] = FORM_SHARES[form] / series.random_match[i] if cleavage != last_matched else 1.0
                    last_matched = cleavage
    light_enough = np.searchsorted(masses, sums[-1] + 2 * WATER_DA) if len(sums) else 0
    log_ratios = np.array([np.log(1 - share + share * worth[:light_enough]).sum() for share in SHARES])
    greatest = log_ratios.max()
    return float(greatest + np.log(np.exp(log_ratios - greatest).mean())), is_counted


@step
def _or_absent(log_ratio: float) -> float:
    """Average a ratio with 1: a terminus's fragments may all be shifted by a change there, or never made."""
    return float(max(log_ratio, 0.0) + np.log((1 + np.exp(-abs(log_ratio))) / 2))


@kernel
def rescore(query: Query, proteins: Proteins, protein: int) -> Scored:
    """Score a protein at its best N-terminus: with or without its methionine, and acetylated or not."""
    running = proteins.running[proteins.starts[protein] : proteins.starts[protein + 1] + 1]
    c_ratio, c_counted = match_series(query, query.c_series, running[-1] - running[1:-1][::-1])
    score = -np.inf
    fim = 0
    for skipped in range(methionine_forms(proteins, protein)):
        for shift_da, odds in ((0.0, 1.0), (ACETYL_DA, ACETYL_ODDS)):
            sums = running[skipped + 1 : -1] - running[skipped] + shift_da
            n_ratio, n_counted = match_series(query, query.n_series, sums)
            score = max(score, _or_absent(n_ratio + np.log(odds / 2)) + _or_absent(c_ratio))
            if shift_da == 0:
                fim = max(fim, int((n_counted | c_counted).sum()))
    return Scored(score, fim)
