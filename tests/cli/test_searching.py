import re
import socket
from dataclasses import replace
from importlib import resources

import pytest
from lxml import etree

from scanpilot import read_run, search
from scanpilot.errors import InputError, MethodError, OutputError
from scanpilot.formats.results.tables import read_rows
from tests.builders import invoke, read_table, scanpilot, survey, write_mzml
from tests.peptides import fragment_scan, mixed_run, proteome, tryptic, write_fasta

PROTEINS = proteome()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    scans, truth = mixed_run(PROTEINS, 60)
    return write_mzml(folder / "run 1.mzML", scans), write_fasta(folder / "p.fasta", PROTEINS), truth


def accepted(path):
    return {
        int(row["spectrum_index"]): row for row in read_table(path) if float(row["peptide_q_value"]) <= 0.01
    }


def test_matches_proteins_and_percolator_input_agree(files, tmp_path):
    run, fasta, truth = files
    out, proteins, pin = (tmp_path / name for name in ("out.tsv", "proteins.tsv", "out.pin"))
    printed = invoke("search", run, "--fasta", fasta, "-o", out, "--proteins", proteins, "--pin", pin)
    rows = accepted(out)
    assert len(rows) >= 25
    assert f"{len(rows)} peptides" in printed
    by_name = {header.split()[0]: sequence for sequence, header in PROTEINS.items()}
    for index, row in rows.items():
        assert row["peptide"] == truth[index]
        assert row["peptide"] in by_name[row["proteins"]]

    groups = read_table(proteins)
    assert {group["proteins"] for group in groups} == {row["proteins"] for row in rows.values()}
    for group in groups:
        own = [row["peptide"] for row in rows.values() if row["proteins"] == group["proteins"]]
        assert (int(group["peptides"]), float(group["coverage"])) == (len(own), len("".join(own)) / 250)

    entries = read_table(pin)
    assert len({entry["SpecId"] for entry in entries}) == len(entries)
    targets = [entry["Peptide"][2:-2].replace("[15.9949]", "") for entry in entries if entry["Label"] == "1"]
    assert targets == [row["peptide"] for row in read_table(out)]


@pytest.mark.parametrize("name", ["refined.mzML", "refined.mgf"])
def test_a_refined_files_copies_are_searched_as_one_scan(run_file, files, tmp_path, name):
    _, fasta, _ = files
    refined = tmp_path / name
    invoke("refine", run_file, "-o", refined)
    recorded, written = (sum(scan.ms_level == 2 for scan in read_run(path)) for path in (run_file, refined))
    assert written > recorded
    printed = invoke("search", refined, "--fasta", fasta, "-o", tmp_path / "out.tsv")
    assert f" of {recorded:,} MS2 scans" in printed


def test_a_copy_adds_its_precursor_and_repeats_no_match(files, tmp_path):
    _, fasta, _ = files
    scans = mixed_run(PROTEINS, 60)[0]
    first, second = tryptic(PROTEINS)[-2:]
    shared = fragment_scan(60, [first, second])
    of_second = fragment_scan(60, [second]).precursor
    scans += [shared, replace(shared, index=61), replace(shared, index=62, precursor=of_second)]
    rows = search(write_mzml(tmp_path / "copies.mzML", scans), fasta=fasta)
    found = [(row["spectrum_index"], row["peptide"]) for row in rows if row["spectrum_index"] >= 60]
    assert sorted(found) == [(60, first), (60, second)]


def test_the_function_gives_the_commands_rows(files, tmp_path):
    run, fasta, _ = files
    invoke("search", run, "--fasta", fasta, "--variable", "M=0", "-o", tmp_path / "out.tsv")
    rows = search(run, fasta=fasta, variable="M=0")
    assert len(rows) >= 25
    assert rows == read_rows(tmp_path / "out.tsv")


@pytest.mark.slow
def test_mzidentml_is_valid_and_written_offline(files, tmp_path, monkeypatch):
    run, fasta, _ = files
    looked_up = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address, **_: looked_up.append(address) or [])
    changes = ("--variable", "M=Oxidation", "--variable", "n-term=42.0106")
    invoke(
        "search", run, "--fasta", fasta, *changes, "-o", tmp_path / "out.tsv", "--mzid", tmp_path / "out.mzid"
    )
    document = etree.parse(tmp_path / "out.mzid")
    schema = resources.files("psims").joinpath("validation", "xsd", "mzIdentML1.2.0.xsd")
    etree.XMLSchema(etree.fromstring(schema.read_bytes())).assertValid(document)
    sequences = {each.get("id"): each.findtext("{*}PeptideSequence") for each in document.iter("{*}Peptide")}
    written = [
        (item.getparent().get("spectrumID"), sequences[item.get("peptide_ref")])
        for item in document.iter("{*}SpectrumIdentificationItem")
    ]
    assert written == [
        (f"scan={row['scan_number']}", row["peptide"]) for row in read_table(tmp_path / "out.tsv")
    ]
    assert not looked_up


def test_one_scan_is_accepted_against_one_protein(tmp_path):
    protein = proteome(1)
    run = write_mzml(tmp_path / "run.mzML", [fragment_scan(0, tryptic(protein)[:1])])
    printed = invoke(
        "search", run, "--fasta", write_fasta(tmp_path / "p.fasta", protein), "-o", tmp_path / "out.tsv"
    )
    assert "1 peptide and 1 protein at 1% FDR" in printed


def test_decoys_in_the_database_change_nothing(files, tmp_path):
    run, fasta, _ = files
    decoys = {sequence[::-1]: f"rev_{header}" for sequence, header in PROTEINS.items()}
    invoke("search", run, "--fasta", fasta, "-o", tmp_path / "a.tsv")
    invoke(
        "search",
        run,
        "--fasta",
        write_fasta(tmp_path / "p.fasta", decoys | PROTEINS),
        "-o",
        tmp_path / "b.tsv",
    )
    assert read_table(tmp_path / "a.tsv") == read_table(tmp_path / "b.tsv")


def test_the_wrong_organism_gives_nothing_and_a_hint(files, tmp_path):
    fasta = write_fasta(tmp_path / "p.fasta", proteome(1, 30, seed=5))
    printed = invoke(
        "search", files[0], "--fasta", fasta, "-o", tmp_path / "a.tsv", "--proteins", tmp_path / "b.tsv"
    )
    assert "0 peptides" in printed
    assert "Check the organism" in printed
    assert read_table(tmp_path / "b.tsv") == []


def test_what_cannot_work_is_refused_and_nothing_is_written(files, tmp_path):
    run, fasta, _ = files
    out, small = tmp_path / "out.tsv", tmp_path / "small.toml"
    small.write_text("[search]\nmax_index_gb = 0.00015\n")
    surveys = write_mzml(tmp_path / "surveys.mzML", [survey(0)])
    for arguments, error, message in [
        ((run, "-o", out), MethodError, "pass --fasta"),
        (("unread.mzML", "--fasta", fasta, "--method", small, "-o", out), InputError, "too large"),
        ((surveys, "--fasta", fasta, "-o", out), InputError, "is an MS2 scan"),
        ((run, "--fasta", fasta, "-o", fasta, "--force"), OutputError, "exists already"),
        ((run, "--fasta", fasta, "-o", tmp_path / "out.mzid"), OutputError, "to --mzid"),
    ]:
        with pytest.raises(error, match=message):
            invoke("search", *arguments)
    assert not out.exists()


@pytest.mark.slow
def test_many_runs_give_what_each_gives_alone(files, tmp_path):
    run, fasta, _ = files
    other = tmp_path / "other.mzML"
    other.write_bytes(run.read_bytes())
    invoke("search", run, "--fasta", fasta, "-o", tmp_path / "alone.tsv")
    done = scanpilot(
        "search", run, other, "--fasta", fasta.name, "-o", tmp_path / "all", "--jobs", 2, cwd=fasta.parent
    )
    assert "2 done" in done.stdout
    for name in ("run 1", "other"):
        assert accepted(tmp_path / "all" / f"{name}.tsv").keys() == accepted(tmp_path / "alone.tsv").keys()


@pytest.mark.slow
def test_a_recorded_run_gives_more_peptides_than_comet_and_sage_together(real_data, tmp_path):
    run, fasta = real_data / "runs" / "velos_hek293_a.mzML.gz", real_data / "fasta" / "human.fasta.gz"
    invoke("search", run, "--fasta", fasta, "-o", tmp_path / "out.tsv")
    ours = {
        row["peptide"].replace("I", "L")
        for row in read_table(tmp_path / "out.tsv")
        if float(row["peptide_q_value"]) <= 0.01
    }
    theirs = {row["peptide"] for row in read_table(real_data / "identified" / "velos_hek293_a.matches.tsv")}
    assert len(ours) > len(theirs)
    assert len(ours & theirs) > 0.9 * len(theirs)


@pytest.mark.slow
def test_odd_headers_start_no_formula_and_each_spelling_is_a_peptide_of_its_own(tmp_path):
    fasta = tmp_path / "p.fasta"
    fasta.write_text(">=1+1 @SUM(A1)\x01other\x0b\nALDEFLGHYNTVK\n>+b\nAIDEFLGHYNTVK\n")
    run = write_mzml(tmp_path / "=run.mzML", [fragment_scan(0, ["ALDEFLGHYNTVK"])])
    names = {"-o": "a.tsv", "--proteins": "b.tsv", "--pin": "a.pin", "--mzid": "a.mzid"}
    invoke(
        "search",
        run,
        "--fasta",
        fasta,
        *(part for flag, name in names.items() for part in (flag, tmp_path / name)),
    )
    cells = re.split("[\t\n]", "".join((tmp_path / name).read_text() for name in ("a.tsv", "b.tsv", "a.pin")))
    assert {"'=1+1;+b", "'@SUM(A1) other", "'=run_1_2_1", "'+b"} <= set(cells)
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
    document = etree.parse(tmp_path / "a.mzid")
    sequences = {each.get("id"): each.findtext("{*}PeptideSequence") for each in document.iter("{*}Peptide")}
    evidence = {
        each.get("dBSequence_ref")[-1]: sequences[each.get("peptide_ref")]
        for each in document.iter("{*}PeptideEvidence")
    }
    assert evidence == {"0": "ALDEFLGHYNTVK", "1": "AIDEFLGHYNTVK"}
