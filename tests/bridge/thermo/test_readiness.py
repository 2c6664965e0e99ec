"""An instrument is connected some time before it takes scans."""

import pytest

from scanpilot.bridge.thermo.instrument import ThermoInstrument
from tests.bridge.thermo.stand_in import EXPLORIS
from tests.bridge.waiting import until


@pytest.fixture(params=["listed licence", "licence for the lock", "licence for a scan", "parameters"])
def late(request, bench, without):
    """What comes late. A licence that is not listed shows only in the exception of some call."""
    if "licence for" in request.param:
        without("Licenses")
    bench.LockNeedsLicence = request.param != "licence for a scan"
    return bench.Parameters if request.param == "parameters" else bench.Licence


async def test_control_waits_at_the_start(lab, late):
    late.LateBy = 2
    async with lab.running("exploris"):
        lab.deliver()
        await lab.placed(1)
    assert lab.summary()["outcomes"] == {"expired": 6}


@pytest.mark.parametrize("switch", ["SetServiceUp", "SetInstrumentUp"])
async def test_requests_wait_after_a_reconnection_and_the_health_check_says_why(lab, late, switch):
    async with lab.running("exploris"):
        await until(lambda: "in control" in lab.caplog.text)
        await lab.disconnect(switch)
        late.IsUp = False
        await lab.reconnect(switch)
        lab.deliver()
        await until(lambda: "requests cannot be placed" in lab.problem)
        late.IsUp = True
        await lab.placed(1)
        await until(lambda: not lab.problem)
    assert lab.summary()["outcomes"] == {"expired": 6}


async def test_a_run_that_starts_just_after_a_reconnection_is_controlled(lab, bench, late):
    async with lab.running("exploris"):
        await until(lambda: "in control" in lab.caplog.text)
        bench.Close()
        await lab.disconnect("SetServiceUp")
        late.LateBy = 2
        await lab.reconnect("SetServiceUp")
        bench.Open("RawFileName=kidney.raw")
        lab.deliver()
        await lab.placed(1)
    assert "listening only" not in lab.caplog.text


async def test_a_link_that_breaks_while_a_run_starts_is_reported_and_mended_in_time(lab, bench):
    async with lab.running("exploris"):
        await until(lambda: "in control" in lab.caplog.text)
        bench.Parameters.IsUp = False
        bench.SetTable(EXPLORIS)
        bench.Open("RawFileName=kidney.raw")
        await until(lambda: bench.Parameters.Denials)
        await lab.disconnect("SetInstrumentUp")
        bench.Parameters.IsUp = True
        await lab.reconnect("SetInstrumentUp")
        await until(lambda: "'kidney' started, " in lab.caplog.text)
    assert "'kidney' started, in control" in lab.caplog.text


async def test_without_a_licence_it_listens_and_says_why(lab, bench, monkeypatch):
    monkeypatch.setattr("scanpilot.workflows.runs.bridge.PARAMETERS_S", 0)
    monkeypatch.setattr("scanpilot.bridge.relay.ABILITIES_WAIT_S", 0)
    bench.Licence.IsUp = False
    async with lab.running("exploris"):
        lab.deliver()
        await until(lambda: "needs Thermo's API licence" in lab.problem)
    assert lab.summary()["outcomes"] == {"shadow": 6}


async def test_the_check_waits_for_a_licence_and_misses_one_that_never_comes(lab, bench, capsys, monkeypatch):
    bench.LockNeedsLicence = False
    async with lab.running("exploris", control=False):
        bench.Licence.LateBy = 2
        assert (await lab.check(capsys))[0] == 0
        monkeypatch.setattr("scanpilot.workflows.runs.bridge.PARAMETERS_S", 0)
        bench.Licence.IsUp = False
        status, printed = await lab.check(capsys)
    assert status == 1
    assert "needs Thermo's API licence" in printed


async def test_the_check_outlasts_a_link_that_settles_late(lab, bench, capsys, monkeypatch):
    connect = ThermoInstrument.connect

    def connect_unsteadily(instrument):
        connect(instrument)
        bench.SetServiceUp(False)
        bench.SetServiceUp(True)

    async with lab.running("exploris", control=False):
        monkeypatch.setattr(ThermoInstrument, "connect", connect_unsteadily)
        assert (await lab.check(capsys))[0] == 0
