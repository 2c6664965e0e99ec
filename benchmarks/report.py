"""The cost of a long run's report: the time to write it, its size, and the time to open it.

python benchmarks/report.py run EXCERPT.mzML FOLDER [PROTEINS.fasta] [--duration-s S]
python benchmarks/report.py time FOLDER [--repeats N]

`run` repeats a recorded excerpt for two hours, in a shadow run with the recorded slots.
`time` takes any results folder, on a system other than Windows. Opening the report needs Chromium.
"""

import math
import resource
import shutil
import subprocess
import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import sync_playwright

from scanpilot import read_run
from scanpilot.formats.results.folder import REPORT
from scanpilot.method import Method
from scanpilot.simulator.session import Session
from scanpilot.workflows.runs.driving import RunOptions, drive, started_service

RUN_S, REPEATS = 7200, 3
# The page sets these marks itself.
MARKS = ("map drawn", "all drawn")
CHROMIUM = shutil.which("chromium")


def run(excerpt: Path, folder: Path, fasta: list[Path], duration_s: float) -> None:
    cycles = []
    for scan in read_run(excerpt):
        if scan.is_survey:
            cycles.append([scan])
        elif cycles:
            cycles[-1].append(scan)
    first_s, last_s = cycles[0][0].rt_s, cycles[-1][0].rt_s
    pass_s = (last_s - first_s) * len(cycles) / (len(cycles) - 1)

    async def acquire(session: Session) -> None:
        index = 0
        for number in range(math.ceil(duration_s / pass_s)):
            for cycle in cycles:
                for scan in cycle:
                    rt_s = scan.rt_s - first_s + number * pass_s
                    moved = replace(scan, index=index, number=index + 1, rt_s=rt_s)
                    await (session.ask(moved, len(cycle) - 1) if scan.is_survey else session.send(moved))
                    index += 1
                session.file_answers()

    method = Method().searching(fasta, [], []).changed(service={"shadow": True})
    options = RunOptions(service=method, folder=folder)
    with started_service(options, excerpt.name) as service:
        summary = drive(service, acquire, options, name=excerpt.name, deadline=False)
    print({name: summary[name] for name in ("survey_scans", "other_scans", "envelopes", "decisions")})


def writing_cpu_s(folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "scanpilot", "report", folder], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def opening_s(report: Path) -> list[float]:
    """Return the wall time to each mark, and the CPU time of the page's thread, in a new browser."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(offline=True)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable")
        page.goto(report.resolve().as_uri())
        mark_ms = "name => performance.getEntriesByName(name)[0]?.startTime"
        while not page.evaluate(mark_ms, MARKS[-1]):
            page.wait_for_timeout(100)
        metrics = {each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]}
        return [*(page.evaluate(mark_ms, name) / 1e3 for name in MARKS), metrics["ThreadTime"]]


def time(folder: Path, repeats: int) -> None:
    report = folder / REPORT
    print("written in, CPU s:", *(f"{writing_cpu_s(folder):.1f}" for _ in range(repeats)))
    print(f"size, MB: {report.stat().st_size / 1e6:.1f}")
    if not CHROMIUM:
        print("Opening is left out, since chromium is not on the PATH.", file=sys.stderr)
        return
    openings = zip(*(opening_s(report) for _ in range(repeats)), strict=True)
    for name, seconds in zip((*MARKS, "the page's thread, CPU"), openings, strict=True):
        print(f"{name}, s:", *(f"{each:.1f}" for each in seconds))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    running, timing = commands.add_parser("run"), commands.add_parser("time")
    running.add_argument("excerpt", type=Path)
    running.add_argument("folder", type=Path)
    running.add_argument("fasta", type=Path, nargs="*")
    running.add_argument("--duration-s", type=float, default=RUN_S, metavar="S", help="of the run, at least")
    timing.add_argument("folder", type=Path)
    timing.add_argument("--repeats", type=int, default=REPEATS, metavar="N")
    arguments = parser.parse_args()
    if arguments.command == "run":
        run(arguments.excerpt, arguments.folder, arguments.fasta, arguments.duration_s)
    else:
        time(arguments.folder, arguments.repeats)
