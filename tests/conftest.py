from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from scanpilot.method import Method
from scanpilot.selection.targets import TargetLists
from scanpilot.stream.preparation import warm_up
from tests.builders import simulated_run, write_mzml

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the recorded runs in ../shared/data are not here")
    return REAL_DATA


@pytest.fixture(scope="session")
def compiled():
    """Fill numba's cache, so that no test waits on a socket while a kernel compiles."""
    warm_up(Method(), TargetLists())


@pytest.fixture(scope="session")
def scans():
    return simulated_run()


@pytest.fixture(scope="session")
def run_file(scans, tmp_path_factory, compiled):
    return write_mzml(tmp_path_factory.mktemp("données de test") / "run 1.mzML.gz", scans)
