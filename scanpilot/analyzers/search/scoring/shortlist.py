"""The preliminary score of every peptide of a precursor's mass, from a lookup table of fragment masses."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import count_below
from scanpilot.analyzers.residues import WATER_DA
from scanpilot.analyzers.search.peptides.alphabet import Codes
from scanpilot.analyzers.search.peptides.forms import MAX_CODES
from scanpilot.analyzers.search.peptides.index import Library, is_target, spell
from scanpilot.analyzers.search.scoring.ions import SHIFT_DA, B, Fragmentation
from scanpilot.analyzers.search.scoring.spectrum import Spectrum, closeness
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.jit.kernels import stage, step
from scanpilot.scan import Floats, Ints

SHORTLIST = 6
FAR_BEHIND = 15
# A bin is a third of the tolerance at this m/z.
BIN_AT_MZ, BINS_PER_TOLERANCE = 1000.0, 3.0
# Gains are natural logs of odds, kept in a byte as this many steps to 1.
STEPS = 16
# The odds that a fragment is seen at 1+, and at a charge that no isotope confirms.
SEEN_ODDS, UNCONFIRMED_ODDS = 0.6, 0.15
# What each bond costs, in steps, so that long peptides gain nothing by their many fragments.
BOND_COST = 8
# A neutral loss that this share of the fragments show counts here too. Two places to look cost log 2.
COMMON_LOSS_SHARE, LOSS_COST = 0.25, 11


class Conditions(NamedTuple):
    """How a scan's fragments were made and measured."""

    fragmentation: Fragmentation
    tolerance: Tolerance
    proton_da: float  # negative in negative mode
    low_mz: float
    high_mz: float


class Gains(NamedTuple):
    """What a fragment of each neutral mass gains."""

    steps: Codes
    bins_per_da: float


@stage
def tabulate(spectrum: Spectrum, conditions: Conditions, is_multiple: bool, max_da: float) -> Gains:
    """`is_multiple` is for precursors of 3+ and up, of which any peak may be a 2+ fragment."""
    bins_per_da = BINS_PER_TOLERANCE / reach(conditions.tolerance, BIN_AT_MZ)
    steps = np.zeros(int(max_da * bins_per_da) + 2, np.uint8)
    for peak, mz in enumerate(spectrum.mz):
        known = spectrum.charge[peak]
        for ion_charge in range(max(known, 1), (known if known else 1 + is_multiple) + 1):
            odds = spectrum.odds[peak] * (SEEN_ODDS if known or ion_charge == 1 else UNCONFIRMED_ODDS)
            center = (mz - conditions.proton_da) * ion_charge * bins_per_da
            within = reach(conditions.tolerance, mz) * ion_charge * bins_per_da
            for at in range(max(int(center - within), 1), min(int(center + within) + 1, len(steps) - 1)):
                error = max(abs(at + 0.5 - center) - 0.25, 0.0)
                gain = STEPS * np.log(np.float32(1 + odds * closeness(error, within)))
                steps[at] = max(steps[at], min(int(gain + 0.5), 255))
    return Gains(steps, bins_per_da)


@step
def _gain(gains: Gains, bin_: float) -> int:
    return int(gains.steps[min(np.uint64(np.int64(bin_)), np.uint64(len(gains.steps) - 1))])


@step
def quick_scores(
    library: Library, form: int, gains: Gains, n_shift_da: float, c_shift_da: float
) -> tuple[int, int]:
    """Return the scores of a form and of its decoy."""
    codes, mass_of, scale = library.forms.codes, library.code_mass, gains.bins_per_da
    first, last = library.forms.first[form] + 1, library.forms.first[form + 1] - 2
    # Two complementary fragments add up to this.
    both = (library.forms.mass[form] - WATER_DA + n_shift_da + c_shift_da) * scale
    forward = backward = (mass_of[codes[first - 1]] + n_shift_da) * scale
    target = decoy = -BOND_COST * (last - first)
    mirror = last + 1 if library.keeps_first else last - 1
    for cut in range(last - first):
        mirrored = first if library.keeps_first and cut == 0 else mirror - cut
        forward += mass_of[codes[np.uint64(first + cut)]] * scale
        backward += mass_of[codes[np.uint64(mirrored)]] * scale
        target += _gain(gains, forward) + _gain(gains, both - forward)
        decoy += _gain(gains, backward) + _gain(gains, both - backward)
    return int(target), int(decoy)


@step
def _common_loss_da(library: Library, code: int) -> float:
    return float(library.code_loss[code]) if library.code_loss_share[code] >= COMMON_LOSS_SHARE else 0.0


@step
def _gain_with_loss(gains: Gains, mass_da: float, loss_da: float) -> int:
    whole = _gain(gains, mass_da * gains.bins_per_da)
    if loss_da == 0:
        return whole
    return max(max(whole, _gain(gains, (mass_da - loss_da) * gains.bins_per_da)) - LOSS_COST, 0)


@step
def _total_loss_da(library: Library, form: int) -> float:
    total_da = 0.0
    for position in range(library.forms.first[form], library.forms.first[form + 1]):
        total_da += _common_loss_da(library, library.forms.codes[position])
    return total_da


@stage
def quick_score_with_losses(library: Library, entry: int, gains: Gains, codes: Codes) -> int:
    """Return the score of b and y ions, each whole or with all its losses. `codes` is a workspace."""
    form = entry >> 1
    size, total_loss_da = spell(library, form, entry & 1 == 1, codes), _total_loss_da(library, form)
    b_da, loss_da, score = library.code_mass[codes[0]], _common_loss_da(library, codes[0]), 0
    for cut in range(1, size - 2):
        b_da += library.code_mass[codes[cut]]
        loss_da += _common_loss_da(library, codes[cut])
        score += _gain_with_loss(gains, b_da, loss_da) - BOND_COST
        score += _gain_with_loss(gains, library.forms.mass[form] - b_da, total_loss_da - loss_da)
    return score


@step
def _insert(entry: int, score: float, entries: Ints, scores: Floats) -> None:
    at = len(entries) - 1
    while at > 0 and scores[at - 1] < score:
        entries[at], scores[at] = entries[at - 1], scores[at - 1]
        at -= 1
    entries[at], scores[at] = entry, score


@step
def tie_breaker(form: int, is_decoy: int) -> float:
    """Return a tiny tie-breaking score that favours targets and decoys equally often."""
    return 1e-6 * ((form + is_decoy) & 1)


@stage
def _fill(
    library: Library, gains: Gains, series: Ints, low: int, high: int, is_strict: bool, entries: Ints
) -> None:
    """If `is_strict`, a decoy that is also a target is passed over."""
    scores, codes = np.full(len(entries), -np.inf), np.empty(MAX_CODES, np.uint8)
    entries[:] = -1
    n_shift_da, c_shift_da = SHIFT_DA[series[0]], SHIFT_DA[series[1]]
    heeds_losses = series[0] == B and library.code_loss_share.max() >= COMMON_LOSS_SHARE
    for form in range(low, high):
        if heeds_losses and _total_loss_da(library, form) > 0:
            target = quick_score_with_losses(library, 2 * form, gains, codes)
            decoy = quick_score_with_losses(library, 2 * form + 1, gains, codes)
        else:
            target, decoy = quick_scores(library, form, gains, n_shift_da, c_shift_da)
        score = target + tie_breaker(form, 0)
        if score > scores[-1]:
            _insert(2 * form, score, entries, scores)
        score = decoy + tie_breaker(form, 1)
        if score > scores[-1] and not (is_strict and _is_false_decoy(library, 2 * form + 1, codes)):
            _insert(2 * form + 1, score, entries, scores)
    # What is this far behind seldom wins on a closer look, even after others have taken their peaks.
    for at in range(len(entries)):
        if scores[at] < scores[0] - FAR_BEHIND * STEPS + 0.5:
            entries[at] = -1


@step
def _is_false_decoy(library: Library, entry: int, codes: Codes) -> bool:
    is_decoy = entry >= 0 and entry & 1 == 1
    return is_decoy and is_target(library, codes, spell(library, entry >> 1, is_decoy, codes))


@stage
def shortlist(
    library: Library, gains: Gains, series: Ints, low_da: float, high_da: float, entries: Ints
) -> int:
    """Fill in the best of a mass range as 2 * form + is_decoy, or -1. Return how many forms it holds."""
    low, high = count_below(library.forms.mass, low_da), count_below(library.forms.mass, high_da)
    codes = np.empty(MAX_CODES, np.uint8)
    # Looking a decoy up among the targets is slow and seldom finds it, so only the winners are at first.
    for is_strict in (False, True):
        _fill(library, gains, series, low, high, is_strict, entries)
        false_decoys = 0
        for entry in entries:
            false_decoys += _is_false_decoy(library, entry, codes)
        if not false_decoys:
            break
    return high - low
