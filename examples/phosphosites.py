"""An EThcD scan of each phosphopeptide that has more than one possible site, on the virtual instrument.

python examples/phosphosites.py PROTEINS.fasta RESULTS
"""

import sys

import scanpilot


class Localise:
    def __init__(self) -> None:
        self.peptides: set[str] = set()

    def on_identification(self, fragments: scanpilot.Fragments) -> scanpilot.Request | None:
        for match in fragments.matches:
            is_ambiguous = 0 < match.proforma.count("[Phospho]") < sum(map(match.peptide.count, "STY"))
            if is_ambiguous and match.peptide not in self.peptides:
                self.peptides.add(match.peptide)
                return fragments.follow_up(activation="EThcD", energy=25, max_injection_ms=100)
        return None


if __name__ == "__main__":
    fasta, out = sys.argv[1:]
    method = {
        "preset": "clean",
        "selection": {"strategy": Localise},
        "search": {"variable": ["STY=Phospho"]},
    }
    results = scanpilot.simulate(out=out, method=method, sample="phospho", fasta=fasta, minutes=1)
    print(f"{sum(row['activation'] == 'EThcD' for row in results.decisions)} EThcD requests")
