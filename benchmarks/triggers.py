"""From an MS2 scan to the request that it triggers, beside a bare echo of the same scans.

python benchmarks/triggers.py RUN [--method n-glyco] [--scans N]
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from itertools import cycle, islice
from pathlib import Path

from follow_ups import TIMED_SCANS, time_follow_ups

from scanpilot import read_run
from scanpilot.formats.method_file import load_method

if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("--method", default="n-glyco")
    parser.add_argument("--scans", type=int, default=TIMED_SCANS, metavar="N")
    arguments = parser.parse_args()
    # The instrument's own follow-up scans draw nothing.
    usable = [
        scan for scan in read_run(arguments.run) if not scan.precursor or scan.precursor.activation == "HCD"
    ]
    timed = time_follow_ups(load_method(arguments.method), list(islice(cycle(usable), arguments.scans)))
    requests = timed.summary["triggered_requests"]
    print(f"{requests} requests, ms: {timed.request_ms}; echo: {timed.echo_ms}")
    print(f"{timed.request_ms['p50'] / timed.echo_ms['p50']:.2f} times the echo at the median")
