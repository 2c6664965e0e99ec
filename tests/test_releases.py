"""What was released keeps working. To record a release's additions: python -m tests.test_releases"""

import base64
import inspect
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgpack
import pytest
import typer.main
import zmq.asyncio

import scanpilot
from scanpilot.analyzers.charge.fragments import FragmentCharge
from scanpilot.cli import app
from scanpilot.formats import records, results
from scanpilot.formats.charge_model import read_model
from scanpilot.formats.method_file import PRESETS, load_method
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.slots import Slot
from scanpilot.simulator.scoring import Judgement
from scanpilot.stream import messages, metrics, wire
from scanpilot.workflows import charge, detect, identify, refine
from tests.builders import PEPTIDES, invoke, mass_of, noise, read_table
from tests.stream.conftest import Bare

DATA = Path(__file__).with_name("data")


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


def assert_keeps_shape(now, then):
    """All that a message had is still there, with its type."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_keeps_shape(now[key], value)
    elif isinstance(then, list) and then:
        assert_keeps_shape(now[0], then[0])
    elif then is not None:
        assert isinstance(now, (int, float) if isinstance(then, float) else type(then))


async def test_a_wire_exchange_of_version_1_still_holds(start_service):
    context = zmq.asyncio.Context()
    instrument = Bare(context, await start_service(Method().changed(annotation={"refine": True})))
    await instrument.greet()
    try:
        for entry in map(json.loads, (DATA / "exchange-v1.jsonl").read_text().splitlines()):
            header, *arrays = map(base64.b64decode, entry["frames"])
            then = msgpack.unpackb(header)
            if entry["from"] == "instrument":
                instrument.out.send_multipart([msgpack.packb(then | {"sender": "recorded"}), *arrays])
                continue
            assert_keeps_shape(await instrument.receive(then["type"]), then)
            if then["type"] == "answer":
                assert records.to_answer(wire.unpack(header)).requests[0].charge == 2
    finally:
        context.destroy(0)


if __name__ == "__main__":
    added = sorted(set(interface()) - recorded_interface())
    with (DATA / f"interface-{scanpilot.__version__}.txt").open("x") as file:
        file.writelines(f"{fact}\n" for fact in added)
