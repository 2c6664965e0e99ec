"""The search engine: an MS2 scan and the survey scans around it in, its matches out."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.charge.fragments import AS_STORED, FragmentCharge, Kind
from scanpilot.analyzers.precursor.neighbours import Surrounded
from scanpilot.analyzers.search.confidence.features import Context, features_of
from scanpilot.analyzers.search.confidence.rescoring import is_clear
from scanpilot.analyzers.search.mass_error import COARSE_MZ, MassError
from scanpilot.analyzers.search.match import Activation, Fragment, Match, ScanKind
from scanpilot.analyzers.search.peptides.alphabet import FIRST_VARIABLE, SITES
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.search.precursors import PrecursorIon, precursor_ions
from scanpilot.analyzers.search.prior import SERIES_OF, Prior, shipped_prior
from scanpilot.analyzers.search.scoring.evidence import Evidence
from scanpilot.analyzers.search.scoring.ions import SERIES
from scanpilot.analyzers.search.scoring.landmarks import ResolutionWitness, landmark_error_ppm, landmarks_of
from scanpilot.analyzers.search.scoring.matching import Shares, share_out
from scanpilot.analyzers.search.scoring.shortlist import Conditions
from scanpilot.analyzers.search.scoring.spectrum import LOWEST_MZ, prepare
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.method import Method
from scanpilot.method.search import USUAL_ISOTOPE_ERRORS
from scanpilot.scan import PROTON_DA, Floats, Ints, Scan

ACTIVATIONS: dict[str | None, Activation] = {
    "HCD": "HCD", "CID": "CID", "ETD": "ETD", "ECD": "ETD", "EThcD": "EThcD", "ETciD": "EThcD",
}  # fmt: skip
USUAL_CHARGES = {2: 0.6, 3: 0.4}
# Beside the charges that the fragments suggest, the usual ones keep this share of their odds.
OVERRULED_SHARE = 0.1
USUAL_HIGH_MZ = 2000.0
USUAL_CODES = bytes(range(FIRST_VARIABLE))


class Searched(NamedTuple):
    """A scan's matches, targets and decoys alike, by rank. `mz` and `intensity` are all its centroids."""

    matches: list[Match]
    mz: Floats
    intensity: Floats
    peaks: Ints  # the centroids that were searched
    labels: Ints  # [peak]: the rank, series, length and charge of its fragment, or -1 in each

    def fragments(self, match: Match) -> list[Fragment]:
        """Return the peaks that a match explains, by m/z. No peak serves two matches."""
        fragments = []
        is_own = self.labels[:, 0] == match.rank
        for at, (_, series, length, charge) in zip(
            self.peaks[is_own], self.labels[is_own].tolist(), strict=True
        ):
            fragments.append(
                Fragment(self.mz.item(at), self.intensity.item(at), SERIES[series], length, charge)
            )
        return fragments


class Searcher:
    """Searches a run's MS2 scans in their order, and follows its mass error. Not thread-safe."""

    def __init__(self, index: PeptideIndex, method: Method, prior: Prior | None = None) -> None:
        self.index = index
        self.prior = prior or shipped_prior()
        self._landmarks_mz = landmarks_of(index.alphabet)
        self.mass_errors: defaultdict[ScanKind, MassError] = defaultdict(lambda: MassError(method.search))
        self._settings = method.search
        self._usual_width_mz = method.selection.usual_width
        self._fragmentations = {name: self.prior.fragmentation(name) for name in SERIES_OF}
        self._witnesses: defaultdict[str | None, ResolutionWitness] = defaultdict(ResolutionWitness)
        self._charges: dict[Kind, FragmentCharge] = {}
        self._hydrophobicity = [
            self.prior.hydrophobicity.get(SITES[site], 0.0) for site in index.alphabet.site
        ]
        self._basic_codes = bytes(
            code for code, site in enumerate(index.alphabet.site) if SITES[site] in "HKR"
        )

    def search(self, around: Surrounded) -> Searched:
        scan = around.scan
        mz, intensity = centroids(scan, AS_STORED)
        kind = self._kind(around, mz)
        errors = self._settings.isotope_errors
        if kind.has_coarse_precursor and errors == USUAL_ISOTOPE_ERRORS:
            errors = (0, 0)  # a coarse m/z covers its first isotopes
        ions = precursor_ions(around, self._usual_width_mz, lambda: self._charge_odds(scan, kind), errors)
        if not ions:
            return Searched([], mz, intensity, np.empty(0, np.int64), np.empty((0, 4), np.int64))
        error = self.mass_errors[kind]
        conditions = self.conditions(scan, kind, mz)
        landmark_ppm = math.nan if kind.is_ion_trap else landmark_error_ppm(mz, self._landmarks_mz)
        jump_ppm = error.jump_ppm(landmark_ppm)
        correction_ppm = error.fragment_ppm + jump_ppm
        corrected_mz = mz / (1 + 1e-6 * correction_ppm)
        spectrum = prepare(
            corrected_mz, intensity, conditions.tolerance, _unfragmented(ions[0], kind, conditions)
        )
        shares = Shares.empty(self._settings.max_peptides_per_scan, len(spectrum.mz))
        queries = error.queries(ions, kind.has_coarse_precursor, jump_ppm)
        count = share_out(self.index.library, spectrum, conditions, queries, shares)
        matches = [self._match(scan, kind, ions, shares, rank, correction_ppm) for rank in range(count)]
        matches = [match for match in matches if self.index.is_possible(match.peptide, match.codes)]
        if matches and is_clear(matches[0].features):
            error.learn(matches[0], landmark_ppm)
        return Searched(matches, mz, intensity, spectrum.source, shares.labels)

    def _kind(self, around: Surrounded, mz: Floats) -> ScanKind:
        scan, settings = around.scan, self._settings
        stated = scan.precursor.activation if scan.precursor else None
        if settings.fragments != "auto":
            is_ion_trap = settings.fragments == "ion_trap"
        elif scan.analyzer:
            is_ion_trap = scan.analyzer == "ion_trap"
        else:
            is_ion_trap = self._witnesses[stated].is_ion_trap(mz)
        activation = ACTIVATIONS.get(stated if settings.activation == "auto" else settings.activation, "CID")
        # Outside an ion trap, "CID" is mostly a collision cell's, which fragments as HCD does.
        if activation == "CID" and settings.activation == "auto" and not is_ion_trap:
            activation = "CID" if stated == "CID" and scan.analyzer in ("orbitrap", "fticr") else "HCD"
        is_coarse = is_ion_trap and not around.surveys and settings.precursor_tolerance_ppm is None
        return ScanKind(activation, is_ion_trap, is_coarse)

    def _charge_odds(self, scan: Scan, kind: ScanKind) -> dict[int, float]:
        if kind.activation == "HCD":
            return USUAL_CHARGES
        source: Kind = "cid" if kind.activation == "CID" else "etd"
        if source not in self._charges:
            self._charges[source] = FragmentCharge(source)
        called = dict(self._charges[source].call(scan).charges)
        share = OVERRULED_SHARE if called else 1.0
        return {charge: share * probability for charge, probability in USUAL_CHARGES.items()} | called

    def conditions(self, scan: Scan, kind: ScanKind, mz: Floats) -> Conditions:
        if kind.is_ion_trap:
            tolerance = Tolerance.of_da(self._settings.ion_trap_tolerance_mz)
        else:
            tolerance = Tolerance.of_ppm(self._settings.fragment_tolerance_ppm)
        low_mz, high_mz = scan.scan_range_mz or (mz.item(0) - 1 if len(mz) else 0.0, USUAL_HIGH_MZ)
        return Conditions(
            self._fragmentations[kind.activation],
            tolerance,
            scan.polarity * PROTON_DA,
            float(max(low_mz, LOWEST_MZ)),
            float(max(high_mz, mz.item(-1) + 1 if len(mz) else 0.0)),
        )

    def _match(
        self,
        scan: Scan,
        kind: ScanKind,
        ions: list[PrecursorIon],
        shares: Shares,
        rank: int,
        correction_ppm: float,
    ) -> Match:
        forms = self.index.library.forms
        form, is_decoy = divmod(shares.entry.item(rank), 2)
        peptide = forms.peptide.item(form)
        ion = ions[shares.query.item(rank)]
        codes = shares.codes[rank, : shares.size.item(rank)].tobytes()
        *measured, loss_gain, internal_gain, lead, log_candidates = shares.measures[rank].tolist()
        evidence = Evidence._make(measured)
        context = Context(
            loss_gain=loss_gain,
            internal_gain=internal_gain,
            lead=lead,
            log_candidates=log_candidates,
            database_forms=len(self.index),
            rank=rank,
            length=len(codes) - 2,
            basic_residues=len(codes) - len(codes.translate(None, self._basic_codes)),
            missed_cleavages=self.index.missed_cleavages(peptide),
            variable_modifications=len(codes.translate(None, USUAL_CODES)),
        )
        return Match(
            scan_index=scan.index,
            scan_number=scan.number,
            polarity=scan.polarity,
            rt_s=scan.rt_s,
            kind=kind,
            rank=rank,
            peptide=peptide,
            is_decoy=bool(is_decoy),
            codes=codes,
            mass=forms.mass.item(form),
            precursor=ion,
            fragments=int(evidence.fragments),
            fragment_error_ppm=evidence.error_ppm + correction_ppm,
            hydrophobicity=sum(map(self._hydrophobicity.__getitem__, codes)),
            features=np.fromiter(features_of(evidence, context, ion), np.float64),
        )


def _unfragmented(ion: PrecursorIon, kind: ScanKind, conditions: Conditions) -> Floats:
    """Return the m/z ranges of what is left of the precursor: whole, less water or ammonia, or reduced."""
    total_da = ion.mono_mass + ion.charge * conditions.proton_da
    margin_mz = conditions.tolerance.at(total_da) + kind.has_coarse_precursor * COARSE_MZ
    mz = total_da / ion.charge
    ranges = [(mz - margin_mz, mz + margin_mz)]
    if kind.activation in ("ETD", "EThcD"):
        # Charge-reduced precursors also lose side chains, of up to 60 Da.
        ranges += [
            ((total_da - 60) / left, (total_da + 4) / left + margin_mz) for left in range(1, ion.charge)
        ]
    elif kind.is_ion_trap:
        ranges.append((mz - 18 / ion.charge - margin_mz, mz - 17 / ion.charge + margin_mz))
    return np.array(ranges)
