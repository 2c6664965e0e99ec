"""Landmarks: light fragments that most peptides give. They show a scan's mass error before any match."""

import numpy as np

from scanpilot.analyzers.arrays import count_below
from scanpilot.analyzers.residues import WATER_DA
from scanpilot.analyzers.search.peptides.alphabet import LABEL_DA, N_TERMINUS, Alphabet, codes_of
from scanpilot.jit.kernels import kernel
from scanpilot.scan import ISOTOPE_STEP_DA, PROTON_DA, Floats

# Immonium ions of H, F, K and Y, and y1 of K and R.
LANDMARKS_MZ = np.array([110.0713, 120.0808, 129.1022, 136.0757, 147.1128, 175.1190])
# Other common fragments lie 100 ppm or more from these.
REACH_PPM = 60.0
AGREEMENT_PPM = 6.0

NEAR_MZ, EXACT_MZ = 0.15, 0.006
# Of an ion trap's near misses, about 1 in 15 is exact by chance; of resolved peaks, most are.
RESOLVED_SHARE = 0.25


def landmarks_of(alphabet: Alphabet) -> Floats:
    """Return the immonium ions, y1 ions as the fixed modifications make them, and a label's own ion."""
    masses = [*(alphabet.mass_da[codes_of("KR")] + WATER_DA)]
    if alphabet.mass_da[N_TERMINUS] > LABEL_DA:
        masses.append(alphabet.mass_da[N_TERMINUS])
    return np.concatenate([LANDMARKS_MZ[:-2], np.array(masses) + PROTON_DA])


@kernel
def landmark_error_ppm(mz: Floats, landmarks_mz: Floats) -> float:
    """Return the error on which most landmarks agree, or NaN if no two do."""
    errors_ppm = np.empty(len(landmarks_mz))
    for at, wanted in enumerate(landmarks_mz):
        peak = count_below(mz, wanted * (1 - 1e-6 * REACH_PPM))
        errors_ppm[at] = 1e6 * (mz[peak] / wanted - 1) if peak < len(mz) else np.inf
    most, agreed_ppm = 1, np.nan
    for error_ppm in errors_ppm:
        count, total_ppm = 0, 0.0
        for other_ppm in errors_ppm:
            if other_ppm < REACH_PPM and abs(other_ppm - error_ppm) < AGREEMENT_PPM:
                count += 1
                total_ppm += other_ppm
        if count > most:
            most, agreed_ppm = count, total_ppm / count
    return agreed_ppm


class ResolutionWitness:
    """Tells ion-trap scans from resolved ones where a file does not, from all the scans shown to it."""

    def __init__(self) -> None:
        self._near = self._exact = 0

    def is_ion_trap(self, mz: Floats) -> bool:
        light = mz[: mz.searchsorted(LANDMARKS_MZ[-1] + 1), None]
        misses = np.abs(np.concatenate([np.diff(mz) - ISOTOPE_STEP_DA, (light - LANDMARKS_MZ).ravel()]))
        self._near += int(np.count_nonzero(misses < NEAR_MZ))
        # Values that were rounded to two decimals or fewer are exact only by that.
        if np.abs(mz - mz.round(2)).max(initial=0) > 1e-3:
            self._exact += int(np.count_nonzero(misses < EXACT_MZ))
        return bool(self._exact + 1 < RESOLVED_SHARE * self._near)
