"""One MS2 spectrum in, its protein and proteoform out."""

import math
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.detector import Detector
from scanpilot.analyzers.peaks import clean
from scanpilot.analyzers.residues import CARBAMIDOMETHYL_DA, WATER_DA
from scanpilot.analyzers.topdown import search
from scanpilot.analyzers.topdown.database import Database
from scanpilot.analyzers.topdown.localize import localize
from scanpilot.analyzers.topdown.open_search import shifted_search
from scanpilot.analyzers.topdown.proteoform import Proteoform, interpret
from scanpilot.method import IdentifySettings
from scanpilot.scan import PROTON_DA, Floats, Scan

SHORTLIST = 6
MAX_FRAGMENTS = 1000
# A match with an expectation value above this is not worth characterising, and not the last word.
DOUBTFUL_E_VALUE = 0.01
SAME_MASS = 8e-6
# With an inferred charge, the precursor must lie this close to the protein's m/z.
INFERRED_MZ = 2.5


class Match(NamedTuple):
    """The best real protein for a spectrum. `decoy_` fields are those of the best scrambled one."""

    protein: int
    score: float  # the natural log of a likelihood ratio
    e_value: float  # at most this many wrong proteins are expected to score as well
    fim: int
    fit: int
    delta_sc: float
    decoy_score: float
    decoy_delta_sc: float
    both_ends: bool


class Description(NamedTuple):
    proteoform: Proteoform
    precursor_mass: float
    charge: int
    delta_mass: float  # from the sequence's mass, less its first methionine if that is removed


def cysteine_da(settings: IdentifySettings) -> float:
    return (
        {"none": 0.0, "carbamidomethyl": CARBAMIDOMETHYL_DA}[settings.cysteine]
        if isinstance(settings.cysteine, str)
        else settings.cysteine
    )


def recorded_precursor(scan: Scan) -> tuple[float, int] | None:
    ion = scan.precursor
    return (
        ((ion.mz - scan.polarity * PROTON_DA) * ion.charge, ion.charge)
        if ion and ion.mz and ion.charge
        else None
    )


def _ions_of(scan: Scan) -> search.Ions:
    return search.ions_for(scan.precursor.activation if scan.precursor else None)


class Identifier:
    def __init__(self, database: Database, settings: IdentifySettings) -> None:
        self.database, self.settings, self._tolerance = database, settings, 1e-6 * settings.tolerance_ppm
        self._detector = Detector(max_charge=settings.max_fragment_charge)

    def fragments(self, scan: Scan, peaks: str) -> Floats:
        """Return a scan's distinct neutral masses. Its peaks are `raw`, `mh` or `neutral`."""
        if peaks == "raw":
            found = self._detector.detect_scan(scan)
            masses, heights = clean(found.mono_mass, found.intensity)
        else:
            masses, heights = clean(
                scan.mz - PROTON_DA * (peaks == "mh"),
                np.maximum(scan.intensity, 1e-20 * (scan.intensity.max(initial=0) <= 0)),
            )
        masses = np.sort(masses[np.argsort(heights, kind="stable")[-MAX_FRAGMENTS:]])
        return masses[np.diff(masses, prepend=0) > SAME_MASS * masses]

    def why_not(self, masses: Floats) -> str:
        """Return the reason why these fragments are not searched, if there is one."""
        return f"it has only {len(masses)} fragment masses" * (len(masses) < self.settings.min_fragments)

    def match(self, masses: Floats, scan: Scan) -> Match:
        base, ions, tolerance = self.database, _ions_of(scan), self._tolerance
        luck = (
            search.chances(masses, ions.n_terminal_da, tolerance, base.prefixes, base.sorted_masses),
            search.chances(masses, ions.c_terminal_da, tolerance, base.suffixes, base.sorted_masses),
        )
        counts, rough = search.screen(
            masses, ions, tolerance, base.prefixes, base.suffixes, base.proteins, luck
        )
        halves, size = (0, base.targets), min(SHORTLIST, base.targets)
        shortlist = {
            first + at
            for first in halves
            for values in (counts, rough)
            for at in np.argpartition(-values[first : first + base.targets], size - 1)[:size].tolist()
        }
        scored = {
            protein: search.rescore(masses, ions, tolerance, base.proteins, protein, luck)
            for protein in sorted(shortlist)
        }
        scores, shifted = {protein: result.score for protein, result in scored.items()}, set()
        if self.settings.both_ends and self._e_value(max(scores.values())) > DOUBTFUL_E_VALUE:
            for protein, score in shifted_search(
                masses, tolerance, base.proteins, base.tags, base.tag_masses, luck[1]
            ):
                if score > scores.get(protein, 0.0):
                    scores[protein], scored[protein] = (
                        score,
                        search.rescore(masses, ions, tolerance, base.proteins, protein, luck),
                    )
                    shifted.add(protein)

        def best_of(is_decoy: bool) -> tuple[int, float]:
            ours = [protein for protein in scored if (protein >= base.targets) == is_decoy]
            by_count = self.settings.score == "delta_sc"
            best = max(ours, key=lambda protein: (scored[protein].fim * by_count, scores[protein]))
            runner_up = max((scored[protein].fim for protein in ours if protein != best), default=0)
            return best, max(scored[best].fim - runner_up, 0) / len(masses)

        (target, delta_sc), (decoy, decoy_delta_sc) = best_of(False), best_of(True)
        score = scores[target]
        return Match(
            target,
            score,
            self._e_value(score),
            scored[target].fim,
            len(masses),
            delta_sc,
            scores[decoy],
            decoy_delta_sc,
            target in shifted,
        )

    def _e_value(self, score: float) -> float:
        # By Markov's inequality, a wrong protein reaches a likelihood ratio of x at most once in x tries.
        return self.database.targets * math.exp(-max(score, 0.0))

    def describe(
        self, masses: Floats, scan: Scan, protein: int, precursor: tuple[float, int] | None
    ) -> Description | None:
        """Find the proteoform. `precursor` is the monoisotopic mass and charge, if known.

        Otherwise the charge is inferred; if none fits the precursor's m/z, the proteoform stays unknown."""
        proteins, sequence = self.database.proteins, self.database.sequences[protein]
        running = proteins.running[proteins.starts[protein] : proteins.starts[protein + 1] + 1]
        running = running - running[0]
        # A precursor lighter than its own fragments has a dummy charge.
        if precursor and precursor[0] < np.quantile(masses, 0.9) - WATER_DA:
            precursor = None
        difference_da, shifts = localize(
            masses, running, _ions_of(scan), self._tolerance, precursor[0] if precursor else None
        )
        if precursor is None:
            precursor_mz = scan.precursor and (scan.precursor.mz or scan.precursor.isolation_mz)
            implied = float(running[-1]) + WATER_DA + difference_da
            charge = (
                max(round(implied / ((precursor_mz or np.inf) - PROTON_DA)), 1)
                if (precursor_mz or 0) > 2
                else 0
            )
            if not charge or abs(implied / charge + PROTON_DA - (precursor_mz or 0)) > INFERRED_MZ:
                return None
            precursor = implied, charge
        proteoform = interpret(sequence, running, shifts)
        return Description(
            proteoform,
            *precursor,
            difference_da + float(running[1]) * (proteoform.start > 0 and sequence[0] == "M"),
        )
