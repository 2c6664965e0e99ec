from dataclasses import replace

import pytest

from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.scoring import judge, score
from scanpilot.simulator.virtual.instrument import VirtualInstrument, usual_timing
from scanpilot.workflows.runs.truth import LEAST_RESIDUES, database_of, truth_of


@pytest.fixture(scope="module")
def instrument():
    """It has run its own method alone."""
    sample = make_sample(RECIPES["dense"], 20, 2)
    instrument = VirtualInstrument(sample, 2, usual_timing(sample))
    while instrument.rt_s < 20:
        instrument.acquire()
    return instrument


def test_as_many_scans_are_identified_as_in_real_runs_and_few_falsely(instrument):
    judgements, truth = truth_of(instrument)
    assert 0.3 < truth["identifying_scans"] / truth["ms2_scans"] < 0.93
    assert truth["scans_with_several_peptides"] > 10
    assert truth["false_peptides"] < 0.03 * truth["identified_peptides"]
    assert all(
        row.identified == (row.sequence in row.peptides.split(";")) for row in judgements if row.sequence
    )


def test_it_is_the_spectra_that_are_judged(instrument):
    shifted = [scan if scan.is_survey else replace(scan, mz=scan.mz + 3.3) for scan in instrument.scans]
    assert truth_of(instrument, scans=shifted).summary["identified_peptides"] < 5


def test_a_peptide_that_was_not_isolated_is_false(instrument):
    sample, isolation = instrument.sample, instrument.isolations[0]
    present = judge(sample, isolation, found=[]).sequence
    verdict = judge(sample, isolation, found=[present.replace("L", "I"), "WWWWWWWK"])
    assert (verdict.identified, verdict.peptides, verdict.false_peptides) == (True, present, "WWWWWWWK")
    truth = score(sample, [verdict])
    assert (truth["identified_peptides"], truth["false_peptides"]) == (1, 1)


def test_a_small_database_is_padded(instrument):
    database = database_of(instrument.sample)
    assert sum(map(len, database)) == LEAST_RESIDUES
    assert database.keys() > set(instrument.sample.proteins)
