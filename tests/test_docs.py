import asyncio
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.main

from scanpilot.cli import app
from scanpilot.formats import records
from scanpilot.formats.method_file import load_method
from scanpilot.formats.proteins.fasta import read_fasta
from scanpilot.journal.disk import FreeSpace
from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.stream.health import metrics
from scanpilot.stream.health.monitoring import ServiceCollector
from scanpilot.stream.protocol import messages, wire
from tests.builders import (
    PEPTIDES,
    echo,
    invoke,
    mass_of,
    noise,
    peptide_ion,
    read_table,
    scanpilot,
    spectrum,
    survey,
)
from tests.stream.joined import Joined

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
COMMANDS = typer.main.get_command(app).commands

# A busy machine changes which scans the demo gets, so counts are held only to their size.
HUNDREDS, THOUSANDS = r"[1-9]\d\d", r"[1-9]\d*,\d{3}"
TUTORIAL_PRINTS = {
    "compile": "compiled",
    "demo": rf"^scanpilot identified \d\.\d\d times.*top-N +scanpilot\n"
    rf"Peptides identified +{HUNDREDS} +{HUNDREDS}.*run\.mzML and demo.proteins\.fasta",
    "info": rf"format +mzML\nms1 +\d\d+\nms2 +{THOUSANDS}",
    "method": r"Wrote lab\.toml",
    "replay": rf"Decisions +{THOUSANDS} by smart.*Expected +[01]\.\d\d times.*results.report\.html",
    "explain": r"^1549\.83\d+ Da as 2\+ at m/z 775\.92.*: taken as",
    "plot": r"^run-scan\d+\.png",
    "verify": rf"All {THOUSANDS} decisions came out the same",
    "compare": r"1-topn +2-my-method.*identified peptides +[1-9]\d+ +[1-9]\d+",
    "detect": rf"run\.hk: {THOUSANDS} envelopes in \d+ scans; {THOUSANDS} persistent features",
    "refine": rf"refined\.mzML: {THOUSANDS} MS2 scans.* several in",
    "search": rf"peptides\.tsv: {HUNDREDS} peptides and \d\d proteins at 1% FDR",
}
TUTORIAL_CODE_PRINTS = (r"^\d{3,} windows hold one species.*p99.*\n\d{4} slots", r"1549\.83|1\.54983\d*e\+03")


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


@pytest.fixture
def folder(tmp_path, run_file, monkeypatch):
    shutil.copy(run_file, tmp_path / "run.mzML")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def commands(page):
    return "".join(blocks(page, "sh")).splitlines()


@pytest.mark.slow
def test_the_tutorial_runs_as_typed_in_an_empty_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("my-method.toml").write_text(*blocks("docs/tutorial.md", "toml"))
    lines = [shlex.split(line)[1:] for line in commands("docs/tutorial.md")]
    assert [name for name, *_ in lines] == list(TUTORIAL_PRINTS)
    for name, *arguments in lines:
        printed = scanpilot(name, *arguments, timeout_s=900).stdout
        assert re.search(TUTORIAL_PRINTS[name], printed, re.DOTALL), printed
    assert len(list(tmp_path.glob("run-scan*.png"))) == 1
    # Other pages refine with a journal, and replay without a FASTA file.
    joined = scanpilot("refine", "demo/run.mzML", "--journal", "demo", "-o", "joined.mzML").stdout
    assert re.search(rf"{THOUSANDS} joined to the journal", joined)
    unchecked = scanpilot("replay", "demo/run.mzML", "--speed", 10, "--out", "unchecked").stdout
    assert re.search(r"Expected +Unchecked: [01]\.\d\d times", unchecked)

    proteins = "\n".join(each.sequence for each in read_fasta(Path("demo/proteins.fasta")))
    acquired = {
        peptide for row in read_table(Path("demo/truth.tsv")) for peptide in row["peptides"].split(";")
    }
    found = {
        row["peptide"] for row in read_table(Path("peptides.tsv")) if float(row["peptide_q_value"]) <= 0.01
    }
    assert all(peptide in proteins for peptide in acquired)
    assert len(found & acquired) > 0.8 * len(acquired)

    for code, expected in zip(blocks("docs/python.md", "python"), TUTORIAL_CODE_PRINTS, strict=True):
        exec(code, {})
        assert re.search(expected, capsys.readouterr().out, re.DOTALL)


async def test_the_client_example_runs(folder, addresses):
    (code,) = blocks("docs/protocol.md", "python")
    code = code.replace("tcp://127.0.0.1:5555", addresses.scans).replace(
        "tcp://127.0.0.1:5556", addresses.answers
    )
    printed = await asyncio.to_thread(subprocess.check_output, [sys.executable, "-c", code], text=True)
    assert "apex" in printed


def test_the_method_examples_work(folder):
    (folder / "proteins.fasta").write_text(">a\nPEPTIDE\n")
    for text in (*blocks("docs/method.md", "toml"), *blocks("docs/triggers.md", "toml")):
        (folder / "method.toml").write_text(text)
        assert load_method("method.toml") != Method()
    ranking, reacting, _ = blocks("docs/plugins.md", "python")
    (folder / "mine.py").write_text(f"{ranking}\n{reacting}")
    engine = Engine(Method().changed(selection={"strategy": "mine.py:AcetylLysine"}))
    (first,) = engine.analyze(survey(0, peptide_ion(PEPTIDES[0], 2))).answer.requests
    (second,) = engine.observe(echo(first, peaks=spectrum(noise(), ([126.0913], [1e6])))).requests
    assert second.stepped_energies == (25, 30, 35)
    (folder / "mine.toml").write_text(*blocks("docs/plugins.md", "toml"))
    engine = Engine(load_method("mine.toml"))
    ions = [peptide_ion(peptide, 2) for peptide in PEPTIDES]
    requests = [each for at in range(12) for each in engine.analyze(survey(at, *ions)).answer.requests]
    assert (requests[0].reason, requests[0].mono_mass) == ("plugin", pytest.approx(mass_of(PEPTIDES[-1])))


def test_the_references_are_complete():
    assert text_of("docs/method.toml") == invoke("method")
    bodies = (*messages.BODIES.values(), wire.LimitsBody, records.PrecursorBody)
    fields = {
        *records.ANSWER_FIELDS,
        *records.REQUEST_FIELDS,
        *(name for body in bodies for name in body.model_fields),
    }
    assert {name for name in fields if f"`{name}`" not in text_of("docs/protocol.md")} == set()
    assert {name for name in metrics.COUNTS if f"`{name}`" not in text_of("docs/files.md")} == set()


def test_every_command_has_an_example_and_all_that_are_shown_parse():
    examples = [re.search(r"Example: (scanpilot [^>\n]*)", command.help)[1] for command in COMMANDS.values()]
    shown = [line for page in PAGES for line in commands(page)]
    for line in filter(lambda line: line.startswith("scanpilot "), examples + shown):
        _, name, *arguments = line.partition(">")[0].split()
        assert COMMANDS[name].make_context(name, arguments).args == []


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
            target = page.parent / link if link else page
            assert target.exists(), f"{page.name}: {link}"
            assert not anchor or anchor in anchors_of(target), f"{page.name}: {link}#{anchor}"


def test_alerts_name_metrics_that_exist(tmp_path):
    collector = ServiceCollector(Joined(tmp_path).monitored(SimpleNamespace(space=FreeSpace())))
    exposed = {sample.name for metric in collector.collect() for sample in metric.samples}
    assert set(re.findall(r"scanpilot_\w+", text_of("deploy/alerts.yaml"))) <= exposed


@pytest.mark.parametrize("name", ["scanpilot.service", "scanpilot-watch.service"])
def test_the_systemd_unit_verifies(name, tmp_path):
    tool = shutil.which("systemd-analyze") or pytest.skip("it needs systemd")
    unit = tmp_path / name
    unit.write_text(text_of(f"deploy/{name}").replace("/opt/scanpilot/bin/scanpilot", sys.executable))
    done = subprocess.run([tool, "verify", unit], capture_output=True, text=True, check=False)
    assert (done.returncode, "scanpilot" in done.stderr) == (0, False), done.stderr
