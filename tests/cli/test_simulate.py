import json

from tests.builders import PEPTIDES, read_table, scanpilot


def test_the_demo_accounts_for_every_request(tmp_path, compiled):
    assert "peptides identifiable" in scanpilot("demo", "--out", tmp_path).stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (
        summary["outcomes"]["acquired"]
        == summary["truth"]["ms2_scans"]
        == len(read_table(tmp_path / "truth.tsv"))
    )
    assert sum(summary["outcomes"].values()) == summary["decisions"]
    assert "unknown" not in summary["outcomes"]
    assert summary["truth"]["identified_peptides"] > 200
    depth = summary["truth"]["depth_by_abundance"]
    assert depth == sorted(depth, reverse=True)


def test_a_fasta_is_digested_at_a_pace(tmp_path, compiled):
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


def test_compare(tmp_path, compiled):
    printed = scanpilot("compare", "topn", "bottom-up", "--minutes", 1, "--out", tmp_path).stdout
    topn, smart = (int(row["identified_peptides"]) for row in read_table(tmp_path / "comparison.tsv"))
    assert f"{smart / topn:.2f}x" in printed
    assert smart > topn
