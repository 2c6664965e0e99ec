"""Other programs, the real ones, read what scanpilot writes."""

import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from pyteomics import mgf, mzid, mzml

from scanpilot import Precursor, read_run
from scanpilot.formats.vocabulary import bundled_vocabularies
from tests.builders import invoke, mzml_text, peptide_ion, read_table, survey
from tests.peptides import fragment_scan, proteome, tryptic, write_fasta

pytestmark = pytest.mark.slow

PROTEINS = proteome()
CYCLES = 6
# Each takes a spectrum's number in the run, its level, its cycle, and its index.
IDS = {
    "thermo": "controllerType=0 controllerNumber=1 scan={0}",
    "plain": "scan={0}",
    "waters": "function={1} process=0 scan={2}",
    "timstof": "merged={0} frame={0} scanStart=341 scanEnd=359",
    "timstof scans": "frame={0} scan=17",
    "sciex": "sample=1 period=1 cycle={2} experiment={1}",
    "agilent": "scanId={0}",
    "openms": "spectrum={0}",
    "from zero": "frame={0} scan={3}",
    "huge": "scan=3000000{0}",
    "peak list": "index={0}",
}


def coisolated_pairs():
    by_mz = sorted((peptide_ion(each, 2)[0][0], each) for each in tryptic(PROTEINS))
    pairs = [
        (a, b)
        for (low, a), (high, b) in zip(by_mz[::2], by_mz[1::2], strict=False)
        if 0.04 < high - low < 0.46
    ]
    return pairs[:CYCLES]


def write_run(path, style):
    """Each MS2 scan holds two peptides, so that its refined spectrum gets a copy."""
    scans, ids = [], []
    for cycle, pair in enumerate(coisolated_pairs()):
        scans.append(survey(2 * cycle, *(peptide_ion(each, 2) for each in pair)))
        scan = fragment_scan(2 * cycle + 1, pair, seen=1)
        precursor = Precursor(scan.precursor.mz, 2, scan.precursor.mz + 0.5, 2.0, "HCD")
        scans.append(replace(scan, rt_s=scans[-1].rt_s + 0.1, precursor=precursor))
        ids += [
            IDS[style].format(100 + 2 * cycle + level, level, cycle + 1, 2 * cycle + level - 1)
            for level in (1, 2)
        ]
    each_id = iter(ids)
    path.write_text(re.sub(r'id="scan=\d+"', lambda _: f'id="{next(each_id)}"', mzml_text(scans)))
    return path


@pytest.fixture
def fasta(tmp_path):
    return write_fasta(tmp_path / "p.fasta", PROTEINS)


@pytest.mark.skipif(not shutil.which("comet-ms"), reason="needs Debian's comet-ms")
@pytest.mark.parametrize("style", IDS)
def test_comet_searches_every_spectrum_of_a_refined_file(tmp_path, fasta, style):
    source = write_run(tmp_path / "run.mzML", style)
    invoke("refine", source, "-o", tmp_path / "refined.mzML")
    subprocess.run(["comet-ms", "-p"], cwd=tmp_path, capture_output=True, check=False)
    params = (tmp_path / "comet.params.new").read_text()
    for key, value in {
        "output_txtfile": 1,
        "num_output_lines": 1,
        "isotope_error": 0,
        "num_threads": 1,
    }.items():
        params = re.sub(rf"(?m)^{key} =.*", f"{key} = {value}", params)
    (tmp_path / "comet.params").write_text(params)
    subprocess.run(["comet-ms", f"-D{fasta}", "refined.mzML"], cwd=tmp_path, capture_output=True, check=True)
    rows = list(csv.DictReader((tmp_path / "refined.txt").read_text().splitlines()[1:], delimiter="\t"))
    refined = list(read_run(tmp_path / "refined.mzML"))
    assert len({row["scan"] for row in rows}) == sum(scan.ms_level == 2 for scan in refined) == 2 * CYCLES
    assert {row["plain_peptide"] for row in rows} == {each for pair in coisolated_pairs() for each in pair}
    for before, after in zip(
        read_run(source), (each for at, each in enumerate(refined) if at % 3 < 2), strict=True
    ):
        assert after.native_id.endswith(before.native_id)


@pytest.mark.parametrize("style", [*IDS, "mgf"])
def test_pyteomics_finds_each_matchs_spectrum_by_its_id(tmp_path, fasta, style):
    run, vocabulary = (
        tmp_path / "refined.mzML",
        bundled_vocabularies().load("http://purl.obolibrary.org/obo/ms/psi-ms.obo"),
    )
    if style == "mgf":
        run = run.with_suffix(".mgf")
    invoke("refine", write_run(tmp_path / "run.mzML", "plain" if style == "mgf" else style), "-o", run)
    invoke("search", run, "--fasta", fasta, "-o", tmp_path / "out.tsv", "--mzid", tmp_path / "out.mzid")
    scans = {scan.index: scan for scan in read_run(run)}
    searched = [
        scans[at] for at in sorted({int(row["spectrum_index"]) for row in read_table(tmp_path / "out.tsv")})
    ]
    with (
        mzid.MzIdentML(str(tmp_path / "out.mzid"), cv=vocabulary) as results,
        mgf.IndexedMGF(str(run)) if style == "mgf" else mzml.MzML(str(run), cv=vocabulary) as spectra,
    ):
        for result, scan in zip(results, searched, strict=True):
            key = result["spectrumID"]
            spectrum = spectra[int(key.removeprefix("index="))] if style == "mgf" else spectra.get_by_id(key)
            assert np.array_equal(spectrum["m/z array"], scan.mz)
            assert (result["scan start time"], int(result["peak list scans"])) == (scan.rt_s, scan.number)
    assert len(searched) == CYCLES
    assert "unknown modification" not in (tmp_path / "out.mzid").read_text()


READ_PIN = """
import json, sys
import mokapot
from psm_utils.io import read_file

table = mokapot.read_pin(sys.argv[1], charge_column="Charge").data
psms = read_file(sys.argv[1], filetype="percolator")
print(json.dumps([
    table[table.Label][["ScanNr", "Charge"]].values.tolist(),
    [[int(psm.spectrum_id.split("_")[-3]), psm.get_precursor_charge()] for psm in psms if not psm.is_decoy],
]))
"""


@pytest.mark.skipif(
    not os.environ.get("RESCORERS_PYTHON"), reason="needs a Python with mokapot and psm-utils"
)
def test_mokapot_and_psm_utils_read_scan_and_charge(tmp_path, fasta):
    peptides = tryptic(PROTEINS)[:40] + tryptic(proteome(seed=3))[:200]
    scans = [fragment_scan(at, [each], 2 + at % 2) for at, each in enumerate(peptides)]
    (tmp_path / "run.mzML").write_text(re.sub(r'id="scan=(\d+)"', r'id="scan=\g<1>00"', mzml_text(scans)))
    invoke(
        "search",
        tmp_path / "run.mzML",
        "--fasta",
        fasta,
        "-o",
        tmp_path / "a.tsv",
        "--pin",
        tmp_path / "a.pin",
    )
    command = [os.environ["RESCORERS_PYTHON"], "-c", READ_PIN, tmp_path / "a.pin"]
    read = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    expected = [[int(row["scan_number"]), int(row["charge"])] for row in read_table(tmp_path / "a.tsv")]
    assert expected[:2] == [[100, 2], [200, 3]]
    assert read == [expected, expected]
