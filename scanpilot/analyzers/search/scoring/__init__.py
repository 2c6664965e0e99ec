"""How well a peptide's fragments fit a scan."""
