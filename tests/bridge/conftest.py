import pytest

from tests.bridge.rig import Rig
from tests.bridge.waiting import PATIENCE_S


@pytest.fixture(autouse=True)
def patient_bridge(monkeypatch):
    """Keep the bridge's time limits from running out on a loaded machine. A test of one sets it again."""
    for limit in ("link.SILENCE_S", "relay.LATE_SCANS_S", "relay.ABILITIES_WAIT_S"):
        monkeypatch.setattr(f"scanpilot.bridge.{limit}", PATIENCE_S)
    monkeypatch.setattr("scanpilot.workflows.runs.bridge.PARAMETERS_S", PATIENCE_S)


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.setattr("scanpilot.bridge.relay.TICK_S", 0.01)
    return Rig()
