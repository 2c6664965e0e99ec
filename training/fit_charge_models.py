"""Make the shipped zoom and ETD charge models, from simulated spectra.

python -m training.fit_charge_models zoom|etd|charger [--spectra N] [--out FILE]

Without --out, the shipped model is replaced.
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scanpilot import Precursor, Scan
from scanpilot.analyzers.charge import charger, zoom
from scanpilot.analyzers.charge.complements import Complements
from scanpilot.analyzers.charge.discriminant import published
from scanpilot.analyzers.charge.fragments import FEATURE_NAMES, FragmentFeatures, fragments_of
from scanpilot.analyzers.charge.network import Network, blank, refit
from scanpilot.formats.results.charge_model import write_model
from scanpilot.simulator.virtual import ion_trap

MODELS = Path(__file__).parents[1] / "scanpilot" / "analyzers" / "charge" / "models"
SIMULATED = 8000
# How often each charge is simulated, from 1+ up: roughly as tryptic and Lys-C digests give them.
CID_SHARES, ETD_SHARES = (0.1, 0.42, 0.33, 0.15), (0, 0.3, 0.3, 0.18, 0.1, 0.07, 0.05)
UNITS, PULL = 16, 0.002
PAPERS_LOW_DOMINANCE = 0.9
DOMINANCE_COLUMN = [name for name, _ in zoom.TESTS].index("low dominance")


def draw_charges(shares: tuple[float, ...], count: int, random: np.random.Generator) -> list[int]:
    return (1 + random.choice(len(shares), count, p=shares)).tolist()


def simulated_scan(activation: str, charge: int, random: np.random.Generator) -> Scan:
    peaks, precursor_mz = ion_trap.fragment_spectrum(activation, charge, random)
    return Scan(0, 0.0, 2, *peaks, precursor=Precursor(precursor_mz))


def measured(kind: str, rows: list[tuple]) -> tuple[np.ndarray, ...]:
    """Turn rows that start with a scan into columns that start with its features."""
    measure = FragmentFeatures(kind)
    kept = [
        (result.features, *rest) for scan, *rest in rows if not isinstance(result := measure.of(scan), str)
    ]
    return tuple(map(np.array, zip(*kept, strict=True)))


def fitted(
    kind: str, charges: tuple[int, ...], features: np.ndarray, charge: np.ndarray, weights: np.ndarray
) -> Network:
    position = np.minimum(charge, charges[-1]) - charges[0]
    start = blank(kind, charges, FEATURE_NAMES[kind], features, UNITS)
    return refit(start, features, position, weights, PULL, anchored=False)


def fit_etd(spectra: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    features, charge = measured(
        "etd", [(simulated_scan("ETD", z, random), z) for z in draw_charges(ETD_SHARES, spectra, random)]
    )
    network = fitted("etd", charger.CHARGES, features, charge, np.ones(len(charge)))
    return replace(network, trained_on=f"{spectra} simulated spectra, and no real one.").to_json()


def fit_charger(spectra: int) -> dict[str, Any]:
    """Give the paper's discriminant the probabilities that the paper does not publish."""
    random = np.random.default_rng(0)
    complements = Complements()
    rows = [
        (charger.evidence_of(*fragments, complements), z)
        for z in draw_charges(ETD_SHARES, spectra, random)
        if not isinstance(fragments := fragments_of(simulated_scan("ETD", z, random), "etd"), str)
    ]
    evidence, charge = zip(*rows, strict=True)
    trained_on = (
        f"Table 1 of Sadygov, Hao and Huhmer (2008). Probabilities are from {spectra} simulated spectra."
    )
    return replace(published(evidence, np.array(charge)), trained_on=trained_on).to_json()


def gini(charge: np.ndarray) -> float:
    return len(charge) * (1 - ((np.bincount(charge) / max(len(charge), 1)) ** 2).sum())


def fit_zoom(spectra: int) -> dict[str, Any]:
    """Choose each score's threshold for the least Gini impurity, as the paper did."""
    random = np.random.default_rng(0)
    measure = zoom.ZoomFeatures()
    rows = []
    for charge in draw_charges(CID_SHARES, spectra, random):
        peaks, center_mz = ion_trap.zoom_scan(ion_trap.random_peptide(charge, random), charge, random)
        values = measure.of(Scan(0, 0.0, 1, *peaks, precursor=Precursor(center_mz)), None)
        fragments = simulated_scan("CID", charge, random)
        if not isinstance(values, str):
            has_ms2_scan = random.random() < 0.7
            if has_ms2_scan:
                values[DOMINANCE_COLUMN] = zoom.low_dominance(fragments, fragments.precursor.mz)
            rows.append((values, charge))
    values, charge = map(np.array, zip(*rows, strict=True))

    def shares(kept: np.ndarray) -> list[float]:
        counts = np.bincount(charge[kept], minlength=5)[1:] + 1
        return (counts / counts.sum()).round(3).tolist()

    left = np.ones(len(charge), bool)
    branches = {}
    for column, (name, _) in enumerate(zoom.TESTS):
        passing = {
            threshold: left & (values[:, column] >= threshold) for threshold in np.arange(1, 100) / 100
        }
        threshold = min(
            passing, key=lambda value: gini(charge[passing[value]]) + gini(charge[left & ~passing[value]])
        )
        threshold = PAPERS_LOW_DOMINANCE if column == DOMINANCE_COLUMN else threshold
        branches[name] = {"threshold": float(threshold), "probabilities": shares(passing[threshold])}
        left = left & ~passing[threshold]
    tree = {
        "version": 1,
        "kind": "zoom",
        "trained_on": f"{spectra} simulated zoom scans, and no real one.",
        "charges": zoom.CHARGES,
    }
    return tree | {"branches": branches, "otherwise": shares(left)}


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    fits = {"etd": fit_etd, "charger": fit_charger, "zoom": fit_zoom}
    parser.add_argument("model", choices=fits)
    parser.add_argument("--spectra", type=int, default=SIMULATED, metavar="N", help="to simulate")
    parser.add_argument("--out", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    path = arguments.out or MODELS / f"{arguments.model}.json"
    write_model(path, fits[arguments.model](arguments.spectra))
    print(f"Wrote {path}")
