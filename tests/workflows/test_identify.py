import re

import numpy as np
import pytest
from pyteomics import mass, proforma

import scanpilot
from scanpilot import Detector, Scan, ScanpilotError
from scanpilot.analyzers.topdown import identifier
from scanpilot.formats.proteins import load_database
from scanpilot.formats.tables import read_rows
from scanpilot.method import Method
from scanpilot.scan import PROTON_DA
from scanpilot.simulator.chemistry import random_protein
from tests.builders import invoke, noise, read_table

H4 = "MSGRGKGGKGLGKGGAKRHRKVLRDNIQGITKPAIRRLARRGGVKRISGLIYEETRGVLKVFLENVIRDAVTYTEHAKRKTVTAMDVVYALKRQGRTLYGFGG"
WATER, AMMONIA, ACETYL, DIMETHYL, PHOSPHO = 18.010565, 17.026549, 42.010565, 28.0313, 79.966331
CHARGE = 12


def spectrum(sequence, shifts=(), activation="CID", seed=0):
    """Neutral fragment masses, of which some are missing and some are noise, as an msalign entry."""
    random, residues = np.random.default_rng(seed), np.array([mass.std_aa_mass[each] for each in sequence])
    for position, shift in shifts:
        residues[position] += shift
    total, heads = residues.sum() + WATER, residues.cumsum()[:-1]
    ions = (
        np.r_[heads + AMMONIA, total - heads - 16.018724]
        if activation == "ETD"
        else np.r_[heads, total - heads]
    )
    ions = np.r_[ions[random.random(len(ions)) < 0.7], random.uniform(300, total, 30)]
    peaks = "".join(f"{each:.5f}\t1000\t1\n" for each in ions * random.normal(1, 2e-6, len(ions)))
    fields = f"ACTIVATION={activation}\nPRECURSOR_MZ={total / CHARGE + PROTON_DA}\nPRECURSOR_CHARGE={CHARGE}"
    return f"BEGIN IONS\n{fields}\n{peaks}END IONS\n"


@pytest.fixture(scope="module")
def fasta(tmp_path_factory):
    random, path = np.random.default_rng(1), tmp_path_factory.mktemp("proteins") / "proteins.fasta"
    path.write_text("".join(f">other {at}\n{random_protein(random)}\n" for at in range(200)) + f">H4\n{H4}\n")
    return path


def identify(tmp_path, fasta, spectra, *options):
    (tmp_path / "run.msalign").write_text("".join(spectra))
    invoke("identify", tmp_path / "run.msalign", "--fasta", fasta, "-o", tmp_path / "out.tsv", *options)
    return read_table(tmp_path / "out.tsv")


@pytest.mark.parametrize("activation", ["CID", "ETD"])
def test_the_paper_s_histone(tmp_path, fasta, activation):
    (row,) = identify(tmp_path, fasta, [spectrum(H4[1:], [(0, ACETYL), (19, DIMETHYL)], activation)])
    assert (row["protein"], row["accepted"]) == ("H4", "True")
    assert float(row["delta_mass"]) == pytest.approx(ACETYL + DIMETHYL, abs=0.05)
    assert row["proforma"].startswith("[Acetyl]-SGRG")
    assert "RK[Dimethyl]VL" in row["proforma"]
    assert len(proforma.parse(row["proforma"])[0]) == len(H4) - 1


@pytest.mark.parametrize(
    ("sequence", "shifts", "words"),
    [
        (H4, [], ""),
        (H4[1:], [], "Met removed"),
        (H4, [(47, PHOSPHO)], "Phospho at S48"),
        (H4[24:], [], "residues 1-24 removed"),
        (H4[:-9], [], "residues 95-103 removed"),
        (H4[12:-9], [], "residues 1-12 removed; residues 95-103 removed"),
    ],
)
def test_proteoforms(tmp_path, fasta, sequence, shifts, words):
    (row,) = identify(tmp_path, fasta, [spectrum(sequence, shifts)])
    assert (row["protein"], row["accepted"], re.sub(r" \(.*?\)", "", row["modifications"])) == (
        "H4",
        "True",
        words,
    )


@pytest.mark.parametrize("score", ["probability", "delta_sc"])
def test_proteins_that_are_not_in_the_database_are_not_accepted(tmp_path, fasta, score):
    random = np.random.default_rng(2)
    strangers = [spectrum(random_protein(random)[:120], seed=seed) for seed in range(30)]
    spectra = [spectrum(H4), *strangers]
    rows = identify(tmp_path, fasta, spectra, "--score", score, "--roc", tmp_path / "roc.tsv")
    assert [row["accepted"] for row in rows] == ["True"] + ["False"] * 30
    assert read_table(tmp_path / "roc.tsv")


def test_the_function_gives_the_commands_rows(tmp_path, fasta):
    identify(tmp_path, fasta, [spectrum(H4)])
    (row,) = scanpilot.identify(tmp_path / "run.msalign", fasta=fasta)
    assert row["protein"] == "H4"
    assert [row] == read_rows(tmp_path / "out.tsv")


def test_too_few_fragments_and_a_bad_database(tmp_path, fasta):
    short = "BEGIN IONS\nPRECURSOR_CHARGE=5\n500 1 1\nEND IONS\n"
    assert "only 1 fragment" in identify(tmp_path, fasta, [short])[0]["note"]
    with pytest.raises(ScanpilotError, match="FASTA"):
        identify(tmp_path, tmp_path / "out.tsv", [short], "--force")


@pytest.mark.slow
def test_real_carbonic_anhydrase_is_acetylated(real_data, tmp_path):
    run, proteins = real_data / "topdown/std_ca_908.mzML.gz", real_data / "fasta/standards.fasta"
    invoke("identify", run, "--fasta", proteins, "--peaks", "mh", "-o", tmp_path / "out.tsv")
    forms = [row["proforma"] for row in read_table(tmp_path / "out.tsv") if row["proforma"]]
    assert sum(form.startswith("[Acetyl]-SHHW") for form in forms) > len(forms) / 2


def test_only_the_tallest_peaks_of_a_huge_scan_are_looked_at(fasta, monkeypatch):
    sizes, detect = [], Detector.detect
    monkeypatch.setattr(
        Detector, "detect", lambda self, mz, *rest: sizes.append(len(mz)) or detect(self, mz, *rest)
    )
    monkeypatch.setattr(identifier, "MAX_PEAKS", 100)
    searcher = identifier.Identifier(load_database((str(fasta),), 0.0), Method().identify)
    searcher.fragments(Scan(0, 0.0, 2, *noise(3000)), "raw")
    assert 50 < max(sizes) <= 100
