import json
from dataclasses import replace

import numpy as np
import pytest

import scanpilot
from scanpilot import Precursor, Scan, ScanpilotError
from scanpilot.analyzers.charge.fragments import FragmentCharge
from scanpilot.analyzers.charge.zoom import ZoomCharge
from scanpilot.formats.results.tables import read_rows
from scanpilot.method import Method
from scanpilot.scan import PROTON_DA
from scanpilot.simulator.virtual import ion_trap
from scanpilot.stream.annotation.annotator import Annotator
from scanpilot.workflows.files.train import train
from tests.builders import invoke, mass_of, noise, read_table, write_mgf


def spectra(activation, charges, each, seed=424242):
    random = np.random.default_rng(seed)
    return [(*ion_trap.fragment_spectrum(activation, z, random), z) for z in charges for _ in range(each)]


def first_charges(run, source, out, *options):
    invoke("charge", run, "--from", source, "-o", out, *options)
    return {int(row["spectrum_index"]): int(row["charge"] or 0) for row in reversed(read_table(out))}


@pytest.mark.parametrize(("source", "charges"), [("cid", (1, 2, 3, 4)), ("etd", (2, 3, 4, 5, 6, 7))])
def test_each_charge_is_found_whatever_the_file_claims(tmp_path, source, charges):
    made = spectra(source.upper(), charges, 20)
    run = write_mgf(tmp_path / "run.mgf", [(peaks, mz, 2) for peaks, mz, _ in made])
    called = first_charges(run, source, tmp_path / "out.tsv")
    for charge in charges:
        assert sum(called[at] == charge for at, (*_, true) in enumerate(made) if true == charge) >= 12


@pytest.mark.parametrize(
    ("source", "name", "least"),
    [
        ("etd", "etd/ion_trap.mgf", 0.9),
        ("zoom", "zoom/ltq_velos.mzML.gz", 0.87),
        ("cid", "cid/crux_100.mgf.gz", 0.9),
    ],
)
def test_real_spectra(real_data, tmp_path, source, name, least):
    called = first_charges(real_data / name, source, tmp_path / "out.tsv")
    truth = read_table(real_data / f"{name.split('.')[0]}.truth.tsv")
    assert np.mean([called[int(row["spectrum_index"])] == int(row["charge"]) for row in truth]) >= least


@pytest.mark.parametrize("kind", ["cid", "etd"])
def test_unknown_stays_unknown_with_a_reason(kind):
    usable, analyzer = Scan(0, 0.0, 2, *noise(), precursor=Precursor(700.0)), FragmentCharge(kind)
    assert analyzer.call(usable).charges
    for scan in (
        replace(usable, mz=np.empty(0), intensity=np.empty(0)),
        replace(usable, precursor=None),
        replace(usable, precursor=Precursor(700.0, activation="ETD" if kind == "cid" else "CID")),
    ):
        charges, note = analyzer.call(scan)
        assert (charges, bool(note)) == ((), True)


def test_the_function_gives_the_commands_rows(tmp_path):
    run = write_mgf(tmp_path / "run.mgf", spectra("CID", (2, 3), 3))
    invoke("charge", run, "--from", "cid", "-o", tmp_path / "out.tsv")
    rows = scanpilot.charge(run, source="cid")
    assert {row["spectrum_index"] for row in rows} == set(range(6))
    assert rows == read_rows(tmp_path / "out.tsv")


def test_zoom_scans():
    random, analyzer, right = np.random.default_rng(99), ZoomCharge(), 0
    for charge in (1, 2, 3, 4) * 15:
        peaks, center_mz = ion_trap.zoom_scan(ion_trap.random_peptide(charge, random), charge, random)
        call = analyzer.call(Scan(0, 0.0, 1, *peaks, zoom=True, precursor=Precursor(center_mz)))
        right += charge in dict(call.charges)
    assert right >= 50


def test_training_learns_a_lab_s_labels(tmp_path):
    made = spectra("CID", (2, 3), 60)
    run = write_mgf(tmp_path / "run.mgf", [(peaks, mz, None) for peaks, mz, _ in made])
    with pytest.raises(ScanpilotError, match="only 0 CID spectra have a charge"):
        invoke("train", run, "--from", "cid", "-o", tmp_path / "model.json")
    # Labels that the shipped model would never give.
    labels = tmp_path / "labels.csv"
    labels.write_text(
        "Spectrum_Index;Charge\n" + "".join(f"{at};{z + 1}+\n" for at, (*_, z) in enumerate(made))
    )
    printed = invoke("train", run, "--labels", labels, "--from", "cid", "-o", tmp_path / "model.json")
    assert "cross-validated" in printed
    assert "run.mgf" in json.loads((tmp_path / "model.json").read_text())["trained_on"]
    called = first_charges(run, "cid", tmp_path / "out.tsv", "--model", tmp_path / "model.json")
    assert sum(called[at] == z + 1 for at, (*_, z) in enumerate(made)) > 100


def test_training_says_what_it_could_not_use_and_when_it_did_harm(tmp_path, caplog):
    made = spectra("CID", (2, 3), 20)
    run, labels = write_mgf(tmp_path / "run.mgf", made), tmp_path / "labels.csv"
    # The labels of another run, which is longer.
    charges = np.random.default_rng(0).integers(2, 4, 45)
    labels.write_text("spectrum_index,charge\n" + "".join(f"{at},{z}\n" for at, z in enumerate(charges)))
    train("cid", [(run, labels)])
    assert "5 of its labels name no MS2 scan of run.mgf" in caplog.text
    # Each run teaches the opposite of the other.
    swapped = write_mgf(tmp_path / "swapped.mgf", [(peaks, mz, 5 - z) for peaks, mz, z in made])
    train("cid", [(run, None), (swapped, None)])
    assert "does worse than the shipped one" in caplog.text
    train("cid", [(write_mgf(tmp_path / "one.mgf", made[:1] * 20), None)])
    assert "no spectra could be held out" in caplog.text
    with pytest.raises(ScanpilotError, match=r"Left out: 20 \(its charge is under 2\+\)"):
        train("etd", [(write_mgf(tmp_path / "single.mgf", [(*made[0][:2], 1)] * 20), None)])


def test_chargers_cascade_is_a_choice_of_the_command_the_function_and_the_method(tmp_path):
    made = spectra("ETD", (2, 3), 10)
    run = write_mgf(tmp_path / "run.mgf", made)
    called = first_charges(run, "etd", tmp_path / "out.tsv", "--classifier", "charger")
    assert sum(called[at] == z for at, (*_, z) in enumerate(made)) >= 15
    rows = scanpilot.charge(run, source="etd", classifier="charger")
    assert rows == read_rows(tmp_path / "out.tsv")
    assert rows != scanpilot.charge(run, source="etd")
    annotator = Annotator(Method().changed(annotation={"charge": True, "etd_classifier": "charger"}))
    peaks, mz, _ = made[0]
    (live,) = annotator.annotate(Scan(0, 0.0, 2, *peaks, precursor=Precursor(mz, activation="ETD")), None)
    assert (live.charges[0], live.note) == (rows[0]["charge"], rows[0]["note"])


@pytest.mark.slow
def test_training_refits_chargers_discriminant(tmp_path):
    def mislabelled(each, **seed):
        """The paper's loadings suit the true charges, so only other labels leave something to learn."""
        return [(peaks, mz, 6 - z) for peaks, mz, z in spectra("ETD", (2, 4), each, **seed)]

    run, model = write_mgf(tmp_path / "run.mgf", mislabelled(40)), tmp_path / "model.json"
    assert "cross-validated" in invoke("train", run, "--from", "etd", "--classifier", "charger", "-o", model)
    unseen = mislabelled(30, seed=7)
    other = write_mgf(tmp_path / "other.mgf", unseen)
    before = first_charges(other, "etd", tmp_path / "before.tsv", "--classifier", "charger")
    after = first_charges(other, "etd", tmp_path / "after.tsv", "--model", model)
    right = [sum(called[at] == z for at, (*_, z) in enumerate(unseen)) for called in (before, after)]
    assert right[1] > right[0] + 10
    with pytest.raises(ScanpilotError, match='for the classifier "charger", not "network"'):
        scanpilot.charge(other, source="etd", model=model, classifier="network")
    with pytest.raises(ScanpilotError, match="for etd spectra, not cid"):
        scanpilot.charge(other, source="cid", model=model)


def test_a_classifier_that_cannot_apply_is_refused(tmp_path):
    run = write_mgf(tmp_path / "run.mgf", spectra("ETD", (3,), 25))
    for source, classifier, words in [
        ("cid", "charger", "for etd spectra"),
        ("zoom", "network", "no choice of classifier"),
        ("etd", "cascade", 'must be "network" or "charger"'),
    ]:
        with pytest.raises(ScanpilotError, match=words):
            scanpilot.charge(run, source=source, classifier=classifier)
    with pytest.raises(ScanpilotError, match="as many of others"):
        invoke("train", run, "--from", "etd", "--classifier", "charger", "-o", tmp_path / "model.json")


def test_the_mass_defect_counts_only_in_a_run_of_exact_precursors(tmp_path):
    random = np.random.default_rng(0)
    mzs = np.array([mass_of(ion_trap.random_peptide(3, random)) / 3 + PROTON_DA for _ in range(60)])
    called = []
    for name, errors in (("exact", 0), ("trap", random.normal(0.1, 0.25, len(mzs)))):
        run = write_mgf(tmp_path / f"{name}.mgf", [(noise(), mz, None) for mz in mzs + errors])
        rows = scanpilot.charge(run, source="cid")
        assert {"mass defect" in (row["note"] or "") for row in rows} == {name == "exact"}
        called.append(sum(row["probability"] for row in rows if row["charge"] == 3))
    assert called[0] > 1.1 * called[1]
