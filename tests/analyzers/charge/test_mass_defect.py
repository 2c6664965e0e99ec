import numpy as np
import pytest

from scanpilot import Precursor, Scan
from scanpilot.analyzers.charge.mass_defect import likelihood_ratios, precursors_are_exact
from scanpilot.scan import PROTON_DA
from scanpilot.simulator.samples import chemistry
from scanpilot.simulator.virtual import ion_trap
from tests.builders import mass_of


def scans_of(precursor_mzs):
    return [Scan(0, 0.0, 2, np.empty(0), np.empty(0), precursor=Precursor(mz)) for mz in precursor_mzs]


def exact_mzs(count, random):
    mzs = []
    for charge in random.integers(2, 4, count):
        residues = [chemistry.RESIDUE_MASSES[each] for each in ion_trap.random_peptide(charge, random)]
        mzs.append((sum(residues) + 18.0106) / charge + PROTON_DA)
    return np.array(mzs)


def test_a_3_plus_ion_is_no_peptide_as_2_plus():
    _, as_2, as_3, *_ = likelihood_ratios(mass_of("HLVDEPQNLIK") / 3 + PROTON_DA)
    assert as_3 > 1 > 0.3 > as_2


def test_on_average_a_random_mz_is_no_evidence():
    ratios = [likelihood_ratios(mz) for mz in np.arange(700, 702.001, 0.002)]
    assert np.mean(ratios, axis=0) == pytest.approx(1, abs=0.01)


def test_exact_precursors_are_told_from_an_ion_traps():
    random = np.random.default_rng(0)
    exact = exact_mzs(60, random)
    assert precursors_are_exact(scans_of(exact))
    assert not precursors_are_exact(scans_of(exact + random.normal(0.1, 0.25, len(exact))))
    assert not precursors_are_exact(scans_of(np.repeat(exact[:2], 50)))
    assert not precursors_are_exact(scans_of([None, 0.0, np.nan, np.inf]))
