"""The `bridge` command's arguments and output."""

import threading
from pathlib import Path

from typer import Exit

from scanpilot.bridge.link import Link
from scanpilot.bridge.relay import Options
from scanpilot.bridge.thermo.assemblies import Family
from scanpilot.bridge.thermo.instrument import Setup
from scanpilot.cli.signals import stop_on_signals
from scanpilot.errors import MethodError
from scanpilot.workflows.runs.bridge import Finding, check_bridge, connected, relay_until

__all__ = ["Link", "run_bridge", "self_check"]

LABELS = {"ok": "ok", "warning": "warning", "missing": "MISSING"}
LABEL_WIDTH = 9


def _settings(pairs: list[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise MethodError("write each --set as NAME=VALUE")
        settings[name.strip()] = value.strip()
    return settings


def _print(finding: Finding) -> None:
    line = LABELS[finding.status].ljust(LABEL_WIDTH) + finding.subject
    # Flushed, since the next step may wait for a minute, or end the process.
    print(f"{line}: {finding.detail}" if finding.detail else line, flush=True)
    for name, value in finding.values.items():
        shown = ", ".join(value) if isinstance(value, list) else value
        print(f"{'':{LABEL_WIDTH}}  {name} = {shown}")


def self_check(
    family: Family, folder: Path | None, settings: list[str], link: Link, *, search_is_licensed: bool = False
) -> None:
    status = 0
    for finding in check_bridge(Setup(family, folder, _settings(settings), search_is_licensed), link):
        _print(finding)
        if finding.status == "missing":
            status = 1
    raise Exit(status)


def run_bridge(
    family: Family,
    folder: Path | None,
    settings: list[str],
    link: Link,
    control: bool,
    now: bool,
    in_flight: int | None,
    *,
    search_is_licensed: bool = False,
) -> None:
    setup = Setup(family, folder, _settings(settings), search_is_licensed)
    link.client()  # bad key files are refused before the instrument is touched
    with connected(setup, control) as instrument:
        stop = threading.Event()
        stop_on_signals(stop)
        relay_until(stop, instrument, link, Options(control, now, in_flight))
