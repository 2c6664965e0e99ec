import json

import numpy as np
import pytest

from scanpilot import ScanpilotError, read_run, simulate
from scanpilot.cli.driving import print_comparison
from scanpilot.formats.method_file import load_method
from scanpilot.formats.proteins.fasta import read_fasta
from scanpilot.journal.reader import Journal
from scanpilot.simulator.samples.chemistry import random_protein, random_proteome
from scanpilot.workflows.runs.compare import COLUMNS
from scanpilot.workflows.runs.simulate import Experiment, label_mismatch
from tests.builders import PEPTIDES, invoke, mass_of, read_table, scanpilot


def test_the_demo_accounts_for_every_request(tmp_path, compiled):
    assert "times the peptides of top-N" in scanpilot("demo", "--out", tmp_path).stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    truth, rows = summary["truth"], read_table(tmp_path / "truth.tsv")
    assert (
        summary["outcomes"]["acquired"]
        == truth["requested_scans"]
        == sum(bool(row["request_id"]) for row in rows)
    )
    assert truth["ms2_scans"] == len(rows) > truth["requested_scans"]
    assert truth["median_age_s"] < truth["survey_period_s"]
    assert sum(summary["outcomes"].values()) == summary["decisions"]
    assert "unknown" not in summary["outcomes"]
    assert summary["truth"]["identified_peptides"] > 200
    depth = summary["truth"]["depth_by_abundance"]
    assert depth == sorted(depth, reverse=True)


@pytest.mark.slow
def test_a_run_is_left_as_mzml_with_its_proteins(tmp_path, compiled):
    (tmp_path / "proteins.fasta").write_text("mine")
    with pytest.raises(ScanpilotError, match=r"proteins\.fasta.*--force"):
        simulate(out=tmp_path, minutes=0.1, mzml=True)
    simulate(out=tmp_path, minutes=0.1, mzml=True, force=True)
    with Journal(tmp_path) as journal:
        sent = [scan for _, scan in journal.scans()]
    saved = list(read_run(tmp_path / "run.mzML"))
    assert [scan.ms_level for scan in saved] == [scan.ms_level for scan in sent]
    for ours, theirs in zip(saved, sent, strict=True):
        assert ours.rt_s == pytest.approx(theirs.rt_s)
        if not ours.is_survey:
            assert ours.precursor.isolation_mz == pytest.approx(theirs.precursor.isolation_mz)
    np.testing.assert_allclose(saved[0].mz, sent[0].mz, rtol=1e-7)
    proteins = "\n".join(each.sequence for each in read_fasta(tmp_path / "proteins.fasta"))
    found = {row["sequence"] for row in read_table(tmp_path / "truth.tsv") if row["identified"] == "True"}
    assert found
    assert all(sequence in proteins for sequence in found)


@pytest.mark.slow
def test_a_fasta_is_digested_at_a_set_speed(tmp_path, compiled):
    (tmp_path / "one.fasta").write_text(f">protein\n{''.join(PEPTIDES[:5])}\n")
    scanpilot(
        "simulate",
        "--fasta",
        tmp_path / "one.fasta",
        "--minutes",
        0.3,
        "--speed",
        20,
        "--seed",
        1,
        "--out",
        tmp_path,
    )
    found = {row["sequence"] for row in read_table(tmp_path / "truth.tsv") if row["identified"] == "True"}
    assert found
    assert all(sequence in "".join(PEPTIDES) for sequence in found)


@pytest.mark.slow
def test_ms3_scans_and_a_lists_account_reach_the_results(tmp_path):
    (tmp_path / "one.fasta").write_text(f">protein\n{''.join(PEPTIDES[:5])}\n")
    (tmp_path / "list.csv").write_text(f"mass,name\n{mass_of(PEPTIDES[0])},present\n2999.5,absent\n")
    (tmp_path / "method.toml").write_text('[lists]\ninclude = "list.csv"\n[ms3]\ntrigger = "every"\n')
    sample = ("--fasta", tmp_path / "one.fasta", "--minutes", 0.5, "--seed", 1, "--survey-period", 0.8)
    out = tmp_path / "out"
    assert "1 acquired, 1 never seen" in invoke(
        "simulate", *sample, "--method", tmp_path / "method.toml", "--out", out
    )
    assert [row["status"] for row in read_table(out / "targets.tsv")] == ["acquired", "never_seen"]
    assert "it is on the inclusion list" in invoke("explain", out, "--target", "Present")
    decisions = read_table(out / "decisions.tsv")
    assert {(row["kind"], bool(row["notches_mz"])) for row in decisions} == {("ms2", False), ("ms3", True)}
    assert {row["polarity"] for row in decisions} == {"1"}
    ms3_requests = sum(row["kind"] == "ms3" for row in decisions)
    assert json.loads((out / "summary.json").read_text())["ms3_requests"] == ms3_requests
    assert "MS3 requests" in (out / "report.html").read_text("utf-8")
    assert f"All {len(decisions):,} decisions" in invoke("verify", out)


@pytest.mark.slow
def test_compare(tmp_path, compiled):
    printed = scanpilot("compare", "topn", "bottom-up", "--minutes", 1, "--out", tmp_path).stdout
    topn, smart = (int(row["identified_peptides"]) for row in read_table(tmp_path / "comparison.tsv"))
    assert f"{smart / topn:.2f}x" in printed
    assert smart > topn


@pytest.mark.slow
def test_an_ion_trap_gets_a_zoom_scan_and_a_charge_for_each_choice(tmp_path):
    invoke("simulate", "--ion-trap", "--lock-step", "--minutes", 0.5, "--out", tmp_path)
    decisions = read_table(tmp_path / "decisions.tsv")
    assert [row["kind"] for row in decisions[:4]] == ["zoom", "ms2", "zoom", "ms2"]
    assert {row["source"] for row in read_table(tmp_path / "annotations.tsv")} == {"zoom", "cid"}
    precursors = [row["precursor"] for row in read_table(tmp_path / "truth.tsv") if row["sequence"]]
    assert precursors.count("right") > 0.6 * len(precursors)


@pytest.mark.slow
def test_proteins_are_identified_live_and_the_run_verifies(tmp_path):
    random = np.random.default_rng(0)
    fasta = tmp_path / "proteins.fasta"
    fasta.write_text("".join(f">p{at}\n{random_protein(random)[:100]}\n" for at in range(60)))
    (tmp_path / "method.toml").write_text('preset = "top-down"\n[identify]\nfasta = ["proteins.fasta"]\n')
    sample = ("--sample", "proteins", "--fasta", fasta, "--minutes", 0.7)
    printed = invoke("simulate", *sample, "--method", tmp_path / "method.toml", "--out", tmp_path / "out")
    assert "simulated proteoforms identified" in printed
    assert "peptide" not in printed
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "distinct proteoforms" in page
    invoke("simulate", *sample, "--out", tmp_path / "unnamed")
    hint = "The method has no <code>fasta</code>"
    assert hint not in page
    assert hint in (tmp_path / "unnamed/report.html").read_text("utf-8")
    annotations = read_table(tmp_path / "out/annotations.tsv")
    assert len({row["protein"] for row in annotations if row["accepted"] == "True"}) >= 5
    assert "came out the same" in invoke("verify", tmp_path / "out")


@pytest.mark.slow
def test_a_method_whose_plug_in_failed_is_given_no_gain(tmp_path):
    (tmp_path / "broken.py").write_text("def score(candidates):\n    raise ValueError('broken')\n")
    (tmp_path / "broken.toml").write_text('[selection]\nstrategy = "broken.py:score"\n')
    out = tmp_path / "out"
    printed = invoke("compare", "topn", tmp_path / "broken.toml", "--minutes", 0.2, "--out", out)
    assert [int(row["faults"]) > 0 for row in read_table(out / "comparison.tsv")] == [False, True]
    assert printed.split("over the first")[1].split()[:2] == ["1.00x", "void"]
    assert "2-broken had faults" in printed


def test_a_comparison_shows_the_spread_over_seeds(tmp_path, capsys):
    counts = {("a", 0): 100, ("a", 1): 200, ("b", 0): 150, ("b", 1): 180}
    rows = [
        dict.fromkeys(COLUMNS, 0) | {"method": method, "seed": seed, "identified_peptides": count}
        for (method, seed), count in counts.items()
    ]
    print_comparison(rows, tmp_path)
    _, gain, spread, *_ = capsys.readouterr().out.splitlines()
    assert gain.endswith("1.10x")
    assert spread.endswith("0.90x to 1.50x")


@pytest.mark.slow
def test_a_labelled_sample_is_quantified_by_ms3_scans_of_what_was_identified(tmp_path):
    proteins = random_proteome(40_000, np.random.default_rng(1))
    (tmp_path / "sample.fasta").write_text("".join(f">p{at}\n{each}\n" for at, each in enumerate(proteins)))
    results = simulate(out=tmp_path / "out", sample="tmt", fasta=tmp_path / "sample.fasta", minutes=0.7)
    truth = results.summary["truth"]
    assert truth["ms2_scans"] > truth["ms3_scans"] >= truth["quantifying_scans"] > 15
    assert truth["quantified_proteins"] > 10
    assert truth["median_ratio_error"] < 0.3


def test_a_search_for_another_label_than_the_samples_is_noticed():
    tmt = load_method("tmt").searching(["p.fasta"])
    assert "--sample tmt" in label_mismatch(Experiment(), tmt)
    assert "K=TMT6plex" in label_mismatch(Experiment(recipe="tmt"), tmt.searching(fixed=["K=TMTpro"]))
    assert not label_mismatch(Experiment(recipe="tmt"), tmt.searching(fixed=["K=TMT6plex"]))
    assert not label_mismatch(Experiment(), load_method(None).searching(["p.fasta"]))


@pytest.mark.slow
def test_a_labelled_run_says_what_it_quantified(tmp_path):
    (tmp_path / "one.fasta").write_text(f">protein\n{''.join(PEPTIDES[:5])}\n")
    sample = ("--sample", "tmt", "--fasta", tmp_path / "one.fasta", "--minutes", 0.5)
    printed = invoke("simulate", *sample, "--out", tmp_path / "out")
    for words in ("of them for MS3 scans", "Quantified  1 protein,", "0 false peptides"):
        assert words in printed
    assert "Proteins quantified" in (tmp_path / "out" / "report.html").read_text("utf-8")
