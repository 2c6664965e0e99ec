import pytest

from scanpilot import compiling
from scanpilot.analyzers.compiled import stage
from scanpilot.stream.workers import HelperProcess
from tests.builders import PEPTIDES, invoke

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
