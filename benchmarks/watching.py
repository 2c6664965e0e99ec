"""What `scanpilot watch` takes on an mzML run that is written scan by scan: delay, processor and memory.

    python benchmarks/watching.py RUN [--rate 20] [--seconds 30] [-- WATCH_OPTIONS]

A stretch from the middle of the run is written at `--rate` scans a second. All else is written at once, and
the file is closed when every scan is answered. A delay runs until the journal shows the scan.
"""

import argparse
import gzip
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil

END = b"</spectrum>"


def journaled(out):
    for path in out.glob("*/journal.sqlite"):
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as journal,
        ):
            return journal.execute("SELECT coalesce(max(id), 0) FROM scans").fetchone()[0]
    return 0


def wait_until(condition, watch):
    while not condition():
        if watch.poll() is not None:
            sys.exit("the watch has stopped")
        time.sleep(0.05)


def cpu_s(watch):
    process = psutil.Process(watch.pid)
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children(recursive=True)))


def memory_mb(watch):
    return psutil.Process(watch.pid).memory_info().rss / 1e6


def paced(file, spectra, before, rate, out, watch):
    started, used_s, written_at, delays_s = time.monotonic(), cpu_s(watch), [], []
    while len(delays_s) < len(spectra):
        if len(written_at) < min(len(spectra), rate * (time.monotonic() - started)):
            file.write(spectra[len(written_at)])
            written_at.append(time.monotonic())
        else:
            time.sleep(0.02)
            shown = written_at[len(delays_s) : journaled(out) - before]
            delays_s += [time.monotonic() - at for at in shown]
    share = (cpu_s(watch) - used_s) / (time.monotonic() - started)
    print(f"delay: median {np.median(delays_s):.2f} s, longest {max(delays_s):.2f} s; {share:.0%} of a core")


def measure(arguments, data, out, watch):
    text = arguments.run.read_bytes()
    *spectra, tail = (gzip.decompress(text) if arguments.run.suffix == ".gz" else text).split(END)
    spectra = [each + END for each in spectra]
    first = len(spectra) // 2
    last = min(first + int(arguments.rate * arguments.seconds), len(spectra))
    with (data / "run.mzML").open("wb", buffering=0) as file:
        started = time.monotonic()
        file.writelines(spectra[:first])
        wait_until(lambda: journaled(out) >= first, watch)
        print(
            f"backlog: {first / (time.monotonic() - started):.0f} scans a second; {memory_mb(watch):.0f} MB"
        )
        paced(file, spectra[first:last], first, arguments.rate, out, watch)
        file.writelines(spectra[last:])
        wait_until(lambda: journaled(out) >= len(spectra), watch)
        print(f"all {len(spectra):,} scans: {memory_mb(watch):.0f} MB")
        file.write(tail)
    closed = time.monotonic()
    for what, pattern in (("series page", "libraries/*.series.html"), ("report", "*/report.html")):
        wait_until(lambda pattern=pattern: any(out.glob(pattern)), watch)
        print(f"{what}: {time.monotonic() - closed:.0f} s after the end")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--rate", type=float, default=20.0)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("options", nargs="*")
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as scratch:
        data, out = Path(scratch, "data"), Path(scratch, "out")
        data.mkdir()
        command = [sys.executable, "-m", "scanpilot", "watch", data, "--out", out, "--metrics", "off"]
        with subprocess.Popen([*command, *arguments.options], stdout=subprocess.PIPE) as watch:
            try:
                watch.stdout.readline()
                measure(arguments, data, out, watch)
            finally:
                watch.terminate()


if __name__ == "__main__":
    main()
