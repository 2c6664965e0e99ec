from dataclasses import replace

import numpy as np
import pytest

from scanpilot.request import Stage, Window
from scanpilot.simulator.quantification import quantify
from scanpilot.simulator.samples.labels import TMT10
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.fragments import Fragments, fragments_of
from scanpilot.simulator.virtual.instrument import ReporterScan
from scanpilot.simulator.virtual.isolation import products_of
from tests.builders import mass_of

PEPTIDES = ("AGLDEVSR", "SEKPLTDAFR")
FIRST_STAGE = Stage((Window(600.0, 0.7),), "CID", (35.0,))


@pytest.fixture(scope="module")
def sample():
    """The first peptide's protein rises eightfold, and the second's stays flat."""
    made = make_sample(RECIPES["tmt"], 10, 1, PEPTIDES)
    return replace(made, protein_ratio=np.array([8.0, 1.0]))


def ion_of(sample, peptide):
    return int(np.flatnonzero(sample.ion_molecule == sample.sequences.index(peptide))[0])


def reporters(sample, fragments, *notches_mz):
    ions = np.array([ion_of(sample, peptide) for peptide in PEPTIDES])
    stages = [FIRST_STAGE]
    if notches_mz:
        stages.append(Stage(tuple(Window(mz, 2.0) for mz in notches_mz), "HCD", (55.0,)))
    products = products_of(sample, ions, np.array([1e4, 1e4]), fragments, stages)
    return products.flux[np.isin(products.mz, TMT10.reporters_mz)]


def ratio(charges):
    return charges[TMT10.is_treated].sum() / charges[~TMT10.is_treated].sum()


def test_the_label_sits_on_n_termini_and_lysines(sample):
    for peptide, count in zip(PEPTIDES, (1, 2), strict=True):
        mass = sample.mass[sample.sequences.index(peptide)]
        assert mass == pytest.approx(mass_of(peptide) + count * 229.162932, abs=1e-4)
    fragments = fragments_of(sample, ion_of(sample, "AGLDEVSR"), "CID")
    y2_mz, b2_mz = 262.15098, 358.22879
    assert fragments.is_labelled[np.abs(fragments.mz - y2_mz) < 1e-3].tolist() == [False]
    assert fragments.is_labelled[np.abs(fragments.mz - b2_mz) < 1e-3].tolist() == [True]


def test_reporters_come_from_labelled_fragments_in_the_notches_whoever_they_belong_to(sample):
    shares = np.full(2, 0.2)
    changing = Fragments(np.array([500.0, 700.0]), shares, np.array([True, False]))
    flat = Fragments(np.array([800.0, 900.0]), shares, np.array([True, False]))
    both = [changing, flat]
    assert ratio(reporters(sample, both, 500.0)) == pytest.approx(8)
    assert ratio(reporters(sample, both, 500.0, 900.0)) == pytest.approx(8)
    assert reporters(sample, both, 700.0, 900.0).sum() < 1e-6
    mixed = (8 / 9 + 1 / 2) / (1 / 9 + 1 / 2)
    assert ratio(reporters(sample, both, 500.0, 800.0)) == pytest.approx(mixed)
    assert ratio(reporters(sample, both)) == pytest.approx(mixed)


def test_compression_is_the_share_of_the_log_ratio_that_is_lost(sample):
    changing, flat = (sample.sequences.index(peptide) for peptide in PEPTIDES)

    def ms3(parent, measured_ratio, charges):
        return ReporterScan(
            3, parent, None, TMT10.reporters_mz, charges * TMT10.channel_shares(measured_ratio)
        )

    strong, too_weak, unidentified = ms3(1, 4, 1e4), ms3(2, 1, 50), ms3(3, 1, 1e4)
    figures = quantify(sample, TMT10, [strong, too_weak, unidentified], {1: [changing], 2: [flat]})
    assert (figures["ms3_scans"], figures["quantifying_scans"], figures["quantified_proteins"]) == (3, 1, 1)
    assert figures["ratio_compression"] == pytest.approx(1 / 3, abs=1e-3)
