import json
import os
import signal
import socket
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest

from scanpilot.journal.reader import Journal
from scanpilot.report.export import export_results
from tests.builders import command_line, read_table, refusal, scanpilot, write_mzml
from tests.processes import journaled_answers, posix_only, serving, wait_for


def replay(run, folder, *options):
    printed = scanpilot("replay", run, "--speed", "max", "--out", folder, *options).stdout
    return read_table(folder / "decisions.tsv"), json.loads((folder / "summary.json").read_text()), printed


@pytest.fixture(scope="module")
def baseline(run_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("résultats")
    return folder, *replay(run_file, folder, "--budget", "recorded")


def test_every_survey_scan_is_answered(baseline, scans):
    folder, rows, summary, printed = baseline
    surveys = [scan.index for scan in scans if scan.is_survey]
    assert (summary["survey_scans"], summary["answers"], summary["lost"]) == (len(surveys), len(surveys), 0)
    assert summary["decisions"] == len(rows) > 100
    assert summary["complete"]
    recorded = dict(zip(surveys, np.diff([*surveys, len(scans)]) - 1, strict=True))
    assert all(
        sum(row["survey_index"] == str(index) for row in rows) <= slots for index, slots in recorded.items()
    )
    assert all(
        row["correlation"] and row["fourier_charge"] and row["fourier_score"] and row["reason"]
        for row in rows
    )
    assert all(
        (int(row["scan_number"]), row["polarity"]) == (int(row["survey_index"]) + 1, "1") for row in rows
    )
    assert journaled_answers(folder) == len(surveys)
    assert all(words in printed for words in ("Envelopes", "Decisions", "p99", "0 late, 0 lost"))


def test_cutting_a_run_short_or_hiding_its_precursors_changes_no_earlier_decision(baseline, scans, tmp_path):
    end = [scan.index for scan in scans if scan.is_survey][20]
    shorter = write_mzml(tmp_path / "short.mzML", [replace(scan, precursor=None) for scan in scans[:end]])
    rows, _, _ = replay(shorter, tmp_path, "--budget", "recorded")
    assert rows == [row for row in baseline[1] if int(row["survey_index"]) < end]
    assert len(rows) > 50


@pytest.mark.slow
def test_results_are_kept_unless_forced(baseline, run_file, tmp_path):
    (tmp_path / "decisions.tsv").write_text("precious")
    (tmp_path / "notes.txt").write_text("mine")
    assert "--force" in refusal("replay", run_file, "--out", tmp_path)
    assert "no such file" in refusal("replay", tmp_path / "absent.mzML", "--out", tmp_path, "--force")
    assert (tmp_path / "decisions.tsv").read_text() == "precious"
    assert replay(run_file, tmp_path, "--force", "--budget", "recorded")[0] == baseline[1]
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_bad_input_gets_one_line(run_file, scans, tmp_path):
    out = ("--out", tmp_path / "out")
    (tmp_path / "cut.mzML.gz").write_bytes(run_file.read_bytes()[:20_000])
    (tmp_path / "list.csv").write_text("mz,z\n500,2\nx,2")
    (tmp_path / "method.toml").write_text("[lists]\ninclude = ['list.csv']")
    only_ms2 = write_mzml(tmp_path / "ms2.mzML", [scan for scan in scans[:20] if not scan.is_survey])
    assert "cut short" in refusal("replay", tmp_path / "cut.mzML.gz", *out)
    assert "survey" in refusal("replay", only_ms2, *out)
    assert "--speed" in refusal("replay", run_file, "--speed", "fast", *out)
    assert "--out" in refusal("replay", run_file)
    assert "list.csv, line 3" in refusal("replay", run_file, "--method", tmp_path / "method.toml", *out)
    assert not (tmp_path / "out").exists()


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is in use" in refusal(
            "serve", "--scans", f"tcp://127.0.0.1:{taken.getsockname()[1]}", cwd=tmp_path
        )


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_leaves_a_report_that_says_so_and_no_process(run_file, tmp_path, name):
    command = command_line("replay", run_file, "--speed", "2", "--out", tmp_path)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        wait_for(lambda: journaled_answers(tmp_path) >= 2)
        os.killpg(process.pid, signal.Signals[name])
        # The service shares this standard error, so the pipe closes only when it too has gone.
        printed, errors = process.communicate(timeout=60)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (process.returncode, summary["complete"]) == (128 + signal.Signals[name], False)
    assert journaled_answers(tmp_path) == summary["answers"]
    assert "stopped before its end" in printed
    assert ("recorded" in summary, list(tmp_path.glob("*.part"))) == (True, [])
    (tmp_path / "summary.json").unlink()
    assert "This run was stopped before its end" in export_results(tmp_path).read_text("utf-8")
    assert "Traceback" not in errors


@posix_only
@pytest.mark.slow
def test_the_service_does_not_outlive_a_killed_replay(run_file, tmp_path):
    with subprocess.Popen(
        command_line("replay", run_file, "--out", tmp_path), stderr=subprocess.PIPE
    ) as process:
        wait_for(lambda: journaled_answers(tmp_path) >= 1)
        process.kill()
        process.communicate(timeout=60)
    with Journal(tmp_path) as journal:
        assert journal.meta["summary"]["ended_by"] == "shutdown"


@pytest.mark.slow
def test_feeding_a_running_service_at_a_set_speed(run_file, scans, tmp_path):
    with serving(tmp_path / "served", "--method", "topn") as (_, (to, back)):
        started = time.monotonic()
        scanpilot(
            "replay",
            run_file,
            "--speed",
            "20",
            "--scans",
            to,
            "--answers",
            back,
            "--connect",
            "--out",
            tmp_path / "ours",
        )
        assert time.monotonic() - started > scans[-1].rt_s / 20
        (theirs,) = (tmp_path / "served").glob("*run*")
        # On Windows, leaving this block kills the service outright.
        wait_for((theirs / "report.html").exists)
    assert read_table(theirs / "decisions.tsv") == read_table(tmp_path / "ours" / "decisions.tsv")
    assert {row["reason"] for row in read_table(theirs / "decisions.tsv")} == {"tallest"}
    pages = [(folder / "report.html").read_text("utf-8") for folder in (tmp_path / "ours", theirs)]
    assert ["This run fed a running service" in page for page in pages] == [True, False]
    assert (
        journaled_answers(tmp_path / "ours")
        == journaled_answers(theirs)
        == sum(scan.is_survey for scan in scans)
    )


def test_explain_tells_an_ions_story(baseline):
    folder, rows, _, _ = baseline
    row = next(row for row in rows if row["reason"] == "apex")
    story = scanpilot(
        "explain", folder, "--mz", f"{float(row['mono_mass']) / int(row['charge']) + 1.00728:.3f}"
    ).stdout
    assert (
        f"request {row['request_id']}): taken as {row['charge']}+, because it seemed near its apex" in story
    )
    assert "passed over, because" in story or "deferred, because" in story
    assert "Nothing fits" in scanpilot("explain", folder, "--mz", "3000.5").stdout


def test_shadow_mode_compares_without_requesting(run_file, scans, tmp_path):
    _, summary, printed = replay(run_file, tmp_path, "--shadow")
    theirs, ours = summary["side_by_side"].values()
    assert set(summary["outcomes"]) == {"shadow"}
    assert theirs["ms2_scans"] == sum(not scan.is_survey for scan in scans)
    assert ours["clean_and_near_apex"] > theirs["clean_and_near_apex"]
    assert len(read_table(tmp_path / "side_by_side.tsv")) == theirs["ms2_scans"] + ours["ms2_scans"]
    assert "pure and near their apex" in printed


@pytest.mark.slow
def test_an_earlier_run_is_left_out_of_the_next(baseline, scans, run_file, tmp_path):
    (tmp_path / "method.toml").write_text(f"[lists]\nexclude_runs = ['{baseline[0]}']", encoding="utf-8")
    rows, _, _ = replay(run_file, tmp_path, "--method", tmp_path / "method.toml")
    targets = read_table(tmp_path / "targets.tsv")
    assert len(targets) == sum(scan.ms_level == 2 for scan in scans)
    before = np.array([float(row["mass"]) for row in targets if row["mass"]])
    after = np.array([float(row["mono_mass"]) for row in rows])
    assert min(len(before), len(after)) > 100
    assert np.abs(after[:, None] / before - 1).min() > 5e-6


@pytest.mark.slow
def test_a_real_run(real_data, tmp_path, compiled):
    _, summary, _ = replay(real_data / "runs" / "qe_shewanella.mzML.gz", tmp_path)
    assert (summary["survey_scans"], summary["answers"], summary["other_scans"], summary["lost"]) == (
        79,
        79,
        922,
        0,
    )
