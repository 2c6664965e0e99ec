import csv
import gzip
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from scanpilot import Scan
from scanpilot.formats.hardklor.config import Job
from scanpilot.method import Method
from scanpilot.workflows.files.detect import detections
from tests.builders import PEPTIDES, invoke, one_peptide, peptide_ion, read_table, write_mzml


def test_lock_mass_scans_are_left_out():
    run = SimpleNamespace(each=lambda _: [one_peptide(0), one_peptide(1, calibration=True), one_peptide(2)])
    found = detections(run, Job(source=Path(), output=Path(), method=Method()))
    assert [each.scan.index for each in found] == [0, 2]


def test_a_features_intensity_counts_the_isotopes_under_the_noise_too(tmp_path):
    mz, height = peptide_ion(PEPTIDES[5], 2)
    run = write_mzml(tmp_path / "run.mzML", [Scan(0, float(at), 1, mz[:3], height[:3]) for at in range(4)])
    invoke("detect", run, "-o", tmp_path / "out.tsv", "--features", tmp_path / "features.txt")
    (feature,) = read_table(tmp_path / "features.txt")
    assert float(feature["Best Intensity"]) == pytest.approx(height.sum(), rel=0.05)
    assert float(feature["Summed Intensity"]) == pytest.approx(4 * height.sum(), rel=0.05)


@pytest.mark.slow
def test_features_agree_with_kroniks(real_data, tmp_path):
    invoke(
        "detect", real_data / "runs/bsa1.mzML.gz", "-o", tmp_path / "x.hk", "--features", tmp_path / "x.txt"
    )
    with gzip.open(real_data / "hardklor/bsa1.v2.kronik.txt.gz", "rt") as file:
        theirs = list(csv.DictReader(file, delimiter="\t"))

    def by_apex(rows):
        return {
            (
                row["Charge"],
                *(round(float(row[name]), 2) for name in ("Monoisotopic Mass", "Best RTime")),
            ): row
            for row in rows
        }

    ours, theirs = by_apex(read_table(tmp_path / "x.txt")), by_apex(theirs)
    shared = ours.keys() & theirs.keys()
    assert len(shared) > 800
    for name in ("Best Intensity", "Summed Intensity", "Num of Scans", "Base Isotope Peak", "First RTime"):
        ratios = [float(ours[key][name]) / float(theirs[key][name]) for key in shared]
        assert np.nanmedian(ratios) == pytest.approx(1, abs=0.05), name
