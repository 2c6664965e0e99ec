"""The polymers that contaminate samples, told by their series of masses."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.alignment import DECOY_SHIFT_DA
from scanpilot.analyzers.residues import WATER_DA
from scanpilot.scan import Floats

AMMONIA_DA, SODIUM_FOR_PROTON_DA = 17.026549, 21.981944
# The detector takes every charge for a proton, so an adduct adds to the mass. Long chains carry two.
ADDUCTS_DA = np.array([0.0, AMMONIA_DA, SODIUM_FOR_PROTON_DA, 2 * AMMONIA_DA])
UNITS = np.arange(3, 61)
TOLERANCE_PPM = 15.0


class Polymer(NamedTuple):
    unit_da: float
    ends_da: float


POLYMERS = {
    "peg": Polymer(44.026215, WATER_DA),
    "ppg": Polymer(58.041865, WATER_DA),
    "triton": Polymer(44.026215, 206.167065),  # octylphenol ethoxylates
    "siloxane": Polymer(74.018792, 0.0),  # rings
}
# By polymer, adduct and length.
MASSES = np.array([each.ends_da + ADDUCTS_DA[:, None] + each.unit_da * UNITS for each in POLYMERS.values()])


class PolymerTally:
    """Sums the intensity at each polymer's masses, and at decoy masses for what peptides add by chance."""

    def __init__(self) -> None:
        self._masses = np.array([MASSES, MASSES + DECOY_SHIFT_DA])
        self._intensity = np.zeros_like(self._masses)
        self._total = 0.0

    def add(self, mass: Floats, intensity: Floats) -> None:
        order = np.argsort(mass)
        up_to = np.append(0.0, np.cumsum(intensity[order]))
        first, end = (
            mass[order].searchsorted(self._masses * (1 + sign * 1e-6 * TOLERANCE_PPM)) for sign in (-1, 1)
        )
        self._intensity += up_to[end] - up_to[first]
        self._total += float(up_to[-1])

    def percents(self) -> Floats:
        """Return each polymer's share of all envelopes so far. A length counts only beside its neighbours."""
        heights = self._intensity
        in_series = np.median([heights[..., :-2], heights[..., 1:-1], heights[..., 2:]], axis=0)
        own, decoys = in_series.sum(axis=(2, 3))
        return np.asarray(100 * np.maximum(own - decoys, 0.0) / max(self._total, 1e-30))
