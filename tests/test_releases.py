"""What was released keeps working. To record a release's additions: python -m tests.test_releases"""

import base64
import inspect
import json
import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
import typer.main
import zmq.asyncio

import scanpilot
from scanpilot.analyzers.charge.fragments import ChargerCharge, FragmentCharge
from scanpilot.analyzers.identifiability import predictors_of
from scanpilot.cli import app
from scanpilot.formats import records
from scanpilot.formats.method_file import PRESETS, load_method
from scanpilot.formats.results import folder as results
from scanpilot.formats.results.charge_model import read_model
from scanpilot.formats.results.identification_model import read_identification_model
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.accounts.missed import Missed
from scanpilot.report.accounts.slots import Slot
from scanpilot.report.accounts.targets import Account
from scanpilot.report.quality.records import read_records
from scanpilot.series.library import read_library
from scanpilot.simulator.scoring import Judgement
from scanpilot.stream.health import metrics
from scanpilot.stream.protocol import messages, wire
from scanpilot.workflows.files import charge, detect, identify, refine
from tests.builders import PEPTIDES, invoke, mass_of, noise, read_table, spectrum
from tests.peptides import proteome, write_fasta
from tests.stream.conftest import Bare

DATA = Path(__file__).with_name("data")
OF_RELEASE_0_2 = ("GLLSVAWMHR", "GSSSWWEDESYWR", "LLWELALWPHYPWALVSK")
MASSES_OF_RELEASE_0_2 = [mass_of(peptide) for peptide in OF_RELEASE_0_2]


def callable_facts(name, function):
    yield f"python {name}"
    for at, (key, parameter) in enumerate(inspect.signature(function).parameters.items()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else at
        yield f"python {name}({place}: {key})"
        if parameter.default is not parameter.empty:
            yield f"python {name}({key} is optional)"


def interface():
    for name in scanpilot.__all__:
        value = getattr(scanpilot, name)
        is_plain = not callable(value) or value in (scanpilot.ScanpilotError, scanpilot.Envelopes)
        yield from [f"python {name}"] if is_plain else callable_facts(name, value)
        for key, member in vars(value).items() if inspect.isclass(value) else ():
            if not key.startswith("_"):
                yield from (
                    callable_facts(f"{name}.{key}", member)
                    if inspect.isfunction(member)
                    else [f"python {name}.{key}"]
                )
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"command {name} {option}" for each in command.params if not each.hidden for option in each.opts
        )
    yield from (f"preset {name}" for name in PRESETS)
    tables = {
        "decisions": results.DECISION_COLUMNS,
        "side_by_side": Slot._fields,
        "missed": Missed._fields,
        "targets": Account._fields,
        "truth": Judgement._fields,
        "summary": metrics.COUNTS,
        **{module.__name__.split(".")[-1]: module.COLUMNS for module in (charge, detect, identify, refine)},
    }
    yield from (f"table {name} {column}" for name, columns in tables.items() for column in columns)
    bodies = messages.BODIES | {"limits": wire.LimitsBody, "precursor": records.PrecursorBody}
    yield from (f"wire {name} {field}" for name, body in bodies.items() for field in body.model_fields)
    schema = Method.model_json_schema()
    sections = schema["$defs"] | {"Method": schema}
    yield from (f"method {name} {key}" for name, part in sections.items() for key in part["properties"])


def recorded_interface():
    return {fact for path in DATA.glob("interface*.txt") for fact in path.read_text().splitlines()}


def test_the_public_interface_has_lost_nothing():
    assert recorded_interface() - set(interface()) == set()


def test_a_journal_of_version_1_opens_whole(tmp_path):
    shutil.copy(DATA / "journal-v1.sqlite", tmp_path / "journal.sqlite")
    with Journal(tmp_path) as journal:
        assert journal.method.annotation.refine
        assert [scan.ms_level for _, scan in journal.scans()] == [1, 2, 1]
        assert [sorted(cycle.outcomes) for cycle in journal.cycles()] == [
            ["acquired", "expired"],
            ["unknown"],
        ]
    invoke("report", tmp_path)
    masses = sorted(float(row["mono_mass"]) for row in read_table(tmp_path / "decisions.tsv"))
    assert masses == pytest.approx([mass_of(peptide) for peptide in PEPTIDES[:3]], abs=0.003)
    assert len(read_table(tmp_path / "annotations.tsv")) == 1
    assert "Taken" in invoke("explain", tmp_path, "--mz", "582.32").title()
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database, database:
        database.execute("UPDATE requests SET charge = 3")
    assert "from scanpilot 0.1.0" in invoke("verify", tmp_path)


def test_a_method_and_a_model_of_version_1_open():
    assert load_method(str(DATA / "method-v1.toml")).selection.top_n == 20
    scan = scanpilot.Scan(0, 0.0, 2, *noise(), precursor=scanpilot.Precursor(700.0))
    for kind, then in (("cid", {4: 0.968013}), ("etd", {6: 0.952088})):
        analyzer = FragmentCharge(kind, read_model(DATA / f"{kind}-v1.json"), exact_precursors=True)
        assert dict(analyzer.call(scan).charges) == pytest.approx(then, abs=1e-6)


def test_a_journal_of_release_0_2_opens_whole(tmp_path):
    shutil.copy(DATA / "journal-0.2.0.sqlite", tmp_path / "journal.sqlite")
    with Journal(tmp_path) as journal:
        assert journal.method.ms3.trigger == "every"
        assert [scan.ms_level for _, scan in journal.scans()] == [1, 2, 1]
        assert [cycle.outcomes for cycle in journal.cycles()] == [["acquired", "superseded"], ["unknown"]]
        assert journal.identification_model(final=True).scans == 1
    invoke("report", tmp_path)
    first, second, ms3, third = read_table(tmp_path / "decisions.tsv")
    masses = [float(row["mono_mass"]) for row in (first, second, third)]
    assert masses == pytest.approx(MASSES_OF_RELEASE_0_2, abs=0.003)
    assert (first["stepped_energies"], first["faims_cv"]) == ("25.0; 30.0; 35.0", "-45")
    assert (ms3["kind"], len(ms3["notches_mz"].split(";"))) == ("ms3", 10)
    assert [row["peptide"] for row in read_table(tmp_path / "peptides.tsv")] == [OF_RELEASE_0_2[0]]
    assert [row["status"] for row in read_table(tmp_path / "targets.tsv")] == ["acquired", "never_seen"]
    assert "Taken" in invoke("explain", tmp_path, "--target", "wanted").title()


def test_a_method_and_the_models_of_release_0_2_open():
    method = load_method(str(DATA / "method-0.2.0.toml"))
    assert (method.ms3.trigger, method.rules[0].reaction_time_ms) == ("identified", 40)

    scan = scanpilot.Scan(0, 0.0, 2, *noise(), precursor=scanpilot.Precursor(700.0))
    cid = FragmentCharge("cid", read_model(DATA / "cid-0.2.0.json"), exact_precursors=True)
    assert dict(cid.call(scan).charges) == pytest.approx({3: 0.964471}, abs=1e-6)

    charge_reduced = (700.0 * 4 / np.array([3, 2]), np.full(2, 1e6))
    scan = scanpilot.Scan(0, 0.0, 2, *spectrum(charge_reduced, noise()), precursor=scanpilot.Precursor(700.0))
    charger = ChargerCharge(read_model(DATA / "charger-0.2.0.json"))
    assert dict(charger.call(scan).charges) == pytest.approx({4: 0.421054}, abs=1e-6)

    model = read_identification_model(str(DATA / "chance-0.2.0.json"))
    predictors = predictors_of(*map(np.array, ([1.0], [0.8], [2], [1500.0])))
    assert (model.scans, *model.probabilities(predictors)) == pytest.approx((1, 0.728182), abs=1e-6)


def test_a_library_of_version_1_opens_whole():
    path = DATA / "library-v1.library"
    library, rows = read_library(path), scanpilot.read_series(path)
    assert (len(library.features), len(library.observations), len(rows)) == (40, 75, 30)
    assert [(each.name, *each.drift.offsets_s) for each in library.injections] == [
        ("first", 0),
        ("second", 60),
    ]
    assert list(rows[0].values())[3:] == [2, 600.0, 1, "identified", 1e6, "seen", 3e6]


def test_a_journal_of_release_0_3_opens_whole(tmp_path):
    shutil.copy(DATA / "journal-0.3.0.sqlite", tmp_path / "journal.sqlite")
    with Journal(tmp_path) as journal:
        assert journal.method.library.goal == "completeness"
        (cycle,) = journal.cycles()
        assert Counter(cycle.outcomes) == {"acquired": 1, "superseded": 1, "unknown": 38}
        assert (len(cycle.candidates), journal.was_ended) == (60, False)
    invoke("report", tmp_path)
    first, *_, triggered = rows = read_table(tmp_path / "decisions.tsv")
    assert (len(rows), first["mono_mass"], first["companions"]) == (41, "1510.79763", "1511.2576 2+")
    assert (triggered["activation"], triggered["trigger"].startswith("oxonium")) == ("EThcD", True)
    assert "triggered by oxonium" in invoke("explain", tmp_path, "--request", 1)
    assert "stopped before its end" in (tmp_path / "report.html").read_text("utf-8")


def test_a_method_a_library_and_a_quality_record_of_release_0_3_open(tmp_path):
    method = load_method(str(DATA / "method-0.3.0.toml"))
    assert (method.triggers[0].activation, method.partners.shifts_da[0][1]) == ("EThcD", 10.0083)
    assert (method.library.mass_list, method.quality.min_matched_share) == ("exploris", 0.2)

    library = read_library(DATA / "library-0.3.0.library")
    assert [len(each) for each in (library.injections, library.features, library.observations)] == [
        2,
        202,
        310,
    ]
    rows = scanpilot.read_series(DATA / "library-0.3.0.library")
    assert Counter(row["injections_identified"] for row in rows) == {2: 26, 1: 28}

    shutil.copy(DATA / "quality-0.3.0.npz", tmp_path)
    (record,) = read_records(tmp_path)
    assert (record.was_ended, record.row()["peptides"]) == (True, 43)


def assert_keeps_shape(now, then):
    """All that a message had is still there, with its type."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_keeps_shape(now[key], value)
    elif isinstance(then, list) and then:
        assert_keeps_shape(now[0], then[0])
    elif then is not None:
        assert isinstance(now, (int, float) if isinstance(then, float) else type(then))


async def exchange_again(name, addresses):
    """Send a recorded instrument's messages. Return what the service says, and what it said then."""
    context = zmq.asyncio.Context()
    instrument, said = Bare(context, addresses), []
    await instrument.greet()
    try:
        for entry in map(json.loads, (DATA / name).read_text().splitlines()):
            header, *arrays = map(base64.b64decode, entry["frames"])
            then = msgpack.unpackb(header)
            if entry["from"] == "instrument":
                instrument.out.send_multipart([msgpack.packb(then | {"sender": "recorded"}), *arrays])
                continue
            now, frames = await instrument.receive_with_frames(then["type"])
            assert_keeps_shape(now, then)
            if then["type"] in ("answer", "continuation"):
                said.append((records.to_answer(now, frames), records.to_answer(wire.unpack(header), arrays)))
    finally:
        context.destroy(0)
    return said


async def test_a_wire_exchange_of_version_1_still_holds(start_service):
    addresses = await start_service(Method().changed(annotation={"refine": True}))
    answers = await exchange_again("exchange-v1.jsonl", addresses)
    assert [(now.requests[0].charge, then.requests[0].charge) for now, then in answers] == [(2, 2)] * 2


@pytest.mark.slow
async def test_a_wire_exchange_of_release_0_2_still_holds(start_service, tmp_path):
    (tmp_path / "wanted.csv").write_text(f"Name,Mass\nwanted,{mass_of(OF_RELEASE_0_2[0])}\n")
    method = Method().changed(
        search={"fasta": [str(write_fasta(tmp_path / "proteins.fasta", proteome()))]},
        lists={"include": [str(tmp_path / "wanted.csv")]},
        ms3={"trigger": "every"},
        fragmentation={"stepped_energies": [25, 30, 35], "resolution": 30000},
    )
    answers = await exchange_again("exchange-0.2.0.jsonl", await start_service(method))
    for side in zip(*answers, strict=True):
        requests = [request for answer in side for request in answer.requests]
        assert [each.mono_mass for each in requests] == pytest.approx(MASSES_OF_RELEASE_0_2, abs=0.003)
        assert {(each.charge, each.stepped_energies, each.faims_cv) for each in requests} == {
            (2, (25, 30, 35), -45)
        }


async def test_a_wire_exchange_of_release_0_3_still_holds(start_service):
    addresses = await start_service(load_method(str(DATA / "method-0.3.0.toml")))
    for first, rest in zip(*await exchange_again("exchange-0.3.0.jsonl", addresses), strict=True):
        assert (first.is_continued, rest.is_continued) == (True, False)
        assert first.requests[-1].id + 1 == rest.requests[0].id


if __name__ == "__main__":
    added = sorted(set(interface()) - recorded_interface())
    with (DATA / f"interface-{scanpilot.__version__}.txt").open("x") as file:
        file.writelines(f"{fact}\n" for fact in added)
