import asyncio
import atexit
import os
import signal
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from scanpilot.journal.folders import folders_under
from scanpilot.method import Method
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.stream.service.preparation import warm_up
from scanpilot.stream.service.runs import Storage
from scanpilot.stream.service.server import Service
from scanpilot.stream.sockets import ANY_FREE_PORTS
from tests.builders import simulated_run, write_mzml
from tests.formats.thermo.stand_in import build

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The tests start many processes, and each would otherwise compile all of its modules anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# Services note their folders there, for a watch to find.
STATE = tempfile.TemporaryDirectory(prefix="scanpilot-state-")
atexit.register(STATE.cleanup)
os.environ["XDG_STATE_HOME"] = STATE.name

# A shell's background job ignores Ctrl-C, and so would the commands to which tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

if sys.platform == "win32":

    def pytest_asyncio_loop_factories():
        """ZeroMQ needs this loop. The process keeps Windows' default, which the product must cope with."""
        return {"selector": asyncio.SelectorEventLoop}


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    return build(tmp_path_factory)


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


@pytest.fixture
async def start_service(tmp_path, compiled):
    services = []

    async def start(method=None, addresses=ANY_FREE_PORTS, keys=None):
        services.append(Service(method or Method(), Storage(folders_under(tmp_path))))
        return await services[-1].open(addresses, keys)

    yield start
    for service in services:
        await service.close()


@pytest.fixture
async def addresses(start_service):
    return await start_service()
