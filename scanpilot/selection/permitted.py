"""Whether the method and its lists permit a scan that is of no candidate, and so has passed no filter."""

import numpy as np

from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.request import Request
from scanpilot.scan import to_mz
from scanpilot.selection.extension import Setup

USUAL_TOLERANCE = Tolerance.of_ppm(10)


def is_permitted(setup: Setup, request: Request, rt_s: float) -> bool:
    """Its precursor must lie in the method's m/z ranges, and be on no exclusion list at this time."""
    settings, lists, charge = setup.method.selection, setup.lists, request.charge or 0
    mass = request.mono_mass or 0.0
    mz = float(to_mz(mass, charge, request.polarity)) if mass and charge else request.isolation_mz
    is_in_a_range = not settings.mz_ranges or any(low <= mz <= high for low, high in settings.mz_ranges)
    if not (is_in_a_range and settings.min_mz < mz <= settings.max_mz):
        return False
    channel = setup.memory.channels.latest
    tolerance = channel.last_survey.tolerance if channel and channel.last_survey else USUAL_TOLERANCE
    for entries, key in ((lists.by_mz.entries, mz), (lists.by_mass.entries, mass)) if lists.excluded else ():
        near = entries[slice(*entries["key"].searchsorted(tolerance.bounds(key)))]
        is_due = near["excludes"] & (near["start_s"] <= rt_s) & (rt_s <= near["end_s"])
        if (is_due & np.isin(near["charge"], (0, charge))).any():
            return False
    return True
