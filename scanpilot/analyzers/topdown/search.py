"""PIITA's search (Tsai et al., JASMS 2009): fragments against every protein, without the precursor's mass.

Beside the paper's counts, each protein gets a log likelihood ratio. A fragment's chance of matching
a protein by luck is read off the index, and only fragments lighter than the protein can count, for
or against it. That allows for protein length, and for light fragments matching almost anything.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.residues import ACETYL_DA, AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.analyzers.topdown.database import BINS_PER_DA, MAX_INDEXED_DA, FragmentIndex, Proteins
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints

# What b, y, c and z-dot ions weigh beyond their residues.
B_DA, Y_DA, C_DA, Z_DA = 0.0, WATER_DA, AMMONIA_DA, WATER_DA - AMMONIA_DA + HYDROGEN_DA
# A spectrum's share of fragments that are one series of the true protein is taken to be one of these.
SHARES = (0.015, 0.05, 0.15, 0.4)
# How often a true fragment comes as it is, less water or ammonia, or read an isotope off.
FORMS_DA = (0.0, -WATER_DA, -AMMONIA_DA, ISOTOPE_STEP_DA, -ISOTOPE_STEP_DA)
FORM_SHARES = (0.7, 0.07, 0.05, 0.09, 0.09)
PAPERS_FORMS = 3
LEAST_TOLERANCE_DA = 0.005
LEAST_CHANCE = 5e-4
# Odds against an acetylated N-terminus, before any evidence.
ACETYL_ODDS = 0.2


class Ions(NamedTuple):
    n_terminal_da: Floats
    c_terminal_da: Floats


def ions_for(activation: str | None) -> Ions:
    """Return b and y, or c and z. A mixed or unknown activation gets all four."""
    kinds = {"CID": [0], "HCD": [0], "ETD": [1], "ECD": [1]}.get(activation or "", [0, 1])
    return Ions(np.array([B_DA, C_DA])[kinds], np.array([Y_DA, Z_DA])[kinds])


@step
def _bins(residues_da: float, tolerance_da: float) -> tuple[int, int]:
    low, high = max(residues_da - tolerance_da, 0.0), min(residues_da + tolerance_da, MAX_INDEXED_DA)
    return (
        (int(low * BINS_PER_DA), int(high * BINS_PER_DA) + 1) if high > 0 and low < MAX_INDEXED_DA else (0, 0)
    )


@step
def reach_da(mass: float, tolerance: float) -> float:
    return max(mass * tolerance, LEAST_TOLERANCE_DA)


@kernel
def chances(
    masses: Floats, ion_da: Floats, tolerance: float, index: FragmentIndex, sorted_masses: Floats
) -> Floats:
    """Return each fragment's chance of matching one series, in one form, of a protein heavy enough."""
    found = np.empty(len(masses))
    for i, mass in enumerate(masses):
        heavy_enough, hits = len(sorted_masses) - np.searchsorted(sorted_masses, mass), 0
        for offset in ion_da:
            low, high = _bins(mass - offset, reach_da(mass, tolerance))
            hits += index.first[high] - index.first[low]
        evenly = len(ion_da) * 2 * reach_da(mass, tolerance) / 110
        found[i] = min(max(hits / (heavy_enough + 1), evenly, LEAST_CHANCE), 0.9)
    return found


@kernel
def screen(
    masses: Floats,
    ions: Ions,
    tolerance: float,
    prefixes: FragmentIndex,
    suffixes: FragmentIndex,
    proteins: Proteins,
    luck: tuple[Floats, Floats],
) -> tuple[Ints, Floats]:
    """Return each protein's matches as the index bins count them, and a rough score to shortlist by."""
    count = len(proteins.mass)
    matches, last, score = np.zeros(count, np.int64), np.full(count, -1), np.zeros((3, count))
    for i, mass in enumerate(masses):
        for series in range(3):
            index, offsets = (suffixes, ions.c_terminal_da) if series == 2 else (prefixes, ions.n_terminal_da)
            gain = np.log1p(SHARES[1] / luck[series // 2][i])
            for offset in offsets:
                for form in range(1 if series == 1 else PAPERS_FORMS):
                    low, high = _bins(
                        mass - offset - FORMS_DA[form] - ACETYL_DA * (series == 1), reach_da(mass, tolerance)
                    )
                    for protein in index.protein[index.first[low] : index.first[high]]:
                        score[series, protein] += gain * (form == 0)
                        if series != 1:
                            matches[protein] += last[protein] != i
                            last[protein] = i
    rough = np.empty(count)
    for protein in range(count):
        expected = SHARES[1] * np.searchsorted(masses, proteins.mass[protein])
        rough[protein] = max(max(score[0, protein], score[1, protein]) - expected, 0.0) + max(
            score[2, protein] - expected, 0.0
        )
    return matches, rough


@kernel
def match_series(
    masses: Floats, sums: Floats, ion_da: Floats, tolerance: float, luck: Floats
) -> tuple[float, Ints]:
    """Match fragments to rising sums of residues.

    Return the log likelihood ratio, and each one's form or -1.
    """
    forms, worth = np.full(len(masses), -1), np.zeros(len(masses))
    for form in range(len(FORMS_DA) - 1, -1, -1):
        for offset in ion_da:
            at, last_match = 0, -1
            for i, mass in enumerate(masses):
                wanted, reach = mass - offset - FORMS_DA[form], reach_da(mass, tolerance)
                while at < len(sums) and sums[at] < wanted - reach:
                    at += 1
                if at < len(sums) and sums[at] <= wanted + reach:
                    # The same cleavage in the same form again is no new evidence.
                    forms[i], worth[i] = form, FORM_SHARES[form] / luck[i] if at != last_match else 1.0
                    last_match = at
    possible = np.searchsorted(masses, sums[-1] + 2 * WATER_DA) if len(sums) else 0
    ratios = np.array([np.log(1 - share + share * worth[:possible]).sum() for share in SHARES])
    return float(ratios.max() + np.log(np.exp(ratios - ratios.max()).mean())), forms


class Scored(NamedTuple):
    score: float
    fim: int
    skipped: int  # 1 if it fits best without its first methionine
    n_shift_da: float  # on all N-terminal fragments


@step
def either(log_ratio: float) -> float:
    """Allow for a terminus whose fragments are all shifted by a change there, or were never made."""
    return float(max(log_ratio, 0.0) + np.log((1 + np.exp(-abs(log_ratio))) / 2))


@kernel
def rescore(
    masses: Floats,
    ions: Ions,
    tolerance: float,
    proteins: Proteins,
    protein: int,
    luck: tuple[Floats, Floats],
) -> Scored:
    running = proteins.running[proteins.starts[protein] : proteins.starts[protein + 1] + 1]
    c_ratio, c_forms = match_series(
        masses, running[-1] - running[1:-1][::-1], ions.c_terminal_da, tolerance, luck[1]
    )
    best, fim = Scored(-np.inf, 0, 0, 0.0), 0
    for skipped in range(1 + proteins.has_methionine[protein]):
        for shift_da, odds in ((0.0, 1.0), (ACETYL_DA, ACETYL_ODDS)):
            sums = running[skipped + 1 : -1] - running[skipped] + shift_da
            n_ratio, n_forms = match_series(masses, sums, ions.n_terminal_da, tolerance, luck[0])
            score = either(n_ratio + np.log(odds / 2)) + either(c_ratio)
            if not shift_da:
                counted = ((n_forms >= 0) & (n_forms < PAPERS_FORMS)) | (
                    (c_forms >= 0) & (c_forms < PAPERS_FORMS)
                )
                fim = max(fim, int(counted.sum()))
            if score > best.score:
                best = Scored(score, 0, skipped, shift_da)
    return Scored(best.score, fim, best.skipped, best.n_shift_da)
