"""Naming a protein's shifts, and writing it in ProForma."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import ACETYL_DA, CARBAMIDOMETHYL_DA, RESIDUE_DA, mass_of
from scanpilot.analyzers.tolerance import Tolerance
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
N_TERMINUS = "^"
# Of a shift that fragments measure, and of one that only the precursor does.
EXACT_TOLERANCE, PRECURSOR_TOLERANCE = Tolerance.of_da(0.025), Tolerance.of_ppm(15)
# What an explanation costs, as if it were an error of mass: for each isotope that the precursor must be
# off by, and for removing more than one residue beside a modification.
ISOTOPE_COST_DA, TRUNCATION_COST_DA = 0.3, 0.5
MAX_ISOTOPE_ERROR = 2
# A truncation is considered if it leaves less than this to a modification.
LARGEST_REST_DA = 200.0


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

    def description(self) -> str:
        parts = []
        if self.start == 1 and self.sequence[0] == "M":
            parts.append("Met removed")
        elif self.start:
            parts.append(f"residues 1-{self.start} removed")
        for change in self.modifications:
            parts.append(f"{change.name or 'shift'} ({change.mass_da:+.2f}) at {self._site(change)}")
        if self.end < len(self.sequence):
            parts.append(f"residues {self.end + 1}-{len(self.sequence)} removed")
        return "; ".join(parts)

    def proforma(self, cysteine_da: float) -> str:
        residues = list(self.sequence)
        n_terminal = ""
        for change in self.modifications:
            tag = f"[{change.name or format(change.mass_da, '+.3f')}]"
            if self._is_terminal(change):
                n_terminal = f"{tag}-"
            elif change.first == change.last:
                residues[change.first] += tag
            else:
                residues[change.first] = "(" + residues[change.first]
                residues[change.last] += ")" + tag
        text = n_terminal + "".join(residues[self.start : self.end])
        if not cysteine_da or "C" not in self.sequence[self.start : self.end]:
            return text
        fixed = "Carbamidomethyl" if abs(cysteine_da - CARBAMIDOMETHYL_DA) < 1e-3 else f"{cysteine_da:+.4f}"
        return f"<[{fixed}]@C>{text}"

    def _is_terminal(self, change: Modification) -> bool:
        """Tell whether nothing but the N-terminus, in a modification's range, can carry it."""
        if not change.name or change.first != self.start:
            return False
        _, sites = COMMON[change.name]
        return N_TERMINUS in sites and set(sites).isdisjoint(self.sequence[change.first : change.last + 1])

    def _site(self, change: Modification) -> str:
        if self._is_terminal(change):
            return "N-term"
        first, last = (f"{self.sequence[at]}{at + 1}" for at in (change.first, change.last))
        return f"{first}-{last}" if change.last > change.first else first


class Naming(NamedTuple):
    misfit_da: float
    name: str


def _misfit_da(shift: Shift, expected_da: float, protein_da: float) -> float:
    """Return the error, less the isotopes that the precursor may be off by; infinite if it is too large."""
    error_da = shift.mass_da - expected_da
    if shift.is_exact:
        isotopes, tolerance = 0, EXACT_TOLERANCE
    else:
        isotopes = min(max(round(error_da), -MAX_ISOTOPE_ERROR), MAX_ISOTOPE_ERROR)
        tolerance = PRECURSOR_TOLERANCE
    error_da = abs(error_da - isotopes * ISOTOPE_STEP_DA)
    return error_da + ISOTOPE_COST_DA * abs(isotopes) if error_da <= tolerance.at(protein_da) else np.inf


def _name(shift: Shift, residues: str, protein_da: float) -> Naming:
    """Return the modification of these residues that fits best. Of equals, it is the earliest in COMMON."""
    options = [
        Naming(_misfit_da(shift, mass_da, protein_da), name)
        for name, (mass_da, sites) in COMMON.items()
        if set(sites) & set(residues)
    ]
    fitting = [option for option in options if option.misfit_da < np.inf]
    if not fitting:
        return Naming(np.inf, "")
    if shift.is_exact:
        return min(fitting, key=lambda option: option.misfit_da)
    # A precursor's mass is too coarse to prefer the rarer of two that both fit.
    return min(fitting, key=lambda option: round(option.misfit_da / ISOTOPE_COST_DA))


def _truncation(shift: Shift, lost: Floats, residues: str, protein_da: float) -> tuple[int, float | None]:
    """Return how many residues a shift at a terminus removes, and the mass that it leaves unexplained.

    `lost[n]` is the mass of the n outermost residues, and `residues` runs inward.
    """
    counts = np.flatnonzero(np.abs(lost + shift.mass_da) < LARGEST_REST_DA).tolist()
    for count in counts:
        if count and _misfit_da(shift, -lost[count], protein_da) < np.inf:
            return count, None

    def misfit_with_modification(count: int) -> float:
        rest = shift._replace(mass_da=shift.mass_da + lost[count])
        misfit_da = _name(rest, N_TERMINUS + residues[count:], protein_da).misfit_da
        return misfit_da + TRUNCATION_COST_DA if count > 1 else misfit_da

    misfit_da, count = min(((misfit_with_modification(n), n) for n in counts), default=(np.inf, 0))
    if misfit_da == np.inf:
        # No modification takes away as much as a residue, so the rest of such a loss is residues.
        count = int(np.searchsorted(lost, -shift.mass_da - RESIDUE_DA["G"]).clip(0, len(lost) - 1))
    rest_da = shift.mass_da + float(lost[count])
    return count, rest_da if abs(rest_da) > UNMODIFIED_DA else None


def interpret(sequence: str, running: Floats, shifts: list[Shift]) -> Proteoform:
    """Turn shifts at the termini into truncations, and name the others."""
    start, end = 0, len(sequence)
    protein_da = float(running[-1])
    shifts = list(shifts)
    if shifts and shifts[0].first == 0 and shifts[0].mass_da < 0:
        head = shifts.pop(0)
        lost = running[: min(head.last + 2, end)]
        start, rest_da = _truncation(head, lost, sequence[: head.last + 2], protein_da)
        if rest_da is not None:
            shifts.insert(0, head._replace(first=start, mass_da=rest_da))
    if shifts and shifts[-1].last == end - 1 and shifts[-1].mass_da < 0:
        tail = shifts.pop()
        lost = running[-1] - running[max(tail.first, start + 1) :][::-1]
        count, rest_da = _truncation(tail, lost, sequence[tail.first :][::-1], protein_da)
        end -= count
        if rest_da is not None:
            shifts.append(tail._replace(last=end - 1, mass_da=rest_da))
    changes = []
    for shift in shifts:
        residues = sequence[shift.first : shift.last + 1]
        if shift.first == start:
            residues = N_TERMINUS + residues
        name = _name(shift, residues, protein_da).name
        changes.append(Modification(shift.first, shift.last, shift.mass_da, name))
    return Proteoform(sequence, start, end, tuple(changes))
