"""`scanpilot watch` as a process. tests/watch has the faults of files and folders."""

import gzip
import json
import shutil

import psutil
import pytest

from scanpilot import read_results, read_run, simulate
from scanpilot.journal.services import note_service_folder
from tests.builders import mzml_text, read_table, refusal, scanpilot
from tests.processes import fetch, journaled_answers, receiving, wait_for, watching
from tests.report.quality.test_judging import FAULTS, from_onset, injection

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compiled")]


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


def finished(out, name):
    wait_for(lambda: any(out.glob(f"*-{name}/report.html")) and not any(out.glob("*/.results-pending")))
    (folder,) = out.glob(f"*-{name}")
    return folder


def test_a_real_run_written_piece_by_piece_is_searched_whole_across_a_kill(real_data, data, tmp_path):
    text = gzip.decompress((real_data / "runs" / "qe_shewanella.mzML.gz").read_bytes())
    (tmp_path / "method.toml").write_text('[library]\nmass_list = "q-exactive"\n')
    (tmp_path / "queue.toml").write_text('[[rule]]\nname = "*_*"\ngroup = "{1}"\n')
    options = ["--method", tmp_path / "method.toml", "--queue", tmp_path / "queue.toml"]
    options += ["--fasta", real_data / "fasta" / "shewanella.fasta.gz"]
    out = tmp_path / "out"
    with (data / "cells_1.mzML").open("wb", buffering=0) as file:
        file.write(text[: len(text) // 2])
        with watching(data, out, *options) as (watch, *_):
            assert psutil.Process(watch.pid).nice() >= 10
            wait_for(lambda: any(journaled_answers(folder) > 30 for folder in out.glob("*cells_1")))
            watch.kill()
        with watching(data, out, *options):
            for start in range(len(text) // 2, len(text), 100_003):
                file.write(text[start : start + 100_003])
            wait_for((out / "libraries" / "cells.exclusion.csv").exists)
            folder = finished(out, "cells_1")
    summary = read_results(folder).summary
    assert (summary["survey_scans"], summary["other_scans"], summary["searched_scans"]) == (79, 922, 922)
    assert summary["missing"] == []
    assert int(read_table(folder / "quality.tsv")[0]["peptides"]) > 200
    assert "Missed cleavages" in (out / "libraries" / "cells.series.html").read_text("utf-8")
    assert "differ" not in scanpilot("verify", folder).stdout


def test_an_outlier_raises_every_alarm_while_it_runs_until_a_sound_one_has_ended(data, tmp_path):
    out, spoiled = tmp_path / "out", mzml_text(from_onset(injection(7), FAULTS["mass"]())).encode()
    with receiving() as (url, posted), watching(data, out, "--webhook", url) as (_, metrics, page):
        (data / "first.mzML").write_text(mzml_text(injection(1)))
        finished(out, "first")
        assert fetch(f"{metrics}/health")[0] == 200
        with (data / "second.mzML").open("wb", buffering=0) as file:
            file.write(spoiled[:-100])
            wait_for(
                lambda: any("'second.mzML' is an outlier: the masses" in each["text"] for each in posted)
            )
            status, body = fetch(f"{metrics}/health")
            assert (status, json.loads(body)["run"]) == (503, "second.mzML")
            assert "scanpilot_outlier 1.0" in fetch(f"{metrics}/metrics")[1]
            wait_for(lambda: "second.mzML is an outlier" in fetch(f"{page}/state")[1])
            file.write(spoiled[-100:])
        assert "Quality: outlier" in (finished(out, "second") / "report.html").read_text("utf-8")
        assert "scanpilot_outliers_total 1.0" in fetch(f"{metrics}/metrics")[1]
    with watching(data / ".." / "data", out) as (_, metrics, _):
        assert "is an outlier" in fetch(f"{metrics}/health")[1]
        (data / "third.mzML").write_text(mzml_text(injection(3)))
        finished(out, "third")
        assert fetch(f"{metrics}/health")[0] == 200
    assert len(json.loads((out / "watched.json").read_text("utf-8"))["files"]) == 3


def test_a_controlled_run_is_refined_and_no_other(data, tmp_path):
    simulate(out=tmp_path / "service" / "run", minutes=0.3, mzml=True)
    note_service_folder(tmp_path / "service")
    shutil.copy(tmp_path / "service" / "run" / "run.mzML", data / "controlled.mzML")
    (data / "other.mzML").write_text(mzml_text(injection()))
    with watching(data, out := tmp_path / "out", "--existing"):
        folder, other = finished(out, "controlled"), finished(out, "other")
    assert len(list(read_run(folder / "refined.mzML"))) > len(list(read_run(data / "controlled.mzML")))
    assert not (other / "refined.mzML").exists()


def test_a_folder_that_is_not_there_is_refused(tmp_path):
    assert "is no folder" in refusal("watch", tmp_path / "nowhere", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
