"""Which envelope an instrument's own MS2 scan was meant for."""

import numpy as np

from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints, Precursor

# Instruments state the m/z that they selected to two decimals, and may offset their window from it.
SELECTED = Tolerance(ppm=10.0, da=0.01)
UNRESOLVED = Tolerance.of_da(0.7)
# An instrument selects one of the first isotopes, or of this many more for each 1,000 Da.
FIRST_ISOTOPES, ISOTOPES_PER_KDA = 2, 0.8


def aimed_at(precursor: Precursor, mono_mz: Floats, charge: Ints, intensity: Floats) -> int | None:
    """Return the envelope with an isotope at the selected m/z, or failing that the tallest in the window.

    A charge of 0 stands for a peak whose isotopes are not resolved.
    """
    selected_mz = precursor.mz or precursor.isolation_mz
    if not selected_mz:
        return None
    spacing_mz = ISOTOPE_STEP_DA / charge.clip(1)
    last_isotope = np.where(
        charge > 0, np.floor(FIRST_ISOTOPES + ISOTOPES_PER_KDA * mono_mz * charge / 1e3), 0
    )
    isotope = np.rint((selected_mz - mono_mz) / spacing_mz).clip(0, last_isotope)
    apart_mz = np.abs(mono_mz + isotope * spacing_mz - selected_mz)
    on_peak = apart_mz <= np.where(charge > 0, SELECTED.at(selected_mz), UNRESOLVED.at(selected_mz))
    in_window = apart_mz <= (precursor.isolation_width or 0.0) / 2
    for fitting in (on_peak & (charge == precursor.charge), on_peak, in_window):
        if fitting.any():
            return int(np.where(fitting, intensity, -1.0).argmax())
    return None
