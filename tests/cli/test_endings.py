import csv
import gzip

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


def test_csv_and_gzip_are_written_and_other_names_get_the_table(tmp_path):
    run = write_mzml(tmp_path / "run.mzML", [one_peptide(0), one_peptide(1)])
    for name in ("x.envelopes", "x.CSV.gz"):
        invoke("detect", run, "-o", tmp_path / name)
    rows = read_table(tmp_path / "x.envelopes")
    assert {(row["scan_number"], row["polarity"]) for row in rows} == {("1", "1"), ("2", "1")}
    with gzip.open(tmp_path / "x.CSV.gz", "rt", encoding="utf-8") as file:
        assert list(csv.DictReader(file)) == rows
