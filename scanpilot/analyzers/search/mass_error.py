"""A run's mass error so far, and the range of masses that it leaves for each precursor."""

import math
from collections import deque
from statistics import median

import numpy as np

from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.precursors import PrecursorIon
from scanpilot.analyzers.search.scoring.matching import Queries
from scanpilot.method.search import USUAL_PRECURSOR_PPM, SearchSettings

# The error is the median of this many clear matches, once there are a few.
MEMORY, LEAST_MATCHES = 15, 3
# The spread of precursor errors is taken to lie between these shares of the tolerance.
LEAST_SPREAD, MOST_SPREAD = 0.12, 0.5
# A scan's likeliest precursor has the whole tolerance, so that a step in the error is seen. The others
# have this many spreads.
SPREADS = 3.5
# An ion trap reports a precursor to within this, and between its monoisotopic and its mean mass.
COARSE_MZ, COARSE_EXCESS_PPM = 1.0, 300.0
# The error has jumped where a scan's landmarks have moved by this share of the fragments' tolerance.
JUMP = 0.4


class MassError:
    """Follows clear matches. Landmarks bridge a jump so large that nothing would match, as when a lock
    mass is lost.
    """

    def __init__(self, settings: SearchSettings) -> None:
        self.precursor_ppm = self.fragment_ppm = self._landmark_ppm = 0.0
        self._tolerance_ppm = settings.precursor_tolerance_ppm or USUAL_PRECURSOR_PPM
        self._least_jump_ppm = JUMP * settings.fragment_tolerance_ppm
        self._spread_ppm = MOST_SPREAD * self._tolerance_ppm
        # Light ions have an error of their own, so this holds how far it lay from that of all fragments.
        self._landmarks: deque[float] = deque(maxlen=MEMORY)
        self._precursors: deque[float] = deque(maxlen=MEMORY)
        self._fragments: deque[float] = deque(maxlen=MEMORY)

    def jump_ppm(self, landmark_ppm: float) -> float:
        """Return how far a scan's error lies from the run's, or 0 if that is little or unknown."""
        jump_ppm = landmark_ppm - self._landmark_ppm - self.fragment_ppm
        return jump_ppm if abs(jump_ppm) > self._least_jump_ppm else 0.0

    def learn(self, match: Match, landmark_ppm: float) -> None:
        if not math.isnan(landmark_ppm):
            self._landmarks.append(landmark_ppm - match.fragment_error_ppm)
            self._landmark_ppm = median(self._landmarks)
        self._precursors.append(match.error_ppm)
        self._fragments.append(match.fragment_error_ppm)
        if len(self._precursors) >= LEAST_MATCHES:
            self.precursor_ppm, self.fragment_ppm = median(self._precursors), median(self._fragments)
        if len(self._precursors) == MEMORY:
            # All but two lie within it, so that it opens up three matches after a step.
            spread_ppm = sorted([abs(error - self.precursor_ppm) for error in self._precursors])[-3]
            least_ppm, most_ppm = LEAST_SPREAD * self._tolerance_ppm, MOST_SPREAD * self._tolerance_ppm
            self._spread_ppm = min(max(spread_ppm, least_ppm), most_ppm)

    def queries(self, ions: list[PrecursorIon], is_coarse: bool, jump_ppm: float) -> Queries:
        # The survey scan may have jumped with the fragments, or not.
        center_ppm = self.precursor_ppm + jump_ppm / 2
        whole_ppm = self._tolerance_ppm + abs(jump_ppm) / 2
        spread_ppm = self._spread_ppm + abs(jump_ppm) / 2
        rows = []
        for ion in ions:
            if is_coarse:
                mass = ion.mono_mass / (1 + 1e-6 * COARSE_EXCESS_PPM)
                reach_da = spread_da = COARSE_MZ * ion.charge
            else:
                mass = ion.mono_mass / (1 + 1e-6 * center_ppm)
                reach_ppm = whole_ppm if ion is ions[0] else min(whole_ppm, SPREADS * spread_ppm)
                reach_da, spread_da = 1e-6 * reach_ppm * mass, 1e-6 * spread_ppm * mass
            rows.append((mass, reach_da, spread_da, math.log(ion.prior)))
        return Queries(np.array([ion.charge for ion in ions], np.int64), *np.array(rows).T.copy())
