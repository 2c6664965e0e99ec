"""From proteins to the index of their peptides."""
