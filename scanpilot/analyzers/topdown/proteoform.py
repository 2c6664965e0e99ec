"""Naming a protein's shifts, and writing it in ProForma."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import ACETYL_DA, CARBAMIDOMETHYL_DA, RESIDUE_DA, mass_of
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.topdown.localize import UNMODIFIED_DA, Shift
from scanpilot.analyzers.topdown.masses import PROTEIN_STEP_DA
from scanpilot.scan import Floats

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
    "Deamidated": (mass_of("O") - mass_of("NH"), "NQ"),
    "Cation:Na": (mass_of("Na") - mass_of("H"), "DE"),
    "Glutathione": (mass_of("C10H15N3O6S"), "C"),
    "Hex": (mass_of("C6H10O5"), "^KSTN"),
}
N_TERMINUS = "^"
# Of a shift that fragments measure, and of one that only the precursor does.
EXACT_TOLERANCE, PRECURSOR_TOLERANCE = Tolerance.of_da(0.025), Tolerance.of_ppm(15)
# What it costs to remove more than one residue beside a modification, as if it were an error of mass.
TRUNCATION_COST_DA = 0.5
MAX_ISOTOPE_ERROR = 2
# A truncation is considered if it leaves less than this to a modification.
LARGEST_REST_DA = 200.0


class Modification(NamedTuple):
    first: int
    last: int
    mass_da: float  # that of its name, if it has one
    name: str


def _removed(first: int, last: int) -> str:
    return f"residue {first} removed" if first == last else f"residues {first}-{last} removed"


class Proteoform(NamedTuple):
    """The residues start to end of a database sequence, with modifications counted from its beginning."""

    sequence: str
    start: int
    end: int
    modifications: tuple[Modification, ...]

    @property
    def added_da(self) -> float:
        return sum(change.mass_da for change in self.modifications)

    def running_masses(self, unmodified: Floats) -> Floats:
        """Return the mass of its first n residues, given that of the database sequence's."""
        running = unmodified.copy()
        for change in self.modifications:
            running[change.first + 1 :] += change.mass_da
        from_zero: Floats = running[self.start : self.end + 1] - running[self.start]
        return from_zero

    def with_shift(self, shift: Shift, protein_da: float) -> "Proteoform":
        """Add a shift whose residues count from `start`, unless it may lie where another does."""
        first, last = shift.first + self.start, shift.last + self.start
        if any(first <= change.last and change.first <= last for change in self.modifications):
            return self
        added = _modification(shift._replace(first=first, last=last), self.sequence, self.start, protein_da)
        return self._replace(modifications=tuple(sorted((*self.modifications, added))))

    def description(self) -> str:
        parts = []
        if self.start == 1 and self.sequence[0] == "M":
            parts.append("Met removed")
        elif self.start:
            parts.append(_removed(1, self.start))
        for change in self.modifications:
            parts.append(f"{change.name or 'shift'} ({change.mass_da:+.2f}) at {self._site(change)}")
        if self.end < len(self.sequence):
            parts.append(_removed(self.end + 1, len(self.sequence)))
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


def isotope_error(error_da: float, protein_da: float) -> int:
    """Return how many isotopes a precursor's mass is off by, or 0 if that does not explain its error."""
    isotopes = round(error_da / PROTEIN_STEP_DA)
    return isotopes if abs(error_da - isotopes * PROTEIN_STEP_DA) <= PRECURSOR_TOLERANCE.at(protein_da) else 0


def _reach_da(shift: Shift, protein_da: float) -> float:
    return (EXACT_TOLERANCE if shift.is_exact else PRECURSOR_TOLERANCE).at(protein_da)


def _name(shift: Shift, residues: str, protein_da: float) -> Naming:
    """Return the modification of these residues that fits best.

    No isotope error is allowed for: with two to each side, every other shift would find a name.
    """
    options = [
        Naming(abs(shift.mass_da - mass_da), name)
        for name, (mass_da, sites) in COMMON.items()
        if set(sites) & set(residues)
    ]
    fitting = [option for option in options if option.misfit_da <= _reach_da(shift, protein_da)]
    if not fitting:
        return Naming(np.inf, "")
    # A precursor's mass is too coarse to prefer the rarer of two that both fit.
    return min(fitting) if shift.is_exact else fitting[0]


def _is_loss_of(shift: Shift, lost_da: float, protein_da: float) -> bool:
    """Truncations lie a residue apart, so the precursor may be some isotopes off without making one fit."""
    error_da = shift.mass_da + lost_da
    if abs(error_da) <= _reach_da(shift, protein_da):
        return True
    return not shift.is_exact and 0 < abs(isotope_error(error_da, protein_da)) <= MAX_ISOTOPE_ERROR


def _truncation(shift: Shift, lost: Floats, residues: str, protein_da: float) -> tuple[int, float | None]:
    """Return how many residues a shift at a terminus removes, and the mass that it leaves unexplained.

    `lost[n]` is the mass of the n outermost residues, and `residues` runs inward.
    """
    counts = np.flatnonzero(np.abs(lost + shift.mass_da) < LARGEST_REST_DA).tolist()
    for count in counts:
        if count and _is_loss_of(shift, lost[count], protein_da):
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


def _within(shifts: list[Shift], start: int, end: int) -> list[Shift]:
    """Move shifts off the residues that are removed. Two that then share a residue are one."""
    kept: list[Shift] = []
    for shift in shifts:
        first, last = (min(max(at, start), end - 1) for at in (shift.first, shift.last))
        if kept and first <= kept[-1].last:
            before = kept.pop()
            mass_da = before.mass_da + shift.mass_da
            kept.append(Shift(before.first, last, mass_da, before.is_exact and shift.is_exact))
        else:
            kept.append(shift._replace(first=first, last=last))
    return kept


def _modification(shift: Shift, sequence: str, start: int, protein_da: float) -> Modification:
    residues = sequence[shift.first : shift.last + 1]
    if shift.first == start:
        residues = N_TERMINUS + residues
    name = _name(shift, residues, protein_da).name
    mass_da = COMMON[name][0] if name else shift.mass_da
    return Modification(shift.first, shift.last, mass_da, name)


def interpret(sequence: str, running: Floats, shifts: list[Shift]) -> Proteoform:
    """Turn shifts at the termini into truncations, and name the others."""
    start, end = 0, len(sequence)
    protein_da = float(running[-1]) + sum(shift.mass_da for shift in shifts)
    shifts = list(shifts)
    if shifts and shifts[0].first == 0 and shifts[0].mass_da < -UNMODIFIED_DA:
        head = shifts.pop(0)
        lost = running[: min(head.last + 2, end)]
        start, rest_da = _truncation(head, lost, sequence[: head.last + 2], protein_da)
        if rest_da is not None:
            shifts.insert(0, head._replace(first=start, mass_da=rest_da))
    if shifts and shifts[-1].last == end - 1 and shifts[-1].mass_da < -UNMODIFIED_DA:
        tail = shifts.pop()
        lost = running[-1] - running[max(tail.first, start + 1) :][::-1]
        count, rest_da = _truncation(tail, lost, sequence[tail.first :][::-1], protein_da)
        end -= count
        if rest_da is not None:
            shifts.append(tail._replace(last=end - 1, mass_da=rest_da))
    changes = (_modification(shift, sequence, start, protein_da) for shift in _within(shifts, start, end))
    return Proteoform(sequence, start, end, tuple(changes))
