import numpy as np
import pytest
from pyteomics.mass import fast_mass

from scanpilot import Precursor, Scan
from scanpilot.method import Method
from scanpilot.report.accounts.identified import Identification, new_proteins, proteoforms
from scanpilot.report.fragments import PeptideMasses
from scanpilot.report.plots.figures import legible_labels

LABEL_DA, OXYGEN_DA = 229.162932, 15.994915
LABELLED = Method().changed(search={"fixed": [f"n-term={LABEL_DA}"], "variable": [f"M={OXYGEN_DA}"]})
PROFORMA = f"[+{LABEL_DA}]-PEM[+{OXYGEN_DA}]TIDER"


@pytest.mark.parametrize("isotope_da", [0.0, 1.0029, -1.0029])
def test_a_mass_error_counts_the_modifications_and_no_wrong_isotope(isotope_da):
    mass = fast_mass("PEMTIDER") + LABEL_DA + OXYGEN_DA
    error_ppm = PeptideMasses(LABELLED).error_ppm(PROFORMA, mass * (1 + 3e-6) + isotope_da)
    assert error_ppm == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(
    ("activation", "analyzer", "off_mz", "labels"),
    [
        ("HCD", "orbitrap", 0.0, {"b3", "y2", "y6++"}),
        ("HCD", "orbitrap", 0.2, set()),
        ("CID", "ion_trap", 0.2, {"b3", "y2", "y6++"}),
        ("ETD", "orbitrap", 0.0, {"c2"}),
    ],
)
def test_fragments_are_labelled_as_the_activation_and_the_analyzer_allow(
    activation, analyzer, off_mz, labels
):
    mz = {
        "b3": fast_mass("PEM", ion_type="b", charge=1) + LABEL_DA + OXYGEN_DA,
        "y2": fast_mass("ER", ion_type="y", charge=1),
        "y6++": fast_mass("MTIDER", ion_type="y", charge=2) + OXYGEN_DA / 2,
        "c2": fast_mass("PE", ion_type="c", charge=1) + LABEL_DA,
    }
    peaks = np.sort(list(mz.values())) + off_mz
    scan = Scan(0, 0.0, 2, peaks, np.ones(4), analyzer=analyzer, precursor=Precursor(activation=activation))
    spectrum = PeptideMasses(LABELLED).annotate(scan, PROFORMA, 3)
    found = {label: spectrum.mz[peak] for peak, label in spectrum.labels.items()}
    assert found == {label: pytest.approx(mz[label] + off_mz) for label in labels}


def intact(proforma, charge, proteins=("P1",)):
    return Identification(
        0, True, False, proteins[0], proforma, list(proteins), 9000.0, charge, 0.0, rt_s=1.0
    )


def test_a_shift_that_is_measured_twice_is_one_proteoform():
    forms = proteoforms([intact("AK", 9), intact("A[+79.96]K", 9), intact("A[+79.98]K", 11)])
    assert [(form.spectra, form.charges) for form in forms] == [(2, [9, 11]), (1, [9])]


def test_a_match_that_a_known_protein_explains_adds_none():
    matches = [intact("", 2, proteins) for proteins in (["A"], ["B", "A"], ["C", "B"])]
    assert [protein for protein, _ in new_proteins(matches)] == ["A", "C"]


def test_a_label_gives_way_to_a_taller_peaks_beside_it():
    mz, percent = np.array([[200, 500, 505, 510, 1200], [10, 10, 12, 60, 10]], float)
    assert sorted(legible_labels(mz, percent, dict.fromkeys(range(5), "y4"))) == [0, 2, 3, 4]
