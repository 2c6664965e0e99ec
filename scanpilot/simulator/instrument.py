"""The virtual instrument: a quadrupole and an Orbitrap that obey requests. It owns no socket or clock."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scanpilot.request import Answer, Failure, Request, Stage
from scanpilot.scan import Analyzer, Floats, Ints, Scan
from scanpilot.simulator.analyzer import measure
from scanpilot.simulator.fragments import FRAGMENT_YIELD, fragments_of
from scanpilot.simulator.own_method import OWN_ID, OwnMethod
from scanpilot.simulator.sample import Sample
from scanpilot.simulator.sequencer import LOCK_STEP, Sequencer, Timing


class ScanType(NamedTuple):
    resolution: float  # at m/z 400
    transient_ms: float
    target_charges: float
    range_mz: tuple[float, float]
    noise_peaks: int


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
    age_s: float | None = None  # since the start of the survey scan that drew the request


SURVEY = ScanType(60_000, 192.0, 1e6, (350.0, 1500.0), 500)
FRAGMENTS = ScanType(11_000, 32.0, 1e5, (120.0, 1800.0), 10)
PROTEIN_SURVEY = ScanType(120_000, 384.0, 3e6, (500.0, 2000.0), 500)
PROTEIN_FRAGMENTS = ScanType(90_000, 384.0, 1e6, (300.0, 2000.0), 100)
# Time for the default method's scans, for a digest and for proteins.
USUAL_PERIOD_S, PROTEIN_PERIOD_S = 1.2, 2.0
SURVEY_MAX_INJECTION_MS = 30.0
OWN_INJECTION_MS = 50.0
OVERHEAD_MS = 10.0
SPRAY_SD = 0.08
# The quadrupole: how sharp its edges are, and the width at which it passes 63% at its centre.
EDGE_SOFTNESS_MZ, NARROW_MZ = 0.06, 0.55
# Fewer charges of an ion than this leave no fragment above the noise.
LEAST_FRAGMENTED_CHARGES = 100
# Method editors state an Orbitrap's resolution at m/z 200, where it is this much higher than at 400.
STATED_RESOLUTION_RATIO = 2**0.5


def usual_timing(sample: Sample) -> Timing:
    return Timing(PROTEIN_PERIOD_S if sample.intact else USUAL_PERIOD_S)


def _transmission(mz: Floats, stage: Stage) -> Floats:
    passed = np.zeros_like(mz)
    for window in stage.windows:
        outside = (np.abs(mz - window.mz) - window.width / 2) / EDGE_SOFTNESS_MZ
        passed += -np.expm1(-window.width / NARROW_MZ) / (1 + np.exp(np.minimum(outside, 50)))
    return passed.clip(max=1.0)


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
        self.rt_s = 0.0
        self.isolations: list[Isolation] = []
        self._survey_type = PROTEIN_SURVEY if sample.intact else SURVEY
        self._fragments_type = PROTEIN_FRAGMENTS if sample.intact else FRAGMENTS
        self._random = np.random.default_rng([seed, 1])
        self._offset_ppm = self._random.normal(0, 2)
        self._phase = self._random.uniform(0, 2 * np.pi)
        self._sequencer = Sequencer(timing)
        own_injection_ms = max(OWN_INJECTION_MS, self._fragments_type.transient_ms)
        self._own_method = OwnMethod(sample, self.OWN_ACTIVATION, own_injection_ms)
        self._scans = 0
        self._survey_rt_s = 0.0
        self._drawn_at_s: dict[int, float] = {}
        self._eluting = sample.eluting(0.0)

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
        self._sequencer.take_follow_up(answer, self.rt_s + waited_s)

    def take_failures(self, run_is_over: bool = False) -> list[tuple[int, Failure]]:
        """Return the requests given back since the last call. Report them before the scan just acquired."""
        failures = self._sequencer.take_failures(run_is_over)
        for request_id, _ in failures:
            self._drawn_at_s.pop(request_id, None)
        return failures

    def acquire(self) -> Scan:
        """Run the next scan, and advance the time to its end."""
        request = self._next_request()
        self._scans += 1
        scan = self._fragment(request) if request else self._survey()
        self._sequencer.take_scan(scan, self.rt_s)
        return scan

    def _next_request(self) -> Request | None:
        """Wait if need be, and return what to fragment, or None when a survey scan is due."""
        sequencer = self._sequencer
        while self.rt_s < sequencer.survey_due_s:
            if self.rt_s >= sequencer.request_due_s:
                return sequencer.next_request()
            if self.timing.survey_period_s and (own := self._own_method.next_scan(self.rt_s)):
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
        return measure(seen.mz, seen.charges, seen.charge, kind.resolution, noise_mz, self._random)

    def _scan(self, kind: ScanType, ions: Ions, injection_ms: float, request: Request | None) -> Scan:
        mz, height = self._measure(kind, ions, request)
        error_ppm = self._offset_ppm + 1.5 * np.sin(self.rt_s / 200 + self._phase)
        is_zoom = request is not None and request.kind == "zoom"
        echoed = request if request and request.id != OWN_ID else None
        precursor, *other_precursors = request.precursors if request else (None,)
        scan = Scan(
            index=self._scans - 1,
            rt_s=self.rt_s,
            ms_level=1 + len(request.stages) if request and not is_zoom else 1,
            mz=mz * (1 + 1e-6 * error_ppm),
            intensity=(1e3 * height / injection_ms).astype(np.float32).astype(np.float64),
            centroided=not is_zoom,
            analyzer=self.ANALYZER,
            zoom=is_zoom,
            scan_range_mz=kind.range_mz,
            number=self._scans,
            precursor=precursor,
            other_precursors=tuple(filter(None, other_precursors)),
            request_id=echoed.id if echoed else None,
            expires_rt_s=echoed.expires_rt_s if echoed else None,
        )
        # The trap fills for one scan while the Orbitrap measures the last.
        reaction_ms = (request.reaction_time_ms or 0.0) if request else 0.0
        self.rt_s += (max(kind.transient_ms, injection_ms + reaction_ms) + OVERHEAD_MS) / 1e3
        return scan

    def _survey(self) -> Scan:
        self._survey_rt_s = self.rt_s
        self._eluting = self.sample.eluting(self.rt_s)
        mz, flux = self.sample.ion_mz[self._eluting], self._flux(self._eluting)
        low, high = self._survey_type.range_mz
        in_range = (mz >= low) & (mz <= high)
        filled_ms = self._survey_type.target_charges / max(flux[in_range].sum(), 1e-9)
        injection_ms = min(SURVEY_MAX_INJECTION_MS, filled_ms)
        if self.timing.survey_period_s:
            self._own_method.take_survey(self._eluting, np.where(in_range, injection_ms * flux, 0.0))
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
        flux = (self._flux(ions) * _transmission(self.sample.ion_mz[ions], first)).sum(1)
        injection_ms = min(request.max_injection_ms, kind.target_charges / max(flux.sum(), 1e-9))
        gathered = flux * injection_ms > 1
        ions, charges = ions[gathered], injection_ms * flux[gathered]
        if not later_stages:
            drawn_at_s = self._drawn_at_s.pop(request.id, None)
            age_s = None if drawn_at_s is None else self.rt_s - drawn_at_s
            self.isolations.append(Isolation(request, self.rt_s, ions, charges, age_s))
        pieces = [
            self._refragmented(self._pieces(ion, count, first.activation), later_stages)
            for ion, count in zip(ions.tolist(), charges, strict=True)
            if count > LEAST_FRAGMENTED_CHARGES
        ]
        mz, expected = np.concatenate([np.empty((2, 0)), *pieces], axis=1)
        return self._scan(kind, Ions(mz, expected, np.ones(len(mz))), injection_ms, request)

    def _refragmented(self, pieces: Floats, stages: list[Stage]) -> Floats:
        """Isolate some of one ion's fragments again. They break into its shorter ones."""
        mz, expected = pieces
        for stage in stages:
            isolated = expected * _transmission(mz, stage)
            weights = np.where(mz < mz[isolated.argmax()], expected, 0.0)
            expected = FRAGMENT_YIELD * isolated.sum() * weights / max(weights.sum(), 1e-9)
        return np.array([mz, expected])

    def _pieces(self, ion: int, charges: float, activation: str) -> Floats:
        return fragments_of(self.sample, ion, charges, activation)
