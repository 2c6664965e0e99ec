import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from scanpilot import Precursor, Scan
from tests.builders import noise, one_peptide, read_table, spectrum, write_mzml
from tests.peptides import proteome, write_fasta

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compiled")]


@pytest.fixture
def printed_by(monkeypatch, capsys, tmp_path):
    def run(name, source):
        monkeypatch.setattr(sys, "argv", [name, str(source), str(tmp_path / "results")])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_each_example_has_its_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_heavy_first(printed_by, run_file):
    assert re.fullmatch(
        r"[1-9]\d+ requests, with a median mass of \d{4} Da\n", printed_by("heavy_first", run_file)
    )


def test_crosslinks(printed_by, tmp_path):
    doublets = np.array([620.31, 620.31 + 15.98604, 980.5, 980.5 + 31.97207]), np.array([5e6, 4e6, 3e6, 2e6])
    precursor = Precursor(800.4, 4, activation="CID")
    scans = [
        one_peptide(0),
        Scan(1, 0.1, 2, *spectrum(doublets, noise()), precursor=precursor),
        Scan(2, 0.2, 2, *spectrum(noise(10)), precursor=precursor),
    ]
    assert printed_by("crosslinks", write_mzml(tmp_path / "run.mzML", scans)).startswith(
        "2 MS3 requests for 1 "
    )
    assert len([row for row in read_table(tmp_path / "results/decisions.tsv") if row["trigger"]]) == 2


def test_phosphosites(printed_by, tmp_path):
    fasta = write_fasta(tmp_path / "proteins.fasta", proteome())
    assert int(printed_by("phosphosites", fasta).split()[0]) >= 5
