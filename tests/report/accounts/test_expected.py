import html
from concurrent.futures import Future

import pytest

from scanpilot import Annotation, PeptideMatch, Precursor, Scan
from scanpilot.formats import records
from scanpilot.method import Method
from scanpilot.report.accounts import missed
from scanpilot.report.export import export_results
from scanpilot.workflows.files.refine import write_refined_scans
from scanpilot.workflows.results import Results
from tests.builders import PEPTIDES, echo, invoke, mass_of, noise, peptide_ion, survey
from tests.selection.strategies.shared.test_strategy import PAIR
from tests.stream.joined import Joined, Sender

TALL, WEAK = PEPTIDES[3], PEPTIDES[0]


class IdentifyingEverything:
    is_ready, has_died = True, False

    def submit(self, run, scan, request):
        future, annotations = Future(), []
        if not scan.is_survey:
            peptide = TALL if scan.index == 1 else WEAK
            facts = {"proteins": ["P"], "charge": 2, "probability": 1.0, "q_value": 0.0, "accepted": True}
            match = PeptideMatch(peptide=peptide, proforma=peptide, mono_mass=mass_of(peptide), **facts)
            annotations = [Annotation(scan.index, None, "search", accepted=True, matches=[match])]
        future.set_result(annotations)
        return future


async def test_the_verdict_names_its_model_its_assumptions_and_what_was_missed(tmp_path, compiled):
    method = Method().changed(search={"fasta": ["never read"]})
    instrument = Sender(Joined(tmp_path, method, IdentifyingEverything()))
    instrument.start(lossless=True, shadow=True)
    ions = peptide_ion(TALL, 2, 1e7), peptide_ion(WEAK, 2, 1e5)
    instrument.ask(survey(0, *ions), slots=1)
    for index, (mz, _) in enumerate(ions, 1):
        instrument.scan(Scan(index, 0.1 * index, 2, *noise(), precursor=Precursor(mz[0], 2)))
    await instrument.end()
    (folder,) = tmp_path.iterdir()
    page, results = export_results(folder).read_text("utf-8"), Results(folder)
    expected = results.summary["expected"]
    assert (expected["model"], expected["slots"], expected["instrument_identified"]) == ("this run", 2, 2)
    # Fewer slots are scanpilot's loss: the instrument keeps both of its scans.
    assert expected["scanpilot"] <= expected["instrument"] == expected["instrument_strongest"]
    assert "Too few identifications" in page
    assert [row["peptide"] for row in results.table("missed")] == [WEAK]
    assert all(words in page for words in ("no isolation width", "slots were unequal", "The 1 missed"))
    assert (folder / "chance.json").exists()
    assert not write_refined_scans(folder)


async def test_a_controlled_run_gets_spectra_that_name_every_precursor_meant(tmp_path, compiled, capsys):
    instrument = Sender(Joined(tmp_path, Method()))
    instrument.start(kinds=["ms2"])
    (request,) = records.to_answer(instrument.ask(PAIR, slots=1)).requests
    instrument.scan(echo(request))
    await instrument.end()
    (folder,) = tmp_path.iterdir()
    invoke("report", folder)
    assert "Add --refined" in capsys.readouterr().err
    assert not (folder / "refined.mgf").exists()
    invoke("report", folder, "--refined")
    assert "refined.mgf" in (folder / "report.html").read_text("utf-8")
    written = [
        float(line[8:].split()[0])
        for line in (folder / "refined.mgf").read_text().splitlines()
        if "PEPMASS" in line
    ]
    meant = [ion.mono_mass / 2 + 1.00728 for ion in (request, *request.companions)]
    assert len(meant) == 2
    assert all(min(abs(mz - each) for each in written) < 0.005 for mz in meant)
    assert "could share the window" in invoke("explain", folder, "--mz", f"{meant[1]:.3f}")


@pytest.mark.parametrize(
    ("slots", "ions", "scans", "why"),
    [
        (2, (TALL, WEAK), (2,), missed.RANKED_TOO_LOW),
        (1, (TALL, WEAK), (1, 2), missed.NOT_COVERED),
        (2, (TALL,), (1, 2), missed.NOT_DETECTED),
    ],
)
async def test_a_missed_peptide_has_the_same_reason_everywhere(tmp_path, compiled, slots, ions, scans, why):
    instrument = Sender(Joined(tmp_path, Method().changed(search={"fasta": ["x"]}), IdentifyingEverything()))
    instrument.start(lossless=True, shadow=True)
    heights = {TALL: 1e7, WEAK: 3e6}
    instrument.ask(survey(0, *(peptide_ion(each, 2, heights[each]) for each in ions)), slots=slots)
    for index in scans:
        mz = mass_of(TALL if index == 1 else WEAK) / 2 + 1.00728
        instrument.scan(Scan(index, 0.1 * index, 2, *noise(), precursor=Precursor(mz, 2)))
    await instrument.end()
    (folder,) = tmp_path.iterdir()
    page = html.unescape(export_results(folder).read_text("utf-8"))
    (row,) = Results(folder).table("missed")
    assert (row["peptide"], row["why"], row["co_isolated"]) == (WEAK, why, False)
    words = missed.WHY_IN_WORDS[why]
    assert f"Missed: {words}</td><td>1</td><td>0</td>" in page
    for query in (f"K.{WEAK}.A", str(row["mono_mass"]), "spectrum 2"):
        assert f"It counts as missed: {words}" in invoke("explain", folder, query)
