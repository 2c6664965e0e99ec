"""The cost of copying one scan of 3,000 centroids out of .NET, on the tests' stand-in assembly.

python -m benchmarks.thermo_centroids      (needs pythonnet and Mono)
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from scanpilot.bridge.thermo.scans import copy_scan
from tests.bridge.thermo import stand_in

if __name__ == "__main__":
    values = np.linspace(300, 1500, 3000).tolist()
    times_ms = []
    with tempfile.TemporaryDirectory() as folder:
        bench = stand_in.build(Path(folder))
        for _ in range(100):
            arrival = bench.Make("MSOrder=1;StartTime=1", "Access ID=0", values, values)
            started = time.perf_counter()
            copy_scan(arrival)
            times_ms.append(1e3 * (time.perf_counter() - started))
    print(f"median {np.median(times_ms):.2f} ms, slowest after the first {max(times_ms[1:]):.2f} ms")
