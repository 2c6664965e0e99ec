"""Reading through a stand-in for RawFileReader."""

import json
import shutil

import psutil
import pytest

from scanpilot.formats.spectra.reader import read_in_file_order
from scanpilot.formats.thermo.raw_file_reader import FOLDER_VARIABLE
from tests.builders import refusal, scanpilot
from tests.formats.thermo.stand_in import MAGIC


@pytest.fixture
def raw_file(stand_in, tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(stand_in[0]))

    def raw_file(words):
        path = tmp_path / f"{words}.raw"
        path.write_bytes(MAGIC)
        return path

    return raw_file


@pytest.mark.parametrize("words", ["acquiring", "acquiring empty", "acquiring cut"])
def test_an_unfinished_file_is_refused(raw_file, words):
    assert "still being acquired" in refusal("info", raw_file(words))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("memory-thrown", "put System.Memory.dll"),
        ("memory-noted", "put System.Memory.dll"),
        ("memory-wrapped", "put System.Memory.dll"),
        ("32-bit", "Only 64 bit"),
        ("platform", "Named maps are not supported"),
    ],
)
def test_a_fault_of_the_installation_is_not_blamed_on_the_file(raw_file, words, cause):
    said = refusal("info", raw_file(words))
    assert cause in said
    assert "damaged" not in said
    assert "copy it again" not in said


def test_the_remedy_for_a_missing_assembly_works(raw_file, stand_in, tmp_path, monkeypatch):
    folder, memory = stand_in
    mended = shutil.copytree(folder, tmp_path / "mended")
    shutil.copy(memory, mended)
    monkeypatch.setenv(FOLDER_VARIABLE, str(mended))
    assert json.loads(scanpilot("info", raw_file("memory-wrapped"), "--json").stdout)["ms1"] == 2


@pytest.mark.parametrize(("words", "verdict"), [("closed", "copy it again"), ("bad-scan", "damaged after 0")])
def test_a_damaged_file_is_still_called_so(raw_file, words, verdict):
    assert verdict in refusal("info", raw_file(words))


def test_the_reader_shares_no_process_with_fftw(raw_file):
    import pyfftw  # noqa: F401 (this process has it, as a service's does)

    def libraries(process):
        return " ".join(each.path for each in process.memory_maps()).lower()

    before = set(psutil.Process().children())
    scans = read_in_file_order(raw_file("sound"))
    next(scans)
    (helper,) = set(psutil.Process().children()) - before
    assert "rawfilereader.dll" in libraries(helper)
    assert "fftw" not in libraries(helper)
    assert "fftw" in libraries(psutil.Process())
    assert "rawfilereader.dll" not in libraries(psutil.Process())
    scans.close()
