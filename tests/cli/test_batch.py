import shutil
from pathlib import Path

import pytest

from scanpilot.cli.searching import ENDINGS, SUFFIXES
from scanpilot.workflows.files.batch import plan_tasks
from tests.builders import invoke, read_table, scanpilot


@pytest.mark.slow
def test_many_runs_go_on_past_a_bad_one_and_skip_the_finished(run_file, tmp_path):
    runs = [tmp_path / f"{name}.mzML.gz" for name in ("a", "bad", "c", "finished")]
    for run in runs:
        shutil.copy(run_file, run)
    runs[1].write_text("nothing")
    (tmp_path / "finished.tsv").write_text("kept")
    done = scanpilot("detect", *runs, "--jobs", 2, "-o", tmp_path, succeeds=False)
    assert "2 done, 1 skipped as finished, 1 failed" in done.stdout
    assert "bad.mzML.gz: this is not a spectrum file" in done.stderr
    assert read_table(tmp_path / "a.tsv") == read_table(tmp_path / "c.tsv") != []
    assert ((tmp_path / "finished.tsv").read_text(), (tmp_path / "bad.tsv").exists()) == ("kept", False)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(run_file, tmp_path):
    distributed = pytest.importorskip("distributed")
    invoke("refine", run_file, "-o", tmp_path / "here.tsv")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        invoke("refine", run_file, "-o", tmp_path / "there.tsv", "--scheduler", cluster.scheduler_address)
    assert read_table(tmp_path / "there.tsv") == read_table(tmp_path / "here.tsv") != []


def test_each_output_of_many_runs_may_be_a_folder():
    outputs = [Path("many"), Path("many"), Path("pins"), Path("{name}.mzid")]
    _, second = plan_tasks([Path("a.mzML"), Path("b.mzML")], outputs, SUFFIXES, endings=ENDINGS)
    assert second.outputs == list(map(Path, ("many/b.tsv", "many/b.proteins.tsv", "pins/b.pin", "b.mzid")))
