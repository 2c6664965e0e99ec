import shutil

import pytest

from tests.bridge.thermo import stand_in


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    if not shutil.which("mcs"):
        pytest.skip("the stand-in for Thermo's API needs Mono's C# compiler")
    pytest.importorskip("pythonnet")
    folder = tmp_path_factory.mktemp("api")
    return folder, stand_in.build(folder)


@pytest.fixture
def api_dir(built):
    return built[0]


@pytest.fixture
def bench(built):
    _, bench = built
    bench.Reset(stand_in.TRIBRID)
    return bench
