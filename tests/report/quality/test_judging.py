"""Traces are made from journals of simulated scans. benchmarks/quality.py spoils real runs."""

import json
import os
import time
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from mzqc import MZQCFile

from scanpilot.analyzers.identifiability import shipped_model
from scanpilot.formats.vocabulary import name_of_term
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.quality.assessment import OpenRun, assess
from scanpilot.report.quality.figures import missed_cleavages
from scanpilot.report.quality.judging import Judge
from scanpilot.report.quality.records import read_records, records_folder, references_of
from scanpilot.report.quality.trace import Tracer
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.series.from_journal import Identified
from scanpilot.series.injection import Peptide
from scanpilot.series.queue import Assignment
from scanpilot.stream.service.plan import Plan, Plans
from scanpilot.stream.service.runs import Storage
from scanpilot.watch.shadow_run import ShadowRun
from tests.builders import ion, mass_of, read_table, survey
from tests.processes import journaled_answers, until
from tests.stream.joined import TOPN

pytestmark = pytest.mark.usefixtures("compiled")

SURVEYS, ONSET_S = 200, 80.0


def injection(seed=0, sample=0, delay_s=0.0, sd_s=3.0):
    """Return a survey scan for each second, of 500 molecules that differ a little between injections."""
    of_sample, own = np.random.default_rng(sample), np.random.default_rng(seed + 100)
    mono_mz, apex_s = of_sample.uniform(500, 900, 500), of_sample.uniform(-30, SURVEYS + 30, 500)
    apex_s += delay_s + own.normal(0, 1, 500)
    height = np.exp(of_sample.normal(15, 0.7, 500) + own.normal(0, 0.3, 500))
    scans = []
    for index in range(SURVEYS):
        heights = np.outer(height * np.exp(-(((index - apex_s) / sd_s) ** 2) / 2), [1.0, 0.75, 0.33, 0.1])
        mz = mono_mz[:, None] + 0.50145 * np.arange(4)
        scans.append(survey(index, (mz[heights > 2e4], heights[heights > 2e4])))
    return scans


def from_onset(sound, spoiled):
    return [spoiled[at] if scan.rt_s >= ONSET_S else scan for at, scan in enumerate(sound)]


def with_peg(scan):
    parts = [ion(f"C{2 * units}H{4 * units + 2}O{units + 1}", 1, 2e7) for units in range(9, 17)]
    return survey(scan.index, (scan.mz, scan.intensity), *parts)


FAULTS = {
    "spray": lambda: [replace(scan, mz=scan.mz[:3], intensity=np.full(3, 1e4)) for scan in injection(7)],
    "signal": lambda: [replace(scan, intensity=scan.intensity / 5) for scan in injection(7)],
    "mass": lambda: [replace(scan, mz=scan.mz * (1 + 10e-6)) for scan in injection(7)],
    "width": lambda: injection(7, sd_s=6.0),
    "sample": lambda: injection(7, sample=1),
    "polymer": lambda: list(map(with_peg, injection(7))),
}


def begun(root, name, scans, role="sample"):
    plan = Plan(TOPN, TargetLists(), shipped_model(), None, 1.0, Assignment(role=role), is_of_study=True)
    run = ShadowRun(root / name, Plans(plan, root), Storage(None), time.monotonic)
    run.begin(root / f"{name}.mzML")
    for scan in scans:
        run.take(scan)
    return run


async def assessed(root, name, scans, role="sample", found=None, is_whole=True):
    await begun(root, name, scans, role).end("instrument", is_whole)
    return assess(root, root / name, found)


def checks(findings):
    return {finding.check for finding in findings}


@pytest.mark.parametrize("fault", FAULTS)
async def test_a_fault_is_found_while_the_run_is_open_and_the_same_after_it(tmp_path, fault):
    assert (await assessed(tmp_path, "first", injection(1))).verdict == "not judged"
    run, open_run = begun(tmp_path, "spoiled", from_onset(injection(7), FAULTS[fault]())), OpenRun(tmp_path)
    await until(lambda: journaled_answers(tmp_path / "spoiled") == SURVEYS)
    with Journal(tmp_path / "spoiled") as journal:
        live = list(open_run.findings(journal))
    await run.end("instrument", is_whole=True)
    record = assess(tmp_path, tmp_path / "spoiled", None)
    assert fault in checks(live)
    assert record.findings[: len(live)] == live
    assert min(finding.rt_s for finding in live) > ONSET_S


async def test_only_sound_whole_injections_of_the_same_role_are_references(tmp_path):
    await assessed(tmp_path, "first", injection(1))
    await assessed(tmp_path, "weak", FAULTS["signal"]())
    await assessed(tmp_path, "crashed", injection(2)[:100], is_whole=False)
    await assessed(tmp_path, "aborted", injection(3)[:100])
    await assessed(tmp_path, "blank", injection(4, sample=1), "blank")
    await assessed(tmp_path, "standard", injection(5, sample=2), "qc")
    last = await assessed(tmp_path, "drifted", injection(6, delay_s=25.0))
    assert last.references == 1
    assert last.figures["retention_shift_s"] == pytest.approx(25, abs=1)
    assert last.figures["peak_width_s"] == pytest.approx(2.355 * 3, rel=0.1)
    assert last.figures["peg_percent"] < 0.5
    verdicts = [row["verdict"] for row in read_table(tmp_path / "libraries" / "samples.quality.tsv")]
    assert verdicts == ["not judged", "outlier", "unfinished", "outlier", "not judged", "not judged", "sound"]
    (records_folder(tmp_path, "samples") / "weak.npz").write_bytes(b"PK")
    assert len(read_records(records_folder(tmp_path, "samples"))) == 6


async def test_a_run_that_could_not_be_compared_is_not_called_sound(tmp_path):
    await assessed(tmp_path, "first", injection(1))
    later = [replace(scan, rt_s=scan.rt_s + 1000) for scan in injection(2, sample=1)]
    assert (await assessed(tmp_path, "later", later)).verdict == "not judged"


async def test_the_limits_are_the_methods_and_depth_may_identify_less(tmp_path):
    await assessed(tmp_path, "first", injection(1))
    await assessed(tmp_path, "late", injection(2, delay_s=25.0))
    with Journal(tmp_path / "late") as journal:
        (tracer := Tracer()).catch_up(journal)
        (earlier,) = references_of(journal, tmp_path)
    trace = tracer.finish()._replace(identified_s=np.arange(0, SURVEYS, 5.0))

    def found(**sections):
        method = Method().changed(search={"fasta": ["proteins.fasta"]}, **sections)
        (judge := Judge(method, [earlier._replace(identified_s=np.arange(0, SURVEYS, 0.5))])).catch_up(trace)
        return checks(judge.findings)

    assert found() == {"identified"}
    assert found(library={"goal": "depth"}) == set()
    assert found(quality={"max_retention_shift_s": 15}) == {"identified", "retention"}


def test_missed_cleavages_follow_the_enzyme():
    assert missed_cleavages("AKPEKRLLK", Method()) == 2
    assert missed_cleavages("DAKDEK", Method().changed(search={"enzyme": "asp-n"})) == 1


@pytest.fixture
async def searched(tmp_path):
    found = [
        Identified(Peptide(name, proteins, mass_of(name)), mass_of(name) * (1 + 3e-6), 2, rt_s)
        for name, proteins, rt_s in (
            ("LVNELTEFAK", "A", 1.0),
            ("KVPQVSTPTLVEVSR", "A;B", 1.0),
            ("YLYEIAR", "C", 2.0),
        )
    ]
    scans = injection(2)
    scans[1:5] = [replace(scan, ms_level=2) for scan in scans[1:5]]
    await assessed(tmp_path, "first", injection(1))
    await assessed(tmp_path, "run", scans, found=found)
    return tmp_path / "run"


def test_the_table_and_the_mzqc_have_the_figures_under_their_terms(searched):
    (row,) = read_table(searched / "quality.tsv")
    expected = {
        "peptides": 3,
        "proteins": 2,
        "identified_percent": 50,
        "mass_error_ppm": 3,
        "missed_1_percent": 33.33,
    }
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, abs=0.05)
    (run,) = MZQCFile.JsonSerialisable.from_json((searched / "quality.mzQC").read_text()).runQualities
    values = {metric.name: metric.value for metric in run.qualityMetrics}
    assert (values["count of identified proteins"], values["Peptides"]) == (2, 3)
    assert values["missed cleavages fractions"] == {
        "MS:1003044": [0, 1, 2],
        "UO:0000191": [0.6667, 0.3333, 0],
    }
    own = (searched / "quality.obo").read_text()
    for term in (*run.qualityMetrics, *run.metadata.analysisSoftware, run.metadata.inputFiles[0].fileFormat):
        assert name_of_term(term.accession) == term.name or f"{term.accession}\nname: {term.name}\n" in own


@pytest.mark.skipif("MZQC_SCHEMA" not in os.environ, reason="MZQC_SCHEMA names no copy of the PSI's schema")
def test_the_mzqc_is_valid_by_the_schema(searched):
    schema = json.loads(Path(os.environ["MZQC_SCHEMA"]).read_text())
    for folder in (searched, searched.with_name("first")):
        document = json.loads((folder / "quality.mzQC").read_text())
        jsonschema.validate(document, schema, format_checker=jsonschema.FormatChecker())
