import numpy as np
import pytest

from scanpilot import Detector, Scan, ScanpilotError, read_run
from scanpilot.analyzers.envelopes.detector import DecoyDetector
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.topdown.tact import Tact
from scanpilot.formats.method_file import load_method
from scanpilot.method import PeakSettings
from scanpilot.request import Annotation
from scanpilot.scan import PROTON_DA
from scanpilot.selection.engine import Engine
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from tests.builders import ion, noise, read_table, spectrum, survey

UBIQUITIN, MYOGLOBIN = ("C378H629N105O118S1", 8559.617), ("C769H1212N210O218S2", 16940.965)


def ladder(formula, charges):
    return [ion(formula, z, 1e6 / (1 + abs(z - np.mean(charges)))) for z in charges]


def test_each_protein_gets_one_mass_over_all_its_charges():
    peaks = spectrum(*ladder(UBIQUITIN[0], range(7, 14)), *ladder(MYOGLOBIN[0], range(14, 24)), noise())
    found = Detector(solver="tact", min_charge=5, max_charge=50).detect(*peaks)
    assert np.unique(found.mono_mass) == pytest.approx([UBIQUITIN[1], MYOGLOBIN[1]], abs=0.05)
    assert sorted(found.charge) == list(range(7, 24))


def test_confidence_is_how_often_the_monoisotopic_mass_is_right():
    detector = Detector(solver="tact", min_charge=5, max_charge=50)
    instrument = VirtualInstrument(make_sample(RECIPES["proteins"], 150, seed=7), seed=7)
    stated, right = [], []
    for rt_s in range(10, 150, 10):
        instrument.rt_s = float(rt_s)
        found = detector.detect_scan(instrument.acquire())
        masses, firsts = np.unique(found.mono_mass, return_index=True)
        stated += found.confidence[firsts].tolist()
        right += (np.abs(masses[:, None] / instrument.sample.mass - 1) < 15e-6).any(1).tolist()
    stated, right = np.array(stated), np.array(right)
    for half in (stated < np.median(stated), stated >= np.median(stated)):
        assert stated[half].mean() == pytest.approx(right[half].mean(), abs=0.1)


def test_there_is_no_decoy_model_for_proteins_and_it_says_so():
    with pytest.raises(ScanpilotError, match="tact solver has none"):
        DecoyDetector(load_method("top-down").detector)


def test_a_ladder_gives_a_mass_where_isotopes_are_not_resolved():
    charges = np.arange(45, 30, -1)
    found = Detector(solver="tact", min_charge=5, max_charge=50).detect(
        46_670.0 / charges + PROTON_DA, 1e6 / (1 + np.abs(charges - 38))
    )
    assert found.mono_mass == pytest.approx(46_641, abs=5)
    assert sorted(found.charge) == sorted(charges)


def test_ladders_correct_hard_real_packets(real_data):
    scans = {scan.index: scan for scan in read_run(real_data / "packets/salmonella_l20_hard.mzXML.gz")}
    tact, right = Tact(5, 50), 0
    for row in read_table(real_data / "packets/salmonella_l20_hard.truth.tsv"):
        packets = tact.packets(*centroids(scans[int(row["spectrum_index"])], PeakSettings()))
        right += packets.charge[np.abs(packets.center_mz - float(row["precursor_mz"])).argmin()] == int(
            row["charge"]
        )
    assert right >= 55


@pytest.mark.parametrize("accepted", [True, False])
def test_an_identification_excludes_a_proteoform_and_a_failure_is_retried_another_way(accepted):
    method = load_method("top-down").changed(identify={"fasta": ["unread"], "retry_activation": "ETD"})
    engine, ions = Engine(method), ladder(UBIQUITIN[0], range(7, 14))
    (first,) = engine.analyze(survey(0, *ions)).answer.requests
    engine.observe(Scan(1, 0.5, 2, *noise(), request_id=first.id))
    engine.take_annotation(Annotation(1, first.id, "identify", accepted=accepted))
    taller = [(mz, 30 * heights) for mz, heights in ions]
    later = engine.analyze(survey(2, *taller)).answer.requests
    if accepted:
        assert not later
    else:
        assert (later[0].reason, later[0].activation) == ("retry", "ETD")
        assert later[0].charge != first.charge


def requests_once_identified(heights, **fields):
    """Identify ubiquitin in a first scan, and return whether each later one, 2 s apart, asks for its mass."""
    engine = Engine(load_method("top-down").changed(identify={"fasta": ["unread"]}))
    ions = ladder(UBIQUITIN[0], range(7, 14))
    (first,) = engine.analyze(survey(0, *ions)).answer.requests
    engine.observe(Scan(1, 0.5, 2, *noise(), request_id=first.id))
    engine.take_annotation(Annotation(1, first.id, "identify", accepted=True))
    asked = []
    for at, height in enumerate(heights, 1):
        scaled = [(mz, height * each) for mz, each in ions if height]
        asked.append(bool(engine.analyze(survey(2 * at, *scaled, **fields)).answer.requests))
    return asked


def test_an_identified_mass_is_left_through_its_peak_and_its_dropouts():
    assert not any(requests_once_identified([5, 20, 40, 8, 40, 20, 10, 2, 6, 1]))


def test_an_identified_mass_is_taken_again_when_it_elutes_again():
    assert requests_once_identified([1, *[0] * 25, 1])[-1]


def test_a_lower_peak_that_follows_after_a_valley_is_taken():
    asked = requests_once_identified([10, 20, 10, 2, 1, 1, 3, 5, 6])
    assert not any(asked[:6])
    assert any(asked[6:])


def test_an_identification_holds_in_its_own_channel_only():
    assert requests_once_identified([1], faims_cv=-40.0) == [True]
