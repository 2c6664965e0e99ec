import numpy as np

from scanpilot import Detector
from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.analyzers.precursor.purity import Isotopes, Peaks, in_window
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.method import Method
from scanpilot.report.accounts.slots import held_in
from scanpilot.selection.candidates.verdicts import CANDIDATE


def purities(scan):
    """Return the purity of a window on each envelope: from the envelopes, and from their records."""
    method = Method()
    found = Detector().detect_scan(scan)
    records = np.zeros(len(found), CANDIDATE)
    for name in ("mono_mass", "charge", "intensity"):
        records[name] = getattr(found, name)
    records["peptide"] = np.arange(len(found))
    peaks = Peaks(*centroids(scan, method.peaks))
    tolerance = Tolerance.of_ppm(tolerance_ppm(method, scan.analyzer))

    exact = [in_window(peaks, Isotopes.of(found), tolerance, mz, 2.0).purity.max() for mz in found.base_mz]
    held = held_in(method, scan, records, np.append(found.base_mz, 9000.0), np.full(len(found) + 1, 2.0))
    measured = [held.purity[held.window == window].max(initial=0) for window in range(len(found))]
    assert len(found) not in held.window
    return exact, measured


def test_purity_from_the_journals_records_is_that_of_the_envelopes_themselves(scans):
    exact, measured = np.hstack([purities(scan) for scan in scans if scan.is_survey])
    assert min(exact) < 0.8 < max(exact)
    # The records do not say how many isotopes an envelope had, so a few windows differ.
    apart = np.abs(measured - exact)
    assert np.mean(apart > 0.05) < 0.07
    assert np.quantile(apart, 0.85) < 0.001
