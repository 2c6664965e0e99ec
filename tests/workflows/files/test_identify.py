import os
import re

import numpy as np
import pytest
from pyteomics import mass, proforma

import scanpilot
from scanpilot import Detector, Scan, ScanpilotError
from scanpilot.analyzers.topdown import identifier
from scanpilot.analyzers.topdown.localize import Shift
from scanpilot.analyzers.topdown.proteoform import Proteoform, interpret
from scanpilot.cli.options import SearchOptions, method_of
from scanpilot.formats.method_file import load_method
from scanpilot.formats.proteins.database import load_database
from scanpilot.formats.results.tables import read_rows
from scanpilot.method import Method
from scanpilot.scan import PROTON_DA
from scanpilot.simulator.samples.chemistry import random_protein
from tests.builders import PEPTIDES, as_profile, invoke, mass_of, noise, peptide_ion, read_table

H4 = "MSGRGKGGKGLGKGGAKRHRKVLRDNIQGITKPAIRRLARRGGVKRISGLIYEETRGVLKVFLENVIRDAVTYTEHAKRKTVTAMDVVYALKRQGRTLYGFGG"
WATER, AMMONIA, ACETYL, DIMETHYL, PHOSPHO = 18.010565, 17.026549, 42.010565, 28.0313, 79.966331
CHARGE = 12


# What an ion of each terminus weighs beyond b and y.
ION_DA = {"CID": (0.0, 0.0), "ETD": (AMMONIA, -16.018724), "UVPD": (-27.994915, 25.979265)}


def spectrum(sequence, shifts=(), activation="CID", seed=0, *, isotopes=0, seen=0.7, charge=CHARGE):
    """Neutral fragment masses, of which some are missing and some are noise, as an msalign entry.

    `seen` is the share of the ions that show, or one for each terminus. The precursor is `isotopes` off.
    """
    random, residues = np.random.default_rng(seed), np.array([mass.std_aa_mass[each] for each in sequence])
    for position, shift in shifts:
        residues[position] += shift
    total, heads = residues.sum() + WATER, residues.cumsum()[:-1]
    ions = np.array([heads, total - heads]) + np.c_[list(ION_DA[activation])]
    ions = np.r_[ions[random.random(ions.shape) < np.reshape(seen, (-1, 1))], random.uniform(300, total, 30)]
    peaks = "".join(f"{each:.5f}\t1000\t1\n" for each in ions * random.normal(1, 2e-6, len(ions)))
    precursor_mz = (total + 1.00235 * isotopes) / CHARGE + PROTON_DA
    fields = f"ACTIVATION={activation}\nPRECURSOR_MZ={precursor_mz}\nPRECURSOR_CHARGE={charge}"
    return f"BEGIN IONS\n{fields}\n{peaks}END IONS\n"


def write_fasta(path, sequences):
    path.write_text("".join(f">{name}\n{sequence}\n" for name, sequence in sequences.items()))
    return path


@pytest.fixture(scope="module")
def fasta(tmp_path_factory):
    random, path = np.random.default_rng(1), tmp_path_factory.mktemp("proteins") / "proteins.fasta"
    path.write_text("".join(f">other {at}\n{random_protein(random)}\n" for at in range(200)) + f">H4\n{H4}\n")
    return path


def identify(tmp_path, fasta, spectra, *options):
    (tmp_path / "run.msalign").write_text("".join(spectra))
    invoke("identify", tmp_path / "run.msalign", "--fasta", fasta, "-o", tmp_path / "out.tsv", *options)
    return read_table(tmp_path / "out.tsv")


@pytest.mark.parametrize("activation", ["CID", "ETD", "UVPD"])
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
        (H4, [(25, 0.984016)], "Deamidated at N26"),
        (H4[1:], [(24, 0.984016)], "Met removed; Deamidated at N26"),
        (H4[1:], [(24, 1.00335)], "Met removed"),
        (H4[24:], [], "residues 1-24 removed"),
        (H4[:-9], [], "residues 95-103 removed"),
        (H4[12:-9], [], "residues 1-12 removed; residues 95-103 removed"),
    ],
)
def test_proteoforms(tmp_path, fasta, sequence, shifts, words):
    (row,) = identify(tmp_path, fasta, [spectrum(sequence, shifts, seen=0.9)])
    assert (row["protein"], row["accepted"], re.sub(r" \(.*?\)", "", row["modifications"])) == (
        "H4",
        "True",
        words,
    )


@pytest.mark.parametrize(
    ("shift", "isotopes", "seen", "words", "isotope_error"),
    [
        ((47, 0.0), 1, 0.9, "", 1),
        ((47, PHOSPHO), 2, 0.9, "Phospho (+79.97)", 2),
        ((47, PHOSPHO), -1, 0.9, "Phospho (+79.97)", -1),
        ((47, PHOSPHO + 2.005), 0, 0.9, "shift (+81.97)", 0),
        # No fragment holds the site, so only the precursor measures the shift.
        ((1, PHOSPHO), 0, (0, 0.9), "Phospho (+79.97)", 0),
        ((0, PHOSPHO), 2, (0, 0.9), "shift (+81.97)", 0),
    ],
)
def test_a_name_fits_its_shift_and_the_proforma_keeps_the_mass(
    tmp_path, fasta, shift, isotopes, seen, words, isotope_error
):
    text = spectrum(H4, [shift], isotopes=isotopes, seen=seen)
    (row,) = identify(tmp_path, fasta, [text])
    assert (row["modifications"].split(" at ")[0], int(row["isotope_error"])) == (words, isotope_error)
    assert ("isotope error" in row["note"]) == bool(isotope_error)
    letters, tags = re.sub(r"\[.*?]|[()-]", "", row["proforma"]), re.findall(r"\[(.*?)]", row["proforma"])
    written = mass.fast_mass(letters) + sum(PHOSPHO if tag == "Phospho" else float(tag) for tag in tags)
    assert float(row["proteoform_mass"]) == pytest.approx(written, abs=0.002)
    assert float(row["precursor_mass"]) == pytest.approx(written + 1.00235 * isotope_error, abs=0.02)


def with_peaks(text, change):
    """Return an msalign entry whose masses are `change(masses)`."""
    lines = text.splitlines(True)
    masses = np.array([float(line.split()[0]) for line in lines if "\t" in line])
    head = "".join(line for line in lines[:-1] if "\t" not in line)
    return head + "".join(f"{each:.5f}\t1000\t1\n" for each in change(masses)) + lines[-1]


@pytest.mark.parametrize("error_ppm", [-8, 0, 8])
@pytest.mark.parametrize(("name", "shift_da"), [("Acetyl", ACETYL), ("Trimethyl", 42.04695)])
def test_acetyl_and_trimethyl_are_told_apart_whatever_the_calibration(
    tmp_path, fasta, name, shift_da, error_ppm
):
    text = spectrum(H4[1:], [(30, shift_da)], "ETD", seen=0.9)
    (row,) = identify(tmp_path, fasta, [with_peaks(text, lambda masses: masses * (1 + 1e-6 * error_ppm))])
    assert re.findall(r"\[(.*?)]", row["proforma"]) == [name]


def test_one_random_match_does_not_move_the_lost_methionine_inward(tmp_path, fasta):
    b4 = mass.fast_mass(H4[:4]) - WATER
    text = with_peaks(spectrum(H4[1:]), lambda masses: np.r_[b4, masses[masses > 800]])
    assert identify(tmp_path, fasta, [text])[0]["modifications"] == "Met removed"


def test_z_ions_with_a_hydrogen_more_are_no_modification(tmp_path, fasta):
    c_ions = spectrum(H4, activation="ETD", seen=(0.7, 0), charge=0).replace("=ETD", "=EThcD")
    z_ions = [mass.fast_mass(H4[-length:]) - 15.0109 for length in range(4, 40)]
    (row,) = identify(tmp_path, fasta, [with_peaks(c_ions, lambda masses: np.r_[masses, z_ions])])
    assert (row["proforma"], int(row["charge"])) == (H4, CHARGE)


def test_no_shift_lies_on_a_removed_residue_so_the_proforma_keeps_its_mass():
    random = np.random.default_rng(0)
    running = np.r_[0, np.cumsum([mass.std_aa_mass[each] for each in H4[:12]])]
    for _ in range(300):
        cut = int(random.integers(1, 11))
        head_da, tail_da = random.uniform(-1, 0.1, 2) * (running[cut], running[-1] - running[cut])
        form = interpret(H4[:12], running, [Shift(0, cut - 1, head_da, True), Shift(cut, 11, tail_da, True)])
        assert all(form.start <= each.first <= each.last < form.end for each in form.modifications)
        written = form.proforma(0.0)
        assert (written.count("["), written.count("(")) == (len(form.modifications), written.count(")"))


def test_a_better_spectrum_of_unknown_form_does_not_hide_a_known_form(tmp_path, fasta):
    unknown = re.sub(r"PRECURSOR_MZ=.*\n", "", spectrum(H4, seen=0.9, charge=0))
    rows = identify(tmp_path, fasta, [unknown, spectrum(H4, seen=0.5, charge=0)])
    assert [(row["accepted"], row["proteoform"]) for row in rows] == [("True", ""), ("True", "1")]


@pytest.mark.parametrize("cysteine", ["iodoacetamide", "-200", "nan"])
def test_a_bad_cysteine_gets_one_plain_error(tmp_path, fasta, cysteine):
    with pytest.raises(ScanpilotError, match=r"^\[identify.cysteine] it cannot be [^;]* to 5000 Da$"):
        identify(tmp_path, fasta, [spectrum(H4)], "--cysteine", cysteine)


def test_one_removed_residue_is_no_range():
    assert Proteoform("APEPTIDEK", 1, 8, ()).description() == "residue 1 removed; residue 9 removed"


def test_the_fasta_of_a_live_top_down_run_is_for_intact_proteins(fasta):
    method = method_of("top-down", search=SearchOptions([fasta]))
    assert (method.identify.fasta, method.search.fasta) == ((str(fasta),), ())
    assert method_of(None, search=SearchOptions([fasta])).search.fasta == (str(fasta),)
    with pytest.raises(ScanpilotError, match="are for peptides"):
        method_of("top-down", search=SearchOptions([fasta], ["C=57.02"]))


def test_a_charge_that_was_read_at_half_is_no_gap_in_the_protein(tmp_path, fasta):
    text = spectrum(H4, charge=CHARGE // 2)
    light = [line for line in text.splitlines(True) if "\t" not in line or float(line.split()[0]) < 2500]
    (row,) = identify(tmp_path, fasta, light)
    assert (row["proforma"], int(row["charge"])) == (H4, CHARGE)


def test_proteoforms_count_once_each_and_isomers_apart(tmp_path, fasta):
    forms = [([], 0), ([], 1), ([], -2), ([(47, PHOSPHO)], 0), ([(47, PHOSPHO)], 1), ([(88, PHOSPHO)], 0)]
    spectra = [spectrum(H4, shifts, seed=at, isotopes=off) for at, (shifts, off) in enumerate(forms)]
    stranger = spectrum(random_protein(np.random.default_rng(5))[:120])
    rows = identify(tmp_path, fasta, [*spectra, stranger], "--proteoforms", tmp_path / "forms.tsv")
    table = {row["proteoform"]: row for row in read_table(tmp_path / "forms.tsv")}
    assert [table[row["proteoform"]]["spectra"] for row in rows[:6]] == list("333221")
    assert sum(row["accepted"] == "True" for row in table.values()) == 3
    assert all(row["proteoform_q_value"] == table[row["proteoform"]]["q_value"] for row in rows[:6])
    returned = scanpilot.identify(tmp_path / "run.msalign", fasta=fasta, proteoforms=True)
    assert returned == read_rows(tmp_path / "forms.tsv")


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"one": "M", "other": "G", "two": "MK"},
        {"rev_H4": H4[::-1]},
        {"unmarked": H4[::-1]},
        {f"form {at}": H4 + "G" * at for at in range(1, 40)},
    ],
    ids=["alone", "tiny entries", "its decoy", "its unmarked decoy", "homologues"],
)
def test_a_score_does_not_hang_on_the_rest_of_the_database(tmp_path, fasta, others):
    text = spectrum(H4, seen=0.2)
    (among_many,) = identify(tmp_path, fasta, [text])
    (row,) = identify(tmp_path, write_fasta(tmp_path / "p.fasta", {"H4": H4} | others), [text], "--force")
    assert (row["protein"], row["accepted"]) == ("H4", "True")
    # Only the precursor's mass counts for less where every protein has it.
    assert float(row["score"]) == pytest.approx(float(among_many["score"]), abs=4)


@pytest.mark.parametrize("sequence", ["M", H4[::-1]])
def test_a_lone_wrong_protein_is_not_accepted(tmp_path, sequence):
    random = np.random.default_rng(3)
    spectra = [spectrum("".join(random.permutation(list(H4))), seed=seed) for seed in range(40)]
    rows = identify(tmp_path, write_fasta(tmp_path / "p.fasta", {"wrong": sequence}), spectra)
    assert {row["accepted"] for row in rows} == {"False"}


def test_an_edited_database_is_read_again(tmp_path):
    (tmp_path / "run.msalign").write_text(spectrum(H4))
    for changed_s, name in enumerate(["first", "second"]):
        os.utime(write_fasta(tmp_path / "p.fasta", {name: H4}), (changed_s, changed_s))
        assert scanpilot.identify(tmp_path / "run.msalign", fasta=tmp_path / "p.fasta")[0]["protein"] == name


@pytest.mark.parametrize(
    "changes",
    [{"detector": {"min_odds": 1e60}}, {"peaks": {"signal_to_noise": 1e6}}],
    ids=["detector", "peaks"],
)
def test_the_method_says_how_raw_fragments_are_found(fasta, changes):
    mz, heights = as_profile(*peptide_ion(PEPTIDES[0], 2), 0.01, 0.002)
    scan = Scan(0, 0.0, 2, mz, heights + np.random.default_rng(0).uniform(1, 100, len(mz)), centroided=False)

    def masses(method):
        searcher = identifier.Identifier(load_database((str(fasta),), 0.0), method.identify, method)
        return searcher.fragments(scan, "raw").masses.tolist()

    found = pytest.approx(mass_of(PEPTIDES[0]), abs=0.01)
    assert found in masses(load_method("top-down"))
    assert found not in masses(load_method("top-down").changed(**changes))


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


@pytest.mark.slow
def test_a_real_mixture_gives_the_proteins_that_toppic_found(real_data, tmp_path):
    run = real_data / "topdown/salmonella_st1.msalign.gz"
    proteins = real_data / "fasta/salmonella_uniprot.fasta.gz"
    invoke("identify", run, "--fasta", proteins, "--cysteine", "carbamidomethyl", "-o", tmp_path / "out.tsv")
    rows = {row["spectrum_index"]: row for row in read_table(tmp_path / "out.tsv")}
    labels = read_table(real_data / "topdown/salmonella_st1.truth.tsv")
    found = [(row, label) for label in labels if (row := rows[label["spectrum_index"]])["accepted"] == "True"]
    assert len(found) >= 120
    assert all(label["protein"] in row["protein"] for row, label in found)


def test_only_the_tallest_peaks_of_a_huge_scan_are_looked_at(fasta, monkeypatch):
    sizes, detect = [], Detector.detect
    monkeypatch.setattr(
        Detector, "detect", lambda self, mz, *rest: sizes.append(len(mz)) or detect(self, mz, *rest)
    )
    monkeypatch.setattr(identifier, "MAX_PEAKS", 100)
    searcher = identifier.Identifier(load_database((str(fasta),), 0.0), Method().identify)
    searcher.fragments(Scan(0, 0.0, 2, *noise(3000)), "raw")
    assert 50 < max(sizes) <= 100
