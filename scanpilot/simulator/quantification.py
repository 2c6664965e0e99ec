"""A labelled run against its truth: what its reporter ions say of the proteins that were identified."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scanpilot.scan import Floats
from scanpilot.simulator.samples.labels import Label
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual.instrument import ReporterScan

# Wide enough for the N and C forms of a reporter where they are not resolved.
REPORTER_TOLERANCE_MZ = 0.005
# A scan quantifies from this many charges of reporter ions, which measure a ratio of 1 to within 10%.
LEAST_REPORTER_CHARGES = 400.0
SAME_MASS_DA = 0.05


def channel_charges(scan: ReporterScan, label: Label) -> Floats:
    apart_mz = np.abs(scan.mz[:, None] - label.reporters_mz)
    is_reporter = apart_mz.min(1) < REPORTER_TOLERANCE_MZ
    channels = apart_mz.argmin(1)[is_reporter]
    return np.bincount(channels, scan.charges[is_reporter], len(label.reporters_mz)).astype(np.float64)


def _credited(sample: Sample, scan: ReporterScan, identified: Sequence[int]) -> int:
    """A scan quantifies the peptide that its request named if that was identified, and else the best."""
    for molecule in identified:
        if abs(sample.mass[molecule] - (scan.mono_mass or 0.0)) < SAME_MASS_DA:
            return molecule
    return identified[0]


def _log_ratio(charges: Floats, label: Label) -> float:
    # One charge stands in for a group that lies wholly under the noise.
    treated, control = (
        max(charges[group].sum(), 1.0) / group.sum() for group in (label.is_treated, ~label.is_treated)
    )
    return float(np.log2(treated / control))


def _median(values: Floats) -> float | None:
    return round(float(np.median(values)), 4) if len(values) else None


def quantify(
    sample: Sample, label: Label, scans: Sequence[ReporterScan], identified: Mapping[int, Sequence[int]]
) -> dict[str, Any]:
    """`identified` gives the molecules of each MS2 scan, best first. MS3 scans are read if there are any."""
    ms3_scans = [scan for scan in scans if scan.ms_level > 2]
    by_protein: defaultdict[int, list[Floats]] = defaultdict(list)
    peptides = set()
    for scan in ms3_scans or scans:
        charges = channel_charges(scan, label)
        if (molecules := identified.get(scan.ms2_index)) and charges.sum() >= LEAST_REPORTER_CHARGES:
            peptides.add(molecule := _credited(sample, scan, molecules))
            by_protein[int(sample.protein_of[molecule])].append(charges)
    measured = np.array([_log_ratio(np.sum(each, axis=0), label) for each in by_protein.values()])
    true = np.log2(sample.protein_ratio[list(by_protein)])
    changes = true != 0
    return {
        "ms3_scans": len(ms3_scans),
        "quantifying_scans": sum(map(len, by_protein.values())),
        "quantified_peptides": len(peptides),
        "quantified_proteins": len(by_protein),
        "changing_proteins_quantified": int(changes.sum()),
        # The share of a protein's true log ratio that is lost: the median of those that change.
        "ratio_compression": _median(1 - measured[changes] / true[changes]),
        # Of all proteins, in log2.
        "median_ratio_error": _median(np.abs(measured - true)),
    }
