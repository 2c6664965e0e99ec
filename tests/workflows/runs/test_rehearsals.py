"""Each experiment with its preset, on the virtual instrument and through the whole service."""

import pytest

import scanpilot
from scanpilot import ScanpilotError
from scanpilot.journal.reader import Journal
from scanpilot.report.verdict import conclusion_of
from scanpilot.stream.service import rerun
from tests.builders import invoke
from tests.peptides import proteome, write_fasta

pytestmark = pytest.mark.usefixtures("compiled")


def rehearsed(folder, sample, **options):
    results = scanpilot.simulate(out=folder, sample=sample, minutes=1, **options)
    with Journal(folder) as journal:
        assert rerun.verify(journal)[1] == []
    return results


@pytest.mark.slow
def test_glycopeptides_are_followed_up_and_that_is_explained_and_counted(tmp_path):
    results = rehearsed(tmp_path, "glyco", mzml=True)
    forms = results.summary["truth"]["forms"]
    assert forms["followed_up"] >= 0.8 * forms["fragmented"] > 5
    assert forms["follow_ups_without_one"] == 0
    triggered = [row for row in results.decisions if row["trigger"]]
    assert results.summary["follow_ups"] == {"instrument": 0, "scanpilot": len(triggered)}
    assert "Follow-up scans" in (tmp_path / "report.html").read_text("utf-8")
    mono_mz = triggered[0]["mono_mass"] / triggered[0]["charge"] + 1.007276
    assert "triggered by oxonium" in invoke("explain", tmp_path, "--mz", mono_mz)
    rows = scanpilot.refine(tmp_path / "run.mzML")
    assert {row["activation"] for row in rows if row["follows"] is not None} == {"EThcD"}


@pytest.mark.slow
def test_phosphopeptides_are_followed_up_and_identified(tmp_path):
    results = rehearsed(tmp_path, "phospho")
    forms = results.summary["truth"]["forms"]
    assert forms["followed_up"] >= 0.5 * forms["fragmented"] > 20
    followed = {row["request_id"] for row in results.decisions if row["trigger"]}
    assert sum(row["identified"] for row in results.table("truth") if row["request_id"] in followed) > 20


@pytest.mark.slow
def test_the_light_forms_of_standards_are_acquired_again_and_again(tmp_path):
    forms = rehearsed(tmp_path, "standards").summary["truth"]["forms"]
    assert forms["light_forms_acquired"] >= 0.8 * forms["standards"] > 5
    assert forms["median_scans_of_each"] >= 3


@pytest.mark.slow
def test_one_form_of_a_silac_pair_is_requested(tmp_path):
    paired, plain = (
        rehearsed(tmp_path / method, "silac", method=method).summary["truth"]["forms"]
        for method in ("silac", "bottom-up")
    )
    assert paired["both_requested"] < 0.7 * plain["both_requested"]
    assert paired["one_form_requested"] > 1.5 * plain["one_form_requested"]


@pytest.mark.slow
def test_tmtpro_is_identified_and_quantified(tmp_path):
    fasta = write_fasta(tmp_path / "proteins.fasta", proteome())
    truth = rehearsed(tmp_path / "results", "tmtpro", fasta=fasta).summary["truth"]
    assert truth["quantified_proteins"] > 10


def test_a_notebook_passes_its_own_object_and_keeps_its_state(run_file, tmp_path):
    class Counting:
        scans = 0

        def on_ms2(self, fragments):
            self.scans += 1
            return fragments.follow_up(energy=40) if self.scans % 10 == 0 else None

    results = scanpilot.replay(run_file, out=tmp_path, method=(mine := Counting()))
    assert mine.scans == results.summary["other_scans"]
    assert sum(row["energy"] == 40 for row in results.decisions) == mine.scans // 10


@pytest.mark.parametrize(
    ("method", "cause"), [({"selection": {"topn": 3}}, "top_n"), (3, "a dict of settings")]
)
def test_a_wrong_method_object_is_named(run_file, tmp_path, method, cause):
    with pytest.raises(ScanpilotError, match=cause):
        scanpilot.replay(run_file, out=tmp_path, method=method)


def test_an_instruments_own_follow_ups_are_no_waste_and_allow_no_claim_of_gain(real_data, tmp_path):
    (run,) = (real_data / "etd").glob("*glycopeptides.mzML*")
    summary = scanpilot.replay(run, out=tmp_path, method="n-glyco", budget="recorded").summary
    assert summary["follow_ups"]["instrument"] == 58
    assert summary["expected"]["slots"] <= summary["other_scans"] - 58
    assert conclusion_of(summary).headline == "No gain can be stated"
    assert "followed up many" in summary["expected"]["no_gain"][-1]
