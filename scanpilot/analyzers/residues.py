"""Amino acid residues, and the masses that fragments and modifications add to them."""

from scanpilot.analyzers.isotopes import light_mass, parse_formula

FORMULAS = {
    "A": "C3H5NO", "C": "C3H5NOS", "D": "C4H5NO3", "E": "C5H7NO3", "F": "C9H9NO", "G": "C2H3NO",
    "H": "C6H7N3O", "I": "C6H11NO", "K": "C6H12N2O", "L": "C6H11NO", "M": "C5H9NOS", "N": "C4H6N2O2",
    "P": "C5H7NO", "Q": "C5H8N2O2", "R": "C6H12N4O", "S": "C3H5NO2", "T": "C4H7NO2", "V": "C5H9NO",
    "W": "C11H10N2O", "Y": "C9H9NO2",
}  # fmt: skip
# Of all the residues in proteins.
RESIDUE_PERCENT = {
    "A": 8.3, "C": 1.4, "D": 5.5, "E": 6.7, "F": 3.9, "G": 7.1, "H": 2.3, "I": 5.9, "K": 5.8, "L": 9.7,
    "M": 2.4, "N": 4.1, "P": 4.7, "Q": 3.9, "R": 5.5, "S": 6.6, "T": 5.4, "V": 6.9, "W": 1.1, "Y": 2.9,
}  # fmt: skip


def mass_of(formula: str) -> float:
    return light_mass(parse_formula(formula))


# The masses of peptides cluster around whole multiples of this.
PEPTIDE_MASS_UNIT_DA = 1.0005
WATER_DA, AMMONIA_DA, HYDROGEN_DA = mass_of("H2O"), mass_of("NH3"), mass_of("H")
ACETYL_DA, CARBAMIDOMETHYL_DA = mass_of("C2H2O"), mass_of("C2H3NO")
RESIDUE_DA = {residue: mass_of(formula) for residue, formula in FORMULAS.items()}
# Selenocysteine is counted with 80Se, as databases do. B and Z take their acid form and X is given
# an average mass: fragments across them then match only where that guess is right.
RESIDUE_DA |= {
    "U": 150.95364,
    "O": mass_of("C12H19N3O2"),
    "J": RESIDUE_DA["L"],
    "B": RESIDUE_DA["D"],
    "Z": RESIDUE_DA["E"],
    "X": 111.0543,
}
