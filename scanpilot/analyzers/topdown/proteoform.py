"""Naming a protein's shifts, and writing it in ProForma."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import ACETYL_DA, CARBAMIDOMETHYL_DA, RESIDUE_DA, mass_of
from scanpilot.analyzers.topdown.localize import UNMODIFIED_DA, Shift
from scanpilot.scan import ISOTOPE_STEP_DA, Floats

# Unimod's names, with the residues that can carry each. "^" is the N-terminus.
COMMON = {
    "Acetyl": (ACETYL_DA, "^K"),
    "Methyl": (mass_of("CH2"), "^KRHDEQC"),
    "Dimethyl": (mass_of("C2H4"), "^KR"),
    "Trimethyl": (mass_of("C3H6"), "^K"),
    "Formyl": (mass_of("CO"), "^K"),
    "Oxidation": (mass_of("O"), "MWPC"),
    "Dioxidation": (mass_of("O2"), "MWC"),
    "Phospho": (mass_of("HPO3"), "STY"),
    "Methylthio": (mass_of("CH2S"), "DC"),
    "Carbamidomethyl": (CARBAMIDOMETHYL_DA, "^CKHM"),
    "Carbamyl": (mass_of("HCNO"), "^K"),
    "Ammonia-loss": (-mass_of("NH3"), "^N"),
    "Dehydrated": (-mass_of("H2O"), "^STDE"),
    "Cation:Na": (mass_of("Na") - mass_of("H"), "DE"),
    "Glutathione": (mass_of("C10H15N3O6S"), "C"),
    "Hex": (mass_of("C6H10O5"), "^KSTN"),
}
EXACT_DA, PRECURSOR_TOLERANCE = 0.025, 15e-6


class Modification(NamedTuple):
    first: int
    last: int
    mass_da: float
    name: str


class Proteoform(NamedTuple):
    """The residues start to end of a database sequence, with modifications counted from its beginning."""

    sequence: str
    start: int
    end: int
    modifications: tuple[Modification, ...]

    def _is_terminal(self, change: Modification) -> bool:
        """Tell whether a modification can only be on the N-terminus: no other residue in its range
        can carry it.
        """
        sites = COMMON[change.name][1] if change.name else ""
        return (
            change.first == self.start
            and "^" in sites
            and not set(sites) & set(self.sequence[change.first : change.last + 1])
        )

    def description(self) -> str:
        parts = [
            "Met removed"
            if self.start == 1 and self.sequence[0] == "M"
            else f"residues 1-{self.start} removed"
        ] * bool(self.start)
        for change in self.modifications:
            first, last = change.first + 1, change.last + 1
            site = (
                "N-term"
                if self._is_terminal(change)
                else f"{self.sequence[change.first]}{first}"
                + f"-{self.sequence[change.last]}{last}" * (last > first)
            )
            parts.append(f"{change.name or 'shift'} ({change.mass_da:+.2f}) at {site}")
        parts += [f"residues {self.end + 1}-{len(self.sequence)} removed"] * (self.end < len(self.sequence))
        return "; ".join(parts)

    def proforma(self, cysteine_da: float) -> str:
        residues, head = list(self.sequence), ""
        for change in self.modifications:
            tag = f"[{change.name or format(change.mass_da, '+.3f')}]"
            if self._is_terminal(change):
                head = f"{tag}-"
            elif change.first == change.last:
                residues[change.first] += tag
            else:
                residues[change.first] = "(" + residues[change.first]
                residues[change.last] += ")" + tag
        body = "".join(residues[self.start : self.end])
        fixed = "Carbamidomethyl" if abs(cysteine_da - CARBAMIDOMETHYL_DA) < 1e-3 else f"{cysteine_da:+.4f}"
        return (
            f"<[{fixed}]@C>" * bool(cysteine_da and "C" in self.sequence[self.start : self.end]) + head + body
        )


def _misfit_da(mass_da: float, expected_da: float, shift: Shift, protein_da: float) -> float:
    """Return the error, less the isotopes that the precursor may be off by; infinite if it is too large."""
    error = mass_da - expected_da
    isotopes = 0 if shift.is_exact else min(max(round(error), -2), 2)
    error = abs(error - isotopes * ISOTOPE_STEP_DA)
    return (
        error + 0.3 * abs(isotopes)
        if error <= (EXACT_DA if shift.is_exact else PRECURSOR_TOLERANCE * protein_da)
        else np.inf
    )


def _name(shift: Shift, residues: str, protein_da: float) -> tuple[float, str]:
    options = [
        (_misfit_da(shift.mass_da, mass_da, shift, protein_da), rank, name)
        for rank, (name, (mass_da, sites)) in enumerate(COMMON.items())
        if set(sites) & set(residues)
    ]
    # A precursor's mass is too coarse to prefer the rarer of two that both fit.
    misfit, _, name = min(
        options,
        key=lambda option: option if shift.is_exact else (np.round(option[0] / 0.3), option[1]),
        default=(np.inf, 0, ""),
    )
    return misfit, name if misfit < np.inf else ""


def _truncation(shift: Shift, lost: Floats, residues: str, protein_da: float) -> tuple[int, float | None]:
    """Return how many residues a shift at a terminus removes, and the mass that it leaves unexplained.

    `lost[n]` is the mass of the n outermost residues, and `residues` runs inward.
    """
    near = np.flatnonzero(np.abs(lost + shift.mass_da) < 200).tolist()
    plain = [n for n in near if n and _misfit_da(shift.mass_da, -lost[n], shift, protein_da) < np.inf]
    if plain:
        return plain[0], None
    named = [
        (
            _name(shift._replace(mass_da=shift.mass_da + lost[n]), "^" + residues[n:], protein_da)[0]
            + 0.5 * (n > 1),
            n,
        )
        for n in near
    ]
    misfit, count = min(named, default=(np.inf, 0))
    if misfit == np.inf:
        # No modification takes away as much as a residue, so the rest of such a loss is residues.
        count = int(np.searchsorted(lost, -shift.mass_da - RESIDUE_DA["G"]).clip(0, len(lost) - 1))
    rest_da = shift.mass_da + float(lost[count])
    return count, rest_da if abs(rest_da) > UNMODIFIED_DA else None


def interpret(sequence: str, running: Floats, shifts: list[Shift]) -> Proteoform:
    """Turn shifts at the termini into truncations, and name the others."""
    start, end, shifts, protein_da = 0, len(sequence), list(shifts), float(running[-1])
    if shifts and shifts[0].first == 0 and shifts[0].mass_da < 0:
        start, rest_da = _truncation(
            shifts[0], running[: min(shifts[0].last + 2, end)], sequence[: shifts[0].last + 2], protein_da
        )
        shifts[:1] = [] if rest_da is None else [shifts[0]._replace(first=start, mass_da=rest_da)]
    if shifts and shifts[-1].last == end - 1 and shifts[-1].mass_da < 0:
        tail = shifts[-1]
        count, rest_da = _truncation(
            tail,
            running[-1] - running[max(tail.first, start + 1) :][::-1],
            sequence[tail.first :][::-1],
            protein_da,
        )
        end -= count
        shifts[-1:] = [] if rest_da is None else [tail._replace(last=end - 1, mass_da=rest_da)]
    changes = [
        Modification(
            *shift[:3],
            _name(shift, "^" * (shift.first == start) + sequence[shift.first : shift.last + 1], protein_da)[
                1
            ],
        )
        for shift in shifts
    ]
    return Proteoform(sequence, start, end, tuple(changes))
