"""The virtual instrument: a quadrupole and an Orbitrap that obey requests. It owns no socket or clock."""

from collections import deque
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from scanpilot.analyzers.residues import ACETYL_DA, AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.request import Request
from scanpilot.scan import PROTON_DA, Analyzer, Floats, Ints, Precursor, Scan
from scanpilot.simulator import chemistry
from scanpilot.simulator.analyzer import measure
from scanpilot.simulator.ion_trap import with_isotopes
from scanpilot.simulator.sample import ACETYL, Sample


class ScanType(NamedTuple):
    resolution: float  # at m/z 400
    transient_ms: float
    target_charges: float
    range_mz: tuple[float, float]
    noise_peaks: int


SURVEY = ScanType(60_000, 192.0, 1e6, (350.0, 1500.0), 500)
FRAGMENTS = ScanType(11_000, 32.0, 1e5, (120.0, 1800.0), 10)
PROTEIN_SURVEY = ScanType(120_000, 384.0, 3e6, (500.0, 2000.0), 500)
PROTEIN_FRAGMENTS = ScanType(90_000, 384.0, 1e6, (300.0, 2000.0), 100)
SURVEY_MAX_INJECTION_MS = 30.0
OVERHEAD_MS = 10.0
QUEUE_SLOTS = 40
# A survey scan is forced after this long, whatever waits in the queue.
LONGEST_CYCLE_S = 3.0
SPRAY_SD = 0.08
# The quadrupole: how sharp its edges are, and the width at which it passes 63% at its centre.
EDGE_SOFTNESS_MZ, NARROW_MZ = 0.06, 0.55
# The share of a precursor's charges that ends up in b and y ions.
FRAGMENT_YIELD = 0.6
FRAGMENT_ISOTOPES = 28

Failure = tuple[int, Literal["expired", "refused"]]


class Isolation(NamedTuple):
    """The truth of one MS2 scan: the charges gathered of each ion in its window."""

    request: Request
    rt_s: float
    ions: Ints
    charges: Floats


class VirtualInstrument:
    ANALYZER: Analyzer = "orbitrap"

    def __init__(self, sample: Sample, seed: int) -> None:
        self.sample, self.rt_s = sample, 0.0
        self._survey_type, self._fragments_type = (
            (PROTEIN_SURVEY, PROTEIN_FRAGMENTS) if sample.intact else (SURVEY, FRAGMENTS)
        )
        self.isolations: list[Isolation] = []
        self._random = np.random.default_rng([seed, 1])
        self._offset_ppm, self._phase = self._random.normal(0, 2), self._random.uniform(0, 2 * np.pi)
        self._queue: deque[Request] = deque()
        self._failures: list[Failure] = []
        self._index, self._survey_rt_s = 0, -np.inf
        self._eluting = sample.eluting(0.0)

    def submit(self, requests: Iterable[Request], waited_s: float) -> None:
        """Queue an answer's requests. The instrument stood still for `waited_s` until it came."""
        self.rt_s += waited_s
        for request in requests:
            if len(self._queue) == QUEUE_SLOTS:
                self._failures.append((self._queue.popleft().id, "refused"))
            self._queue.append(request)

    def take_failures(self, run_is_over: bool = False) -> list[Failure]:
        """Return the requests that have been overwritten or have expired since the last call."""
        while self._queue and (run_is_over or self._queue[0].expires_rt_s < self.rt_s):
            self._failures.append((self._queue.popleft().id, "expired"))
        failures, self._failures = self._failures, []
        return failures

    def acquire(self) -> Scan:
        """Run the oldest request that is still valid, or else a survey scan, and advance the time."""
        self._failures = self.take_failures()
        self._index += 1
        if self._queue and self.rt_s - self._survey_rt_s < LONGEST_CYCLE_S:
            return self._fragment(self._queue.popleft())
        return self._survey()

    def _flux(self, ions: Ints) -> Floats:
        sample = self.sample
        spray = self._random.lognormal(0, SPRAY_SD)
        return spray * sample.flux_at(sample.ion_molecule[ions], self.rt_s)[:, None] * sample.ion_share[ions]

    def _measure(
        self, kind: ScanType, mz: Floats, charges: Floats, charge: Floats, request: Request | None
    ) -> tuple[Floats, Floats]:
        low, high = kind.range_mz
        inside = (mz >= low) & (mz <= high) & (charges > 1)
        noise_mz = low + (high - low) * self._random.beta(1.3, 4, self._random.poisson(kind.noise_peaks))
        return measure(mz[inside], charges[inside], charge[inside], kind.resolution, noise_mz, self._random)

    def _scan(
        self,
        kind: ScanType,
        mz: Floats,
        charges: Floats,
        charge: Floats,
        injection_ms: float,
        request: Request | None,
    ) -> Scan:
        mz, height = self._measure(kind, mz, charges, charge, request)
        error_ppm = self._offset_ppm + 1.5 * np.sin(self.rt_s / 200 + self._phase)
        is_zoom = bool(request and request.kind == "zoom")
        scan = Scan(
            index=self._index - 1,
            rt_s=self.rt_s,
            ms_level=2 if request and request.kind == "ms2" else 1,
            mz=mz * (1 + 1e-6 * error_ppm),
            intensity=(1e3 * height / injection_ms).astype(np.float32).astype(np.float64),
            centroided=not is_zoom,
            analyzer=self.ANALYZER,
            zoom=is_zoom,
            scan_range_mz=kind.range_mz,
            number=self._index,
            precursor=Precursor(
                request.isolation_mz,
                request.charge,
                request.isolation_mz,
                request.isolation_width,
                request.activation,
            )
            if request
            else None,
            request_id=request.id if request else None,
            expires_rt_s=request.expires_rt_s if request else None,
        )
        # The trap fills for one scan while the Orbitrap measures the last.
        self.rt_s += (max(kind.transient_ms, injection_ms) + OVERHEAD_MS) / 1e3
        return scan

    def _survey(self) -> Scan:
        self._survey_rt_s, self._eluting = self.rt_s, self.sample.eluting(self.rt_s)
        mz, flux = self.sample.ion_mz[self._eluting], self._flux(self._eluting)
        total = flux[(mz >= self._survey_type.range_mz[0]) & (mz <= self._survey_type.range_mz[1])].sum()
        injection_ms = min(SURVEY_MAX_INJECTION_MS, self._survey_type.target_charges / max(total, 1e-9))
        charge = np.repeat(self.sample.ion_charge[self._eluting], mz.shape[1]).astype(float)
        return self._scan(
            self._survey_type, mz.ravel(), injection_ms * flux.ravel(), charge, injection_ms, None
        )

    def _fragment(self, request: Request) -> Scan:
        sample, half_mz = self.sample, request.isolation_width / 2
        ahead = request.isolation_mz - sample.ion_mz[self._eluting, 0]
        ions = self._eluting[(ahead > -half_mz - 1) & (ahead < half_mz + 5)]
        outside = (np.abs(sample.ion_mz[ions] - request.isolation_mz) - half_mz) / EDGE_SOFTNESS_MZ
        transmission = -np.expm1(-request.isolation_width / NARROW_MZ) / (1 + np.exp(np.minimum(outside, 50)))
        flux = (self._flux(ions) * transmission).sum(1)
        injection_ms = min(
            request.max_injection_ms, self._fragments_type.target_charges / max(flux.sum(), 1e-9)
        )
        ions, charges = ions[flux * injection_ms > 1], (flux * injection_ms)[flux * injection_ms > 1]
        self.isolations.append(Isolation(request, self.rt_s, ions, charges))
        pieces = [
            self._pieces(ion, count, request.activation)
            for ion, count in zip(ions.tolist(), charges, strict=True)
            if count > 100
        ]
        mz, expected = np.concatenate([np.empty((2, 0)), *pieces], axis=1)
        return self._scan(self._fragments_type, mz, expected, np.ones(len(mz)), injection_ms, request)

    def _pieces(self, ion: int, charges: float, activation: str) -> Floats:
        """Return the m/z and the expected charges of an ion's fragments. It always breaks the same way."""
        sample, molecule = self.sample, int(self.sample.ion_molecule[ion])
        own, by_electron = (
            np.random.default_rng([ion, len(activation), ord(activation[0])]),
            activation.startswith("E"),
        )
        if molecule >= len(sample.sequences):
            masses, weights = sample.mass[molecule] * own.uniform(0.2, 1, 6), own.lognormal(0, 1, 6)
        else:
            sequence = sample.sequences[molecule]
            residues = np.array(
                [chemistry.RESIDUE_MASSES[residue] for residue in sequence.removeprefix(ACETYL)]
            )
            prefixes = (
                np.cumsum(residues[:-1]) + ACETYL_DA * (sequence[0] == ACETYL) + AMMONIA_DA * by_electron
            )
            masses = np.r_[
                prefixes, np.cumsum(residues[:0:-1]) + WATER_DA - (AMMONIA_DA - HYDROGEN_DA) * by_electron
            ]
            weights = own.lognormal(0, 1.6 if sample.intact else 0.9, len(masses)) * np.repeat(
                [0.3, 1.0], len(masses) // 2
            )
        expected = FRAGMENT_YIELD * charges * weights / weights.sum()
        if not sample.intact:
            return np.array([masses + PROTON_DA, expected])
        return with_isotopes(
            masses,
            np.ceil(0.9 * sample.ion_charge[ion] * masses / sample.mass[molecule]),
            expected,
            FRAGMENT_ISOTOPES,
        )
