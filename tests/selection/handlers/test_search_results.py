"""The live search and the engine, joined as a run joins them."""

from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
from pyteomics import mass

from scanpilot import Annotation, Precursor, Scan, ScanpilotError
from scanpilot.formats.method_file import load_method
from scanpilot.method import Method
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.engine import Engine
from scanpilot.selection.handlers.close_out import CloseOut
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.simulator.samples.labels import REPORTERS_MZ
from scanpilot.stream.annotation.annotator import Annotator
from tests.builders import accepted, echo, invoke, mass_of, peptide_ion, read_table, survey, write_mzml
from tests.peptides import fragment_mz, fragment_scan, proteome, tryptic, write_fasta

PROTEINS = proteome()
OF_ONE_PROTEIN = [each for each in tryptic(list(PROTEINS)[:1]) if len(each) > 9]
TMT_DA = 229.162932


@pytest.fixture(scope="module")
def fasta(tmp_path_factory):
    return write_fasta(tmp_path_factory.mktemp("proteins") / "proteins.fasta", PROTEINS)


class Run:
    def __init__(self, method):
        self.engine = Engine(method, limits=InstrumentLimits(kinds=("ms2", "ms3")))
        self._annotator, self._index = Annotator(method), 0

    def survey(self, rt_s, *ions):
        scan = survey(0, *ions, rt_s=float(rt_s))
        self._annotator.annotate(scan, None)
        return self.engine.analyze(scan, slots=5)

    def fragments(self, scan, request=None):
        """Return the search's annotation, and the answer that it draws."""
        self._index += 1
        scan = replace(scan, index=self._index, request_id=request.id if request else None)
        self.engine.observe(scan)
        (annotation,) = self._annotator.annotate(scan, request)
        return annotation, self.engine.take_annotation(annotation)

    def reporters(self, request, height):
        """Acquire an MS3 request, with one peak of noise."""
        peaks = np.r_[REPORTERS_MZ, 300.0], np.r_[np.full(len(REPORTERS_MZ), height), 300.0]
        self.engine.observe(Scan(0, 0.0, 3, *peaks, centroided=True, request_id=request.id))


def verdicts_on(analysis, peptide):
    return set(
        analysis.candidates["verdict"][abs(analysis.candidates["mono_mass"] - mass_of(peptide)) < 0.02]
    )


@pytest.mark.parametrize("strategy", ["smart", "topn"])
def test_an_identified_peptide_is_left_at_every_charge_while_it_elutes(fasta, strategy):
    peptide = OF_ONE_PROTEIN[0]
    run = Run(Method().changed(selection={"strategy": strategy}, topn={"exclusion_s": 1}).searching([fasta]))
    (request,) = run.survey(0, peptide_ion(peptide, 2)).answer.requests
    annotation, _ = run.fragments(fragment_scan(1, [peptide]), request)
    assert (annotation.accepted, annotation.protein, annotation.matches[0].peptide) == (True, "P0", peptide)
    later = run.survey(2, peptide_ion(peptide, 2, 1e9), peptide_ion(peptide, 3, 1e9))
    assert verdicts_on(later, peptide) == {Verdict.IDENTIFIED}
    for rt_s in range(10, 100, 10):
        run.survey(rt_s)
    assert run.survey(100, peptide_ion(peptide, 2)).answer.requests


def test_a_known_miss_gains_more_than_an_unknown_one(fasta):
    def scores_after_a_miss_of(missed):
        run = Run(load_method("clean").searching([fasta]))
        ions = [peptide_ion(each, 2) for each in OF_ONE_PROTEIN[:2]]
        request = sorted(run.survey(0, *ions).answer.requests, key=by_mass)[missed]
        assert not run.fragments(echo(request), request)[0].accepted
        return [each.score for each in sorted(run.survey(1, *ions).answer.requests, key=by_mass)]

    # Either miss lowers the model's hopes for both peptides.
    by_mass = attrgetter("mono_mass")
    (known, other), (unknown, other_known) = scores_after_a_miss_of(0), scores_after_a_miss_of(1)
    assert known / other > unknown / other_known


def test_in_a_replay_the_instruments_identifications_are_not_attempts(fasta):
    peptide, run = OF_ONE_PROTEIN[0], Run(Method().searching([fasta]))
    run.engine.analyze(survey(0, peptide_ion(peptide, 2)), slots=0)
    assert run.fragments(fragment_scan(1, [peptide]))[0].accepted
    assert run.survey(1, peptide_ion(peptide, 2)).answer.requests


def labelled_scan(peptide, crowded_mz=None):
    """Return a scan of all the fragments of a labelled peptide, and those of them that carry the label."""
    ladder = {}
    for length in range(2, len(peptide)):
        for series, labels in (("b", 1 + peptide[:length].count("K")), ("y", peptide[-length:].count("K"))):
            ladder[fragment_mz(peptide, series, length) + labels * TMT_DA] = labels > 0
    heights = dict.fromkeys(ladder, 1e4) | ({crowded_mz + 0.4: 1e4} if crowded_mz else {})
    precursor_mz = mass.fast_mass(peptide, charge=2) + (1 + peptide.count("K")) * TMT_DA / 2
    peaks = np.array(sorted(heights.items())).T
    scan = Scan(
        0, 0.0, 2, *peaks, analyzer="orbitrap", precursor=Precursor(precursor_mz, 2, activation="CID")
    )
    return scan, [mz for mz, is_labelled in ladder.items() if is_labelled]


def test_ms3_takes_clear_labelled_fragments_until_the_protein_is_closed(fasta):
    run = Run(load_method("tmt").changed(selection={"close_out_peptides": 2}).searching([fasta]))
    first, *others = sorted(OF_ONE_PROTEIN, key=lambda peptide: "K" in peptide)
    _, labelled = labelled_scan(first)
    crowded_mz = labelled[-1]
    _, answer = run.fragments(labelled_scan(first, crowded_mz)[0])
    (request,) = answer.requests
    notches_mz = {window.mz for window in request.stages[1].windows}
    assert (request.kind, request.reason, request.charge) == ("ms3", "identified", 2)
    assert 3 <= len(notches_mz) <= 10
    assert notches_mz <= set(labelled) - {crowded_mz}

    (closing, drawn), (after, none) = (run.fragments(labelled_scan(peptide)[0]) for peptide in others[:2])
    assert (bool(drawn), after.accepted, none) == (True, True, None)
    third_mass = mass_of(others[1]) + (1 + others[1].count("K")) * TMT_DA
    assert np.abs(np.array(closing.closed_masses) - third_mass).min() < 0.005
    assert run.fragments(fragment_scan(1, [first[::-1]]))[1] is None


def test_in_control_only_an_ms3_scan_with_enough_signal_counts_for_close_out(fasta):
    run = Run(load_method("tmt").changed(selection={"close_out_peptides": 1}).searching([fasta]))
    (request,) = run.survey(0, peptide_ion(OF_ONE_PROTEIN[0], 2)).answer.requests
    run.fragments(echo(request), request)
    never_acquired, weak, strong, last = (labelled_scan(peptide)[0] for peptide in OF_ONE_PROTEIN[:4])
    assert run.fragments(never_acquired)[1]
    run.reporters(run.fragments(weak)[1].requests[0], 500.0)
    run.reporters(run.fragments(strong)[1].requests[0], 5000.0)
    annotation, answer = run.fragments(last)
    assert (annotation.accepted, bool(annotation.closed_masses), answer) == (True, True, None)


def test_a_closed_protein_with_no_fully_cleaved_peptide_gives_no_masses():
    engine = Engine(Method().changed(search={"fasta": ["unread"]}, selection={"close_out_peptides": 1}))
    engine.observe(fragment_scan(1, OF_ONE_PROTEIN[:1]))
    annotation = Annotation(1, None, "search", matches=[accepted("AGLDEK")], masses_by_protein={"P": []})
    engine.take_annotation(annotation)
    (close_out,) = (each for each in engine.extensions if isinstance(each, CloseOut))
    assert (annotation.closed_masses, close_out.state.peptides) == ([], {"P": {"AGLDEK"}})


@pytest.mark.parametrize(("activation", "sent"), [("HCD", [("CID", 35)]), (None, [("CID", 35)]), ("ETD", [])])
def test_the_instruments_own_scan_is_followed_up_with_settings_that_belong_together(activation, sent):
    method = load_method("tmt").changed(ms3={"trigger": "every"})
    scan, _ = labelled_scan(OF_ONE_PROTEIN[0])
    scan = replace(scan, precursor=replace(scan.precursor, activation=activation))
    answer = Engine(method, limits=InstrumentLimits(kinds=("ms2", "ms3"))).observe(scan)
    assert [(each.activation, each.energy) for each in (answer.requests if answer else ())] == sent


def test_the_other_peptides_of_a_closed_protein_yield_their_slots(fasta):
    run = Run(Method().changed(selection={"close_out_peptides": 1}).searching([fasta]))
    (request,) = run.survey(0, peptide_ion(OF_ONE_PROTEIN[0], 2)).answer.requests
    run.fragments(fragment_scan(1, OF_ONE_PROTEIN[:1]), request)
    foreign = next(each for each in tryptic(list(PROTEINS)[1:2]) if len(each) > 12)
    ions = [peptide_ion(each, 2, 1e7) for each in OF_ONE_PROTEIN[1:6]]
    best = run.survey(1, *ions, peptide_ion(foreign, 2)).answer.requests[0]
    assert best.mono_mass == pytest.approx(mass_of(foreign), abs=0.01)


def test_what_needs_a_search_is_refused_without_one():
    with pytest.raises(ScanpilotError, match="--fasta"):
        load_method("tmt").check_live()
    with pytest.raises(ScanpilotError, match="--fasta"):
        Method().searching(fixed=["K=TMT6plex"])


@pytest.mark.slow
def test_a_replay_counts_peptides_and_proteins_and_verifies(fasta, tmp_path):
    peptides, scans = OF_ONE_PROTEIN[:3], []
    for peptide in peptides:
        scans.append(survey(len(scans), peptide_ion(peptide, 2)))
        scans.append(replace(fragment_scan(len(scans), [peptide]), rt_s=len(scans) - 0.5))
    run, out = write_mzml(tmp_path / "run.mzML", scans), tmp_path / "out"
    assert "3 peptides of 1 protein," in invoke(
        "replay", run, "--fasta", fasta, "--speed", "max", "--out", out
    )
    rows = [row for row in read_table(out / "peptides.tsv") if float(row["peptide_q_value"]) <= 0.01]
    assert [(row["peptide"], float(row["rt_s"])) for row in rows] == list(
        zip(peptides, (0.5, 2.5, 4.5), strict=True)
    )
    invoke("search", run, "--fasta", fasta, "-o", tmp_path / "offline.tsv")
    offline = {row["peptide"]: row["scan_number"] for row in read_table(tmp_path / "offline.tsv")}
    assert all(row["scan_number"] == offline[row["peptide"]] for row in rows)
    assert "came out the same" in invoke("verify", out)


@pytest.mark.parametrize("charge", [1, 2, 3])
def test_hla_takes_and_finds_a_peptide_of_no_enzyme_at_any_of_its_charges(tmp_path, charge):
    peptide, too_heavy = next(iter(PROTEINS))[20:29], next(iter(PROTEINS))[20:40]
    few = write_fasta(tmp_path / "few.fasta", dict(list(PROTEINS.items())[:5]))
    run = Run(load_method("hla").changed(search={"fasta": [str(few)]}))
    analysis = run.survey(0, peptide_ion(peptide, charge), peptide_ion(too_heavy, 3))
    (request,) = analysis.answer.requests
    assert (request.charge, verdicts_on(analysis, too_heavy)) == (charge, {Verdict.MASS})
    annotation, _ = run.fragments(fragment_scan(1, [peptide], charge, seen=1.0), request)
    assert annotation.matches[0].peptide == peptide
