"""MS3 scans of both peptides of a DSSO cross-link.

python examples/crosslinks.py RUN RESULTS

CID cleaves the linker on either side of its sulfoxide, so each peptide shows as a doublet, one sulfur atom
apart (Kao et al., Mol. Cell. Proteomics 2011). In a method file, set strategy = "crosslinks.py:Doublets".
"""

import sys

import numpy as np

import scanpilot

SULFUR_DA, TOLERANCE_PPM, TALLEST_PEAKS = 31.97207, 15.0, 30


class Doublets:
    def __init__(self) -> None:
        self.scans_with_doublet = 0

    def on_ms2(self, fragments: scanpilot.Fragments) -> list[scanpilot.Request]:
        scan, charge = fragments.scan, fragments.request.charge or 0
        if fragments.is_follow_up or charge < 3:
            return []
        mz = scan.mz[np.argsort(-scan.intensity)[:TALLEST_PEAKS]]
        partners_mz = mz[:, None] + SULFUR_DA / np.arange(1, charge)
        has_partner = (np.abs(partners_mz[..., None] / mz - 1) < 1e-6 * TOLERANCE_PPM).any((1, 2))
        self.scans_with_doublet += bool(has_partner.any())
        return [
            fragments.follow_up(fragment_mz=lighter_mz, activation="HCD", energy=30, isolation_width=2.5)
            for lighter_mz in mz[has_partner][:2]
        ]

    def on_run_end(self) -> dict[str, float]:
        return {"scans_with_doublet": self.scans_with_doublet}


if __name__ == "__main__":
    run, out = sys.argv[1:]
    method = {
        "preset": "clean",
        "selection": {"strategy": Doublets, "min_charge": 3},
        "fragmentation": {"activation": "CID", "energy": 25},
    }
    results = scanpilot.replay(run, out=out, method=method)
    ms3_scans = sum(row["kind"] == "ms3" for row in results.decisions)
    ms2_scans = results.summary["plugin_scans_with_doublet"]
    print(f"{ms3_scans} MS3 requests for {ms2_scans:.0f} MS2 scans")
