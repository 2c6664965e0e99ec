import asyncio
import shutil
from contextlib import asynccontextmanager, closing, suppress

import pytest
import typer

from scanpilot import Client, ScanpilotError
from scanpilot.bridge.relay import FROZEN_SURVEYS, Options, Relay
from scanpilot.bridge.thermo_api import Instrument, Parameter, create_container
from scanpilot.bridge.thermo_requests import ScanValues, fault_of
from scanpilot.bridge.thermo_scans import copy_event
from scanpilot.cli.bridging import Link, self_check
from scanpilot.journal.reader import Journal
from tests.bridge import stand_in
from tests.builders import PEPTIDES, invoke, peptide_ion, survey
from tests.processes import free_addresses

PARAMETERS = {
    "tribrid": [
        "ScanType|Full,SIM,MSn|Full",
        "PrecursorMass|string (50;2000)|",
        "IsolationWidth|string (0.4;1200)|0.7",
        "CollisionEnergy|string (0;200)|20",
        "ActivationType|string|CID",
        "ChargeStates|string (0;25)|0",
        "Polarity|Positive,Negative|Positive",
        "MaxIT|0.001-8000|100",
        "Analyzer|IonTrap,Orbitrap|IonTrap",
        "Microscans|1-6000|1",
    ],
    "exploris": [
        "IsolationRangeLow|40.0-2500.0|",
        "IsolationRangeHigh|40.0-2500.0|",
        "NCE|0-200|0",
        "Polarity|0,1|0",
        "MaxIT|1.0-3000.0|50",
        "Microscans|1-10|1",
    ],
}
HEADERS = {
    "tribrid": (
        "MSOrder={level};StartTime={minutes};Scan={number};MassAnalyzer=FTMS;InjectTime={fill};PrecursorMass[0]=600"
    ),
    "exploris": (
        "MSOrder=Ms{level};StartTime={minutes};ScanNumber={number};InjectTime={fill};PrecursorMass[0]=600"
    ),
}
ECHO_KEYS = {"tribrid": "Access ID", "exploris": "Access Id:"}
SIX_PEPTIDES = survey(0, *(peptide_ion(peptide, 2) for peptide in PEPTIDES))


@pytest.fixture(scope="session")
def api(tmp_path_factory):
    if not shutil.which("mcs"):
        pytest.skip("the stand-in for Thermo's API needs Mono's C# compiler")
    pytest.importorskip("pythonnet")
    folder = tmp_path_factory.mktemp("api")
    return folder, stand_in.build(folder)


class Rig:
    def __init__(self, api, family):
        (self.folder, self.bench), self.family, self.number = api, family, 0
        self.bench.Reset(PARAMETERS[family])

    def deliver(self, level=1, echo=-1, rt_s=1.0, fill_ms=None):
        self.number += 1
        header = HEADERS[self.family].format(
            level=level, minutes=rt_s / 60, number=self.number, fill=fill_ms or self.number
        )
        peaks = SIX_PEPTIDES.mz.tolist(), SIX_PEPTIDES.intensity.tolist()
        self.bench.Deliver(self.bench.Make(header, f"{ECHO_KEYS[self.family]}={echo}", *peaks))

    @asynccontextmanager
    async def attached(self, addresses, control):
        with closing(Instrument(create_container(self.family, self.folder))) as instrument:
            async with Client(*addresses) as client:
                options = Options(self.family, control, {"Microscans": "2"}, in_flight=2)
                task = asyncio.create_task(Relay(instrument, client, options).run(now=False))
                await until(lambda: self.bench.IsHeard)
                self.bench.Open(r"RawFileName=C:\data\liver 1.raw")
                try:
                    yield client
                    await asyncio.sleep(0.1)
                    await client.sync()
                finally:
                    task.cancel()
                    with suppress(asyncio.CancelledError):
                        await task


@pytest.fixture(params=PARAMETERS)
def rig(api, request):
    return Rig(api, request.param)


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def journal_meta(folder):
    (path,) = folder.glob("*/journal.sqlite")
    with Journal(path) as journal:
        return journal.meta


async def test_without_control_it_only_listens(rig, addresses, tmp_path):
    async with rig.attached(addresses, control=False):
        rig.deliver()
        assert rig.bench.Locks == 0
    meta = journal_meta(tmp_path)
    assert (meta["name"], meta["summary"]["outcomes"]) == ("liver 1", {"shadow": 6})
    assert (len(rig.bench.Placed), rig.bench.Undisposed, rig.bench.IsHeard) == (0, 0, False)


async def test_requests_are_capped_echoed_expired_and_cancelled(rig, addresses, tmp_path):
    async with rig.attached(addresses, control=True):
        rig.deliver()
        await until(lambda: len(rig.bench.Placed) == 2)
        first = rig.bench.Placed[0]
        values = {pair.Key: pair.Value for pair in first.Values}
        assert set(values) == {line.split("|")[0] for line in PARAMETERS[rig.family]}
        assert values["Microscans"] == "2"
        rig.deliver(2, echo=777)  # another program's
        rig.deliver(2, echo=first.RunningNumber)
        await until(lambda: len(rig.bench.Placed) == 3)
        rig.deliver(2, rt_s=30)
    assert journal_meta(tmp_path)["summary"]["outcomes"] == {"acquired": 1, "expired": 3, "unknown": 2}
    assert (len(rig.bench.Placed), rig.bench.Cancels, rig.bench.Locks, rig.bench.Undisposed) == (3, 1, 0, 0)


async def test_refusals_bad_events_and_a_frozen_injection_time_are_loud(rig, addresses, tmp_path, caplog):
    rig.bench.Licensed = False
    async with rig.attached(addresses, control=True):
        rig.bench.Deliver(rig.bench.Make("a=b", "c=d", [1.0], [1.0]))
        for _ in range(FROZEN_SURVEYS):
            rig.deliver(fill_ms=7)
        await until(lambda: "licence" in caplog.text)
    assert "no MSOrder" in caplog.text
    assert "stood at 7 ms" in caplog.text
    assert rig.bench.Undisposed == 0
    assert journal_meta(tmp_path)["summary"]["outcomes"]["refused"] >= 6


async def test_the_command_takes_runs_back_to_back_and_lets_go_when_stopped(
    api, addresses, tmp_path, monkeypatch
):
    rig, stops = Rig(api, "tribrid"), []
    monkeypatch.setattr("scanpilot.cli.bridging.stop_on_signals", stops.append)
    monkeypatch.setattr("scanpilot.cli.logs.set_up", lambda _: None)
    options = (
        "--family",
        "tribrid",
        "--api-dir",
        rig.folder,
        "--scans",
        addresses[0],
        "--answers",
        addresses[1],
    )
    command = asyncio.create_task(asyncio.to_thread(invoke, "bridge", "thermo", "--control", *options))
    try:
        await until(lambda: rig.bench.IsHeard)
        for number in (1, 2):
            rig.bench.Open(f"RawFileName=run{number}.raw")
            rig.deliver()
            await until(lambda number=number: len(rig.bench.Placed) == 6 * number)
            if number == 1:
                rig.bench.Close()
    finally:
        stops[0].set()
        await command
    assert (rig.bench.Locks, rig.bench.IsHeard, len(list(tmp_path.glob("*-run?")))) == (0, False, 2)


@pytest.mark.parametrize("in_bulk", [True, False])
@pytest.mark.parametrize("mz", [[], [300.5, 400.25]])
def test_centroids_are_copied_in_bulk_or_one_by_one(api, monkeypatch, caplog, in_bulk, mz):
    if not in_bulk:
        monkeypatch.setattr("scanpilot.bridge.thermo_scans._column_reader", lambda _: None)
    scan = copy_event(0, api[1].Make("MSOrder=1;StartTime=1,5", "a=b", mz, [2 * each for each in mz])).scan
    assert (scan.rt_s, scan.mz.tolist(), (scan.intensity / 2).tolist()) == (90, mz, mz)
    assert "slow" not in caplog.text


def test_the_self_check_says_what_is_missing(api, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("scanpilot.cli.bridging.SILENCE_S", 0.2)
    rig, link = Rig(api, "tribrid"), Link(*free_addresses(), None, None)
    for folder in (tmp_path, rig.folder):
        with pytest.raises(typer.Exit):
            self_check("tribrid", folder, [], link)
    printed = capsys.readouterr().out
    assert "lacks API-2.0.dll" in printed
    assert "ok       the instrument, Stand-in" in printed
    assert "MISSING  the scanpilot service" in printed


@pytest.mark.parametrize(
    ("selection", "good", "bad"),
    [
        ("1-10", "10", "1.5"),
        ("0.5-2.0", "0.5", "2.1"),
        ("string (0;25)", "2.5", "26"),
        ("On, Off", "Off", "off"),
    ],
)
def test_values_are_held_against_what_the_instrument_lists(selection, good, bad):
    possible = {"Name": Parameter(selection, "")}
    assert not fault_of("Name", good, possible)
    assert selection in fault_of("Name", bad, possible)
    with pytest.raises(ScanpilotError, match="no parameter 'Nane'"):
        ScanValues("tribrid", possible, {"Nane": good})
