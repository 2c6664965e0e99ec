"""Explain each window with the fewest model envelopes whose sum passes the threshold."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import (
    BASE_MZ,
    CHARGE,
    CORRELATION,
    INTENSITY,
    MONO_MASS,
    ODDS,
    PEAK_COUNT,
    RUNNER_UP_MASS,
    VARIANT,
)
from scanpilot.analyzers.evidence.context import peak_width
from scanpilot.analyzers.evidence.parameters import Search
from scanpilot.analyzers.evidence.score import neutral_mass
from scanpilot.analyzers.patterns import Patterns, mass_row
from scanpilot.scan import Floats, Ints

# These bound the work on any window: at depth 5 they allow 21,699 combinations.
MAX_WINDOW_PEAKS = 96
MAX_MODELS = 20
# A crowded window that no combination explains is cut at its widest gap, and its parts are tried.
CROWDED_PEAKS, MAX_SPLITS = 10, 2
# A model needs two peaks, and more than this share of its abundance, in the window.
MATCHED_SHARE = 0.5
# A model that the others leave less than this share of its base peak adds nothing.
LEAST_OWN_SHARE = 0.05


class Models(NamedTuple):
    """The candidates of one window. The row after the last possible one is scratch."""

    heights: Floats  # [model, peak of the window], 1 at the base peak
    absent_squares: Floats  # the squared heights of its isotopes that match no peak
    product: Floats  # with the observed heights
    merit: Floats  # the part of the window's squared heights that it explains alone
    base: Ints
    charge: Ints
    variant: Ints


@step
def _align(
    mz: Floats,
    seen: Floats,
    base: int,
    charge: int,
    variant: int,
    patterns: Patterns,
    search: Search,
    models: Models,
) -> bool:
    """Lay a model's tallest isotope on a peak, in the scratch row, and tell whether enough of it matches."""
    row, tolerance = (
        mass_row(neutral_mass(mz[base], charge, search), patterns),
        min(peak_width(mz[base], search), 0.4 / charge),
    )
    origin = mz[base] - patterns.shift_da[variant, row, patterns.apex[variant, row]] / charge
    for peak in range(len(mz)):
        models.heights[MAX_MODELS, peak] = 0.0
    matched = total = squares = absent_squares = product = 0.0
    count = nearest = 0
    for isotope in range(patterns.height.shape[2]):
        height = patterns.height[variant, row, isotope]
        if height == 0:
            break
        target = origin + patterns.shift_da[variant, row, isotope] / charge
        while nearest + 1 < len(mz) and abs(mz[nearest + 1] - target) <= abs(mz[nearest] - target):
            nearest += 1
        total, squares = total + height, squares + height * height
        if abs(mz[nearest] - target) <= tolerance and models.heights[MAX_MODELS, nearest] == 0:
            models.heights[MAX_MODELS, nearest] = height
            matched, product, count = matched + height, product + height * seen[nearest], count + 1
        else:
            absent_squares += height * height
    models.absent_squares[MAX_MODELS], models.product[MAX_MODELS] = absent_squares, product
    models.merit[MAX_MODELS] = product * product / squares
    models.base[MAX_MODELS], models.charge[MAX_MODELS], models.variant[MAX_MODELS] = base, charge, variant
    return count >= 2 and matched > MATCHED_SHARE * total and models.heights[MAX_MODELS, base] == 1


@step
def _keep_scratch(models: Models, count: int, peaks: int) -> int:
    """Add the scratch row to the models, in place of the poorest if they are full."""
    slot = count
    if count == MAX_MODELS:
        slot = 0
        for other in range(1, count):
            slot = other if models.merit[other] < models.merit[slot] else slot
        if models.merit[slot] >= models.merit[MAX_MODELS]:
            return count
    for peak in range(peaks):
        models.heights[slot, peak] = models.heights[MAX_MODELS, peak]
    for numbers in (models.absent_squares, models.product, models.merit):
        numbers[slot] = numbers[MAX_MODELS]
    for counts in (models.base, models.charge, models.variant):
        counts[slot] = counts[MAX_MODELS]
    return min(count + 1, MAX_MODELS)


@step
def _cosine(seen: Floats, models: Models, gram: Floats, chosen: Ints, size: int, scales: Floats) -> float:
    """Scale the chosen models, weakest base peak first, and return their sum's product over its norm."""
    product = squares = 0.0
    for i in range(size):
        model, base = chosen[i], models.base[chosen[i]]
        scale, overlap = seen[base], 0.0
        for j in range(i):
            if models.base[chosen[j]] == base:
                return 0.0
            scale -= scales[j] * models.heights[chosen[j], base]
            overlap += scales[j] * gram[model, chosen[j]]
        if scale < LEAST_OWN_SHARE * seen[base]:
            return 0.0
        scales[i] = scale
        product += scale * models.product[model]
        squares += scale * (scale * gram[model, model] + 2 * overlap)
    return float(product / np.sqrt(squares))


@step
def _advance(picks: Ints, size: int, count: int) -> bool:
    """Step to the next combination of `size` out of `count`, or tell that there is none."""
    at = size - 1
    while at >= 0 and picks[at] == count - size + at:
        at -= 1
    if at < 0:
        return False
    picks[at] += 1
    for later in range(at + 1, size):
        picks[later] = picks[later - 1] + 1
    return True


@kernel
def _fewest(
    seen: Floats, models: Models, count: int, depth: int, threshold: float
) -> tuple[Ints, Floats, float]:
    """Return the best of the smallest combinations that pass: its models, their scales and its cosine."""
    order = np.argsort(seen[models.base[:count]], kind="mergesort")
    gram = np.zeros((count, count))
    for a in range(count):
        for b in range(a + 1):
            product = models.absent_squares[a] if a == b else 0.0
            for peak in range(len(seen)):
                product += models.heights[a, peak] * models.heights[b, peak]
            gram[a, b] = gram[b, a] = product
    norm = np.sqrt((seen * seen).sum())
    chosen, scales = np.empty(depth, np.int64), np.empty(depth)
    best, best_chosen, best_scales = threshold, chosen[:0], scales[:0]
    for size in range(1, min(depth, count) + 1):
        picks, more = np.arange(size), True
        while more:
            for i in range(size):
                chosen[i] = order[picks[i]]
            cosine = _cosine(seen, models, gram, chosen, size, scales) / norm
            if cosine > best:
                best, best_chosen, best_scales = cosine, chosen[:size].copy(), scales[:size].copy()
            more = _advance(picks, size, count)
        if len(best_chosen):
            break
    return best_chosen, best_scales, min(best, 1.0)


@step
def _build_models(
    mz: Floats, seen: Floats, masks: Ints, patterns: Patterns, search: Search, models: Models
) -> int:
    count = 0
    for base in range(len(mz)):
        for charge in range(search.min_charge, search.max_charge + 1):
            if masks[base] >> charge & 1:
                for variant in range(len(patterns.apex)):
                    if _align(mz, seen, base, charge, variant, patterns, search, models):
                        count = _keep_scratch(models, count, len(mz))
    return count


@kernel
def combine(
    mz: Floats,
    intensity: Floats,
    edges: Ints,
    masks: Ints,
    patterns: Patterns,
    search: Search,
    depth: int,
    threshold: float,
) -> Floats:
    """Return a column for each envelope. Those of one window share its correlation."""
    numbers, counts = np.empty((3, MAX_MODELS + 1)), np.empty((3, MAX_MODELS + 1), np.int64)
    heights = np.empty((MAX_MODELS + 1, MAX_WINDOW_PEAKS))
    models = Models(heights, numbers[0], numbers[1], numbers[2], counts[0], counts[1], counts[2])
    found, total = np.zeros((len(mz), ODDS + 1)), 0
    pending = [(edges[window], edges[window + 1], 0) for window in range(len(edges) - 2, -1, -1)]
    while pending:
        low, high, splits = pending.pop()
        positions, seen, charges = mz[low:high], intensity[low:high], masks[low:high]
        if high - low > MAX_WINDOW_PEAKS:
            tallest = np.sort(np.argsort(seen, kind="mergesort")[-MAX_WINDOW_PEAKS:])
            positions, seen, charges = positions[tallest], seen[tallest], charges[tallest]
        count = _build_models(positions, seen, charges, patterns, search, models)
        if count == 0:
            continue
        chosen, scales, cosine = _fewest(seen, models, count, depth, threshold)
        if not len(chosen) and high - low > CROWDED_PEAKS and splits < MAX_SPLITS:
            cut = low + 1 + np.argmax(mz[low + 1 : high] - mz[low : high - 1])
            pending += [(cut, high, splits + 1), (low, cut, splits + 1)]
        for model, scale in zip(chosen, scales):  # noqa: B905 (numba's zip takes no `strict`)
            base_mz, charge, variant = (
                positions[models.base[model]],
                models.charge[model],
                models.variant[model],
            )
            base_mass = neutral_mass(base_mz, charge, search)
            row, envelope = mass_row(base_mass, patterns), found[total]
            envelope[MONO_MASS] = base_mass - patterns.shift_da[variant, row, patterns.apex[variant, row]]
            envelope[CHARGE], envelope[VARIANT], envelope[BASE_MZ] = charge, variant, base_mz
            envelope[INTENSITY] = scale * models.heights[model, : len(seen)].sum()
            envelope[PEAK_COUNT] = np.count_nonzero(models.heights[model, : len(seen)])
            envelope[CORRELATION], envelope[RUNNER_UP_MASS] = cosine, np.nan
            total += 1
    return np.ascontiguousarray(found[:total].T)
