import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from scanpilot.helper_processes import HelperProcess
from scanpilot.jit import compiling
from scanpilot.jit.kernels import stage
from tests.builders import PEPTIDES, command_line, invoke

pytestmark = pytest.mark.slow


@pytest.fixture
def notices():
    heard = []
    compiling.on_first(lambda: heard.append("compiling"))
    yield heard
    compiling.on_first(lambda: None)


def compile_something():
    stage(lambda x: x + 1).compile("int64(int64)")


def test_a_helper_that_compiles_is_heard_of_once_and_only_then(notices):
    with HelperProcess() as helper:
        assert (helper.submit(abs, -1).result(), notices) == (1, [])
        for _ in range(2):
            assert helper.submit(compile_something).result() is None
        assert notices == ["compiling"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set otherwise")
def test_with_nowhere_to_keep_kernels_the_remedy_is_named(tmp_path):
    package = Path(compiling.__file__).parents[1]
    shutil.copytree(package, tmp_path / "scanpilot", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even root, which permissions do not.
    for folder in [each for each in tmp_path.rglob("*") if each.is_dir()]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    done = subprocess.run(
        command_line("compile"),
        env={"HOME": str(tmp_path / "home")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("scanpilot: compiled kernels cannot be kept")
    assert "NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT")
def test_ctrl_c_stops_a_service_that_is_still_warming_up(tmp_path):
    # The plug-in is loaded in the warm-up, so the signal comes where compiling would be under way.
    (tmp_path / "mine.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\nrank = len")
    (tmp_path / "method.toml").write_text('[selection]\nstrategy = "mine.py:rank"\n')
    addresses = ("--scans", "ipc://scans", "--answers", "ipc://answers")
    done = subprocess.run(
        command_line("serve", "--method", "method.toml", "--metrics", "off", *addresses),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
        timeout=200,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.returncode, done.stdout) == (128 + signal.SIGINT, "")
    assert "Traceback" not in done.stderr


@pytest.fixture(scope="module")
def compiled_ahead():
    assert "All kernels are compiled" in invoke("compile")


@pytest.mark.parametrize(
    "command",
    [
        "detect RUN -o out.tsv --features features.tsv --fdr",
        "refine RUN -o out.mgf",
        "charge RUN --from cid -o out.tsv",
        "search RUN --fasta proteins.fasta -o out.tsv",
        "replay RUN --fasta proteins.fasta --speed max --out results",
    ],
)
def test_after_compile_no_command_compiles(compiled_ahead, run_file, notices, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "proteins.fasta").write_text(f">protein\n{''.join(PEPTIDES)}\n")
    invoke(*(run_file if word == "RUN" else word for word in command.split()))
    assert notices == []
