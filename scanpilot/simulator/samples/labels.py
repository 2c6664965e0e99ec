"""Isobaric labels, and the experiment that a labelled sample holds: half controls, half treated."""

from dataclasses import dataclass

import numpy as np

from scanpilot.scan import Flags, Floats, Ints
from scanpilot.simulator.samples import chemistry

# 126, 127N, 127C and so on to 134N.
REPORTERS_MZ = np.array([
    126.127726, 127.124761, 127.131081, 128.128116, 128.134436, 129.131471, 129.137790, 130.134825,
    130.141145, 131.138180, 131.144500, 132.141535, 132.147855, 133.144890, 133.151210, 134.148245,
])  # fmt: skip
# This share of the proteins changes, each by one of these factors. The others are the flat background.
CHANGING_SHARE = 0.2
FOLD_CHANGES = (1 / 8, 1 / 4, 1 / 2, 2.0, 4.0, 8.0)


@dataclass(frozen=True)
class Label:
    name: str  # Unimod's
    mass_da: float
    light_formula: str  # its other atoms are heavy by design, so they add mass and no isotopes
    channels: int
    controls: int  # so many that no pair of N and C forms has a control and a treated channel

    @property
    def atoms(self) -> Ints:
        return chemistry.atoms_of(self.light_formula)

    @property
    def heavy_atoms_da(self) -> float:
        return self.mass_da - float(self.atoms @ chemistry.ATOM_MASSES)

    @property
    def sites(self) -> tuple[str, ...]:
        return f"K={self.mass_da}", f"n-term={self.mass_da}"

    @property
    def reporters_mz(self) -> Floats:
        return REPORTERS_MZ[: self.channels]

    @property
    def is_treated(self) -> Flags:
        return np.arange(self.channels) >= self.controls

    def channel_shares(self, ratio: float) -> Floats:
        amounts = np.where(self.is_treated, ratio, 1.0)
        return amounts / float(amounts.sum())


TMT10 = Label("TMT6plex", 229.162932, "C8H20NO2", channels=10, controls=5)
TMTPRO = Label("TMTpro", 304.207146, "C8H25NO3", channels=16, controls=7)


def label_count(sequence: str) -> int:
    return 1 + sequence.count("K")


def draw_ratios(proteins: int, random: np.random.Generator) -> Floats:
    """Return each protein's amount in a treated channel over that in a control."""
    changes = random.random(proteins) < CHANGING_SHARE
    return np.where(changes, random.choice(FOLD_CHANGES, proteins), 1.0)
