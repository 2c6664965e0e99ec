"""One injection of a sample among several. benchmarks/series.py holds their overlap against real ones."""

from dataclasses import replace

import numpy as np

from scanpilot.simulator.samples.sample import Sample

# The whole gradient comes this long after the injection, give or take. Real pairs differ by 15 to 200 s.
DELAY_S, DELAY_SD_S = 180.0, 60.0
# Along a real gradient of two hours, that shift changes by up to a minute. A short one is given this share.
WANDER_S, WANDER_SHARE, WANDER_WAVES = 20.0, 0.03, 3
# A peptide strays from the drift by this share of its peak's sd. Two real injections differ by 6 to 11 s.
SCATTER_SDS, SCATTER_FREEDOM, FARTHEST_SCATTERS = 0.9, 4, 4.0
# Heights differ by 0.3 to 0.4 in log2 between two real injections.
HEIGHT_SD_LOG2 = 0.28


def injected(sample: Sample, duration_s: float, seed: int, number: int) -> Sample:
    """Return the sample as it elutes in its injection of this number."""
    random, peptides = np.random.default_rng([seed, 2, number]), len(sample.sequences)
    start_s = DELAY_S + DELAY_SD_S * float(np.clip(random.normal(), -2, 2))
    waves = np.arange(1, WANDER_WAVES + 1)
    amplitudes_s = min(WANDER_S, WANDER_SHARE * duration_s) * random.normal(0, 1 / waves)
    apex_s = sample.apex_s.copy()
    wander_s = np.sin(np.pi * np.outer(apex_s[:peptides] / duration_s, waves)) @ amplitudes_s
    strays = random.standard_t(SCATTER_FREEDOM, peptides).clip(-FARTHEST_SCATTERS, FARTHEST_SCATTERS)
    apex_s[:peptides] += start_s + wander_s + SCATTER_SDS * np.median(sample.sd_s[:peptides]) * strays
    flux = sample.flux * 2 ** random.normal(0, HEIGHT_SD_LOG2, len(sample.flux))
    return replace(sample, apex_s=apex_s, flux=flux, start_s=start_s, original=sample)
