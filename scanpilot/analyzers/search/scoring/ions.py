"""The fragments of a peptide, and how likely and how tall each is.

Both are sums of weights over a fragment's contexts: its length, its charge, the residues at the broken
bond, and so on. training/fit_search.py fits those of b and y ions.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.analyzers.search.peptides.alphabet import LABEL_DA, LETTERS, Codes, codes_of
from scanpilot.analyzers.search.peptides.forms import MAX_CODES
from scanpilot.analyzers.search.peptides.index import Library
from scanpilot.jit.kernels import kernel, stage, step
from scanpilot.scan import Floats, Ints

SERIES = ("b", "y", "c", "z", "z+1")
B, Y, C, Z, Z_PLUS_H = range(len(SERIES))
# What each adds to the mass of its residues. z is the radical of ETD.
Z_DA = WATER_DA - AMMONIA_DA + HYDROGEN_DA
SHIFT_DA = (0.0, WATER_DA, AMMONIA_DA, Z_DA, Z_DA + HYDROGEN_DA)
MAX_CHARGE = 3
# A fragment is whole, or has had one neutral loss, or that of each of its modifications.
LOSS_STATES = 3
MAX_IONS = MAX_CODES * len(SERIES) * MAX_CHARGE * LOSS_STATES
LYSINE, ARGININE, HISTIDINE, PROLINE = codes_of("KRHP").tolist()

POSITIONS, LENGTHS, MZ_STEPS, MZ_STEP = 6, 8, 10, 200.0
# How many values each context takes. Most are told apart by 1+ and higher fragments.
CONTEXTS = {
    "charges": MAX_CHARGE * 3,
    "position": 2 * 2 * POSITIONS,
    "length": 2 * LENGTHS,
    "residue before": LETTERS,
    "residue after": LETTERS,
    "residue before, with no mobile proton": LETTERS + 1,
    "basic residues on each side": 2 * 3 * 3,
    "m/z": 2 * MZ_STEPS,
    "label": 2 * 2 * 2,
}
CONTEXT_STARTS = tuple(np.cumsum([0, *CONTEXTS.values()]).tolist())
CONTEXT_COUNT = len(CONTEXTS)


class Fragmentation(NamedTuple):
    """What one kind of activation gives. Weights are by [series, context]."""

    series: Ints  # an N-terminal and a C-terminal one first
    seen: Floats  # add up to the log odds that a fragment is seen
    height: Floats  # add up to the log of its height, but for a factor


class Ions(NamedTuple):
    mz: Floats
    loss_da: Floats
    share: Floats  # of the fragment's ions, which its neutral losses divide
    series: Ints
    length: Ints
    charge: Ints
    contexts: Ints  # [ion, context]
    peak: Ints  # the one that it matches, or -1


@kernel
def empty_ions() -> Ions:
    columns = np.empty((4, MAX_IONS), np.int64)
    contexts = np.empty((MAX_IONS, CONTEXT_COUNT), np.int64)
    mz, loss_da, share = np.empty(MAX_IONS), np.empty(MAX_IONS), np.empty(MAX_IONS)
    return Ions(mz, loss_da, share, columns[0], columns[1], columns[2], contexts, columns[3])


@step
def is_n_terminal(series: int) -> bool:
    return (series == B) | (series == C)


@step
def is_basic(letter: int) -> int:
    return int((letter == LYSINE) | (letter == ARGININE) | (letter == HISTIDINE))


@step
def summed(weights: Floats, ions: Ions, ion: int) -> float:
    total = 0.0
    for context in range(CONTEXT_COUNT):
        total += weights[ions.series[ion], ions.contexts[ion, context]]
    return total


@step
def _losses(library: Library, codes: Codes, first: int, last: int) -> tuple[float, float, float]:
    """Return the share of a fragment's ions that have a loss, the likeliest loss, and all losses together."""
    share = likeliest_da = total_da = 0.0
    for position in range(first, last + 1):
        code = codes[position]
        total_da += library.code_loss[code]
        if library.code_loss_share[code] > share:
            share, likeliest_da = library.code_loss_share[code], library.code_loss[code]
    return share, likeliest_da, total_da


@stage
def _add_losses(library: Library, codes: Codes, ions: Ions, count: int) -> int:
    """List the b and y ions that hold a labile modification again with their losses. Return the new count."""
    end = len(codes) - 1
    for whole in range(count):
        if ions.series[whole] > Y:
            continue
        length = ions.length[whole]
        first, last = (0, length) if ions.series[whole] == B else (end - length, end)
        share, likeliest_da, total_da = _losses(library, codes, first, last)
        if share == 0:
            continue
        ions.share[whole] = 1 - share
        states = 1 + int(total_da > likeliest_da)
        for state in range(states):
            ions.loss_da[count] = total_da if state else likeliest_da
            ions.mz[count] = ions.mz[whole] - ions.loss_da[count] / ions.charge[whole]
            ions.share[count] = share / states
            ions.series[count], ions.length[count] = ions.series[whole], length
            ions.charge[count] = ions.charge[whole]
            for context in range(CONTEXT_COUNT):
                ions.contexts[count, context] = ions.contexts[whole, context]
            count += 1
    return count


@kernel
def list_ions(
    library: Library, codes: Codes, charge: int, proton_da: float, all_series: Ints, ions: Ions
) -> int:
    """Fill in the fragments of a peptide's codes, and return how many there are."""
    residues = len(codes) - 2
    total_da, basic, arginines = 0.0, 0, 0
    for code in codes:
        total_da += library.code_mass[code]
        basic += is_basic(library.code_site[code])
        arginines += library.code_site[code] == ARGININE
    has_mobile_proton = 2 * charge > basic + arginines + 1
    is_labelled = int(library.code_mass[codes[0]] > LABEL_DA)
    count, prefix_da, prefix_basic = 0, library.code_mass[codes[0]], 0
    for cut in range(1, residues):
        before, after = library.code_site[codes[cut]], library.code_site[codes[cut + 1]]
        prefix_da += library.code_mass[codes[cut]]
        prefix_basic += is_basic(before)
        for series in all_series:
            if is_n_terminal(series):
                mass, length, own_basic = prefix_da, cut, prefix_basic
            else:
                mass, length, own_basic = total_da - prefix_da, residues - cut, basic - prefix_basic
            for ion_charge in range(1, min(charge, max(charge - 1, 2), MAX_CHARGE, length) + 1):
                mz = (mass + SHIFT_DA[series]) / ion_charge + proton_da
                multiple = int(ion_charge > 1)
                values = (
                    (ion_charge - 1) * 3 + min(max(charge - 2, 0), 2),
                    (multiple * 2 + int(charge > 2)) * POSITIONS + POSITIONS * length // residues,
                    multiple * LENGTHS + (0 if length == residues - 1 else min(length, LENGTHS - 1)),
                    np.int64(before),
                    np.int64(after),
                    LETTERS if has_mobile_proton else np.int64(before),
                    (multiple * 3 + min(own_basic, 2)) * 3 + min(basic - own_basic, 2),
                    multiple * MZ_STEPS + min(max(int(mz / MZ_STEP), 0), MZ_STEPS - 1),
                    (is_labelled * 2 + multiple) * 2 + int(length == 1),
                )
                for context in range(CONTEXT_COUNT):
                    ions.contexts[count, context] = CONTEXT_STARTS[context] + values[context]
                ions.mz[count], ions.loss_da[count], ions.share[count] = mz, 0.0, 1.0
                ions.series[count] = series
                ions.length[count] = length
                ions.charge[count] = ion_charge
                count += 1
    has_losses = _losses(library, codes, 0, residues + 1)[0] > 0
    return _add_losses(library, codes, ions, count) if has_losses else count


def electron_transfer_weights() -> Floats:
    """Return the weights of c, z and z+1 ions. They are set from the chemistry, and not fitted."""
    starts = dict(zip(CONTEXTS, CONTEXT_STARTS, strict=False))
    weights = np.zeros((3, CONTEXT_STARTS[-1]))
    # An electron takes one charge away. Rows are fragments of 1+ to 3+, columns precursors of 2+ to 4+.
    by_charges = np.array([[-0.3, 0.3, 0.0], [-6.0, -1.5, -0.7], [-6.0, -6.0, -2.0]])
    weights[:, : by_charges.size] = by_charges.ravel()
    weights[Z_PLUS_H - C, : by_charges.size] -= 1.0
    # Proline's ring holds the two halves together.
    weights[:, starts["residue after"] + PROLINE] = -5.0
    # Fragments of one or two residues seldom hold a second charge.
    weights[:, starts["length"] + LENGTHS + 2] = -3.0
    return weights
