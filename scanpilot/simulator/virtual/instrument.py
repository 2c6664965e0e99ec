"""The virtual instrument: a quadrupole and an Orbitrap that obey requests. It owns no socket or clock."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scanpilot.request import Answer, Failure, Request, Stage
from scanpilot.scan import Analyzer, Floats, Ints, Scan
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual.analyzer import NOISE_CHARGES, measure
from scanpilot.simulator.virtual.fragments import Fragments, fragments_of
from scanpilot.simulator.virtual.isolation import Products, products_of, transmission
from scanpilot.simulator.virtual.own_method import OWN_ID, OwnMethod
from scanpilot.simulator.virtual.sequencer import LOCK_STEP, Sequencer, Timing


class ScanType(NamedTuple):
    resolution: float  # at m/z 400
    transient_ms: float
    target_charges: float
    range_mz: tuple[float, float]
    noise_peaks: int
    noise_charges: float = NOISE_CHARGES
    # The noise also grows by this share of all the charges in a scan, so that strong ions hide weak ones.
    noise_share: float = 0.0


class Ions(NamedTuple):
    """What reaches the analyzer: the charges gathered at each m/z, and the charge of one such ion."""

    mz: Floats
    charges: Floats
    charge: Floats


class Isolation(NamedTuple):
    """The truth of one MS2 scan: the charges gathered of each ion in its window."""

    request: Request
    rt_s: float
    ions: Ints
    charges: Floats
    age_s: float | None = None  # since the start of the survey scan that triggered the request
    scan_index: int = -1


class ReporterScan(NamedTuple):
    """The peaks of a scan among the reporter ions, in charges, and the MS2 scan that says whose they are."""

    ms_level: int
    ms2_index: int
    mono_mass: float | None
    mz: Floats
    charges: Floats


SURVEY = ScanType(60_000, 192.0, 1e6, (350.0, 1500.0), 500)
# Its noise is set so that as many scans are identified as in real runs: see benchmarks/realism.py.
FRAGMENTS = ScanType(11_000, 32.0, 1e5, (120.0, 1800.0), noise_peaks=20, noise_charges=2.0, noise_share=4e-4)
PROTEIN_SURVEY = ScanType(120_000, 384.0, 3e6, (500.0, 2000.0), 500)
PROTEIN_FRAGMENTS = ScanType(90_000, 384.0, 1e6, (300.0, 2000.0), 100)
# Time for the default method's scans, for a digest and for proteins.
USUAL_PERIOD_S, PROTEIN_PERIOD_S = 1.2, 2.0
# Time for a survey scan and one MS2 scan.
SHORTEST_PERIOD_S, SHORTEST_PROTEIN_PERIOD_S = 0.3, 0.8
SURVEY_MAX_INJECTION_MS = 30.0
OWN_INJECTION_MS = 50.0
OVERHEAD_MS = 10.0
SPRAY_SD = 0.08
# An ion with fewer charges than this many times the noise leaves no fragment that can be seen.
LEAST_FRAGMENTED_SDS = 10
# Method editors state an Orbitrap's resolution at m/z 200, where it is this much higher than at 400.
STATED_RESOLUTION_RATIO = 2**0.5


def usual_timing(sample: Sample) -> Timing:
    return Timing(PROTEIN_PERIOD_S if sample.intact else USUAL_PERIOD_S)


def _as_requested(usual: ScanType, request: Request) -> ScanType:
    kind = usual._replace(
        target_charges=request.agc_target or usual.target_charges,
        range_mz=(request.first_mz or usual.range_mz[0], usual.range_mz[1]),
    )
    if request.resolution and usual.resolution:
        resolution = request.resolution / STATED_RESOLUTION_RATIO
        return kind._replace(
            resolution=resolution, transient_ms=usual.transient_ms * resolution / usual.resolution
        )
    return kind


class VirtualInstrument:
    ANALYZER: Analyzer = "orbitrap"
    OWN_ACTIVATION = "HCD"

    def __init__(self, sample: Sample, seed: int, timing: Timing = LOCK_STEP) -> None:
        self.sample = sample
        self.rt_s = sample.start_s
        self.scans: list[Scan] = []
        self.isolations: list[Isolation] = []
        self.reporter_scans: list[ReporterScan] = []
        self._survey_type = PROTEIN_SURVEY if sample.intact else SURVEY
        if sample.survey_charges:
            self._survey_type = self._survey_type._replace(target_charges=sample.survey_charges)
        self._fragments_type = PROTEIN_FRAGMENTS if sample.intact else FRAGMENTS
        self._random = np.random.default_rng([seed, 1])
        self._offset_ppm = self._random.normal(0, 2)
        self._phase = self._random.uniform(0, 2 * np.pi)
        self._sequencer = Sequencer(timing)
        own_injection_ms = max(OWN_INJECTION_MS, self._fragments_type.transient_ms)
        self.own_method = OwnMethod(sample, self.OWN_ACTIVATION, own_injection_ms)
        self._survey_rt_s = 0.0
        self._drawn_at_s: dict[int, float] = {}
        self._followed_scan: dict[int, int] = {}
        self._eluting = sample.eluting(self.rt_s)

    @property
    def timing(self) -> Timing:
        return self._sequencer.timing

    def submit(self, requests: Iterable[Request], waited_s: float) -> None:
        """Take the answer to the last survey scan, which came `waited_s` after that scan's end."""
        requests = list(requests)
        self._drawn_at_s.update((request.id, self._survey_rt_s) for request in requests)
        self._sequencer.take_requests(requests, self.rt_s + waited_s)
        if self.timing.survey_period_s is None:
            self.rt_s += waited_s

    def submit_follow_up(self, answer: Answer, waited_s: float) -> None:
        self._followed_scan.update((request.id, answer.survey_index) for request in answer.requests)
        self._sequencer.take_follow_up(answer, self.rt_s + waited_s)

    def take_failures(self, run_is_over: bool = False) -> list[tuple[int, Failure]]:
        """Return the requests given back since the last call. Report them before the scan just acquired."""
        failures = self._sequencer.take_failures(run_is_over)
        for request_id, _ in failures:
            self._drawn_at_s.pop(request_id, None)
            self._followed_scan.pop(request_id, None)
        return failures

    def acquire(self) -> Scan:
        """Run the next scan, and advance the time to its end."""
        request = self._next_request()
        scan = self._fragment(request) if request else self._survey()
        self.scans.append(scan)
        self._sequencer.take_scan(scan, self.rt_s)
        return scan

    def _next_request(self) -> Request | None:
        """Wait if need be, and return what to fragment, or None when a survey scan is due."""
        sequencer = self._sequencer
        while self.rt_s < sequencer.survey_due_s:
            if self.rt_s >= sequencer.request_due_s:
                return sequencer.next_request()
            if self.timing.survey_period_s and (own := self.own_method.next_scan(self.rt_s)):
                return own
            self.rt_s = min(sequencer.survey_due_s, sequencer.request_due_s)
        return None

    def _flux(self, ions: Ints) -> Floats:
        sample = self.sample
        spray = self._random.lognormal(0, SPRAY_SD)
        return spray * sample.flux_at(sample.ion_molecule[ions], self.rt_s)[:, None] * sample.ion_share[ions]

    def _measure(self, kind: ScanType, ions: Ions, request: Request | None) -> tuple[Floats, Floats]:
        low, high = kind.range_mz
        seen = Ions._make(
            values[(ions.mz >= low) & (ions.mz <= high) & (ions.charges > 1)] for values in ions
        )
        noise_mz = low + (high - low) * self._random.beta(1.3, 4, self._random.poisson(kind.noise_peaks))
        noise_charges = kind.noise_charges + kind.noise_share * float(seen.charges.sum())
        return measure(*seen, kind.resolution, noise_mz, self._random, noise_charges)

    def _scan(self, kind: ScanType, ions: Ions, injection_ms: float, request: Request | None) -> Scan:
        mz, height = self._measure(kind, ions, request)
        error_ppm = self._offset_ppm + 1.5 * np.sin(self.rt_s / 200 + self._phase)
        is_zoom = request is not None and request.kind == "zoom"
        echoed = request if request and request.id != OWN_ID else None
        precursor, *other_precursors = request.precursors if request else (None,)
        scan = Scan(
            index=len(self.scans),
            rt_s=self.rt_s,
            ms_level=1 + len(request.stages) if request and not is_zoom else 1,
            mz=mz * (1 + 1e-6 * error_ppm),
            intensity=(1e3 * height / injection_ms).astype(np.float32).astype(np.float64),
            centroided=not is_zoom,
            analyzer=self.ANALYZER,
            zoom=is_zoom,
            scan_range_mz=kind.range_mz,
            number=len(self.scans) + 1,
            precursor=precursor,
            other_precursors=tuple(filter(None, other_precursors)),
            request_id=echoed.id if echoed else None,
            expires_rt_s=echoed.expires_rt_s if echoed else None,
        )
        # Ions are injected for one scan while the Orbitrap measures the last.
        reaction_ms = (request.reaction_time_ms or 0.0) if request else 0.0
        self.rt_s += (max(kind.transient_ms, injection_ms + reaction_ms) + OVERHEAD_MS) / 1e3
        return scan

    def _survey(self) -> Scan:
        self._survey_rt_s = self.rt_s
        self._eluting = self.sample.eluting(self.rt_s)
        mz, flux = self.sample.ion_mz[self._eluting], self._flux(self._eluting)
        low, high = self._survey_type.range_mz
        in_range = (mz >= low) & (mz <= high)
        agc_ms = self._survey_type.target_charges / max(flux[in_range].sum(), 1e-9)
        injection_ms = min(SURVEY_MAX_INJECTION_MS, agc_ms)
        if self.timing.survey_period_s:
            self.own_method.take_survey(
                self._eluting, np.where(in_range, injection_ms * flux, 0.0), self.rt_s
            )
        charge = np.repeat(self.sample.ion_charge[self._eluting], mz.shape[1]).astype(float)
        return self._scan(
            self._survey_type, Ions(mz.ravel(), injection_ms * flux.ravel(), charge), injection_ms, None
        )

    def _ions_near(self, stage: Stage) -> Ints:
        near = np.zeros(len(self._eluting), bool)
        for window in stage.windows:
            ahead_mz = window.mz - self.sample.ion_mz[self._eluting, 0]
            near |= (ahead_mz > -window.width / 2 - 1) & (ahead_mz < window.width / 2 + 5)
        return self._eluting[near]

    def _fragment(self, request: Request) -> Scan:
        first, *later_stages = request.stages
        kind = _as_requested(self._fragments_type, request)
        ions = self._ions_near(first)
        flux = (self._flux(ions) * transmission(self.sample.ion_mz[ions], first)).sum(1)
        # Injection lasts until the AGC target has passed the last stage of isolation.
        injection_ms = request.max_injection_ms
        if not later_stages:
            injection_ms = min(injection_ms, kind.target_charges / max(flux.sum(), 1e-9))
            self._note_isolation(request, ions, injection_ms * flux)
        is_seen = injection_ms * flux > LEAST_FRAGMENTED_SDS * kind.noise_charges
        products = self._products(ions[is_seen], flux[is_seen], request)
        if later_stages:
            injection_ms = min(injection_ms, kind.target_charges / max(products.isolated_flux, 1e-9))
        gathered = Ions(products.mz, injection_ms * products.flux, np.ones(len(products.mz)))
        scan = self._scan(kind, gathered, injection_ms, request)
        ms2_index = self._followed_scan.pop(request.id, scan.index)
        if self.sample.label:
            is_low = scan.mz < self.sample.label.reporters_mz[-1] + 1
            charges = scan.intensity[is_low] * injection_ms / 1e3
            self.reporter_scans.append(
                ReporterScan(scan.ms_level, ms2_index, request.mono_mass, scan.mz[is_low], charges)
            )
        return scan

    def _note_isolation(self, request: Request, ions: Ints, charges: Floats) -> None:
        drawn_at_s = self._drawn_at_s.pop(request.id, None)
        age_s = None if drawn_at_s is None else self.rt_s - drawn_at_s
        is_gathered = charges > 1
        self.isolations.append(
            Isolation(request, self.rt_s, ions[is_gathered], charges[is_gathered], age_s, len(self.scans))
        )

    def _products(self, ions: Ints, flux: Floats, request: Request) -> Products:
        fragments = [self._fragments_of(ion, request.activation) for ion in ions.tolist()]
        return products_of(self.sample, ions, flux, fragments, request.stages)

    def _fragments_of(self, ion: int, activation: str) -> Fragments:
        return fragments_of(self.sample, ion, activation)
