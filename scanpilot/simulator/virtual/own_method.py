"""The virtual instrument's own method, which runs whenever no request is ready: top N, with exclusion.

It reads the truth, so it never mistakes a mass or a charge. That favours it over scanpilot.
"""

from collections.abc import Sequence

import numpy as np

from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.request import Request, unrated_request
from scanpilot.scan import Floats, Ints
from scanpilot.selection.priorities.lists.targets import Target
from scanpilot.simulator.samples.sample import Sample

EXCLUSION_S = 30.0
ISOLATION_WIDTH_MZ = 2.0
# The charges that an ion's tallest isotope needs in the survey scan: twelve times the sd of the noise.
LEAST_CHARGES = 120.0
OWN_ID = 0
LIST_TOLERANCE = Tolerance.of_ppm(10)
# An ion that a row of a mass list names, and that row's time window.
LISTED = np.dtype([("ion", "i8"), ("start_s", "f8"), ("end_s", "f8")])


class OwnMethod:
    def __init__(self, sample: Sample, activation: str, max_injection_ms: float) -> None:
        self._sample = sample
        self._activation = activation
        self._max_injection_ms = max_injection_ms
        self._excluded_until_s = np.full(len(sample.mass), -np.inf)
        self._rising: list[int] = []
        self._listed = np.empty(0, LISTED)
        self._includes = False

    def import_list(self, targets: Sequence[Target], is_inclusion: bool) -> None:
        """Take a mass list, as a method editor does. Ions that are not included get any spare time."""
        sample, rows = self._sample, []
        order = np.argsort(sample.ion_mz[:, 0])
        rising_mz = sample.ion_mz[order, 0]
        for target in targets:
            first, end = rising_mz.searchsorted(LIST_TOLERANCE.bounds(target.mz or 0.0))
            ions = order[first:end][sample.ion_charge[order[first:end]] == target.charge]
            rows += [(ion, target.start_s, target.end_s) for ion in ions.tolist()]
        self._listed, self._includes = np.array(rows, LISTED), is_inclusion

    def take_survey(self, ions: Ints, charges: Floats, rt_s: float) -> None:
        """Take the charges that a survey scan gathered of each isotope of some ions."""
        tallest = charges.max(1, initial=0)
        usable = (tallest >= LEAST_CHARGES) & (self._sample.ion_charge[ions] > 1)
        is_due = (self._listed["start_s"] <= rt_s) & (rt_s <= self._listed["end_s"])
        is_listed = np.isin(ions, self._listed["ion"][is_due])
        usable &= self._includes | ~is_listed
        self._rising = ions[usable][np.lexsort((tallest[usable], is_listed[usable]))].tolist()

    def next_scan(self, rt_s: float) -> Request | None:
        """Return the tallest ion left, as a request that no one made."""
        while self._rising:
            ion = self._rising.pop()
            molecule = self._sample.ion_molecule[ion]
            if self._excluded_until_s[molecule] < rt_s:
                self._excluded_until_s[molecule] = rt_s + EXCLUSION_S
                return self._request(ion, rt_s)
        return None

    def _request(self, ion: int, rt_s: float) -> Request:
        sample = self._sample
        return unrated_request(
            id=OWN_ID,
            expires_rt_s=rt_s,
            isolation_mz=float(sample.ion_mz[ion, sample.ion_share[ion].argmax()]),
            isolation_width=ISOLATION_WIDTH_MZ,
            mono_mass=float(sample.mass[sample.ion_molecule[ion]]),
            charge=int(sample.ion_charge[ion]),
            activation=self._activation,
            energy=28.0,
            max_injection_ms=self._max_injection_ms,
            polarity=1,
            faims_cv=None,
        )
