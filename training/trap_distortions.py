"""Copies of a fragment spectrum as another ion trap, or a weaker precursor, might have given it."""

from dataclasses import replace

import numpy as np

from scanpilot import Precursor, Scan
from scanpilot.analyzers.residues import PEPTIDE_MASS_UNIT_DA
from scanpilot.simulator.virtual.ion_trap import LOW_MASS_CUTOFF, Points, centroided

LEAST_PEAKS = 5
# What singly charged contaminants lose most, and the mean log height of each above their other fragments:
# water, ammonia, two waters, carbon dioxide, formic acid, methanol, acetic acid and carbon monoxide.
CONTAMINANT_LOSSES = {18: 2.8, 17: 1.3, 36: 1.3, 44: 1.3, 46: 1.0, 32: 1.0, 60: 1.0, 28: 0.5}


def on_whole_masses(mz: np.ndarray) -> np.ndarray:
    return np.rint(mz / PEPTIDE_MASS_UNIT_DA) * PEPTIDE_MASS_UNIT_DA


def weakened(peaks: Points, precursor_mz: float, random: np.random.Generator) -> Points:
    """Count a few hundred of the ions, among stray ones, at unit resolution."""
    mz, height = peaks
    ions = random.lognormal(6.3, 1)
    counts = random.poisson(ions * height / height.sum())
    mz, counts = mz[counts > 0], counts[counts > 0]
    strays = int(min(random.lognormal(4.3, 0.7), 2 * ions))
    stray_mz = precursor_mz * random.lognormal(-0.15, random.uniform(0.2, 0.4), strays)
    relative_mz = stray_mz / precursor_mz
    stray_mz = stray_mz[(relative_mz > LOW_MASS_CUTOFF) & (abs(relative_mz - 1) > 0.015) & (stray_mz < 2000)]
    mz = np.r_[
        random.normal(mz, 0.15 / np.sqrt(counts + 0.5)), random.normal(on_whole_masses(stray_mz), 0.25)
    ]
    height = np.r_[counts, random.lognormal(0, 0.7, len(stray_mz))]
    return centroided(mz, height * random.lognormal(0, 0.3, len(mz)), random.uniform(0.5, 0.9))


def thinned(peaks: Points, random: np.random.Generator) -> Points:
    """Keep the taller peaks, as a vendor's peak list does."""
    mz, height = peaks
    kept = (height >= np.quantile(height, random.uniform(0, 0.7))) & (random.random(len(height)) > 0.1)
    return random.normal(mz[kept], 0.04), height[kept]


def contaminated(peaks: Points, precursor_mz: float, random: np.random.Generator) -> Points:
    """Add the fragments of singly charged ions in the same window, which all lie below the precursor."""
    mz, height = peaks
    count = int(random.lognormal(4.5, 0.5))
    lost_da = np.r_[
        14 + random.exponential(precursor_mz * random.uniform(0.15, 0.4), count), [*CONTAMINANT_LOSSES]
    ]
    other_mz = random.normal(on_whole_masses(precursor_mz - lost_da), 0.15)
    log_height = np.r_[np.zeros(count), [*CONTAMINANT_LOSSES.values()]] - 2 * lost_da / precursor_mz
    other_height = random.lognormal(log_height, 1.2)
    other_height *= random.lognormal(0.7, 1.2) * height.sum() / other_height.sum()
    trapped = other_mz > LOW_MASS_CUTOFF * precursor_mz
    mz, height = centroided(np.r_[mz, other_mz[trapped]], np.r_[height, other_height[trapped]], 0.6)
    seen = height > height.sum() / random.lognormal(7.3, 0.8)
    return mz[seen], height[seen]


def with_trap_precursor(scan: Scan, random: np.random.Generator) -> Scan:
    """Return the scan with the precursor m/z that an ion trap's own survey would give."""
    return replace(scan, precursor=Precursor(scan.precursor.mz + random.normal(0.1, 0.25)))


def distorted(scan: Scan, is_high_resolution: bool, random: np.random.Generator) -> Scan:
    precursor_mz = scan.precursor.mz
    kept = scan.intensity > 0
    if is_high_resolution:
        # Collisions in a trap leave neither light fragments nor the precursor.
        kept &= (scan.mz > LOW_MASS_CUTOFF * precursor_mz) & (abs(scan.mz - precursor_mz - 0.5) > 2.5)
    peaks = scan.mz[kept], scan.intensity[kept] * random.lognormal(0, 0.3, kept.sum())
    if kept.sum() >= LEAST_PEAKS:
        is_weakened = is_high_resolution or random.random() < 0.5
        peaks = weakened(peaks, precursor_mz, random) if is_weakened else thinned(peaks, random)
    if len(peaks[0]) >= LEAST_PEAKS and random.random() < 0.4:
        peaks = contaminated(peaks, precursor_mz, random)
    mz, height = peaks
    in_range = mz < (precursor_mz * random.uniform(1.05, 2.4) if random.random() < 0.35 else np.inf)
    return Scan(scan.index, 0.0, 2, mz[in_range], height[in_range], precursor=Precursor(precursor_mz))
