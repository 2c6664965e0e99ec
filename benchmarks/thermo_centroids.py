"""The cost of copying one scan of 3,000 centroids out of .NET, on the tests' stand-in assembly.

python -m benchmarks.thermo_centroids      (needs pythonnet and Mono)
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from scanpilot.bridge.thermo_scans import copy_event
from tests.bridge import stand_in

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        bench, values, times_ms = stand_in.build(Path(folder)), np.linspace(300, 1500, 3000).tolist(), []
        for index in range(100):
            arrival, started = (
                bench.Make("MSOrder=1;StartTime=1", "Access ID=0", values, values),
                time.perf_counter(),
            )
            copy_event(index, arrival)
            times_ms.append(1e3 * (time.perf_counter() - started))
    print(f"median {np.median(times_ms):.2f} ms, slowest after the first {max(times_ms[1:]):.2f} ms")
