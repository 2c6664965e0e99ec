"""The virtual instrument as an ion trap: survey and CID scans at unit resolution, and zoom scans."""

import numpy as np

from scanpilot.request import Request
from scanpilot.scan import Floats, Scan
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual import ion_trap
from scanpilot.simulator.virtual.fragments import Fragments
from scanpilot.simulator.virtual.instrument import Ions, ScanType, VirtualInstrument
from scanpilot.simulator.virtual.sequencer import LOCK_STEP, Timing

# An ion trap's peaks have one width at every m/z, so these types give no resolution.
SURVEY = ScanType(0, 120.0, 3e4, (400.0, 2000.0), 0)
FRAGMENTS = ScanType(0, 120.0, 1e4, (120.0, 2000.0), 0)
ZOOM_MS, ZOOM_CHARGES, ZOOM_PEAK_WIDTH_MZ = 80.0, 3e3, 0.15
PEAK_WIDTH_MZ = 0.7


class VirtualIonTrap(VirtualInstrument):
    ANALYZER = "ion_trap"
    OWN_ACTIVATION = "CID"

    def __init__(self, sample: Sample, seed: int, timing: Timing = LOCK_STEP) -> None:
        super().__init__(sample, seed, timing)
        self._survey_type = SURVEY
        self._fragments_type = FRAGMENTS

    def _measure(self, kind: ScanType, ions: Ions, request: Request | None) -> tuple[Floats, Floats]:
        counted = np.array([ions.mz, ions.charges / ions.charge])
        if request and request.kind == "zoom":
            return ion_trap.as_profile(
                counted, kind.range_mz, ZOOM_PEAK_WIDTH_MZ, ion_trap.ZOOM_STEP_MZ, 0.3, self._random
            )
        center_mz = request.isolation_mz if request else 700.0
        return ion_trap.measure_fragments(
            counted, center_mz, kind.range_mz, PEAK_WIDTH_MZ, float(counted[1].sum()), self._random
        )

    def _fragment(self, request: Request) -> Scan:
        if request.kind != "zoom":
            return super()._fragment(request)
        low = request.isolation_mz - request.isolation_width / 2
        high = request.isolation_mz + request.isolation_width / 2
        mz, flux = self.sample.ion_mz[self._eluting], self._flux(self._eluting)
        inside = (mz > low) & (mz < high)
        injection_ms = min(request.max_injection_ms, ZOOM_CHARGES / max(flux[inside].sum(), 1e-9))
        charge = np.broadcast_to(self.sample.ion_charge[self._eluting, None], mz.shape)[inside].astype(float)
        kind = ScanType(0, ZOOM_MS, ZOOM_CHARGES, (low, high), 0)
        return self._scan(kind, Ions(mz[inside], injection_ms * flux[inside], charge), injection_ms, request)

    def _fragments_of(self, ion: int, activation: str) -> Fragments:
        molecule = int(self.sample.ion_molecule[ion])
        if molecule >= len(self.sample.sequences):
            return super()._fragments_of(ion, activation)
        make = (
            ion_trap.etd_ions
            if activation.startswith("E") and self.sample.ion_charge[ion] > 1
            else ion_trap.cid_ions
        )
        mz, height = make(
            self.sample.sequences[molecule], int(self.sample.ion_charge[ion]), np.random.default_rng(ion)
        )
        return Fragments.unlabelled(mz, height / height.sum())
