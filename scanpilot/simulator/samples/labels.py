"""The TMT 10-plex label, and the experiment that a labelled sample holds: five controls, five treated."""

import numpy as np

from scanpilot.scan import Floats
from scanpilot.simulator.samples import chemistry

LABEL_DA = 229.162932
# Its other five atoms are heavy by design, so they add mass and no isotopes.
LABEL_ATOMS = chemistry.atoms_of("C8H20NO2")
HEAVY_ATOMS_DA = LABEL_DA - float(LABEL_ATOMS @ chemistry.ATOM_MASSES)
LABELLED_SITES = (f"K={LABEL_DA}", f"n-term={LABEL_DA}")
# 126, 127N, 127C and so on to 131. No pair of N and C forms has a control and a treated channel.
REPORTERS_MZ = np.array([
    126.127726, 127.124761, 127.131081, 128.128116, 128.134436,
    129.131471, 129.137790, 130.134825, 130.141145, 131.138180,
])  # fmt: skip
IS_TREATED = np.arange(len(REPORTERS_MZ)) >= 5
# This share of the proteins changes, each by one of these factors. The others are the flat background.
CHANGING_SHARE = 0.2
FOLD_CHANGES = (1 / 8, 1 / 4, 1 / 2, 2.0, 4.0, 8.0)


def label_count(sequence: str) -> int:
    return 1 + sequence.count("K")


def draw_ratios(proteins: int, random: np.random.Generator) -> Floats:
    """Return each protein's amount in a treated channel over that in a control."""
    changes = random.random(proteins) < CHANGING_SHARE
    return np.where(changes, random.choice(FOLD_CHANGES, proteins), 1.0)


def channel_shares(ratio: float) -> Floats:
    amounts = np.where(IS_TREATED, ratio, 1.0)
    return amounts / float(amounts.sum())
