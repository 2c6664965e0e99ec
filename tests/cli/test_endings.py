import csv
import gzip
import os

import pytest

from scanpilot.errors import OutputError
from tests.builders import invoke, one_peptide, read_table, write_mzml


@pytest.mark.parametrize(
    "arguments",
    [
        "detect -o x.parquet",
        "detect -o x.mzML.gz",
        "detect -o x.tsv --features x.featureXML",
        "refine -o x.mzXML",
        "refine -o x.tsv.zip",
        "charge --from cid -o x.MGF",
        "train --from cid -o x.pkl",
        "search -o x.pep.xml",
        "search -o x.tsv --proteins x.xlsx",
        "search -o x.tsv --pin x.mzid",
        "search -o x.tsv --mzid x.mzTab",
        "identify --fasta p.fasta -o x.json",
        "identify --fasta p.fasta -o x.tsv --roc x.png",
    ],
)
def test_a_name_that_promises_another_format_is_refused_at_once(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.fasta").write_text(">p\nLVNELTEFAKHLVDEPQNLIK\n")
    with pytest.raises(OutputError, match="cannot be written as"):
        invoke(*arguments.split(), "unread.mzML")
    assert not list(tmp_path.glob("x*"))


def test_one_run_may_go_into_a_folder_as_many_do(tmp_path):
    run = write_mzml(tmp_path / "run.mzML", [one_peptide(0)])
    (tmp_path / "out.v2").mkdir()
    invoke("detect", run, "-o", tmp_path / "out.v2")
    assert len(read_table(tmp_path / "out.v2" / "run.tsv")) == 1


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
@pytest.mark.parametrize(("name", "kind"), [("-", "a stream"), ("pipe", "a stream"), ("x.hk", "a folder")])
def test_only_a_file_is_replaced(tmp_path, monkeypatch, name, kind):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    (tmp_path / "x.hk").mkdir()
    with pytest.raises(OutputError, match=f"{name} is {kind}"):
        invoke("detect", write_mzml(tmp_path / "run.mzML", [one_peptide(0)]), "-o", name, "--force")
    assert (tmp_path / "pipe").is_fifo()


def test_csv_and_gzip_are_written_and_other_names_get_the_table(tmp_path):
    run = write_mzml(tmp_path / "run.mzML", [one_peptide(0), one_peptide(1)])
    for name in ("x.envelopes", "x.CSV.gz"):
        invoke("detect", run, "-o", tmp_path / name)
    rows = read_table(tmp_path / "x.envelopes")
    assert {(row["scan_number"], row["polarity"]) for row in rows} == {("1", "1"), ("2", "1")}
    with gzip.open(tmp_path / "x.CSV.gz", "rt", encoding="utf-8") as file:
        assert list(csv.DictReader(file)) == rows
