import pytest

from scanpilot import read_run


@pytest.fixture
def read(tmp_path):
    def scans(text):
        (tmp_path / "run").write_text(text)
        return list(read_run(tmp_path / "run"))

    return scans
