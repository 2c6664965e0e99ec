"""Make the shipped charge models, and measure the CID one on files left out of training.

python benchmarks/fit_charge_models.py zoom
python benchmarks/fit_charge_models.py etd
python benchmarks/fit_charge_models.py charger
python benchmarks/fit_charge_models.py cid FILE.mgf...

Beside each file lies NAME.truth.tsv, with the columns spectrum_index, charge and evidence.
"""

import csv
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from scanpilot import Precursor, Scan, read_run
from scanpilot.analyzers.charge import charger, cid_features, zoom
from scanpilot.analyzers.charge.complements import Complements
from scanpilot.analyzers.charge.discriminant import published
from scanpilot.analyzers.charge.fragments import FEATURE_NAMES, FragmentFeatures, fragments_of
from scanpilot.analyzers.charge.network import Network, blank, refit
from scanpilot.formats.charge_model import write_model
from scanpilot.simulator import ion_trap

MODELS = Path(__file__).parents[1] / "scanpilot" / "analyzers" / "charge" / "models"
SIMULATED = 8000
# How often each charge is simulated, from 1+ up: roughly as tryptic and Lys-C digests give them.
CID_SHARES, ETD_SHARES = (0.1, 0.42, 0.33, 0.15), (0, 0.3, 0.3, 0.18, 0.1, 0.07, 0.05)
WEIGHTS = {"search": 2.0, "survey": 0.7, "unconfirmed": 0.1, "simulated": 0.5}
UNITS, PULL = 16, 0.002
DISTORTED_COPIES = 2
PAPERS_LOW_DOMINANCE = 0.9
DOMINANCE_COLUMN = [name for name, _ in zoom.TESTS].index("low dominance")
CID_SOURCES = (
    "BSA1 of OpenMS's examples (LTQ Orbitrap XL), a mouse run of MetaMorpheus's tests (Orbitrap Fusion), "
    "yeast spectra of the Crux toolkit, and two Mascot result files of CompOmics (XCT). "
    "Labels are Comet matches, survey-scan charges and the vendor's charges"
)


def draw_charges(shares: tuple[float, ...], random: np.random.Generator) -> list[int]:
    return (1 + random.choice(len(shares), SIMULATED, p=shares)).tolist()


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


def distorted(scan: Scan, random: np.random.Generator) -> Scan:
    """Return the spectrum as another instrument might have given it."""
    height = scan.intensity * random.lognormal(0, 0.4, len(scan.mz))
    kept = (height >= np.quantile(height, random.uniform(0, 0.7))) & (random.random(len(height)) > 0.1)
    if random.random() < 0.3:
        kept &= scan.mz < scan.precursor.mz * random.uniform(1.3, 2.4)
    error_mz = random.normal(0, 0.3)
    precursor = Precursor(scan.precursor.mz + (error_mz if random.random() < 0.5 else 0.0))
    return replace(
        scan,
        mz=scan.mz[kept] + random.normal(0, 0.04, kept.sum()),
        intensity=height[kept],
        precursor=precursor,
    )


def print_accuracy(title: str, right: np.ndarray, charge: np.ndarray, tested: np.ndarray) -> None:
    groups = [tested, *(tested & (np.minimum(charge, 4) == value) for value in cid_features.CHARGES)]
    cells = (f"{100 * right[group].mean():.0f}% of {group.sum()}" if group.any() else "" for group in groups)
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def fit_cid(*paths: str) -> None:
    random = np.random.default_rng(0)
    rows = []
    for path in map(Path, paths):
        name = path.name.split(".")[0]
        scans = {scan.index: scan for scan in read_run(path)}
        with path.with_name(f"{name}.truth.tsv").open(encoding="utf-8") as file:
            for label in csv.DictReader(file, delimiter="\t"):
                scan = scans[int(label["spectrum_index"])]
                copies = [scan]
                if len(scan.mz):
                    copies += [distorted(scan, random) for _ in range(DISTORTED_COPIES)]
                for copy in copies:
                    rows.append((copy, int(label["charge"]), label["evidence"], name, copy is scan))
    rows += [
        (simulated_scan("CID", z, random), z, "simulated", "", False)
        for z in draw_charges(CID_SHARES, random)
    ]
    features, charge, evidence, name, is_real = measured("cid", rows)
    weights = np.array([WEIGHTS[kind] for kind in evidence])

    print("| Left out | All | 1+ | 2+ | 3+ | 4+ and up |\n" + "| --- " * 6 + "|")
    # Files of one instrument share the first word of their names.
    for unit, group in (("file", name), ("instrument", np.array([text.split("_")[0] for text in name]))):
        right = np.zeros(len(charge), bool)
        for left_out in set(group) - {""}:
            kept = group != left_out
            network = fitted("cid", cid_features.CHARGES, features[kept], charge[kept], weights[kept])
            right[~kept] = network.probabilities(features[~kept]).argmax(1) + 1 == charge[~kept]
        for kind, words in (("search", "identified"), ("survey", "survey-labelled")):
            print_accuracy(f"Its {unit}: {words}", right, charge, is_real & (evidence == kind))
    network = fitted("cid", cid_features.CHARGES, features, charge, weights)
    trained_on = f"{SIMULATED} simulated spectra, and {is_real.sum()} real ones: {CID_SOURCES}."
    write_model(MODELS / "cid.json", replace(network, trained_on=trained_on).to_json())


def fit_etd() -> None:
    random = np.random.default_rng(0)
    features, charge = measured(
        "etd", [(simulated_scan("ETD", z, random), z) for z in draw_charges(ETD_SHARES, random)]
    )
    network = fitted("etd", charger.CHARGES, features, charge, np.ones(len(charge)))
    write_model(
        MODELS / "etd.json",
        replace(network, trained_on=f"{SIMULATED} simulated spectra, and no real one.").to_json(),
    )


def fit_charger() -> None:
    """Give the paper's discriminant the probabilities that the paper does not publish."""
    random = np.random.default_rng(0)
    complements = Complements()
    rows = [
        (charger.evidence_of(*fragments, complements), z)
        for z in draw_charges(ETD_SHARES, random)
        if not isinstance(fragments := fragments_of(simulated_scan("ETD", z, random), "etd"), str)
    ]
    evidence, charge = zip(*rows, strict=True)
    trained_on = (
        f"Table 1 of Sadygov, Hao and Huhmer (2008). Probabilities are from {SIMULATED} simulated spectra."
    )
    model = replace(published(evidence, np.array(charge)), trained_on=trained_on)
    write_model(MODELS / "charger.json", model.to_json())


def gini(charge: np.ndarray) -> float:
    return len(charge) * (1 - ((np.bincount(charge) / max(len(charge), 1)) ** 2).sum())


def fit_zoom() -> None:
    """Choose each score's threshold for the least Gini impurity, as the paper did."""
    random = np.random.default_rng(0)
    measure = zoom.ZoomFeatures()
    rows = []
    for charge in draw_charges(CID_SHARES, random):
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
        "trained_on": f"{SIMULATED} simulated zoom scans, and no real one.",
        "charges": zoom.CHARGES,
    }
    write_model(MODELS / "zoom.json", tree | {"branches": branches, "otherwise": shares(left)})


if __name__ == "__main__":
    {"cid": fit_cid, "etd": fit_etd, "charger": fit_charger, "zoom": fit_zoom}[sys.argv[1]](*sys.argv[2:])
