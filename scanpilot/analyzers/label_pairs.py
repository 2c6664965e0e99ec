"""Telling from a run's envelopes whether its peptides come in light and heavy forms."""

import numpy as np

from scanpilot.analyzers.charge.mass_defect import CLUSTER_STEP_DA
from scanpilot.analyzers.envelopes.table import Envelopes

# What the usual labels add at a site, in Da.
K4, K6, K8, R10 = 4.025107, 6.020129, 8.014199, 10.008269
DIMETHYL_MEDIUM, DIMETHYL_HEAVY = K4, 8.04437
SHIFTS_DA = np.array([K4, K6, K8, R10, DIMETHYL_HEAVY])
# Decoys lie this much further. Peptides' masses cluster at that spacing, so chance finds them as often.
DECOY_OFFSETS_DA = CLUSTER_STEP_DA * np.array([11, 13, 19, 21, 23])
REACH_DA = 0.006
# A mass counts once, however many scans show it.
SAME_MASS_DA = 0.05
# A shift is a label's if it pairs this many masses, this share of them, and this many times a decoy's.
LEAST_PAIRS, LEAST_SHARE, LEAST_EXCESS = 8, 0.02, 3.0


class LabelPairs:
    def __init__(self) -> None:
        self.masses: set[int] = set()
        self._sought_da = SHIFTS_DA + np.append(0.0, DECOY_OFFSETS_DA)[:, None]
        self._paired: set[tuple[int, int, int]] = set()  # decoy, shift and mass

    def add(self, found: Envelopes) -> None:
        for charge in (2, 3):
            mass = np.sort(found.mono_mass[found.charge == charge])
            heavy = mass + self._sought_da[..., None]
            has_partner = mass.searchsorted(heavy + REACH_DA) > mass.searchsorted(heavy - REACH_DA)
            keys = np.rint(mass / SAME_MASS_DA).astype(int).tolist()
            self.masses.update(keys)
            self._paired.update(
                (decoy, shift, keys[at]) for decoy, shift, at in np.argwhere(has_partner).tolist()
            )

    def found(self) -> dict[float, int]:
        """Return how many masses have a partner at each shift that stands out."""
        pairs = np.zeros(self._sought_da.shape, int)
        for decoy, shift, _ in self._paired:
            pairs[decoy, shift] += 1
        least = max(LEAST_PAIRS, LEAST_SHARE * len(self.masses), LEAST_EXCESS * pairs[1:].mean())
        stands_out = pairs[0] >= least
        return dict(zip(SHIFTS_DA[stands_out].tolist(), pairs[0, stands_out].tolist(), strict=True))

    def labels(self) -> list[list[float]]:
        """Return them as `shifts_da` takes them. A label on K implies its usual one on R."""
        found = self.found().keys()
        if DIMETHYL_HEAVY in found:
            return [[each] for each in (DIMETHYL_MEDIUM, DIMETHYL_HEAVY) if each in found]
        if found & {K8, R10}:
            return [[K4, K6], [K8, R10]] if found & {K4, K6} else [[K8, R10]]
        return [list(found)] if found else []
