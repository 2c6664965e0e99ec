"""An Orbitrap's measurement: from ions in the trap to the centroids that it reports."""

import numpy as np

from scanpilot.scan import Floats

# Noise in a survey scan, in charges: its sd. A peak is reported from this many times that.
NOISE_CHARGES, THRESHOLD_SDS = 10.0, 4.5
# Stray peaks, electronic and chemical, grow rarer with this power of their height.
SPIKE_EXPONENT = 2.0
# Heights also scatter by this share for reasons other than ion counts.
HEIGHT_SD = 0.06
# A centroid errs by this many peak widths at the threshold, less with the root of its height.
POSITION_SD_WIDTHS, LEAST_POSITION_SD_PPM = 0.18, 0.3
# Peaks closer than this many widths are reported as one.
MERGE_WIDTHS = 1.3


def peak_width_mz(mz: Floats, resolution_at_400: float) -> Floats:
    width: Floats = mz * np.sqrt(mz / 400) / resolution_at_400
    return width


def _merged(mz: Floats, height: Floats, resolution: float) -> tuple[Floats, Floats]:
    """Sort peaks, and join those that are not resolved at their centre of gravity."""
    order = np.argsort(mz)
    mz, height = mz[order], height[order]
    starts = np.flatnonzero(np.diff(mz, prepend=0) > MERGE_WIDTHS * peak_width_mz(mz, resolution))
    total = np.add.reduceat(height, starts)
    return np.add.reduceat(mz * height, starts) / total, total


def measure(
    mz: Floats,
    expected_charges: Floats,
    charge: Floats,
    resolution: float,
    noise_mz: Floats,
    random: np.random.Generator,
    noise_charges: float = NOISE_CHARGES,
) -> tuple[Floats, Floats]:
    """Count ions, merge what is not resolved, add noise and keep what passes the threshold.

    Heights are in charges. A noise spike is put at each of `noise_mz`.
    """
    threshold = THRESHOLD_SDS * noise_charges
    counted = random.poisson(expected_charges / charge) * charge
    spikes = threshold * (1 + random.pareto(SPIKE_EXPONENT, len(noise_mz)))
    # What lies far under the noise pulls no centroid, and must not bridge two that are resolved.
    felt = counted > noise_charges
    mz, height = np.r_[mz[felt], noise_mz], np.r_[counted[felt], spikes]
    if not len(mz):
        return mz, height
    mz, height = _merged(mz, height, resolution)
    height = height * random.lognormal(0, HEIGHT_SD, len(mz)) + random.normal(0, noise_charges, len(mz))
    is_reported = height > threshold
    mz, height = mz[is_reported], height[is_reported]
    sd_mz = POSITION_SD_WIDTHS * peak_width_mz(mz, resolution) * np.sqrt(threshold / height)
    mz = mz + random.normal(0, np.hypot(sd_mz, 1e-6 * LEAST_POSITION_SD_PPM * mz))
    order = np.argsort(mz)
    return mz[order], height[order]
