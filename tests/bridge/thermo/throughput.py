"""Count the scans that the stand-in Exploris acquires through the bridge, in real time.

Run it as `python -m tests.bridge.thermo.throughput`. It is a measurement, and no test.
"""

import argparse
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np

from scanpilot.bridge.link import Link
from scanpilot.bridge.relay import Options
from scanpilot.bridge.thermo.instrument import Setup
from scanpilot.workflows.runs.bridge import connected, relay_until
from tests.bridge.thermo import stand_in
from tests.builders import peptide_ion, survey
from tests.processes import serving, wait_for

DURATION_S = 20.0
SCAN_S = {1: 0.25, 2: 0.05}
# More than a top 20 can take, so that candidates never run out.
PEPTIDES_IN_A_SURVEY = 30


def surveys():
    random = np.random.default_rng(0)
    for index in range(round(DURATION_S / SCAN_S[1]) + 1):
        peptides = ("".join(random.choice(list("ADEFGLNPSTVY"), 13)) for _ in range(PEPTIDES_IN_A_SURVEY))
        yield survey(index, *(peptide_ion(peptide + "K", 2) for peptide in peptides))


def acquire(bench):
    """Run a method that has only survey scans. Return the scans of each level, and the time spent waiting."""
    peaks = [(scan.mz.tolist(), scan.intensity.tolist()) for scan in surveys()]
    counts, waited_s = Counter(), 0.0
    pipeline = bench.Pipeline
    pipeline.StartClock()
    bench.Open("RawFileName=throughput.raw")
    start_s = time.monotonic()
    while (now_s := time.monotonic()) < start_s + DURATION_S:
        echo = pipeline.Advance().RunningNumber
        level = 1 if echo == -1 else 2
        header = f"MSOrder={level};StartTime={(now_s - start_s) / 60:f}"
        bench.Deliver(bench.Make(header, f"Access Id:={echo}", *peaks[counts[1]]))
        counts[level] += 1
        time.sleep(max(now_s + SCAN_S[level] - time.monotonic(), 0))
        while pipeline.IsWaiting:
            time.sleep(0.001)
            waited_s += 0.001
    return counts, waited_s


class Listened:
    """The instrument, with a flag that is set once the relay listens to it."""

    def __init__(self, instrument):
        self._instrument = instrument
        self.is_heard = False

    def __getattr__(self, name):
        return getattr(self._instrument, name)

    def listen(self, tell):
        self._instrument.listen(tell)
        self.is_heard = True


def measure(folder, in_flight, has_event):
    bench = stand_in.build(folder)
    bench.Reset(stand_in.EXPLORIS)
    bench.SignalsAcceptance = has_event
    stop = threading.Event()
    with (
        serving(folder / "runs") as (_, addresses),
        connected(Setup("exploris", folder, {}), control=True) as exploris,
    ):
        instrument = Listened(exploris)
        arguments = (stop, instrument, Link(*addresses, None, None), Options(True, in_flight=in_flight))
        bridge = threading.Thread(target=relay_until, args=arguments)
        bridge.start()
        try:
            wait_for(lambda: instrument.is_heard)
            counts, waited_s = acquire(bench)
        finally:
            stop.set()
            bridge.join()
    return (
        f"{counts[2]} MS2 and {counts[1]} survey scans in {DURATION_S:g} s; {bench.Pipeline.Overlaps} "
        f"were placed before the last was selected; the instrument waited for {waited_s:.2f} s\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--in-flight", type=int)
    parser.add_argument("--no-event", action="store_true", help="never raise CanAcceptNextCustomScan")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        sys.stdout.write(measure(Path(temporary), options.in_flight, not options.no_event))
