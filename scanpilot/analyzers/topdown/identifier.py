"""One MS2 spectrum in, its protein and proteoform out."""

import math
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.detector import Detector
from scanpilot.analyzers.peaks import capped_centroids, clean
from scanpilot.analyzers.residues import CARBAMIDOMETHYL_DA, WATER_DA
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.topdown.database import Database
from scanpilot.analyzers.topdown.localize import localize
from scanpilot.analyzers.topdown.open_search import shifted_search
from scanpilot.analyzers.topdown.proteoform import Proteoform, interpret
from scanpilot.analyzers.topdown.search import Ions, Query, Scored, ions_for, rescore, screen, series_of
from scanpilot.method import IdentifySettings, PeakSettings
from scanpilot.scan import PROTON_DA, Floats, Scan

# The proteins that are rescored: this many by each rough measure, of the targets and of the decoys.
SHORTLIST = 6
MAX_FRAGMENTS = 1000
# Of more centroids, only the tallest are looked at. Ten times as many would take half a minute and 1 GB.
MAX_PEAKS = 50_000
# A match with an expectation value above this is not worth characterising, and not the last word.
DOUBTFUL_E_VALUE = 0.01
SAME_FRAGMENT = Tolerance.of_ppm(8)
# With an inferred charge, the precursor must lie this close to the protein's m/z.
INFERRED_MZ = 2.5


class Match(NamedTuple):
    """The best real protein for a spectrum. `decoy_` fields are those of the best scrambled one."""

    protein: int
    score: float  # the natural log of a likelihood ratio
    e_value: float  # at most this many wrong proteins are expected to score as well
    fim: int  # the paper's "fragment ions matched"
    fit: int  # and its "fragment ions total"
    delta_sc: float  # the lead in matched fragments over the runner-up, as a share of all
    decoy_score: float
    decoy_delta_sc: float
    both_ends: bool  # found with all its fragments shifted


class Description(NamedTuple):
    proteoform: Proteoform
    precursor_mass: float
    charge: int
    delta_mass: float  # from the sequence's mass, less its first methionine if that is removed


def cysteine_da(settings: IdentifySettings) -> float:
    if isinstance(settings.cysteine, str):
        return {"none": 0.0, "carbamidomethyl": CARBAMIDOMETHYL_DA}[settings.cysteine]
    return settings.cysteine


def recorded_precursor(scan: Scan) -> tuple[float, int] | None:
    """Return the neutral mass and the charge that a scan records, if it records both."""
    ion = scan.precursor
    if not (ion and ion.mz and ion.charge):
        return None
    return (ion.mz - scan.polarity * PROTON_DA) * ion.charge, ion.charge


def _ions_of(scan: Scan) -> Ions:
    return ions_for(scan.precursor.activation if scan.precursor else None)


def _inferred_charge(scan: Scan, mass: float) -> int | None:
    """Return the charge at which a mass lies at the precursor's m/z, if there is one."""
    precursor_mz = scan.precursor and (scan.precursor.mz or scan.precursor.isolation_mz)
    if not precursor_mz or precursor_mz <= 2:
        return None
    charge = max(round(mass / (precursor_mz - PROTON_DA)), 1)
    return charge if abs(mass / charge + PROTON_DA - precursor_mz) <= INFERRED_MZ else None


class Identifier:
    def __init__(self, database: Database, settings: IdentifySettings) -> None:
        self.database = database
        self.settings = settings
        self._tolerance = Tolerance.of_ppm(settings.tolerance_ppm)
        self._detector = Detector(max_charge=settings.max_fragment_charge)

    def fragments(self, scan: Scan, peaks: str) -> Floats:
        """Return a scan's distinct neutral masses. Its peaks are `raw`, `mh` or `neutral`."""
        if peaks == "raw":
            mz, intensity, _ = capped_centroids(scan, PeakSettings(), MAX_PEAKS)
            found = self._detector.detect(mz, intensity, scan.polarity, scan.analyzer)
            masses, heights = found.mono_mass, found.intensity
        else:
            masses = scan.mz - PROTON_DA if peaks == "mh" else scan.mz
            # A list of masses may come without heights.
            is_bare = scan.intensity.max(initial=0) <= 0
            heights = np.ones(len(masses)) if is_bare else scan.intensity
        masses, heights = clean(masses, heights)
        masses = np.sort(masses[np.argsort(heights, kind="stable")[-MAX_FRAGMENTS:]])
        return masses[np.diff(masses, prepend=0) > SAME_FRAGMENT.at(masses)]

    def why_not(self, masses: Floats) -> str:
        """Return the reason why these fragments are not searched, if there is one."""
        if len(masses) < self.settings.min_fragments:
            return f"it has only {len(masses)} fragment masses"
        return ""

    def match(self, masses: Floats, scan: Scan) -> Match:
        database = self.database
        query = self._query(masses, _ions_of(scan))
        scored = {protein: rescore(query, database.proteins, protein) for protein in self._shortlist(query)}
        shifted = set()
        best_score = max(each.score for each in scored.values())
        if self.settings.both_ends and self._e_value(best_score) > DOUBTFUL_E_VALUE:
            for protein, score in shifted_search(query, database.proteins, database.tags):
                if score > (scored[protein].score if protein in scored else 0.0):
                    scored[protein] = Scored(score, rescore(query, database.proteins, protein).fim)
                    shifted.add(protein)
        target, lead = self._best({p: each for p, each in scored.items() if p < database.targets})
        decoy, decoy_lead = self._best({p: each for p, each in scored.items() if p >= database.targets})
        return Match(
            protein=target,
            score=scored[target].score,
            e_value=self._e_value(scored[target].score),
            fim=scored[target].fim,
            fit=len(masses),
            delta_sc=lead / len(masses),
            decoy_score=scored[decoy].score,
            decoy_delta_sc=decoy_lead / len(masses),
            both_ends=target in shifted,
        )

    def describe(
        self, masses: Floats, scan: Scan, protein: int, precursor: tuple[float, int] | None
    ) -> Description | None:
        """Find the proteoform. `precursor` is the monoisotopic mass and charge, if known.

        Otherwise the charge is inferred; if none fits the precursor's m/z, the proteoform stays unknown.
        """
        sequence = self.database.sequences[protein]
        running = self.database.running_masses(protein)
        mass, charge = precursor or (None, None)
        # A precursor lighter than its own fragments has a dummy charge.
        if mass is not None and mass < np.quantile(masses, 0.9) - WATER_DA:
            mass = None
        difference_da, shifts = localize(masses, running, _ions_of(scan), self._tolerance, mass)
        if mass is None:
            mass = float(running[-1]) + WATER_DA + difference_da
            charge = _inferred_charge(scan, mass)
        if charge is None:
            return None
        proteoform = interpret(sequence, running, shifts)
        if proteoform.start > 0 and sequence[0] == "M":
            difference_da += float(running[1])
        return Description(proteoform, mass, charge, difference_da)

    def _query(self, masses: Floats, ions: Ions) -> Query:
        database, tolerance = self.database, self._tolerance
        n_series = series_of(masses, ions.n_terminal_da, tolerance, database.prefixes, database.sorted_masses)
        c_series = series_of(masses, ions.c_terminal_da, tolerance, database.suffixes, database.sorted_masses)
        return Query(masses, tolerance, n_series, c_series)

    def _shortlist(self, query: Query) -> list[int]:
        database = self.database
        size = min(SHORTLIST, database.targets)
        shortlist: set[int] = set()
        for measure in screen(query, database.prefixes, database.suffixes, database.proteins):
            for first in (0, database.targets):
                best = np.argpartition(-measure[first : first + database.targets], size - 1)[:size]
                shortlist.update((first + best).tolist())
        return sorted(shortlist)

    def _best(self, scored: dict[int, Scored]) -> tuple[int, int]:
        """Return the best protein, and how many more fragments it matches than any other."""
        if self.settings.score == "delta_sc":
            best = max(scored, key=lambda protein: (scored[protein].fim, scored[protein].score))
        else:
            best = max(scored, key=lambda protein: scored[protein].score)
        runner_up_fim = max((each.fim for protein, each in scored.items() if protein != best), default=0)
        return best, max(scored[best].fim - runner_up_fim, 0)

    def _e_value(self, score: float) -> float:
        # By Markov's inequality, a wrong protein reaches a likelihood ratio of x at most once in x tries.
        return self.database.targets * math.exp(-max(score, 0.0))
