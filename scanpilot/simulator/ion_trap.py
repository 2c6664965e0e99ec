"""An ion trap's spectra: unit-resolution fragments after CID or ETD, and zoom scans.

Each call draws its own noise level, efficiency and errors, so that a model trained on many such
spectra meets a wide range of instruments.
"""

import numpy as np

from scanpilot.analyzers.residues import AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.scan import PROTON_DA, Floats
from scanpilot.simulator import chemistry

Peaks = tuple[Floats, Floats]

# What a reduced precursor loses: ammonia, water, and parts of side chains.
RADICAL_LOSSES_DA = (17.0265, 18.0106, 28.02, 44.04, 45.02, 59.05, 87.08, 101.1)
ZOOM_WIDTH_MZ, ZOOM_STEP_MZ = 10.0, 0.02


def random_peptide(charge: int, random: np.random.Generator, mz: float = 620.0) -> str:
    """Return a peptide with the length and the basic residues to carry this charge, at about this m/z."""
    length = max(int(random.lognormal(np.log(mz), 0.3) * charge / 111), 6)
    residues = list((chemistry.random_protein(random) * 4).replace("K", "L").replace("R", "A")[:length])
    for at in random.integers(0, len(residues), max(charge - 2 + int(random.integers(-1, 2)), 0)):
        residues[at] = random.choice(list("KRH"))
    return "".join(residues[:-1]) + str(random.choice(list("KR")))


def _ladder(sequence: str) -> tuple[Floats, float, Floats]:
    """Return the mass of each N-terminal piece, the whole mass, and each piece's hold on the protons."""
    masses = np.cumsum([chemistry.RESIDUE_MASSES[residue] for residue in sequence])
    basicity = 0.7 + np.cumsum([{"R": 1.2, "K": 1.0, "H": 0.8}.get(residue, 0.05) for residue in sequence])
    return masses[:-1], float(masses[-1] + WATER_DA), basicity[:-1] / basicity[-1]


def with_isotopes(masses: Floats, charges: Floats, heights: Floats, isotopes: int = 6) -> Floats:
    """Return rows of m/z and height, with the isotopes of each."""
    masses, charges, heights = (
        values[charges > 0, None] for values in np.broadcast_arrays(masses, charges, heights)
    )
    shares = np.cumprod(np.c_[np.exp(-masses / 1800), masses / 1800 / np.arange(1, isotopes)], axis=1)
    return np.array(
        [((masses + 1.003 * np.arange(isotopes)) / charges + PROTON_DA).ravel(), (heights * shares).ravel()]
    )


def _shared_out(protons: int, share: Floats, random: np.random.Generator) -> Floats:
    return np.clip(np.rint(protons * share + random.normal(0, 0.45, len(share))), 0, protons)


def cid_ions(sequence: str, charge: int, random: np.random.Generator) -> Floats:
    pieces, mass, share = _ladder(sequence)
    cleavage = (
        random.lognormal(0, random.uniform(0.6, 1.3), len(pieces)) * np.sin(np.pi * pieces / mass) ** 0.7
    )
    cleavage *= [6.0 if residue == "P" else 1.0 for residue in sequence[1:]]
    b_yield, losses, parts = random.uniform(0.2, 0.9), random.lognormal(-1.7, 0.6), []
    for _ in range(3):
        on_b = _shared_out(charge, share, random)
        for masses, charges, level in ((pieces, on_b, b_yield), (mass - pieces, charge - on_b, 1.0)):
            for loss, lost in ((0.0, 1.0), (WATER_DA, losses), (AMMONIA_DA, 0.6 * losses)):
                parts.append(
                    with_isotopes(
                        masses - loss,
                        charges,
                        level * lost * cleavage * random.lognormal(0, 0.7, len(pieces)),
                    )
                )
    whole = mass - np.array([WATER_DA, AMMONIA_DA, 2 * WATER_DA])
    parts.append(
        with_isotopes(
            whole,
            np.full(3, float(charge)),
            random.lognormal(0.5, 1.5) * random.lognormal([0, -1, -1.5], 0.8),
        )
    )
    return np.concatenate(parts, axis=1)


def _charges_left(charge: int, extent: float) -> Floats:
    """Return the share of ions left at each charge. They react at a rate of their charge squared."""
    shares, rates = np.eye(charge + 1)[charge], np.arange(charge + 1) ** 2
    steps = int(4 * extent * charge**2) + 1
    for _ in range(steps):
        reacted = shares * rates * extent / steps
        shares = shares - reacted + np.r_[reacted[1:], 0]
    return np.asarray(shares / shares[1:charge].max())


def etd_ions(sequence: str, charge: int, random: np.random.Generator) -> Floats:
    pieces, mass, share = _ladder(sequence)
    supplemental, levels = random.random() < 0.35, _charges_left(charge, random.lognormal(-1.0, 0.7) / charge)
    # Dense charge breaks a peptide; where it is sparse, the pieces cling together.
    efficiency = (
        min(random.lognormal(0, 0.7) * (450 * charge / mass) ** 3 * (0.3 if charge == 2 else 1), 4.0)
        + supplemental
    )
    cleavage = (
        random.lognormal(0, 0.7, len(pieces)) * [residue != "P" for residue in sequence[1:]] / len(pieces)
    )
    parts = [with_isotopes(np.array([mass]), np.array([float(charge)]), random.lognormal(-1, 1.3, 1))]
    for electrons in range(1, charge):
        left, level = charge - electrons, levels[charge - electrons] * random.lognormal(0, 0.5)
        reduced = (
            mass + electrons * HYDROGEN_DA * random.uniform(0.3, 1) // 1 - np.array([0.0, *RADICAL_LOSSES_DA])
        )
        survival = random.lognormal(-2, 1) if supplemental else 0.6
        heights = level * np.r_[survival, random.lognormal([-2.5, *[-4] * 7], 1)]
        parts.append(with_isotopes(reduced, np.full(len(reduced), float(left)), heights))
        on_c = _shared_out(left, share, random)
        for masses, charges in ((pieces + AMMONIA_DA, on_c), (mass - pieces - 16.0187, left - on_c)):
            parts.append(
                with_isotopes(
                    masses, charges, efficiency * level * cleavage * random.lognormal(0, 0.6, len(pieces))
                )
            )
    if supplemental:
        collided = cid_ions(sequence, charge, random)
        parts.append(collided * [[1], [random.lognormal(-0.5, 1) / collided[1].sum()]])
    return np.concatenate(parts, axis=1)


def measure_fragments(
    ions: Floats,
    center_mz: float,
    range_mz: tuple[float, float],
    width_mz: float,
    counts: float,
    random: np.random.Generator,
) -> Peaks:
    """Return the centroids of `counts` ions in all, at a peak width, among noise."""
    mz, height = ions[:, (ions[0] > range_mz[0]) & (ions[0] < range_mz[1])]
    height = random.poisson(counts * height / max(height.sum(), 1e-9)).astype(float)
    spikes = min(int(random.lognormal(5, 1.1)), 1500)
    noise_mz = center_mz * random.lognormal(0, random.uniform(0.2, 0.5), spikes)
    noise_mz = noise_mz[(noise_mz > range_mz[0]) & (noise_mz < range_mz[1])]
    # Chemical noise heaps up around the precursor.
    heap = np.exp(-3 * np.abs(np.log(noise_mz / center_mz)))
    spike_heights = counts * random.lognormal(-5.8, 1.2) * heap * random.lognormal(0, 0.8, len(noise_mz))
    mz, height = np.r_[mz[height > 0], noise_mz], np.r_[height[height > 0], spike_heights]
    # Tallest first, each peak takes in what lies within its width.
    order, taken, found = np.argsort(-height), np.zeros(len(mz), bool), []
    for apex in order:
        if not taken[apex] and height[apex] > 0:
            near = ~taken & (np.abs(mz - mz[apex]) < width_mz)
            taken |= near
            found.append((mz[near] @ height[near] / height[near].sum(), height[near].sum()))
    mz, height = np.array(sorted(found)).reshape(-1, 2).T
    return mz + random.normal(0, width_mz * random.uniform(0.08, 0.3), len(mz)), height


def precursor_mz(sequence: str, charge: int, random: np.random.Generator) -> float:
    """Return what a file reports: the monoisotopic m/z, or the ion trap's own centroid of all isotopes."""
    mass = _ladder(sequence)[1]
    if random.random() < 0.5:
        return mass / charge + PROTON_DA
    return (mass + random.uniform(0, mass / 1500)) / charge + PROTON_DA + random.normal(0, 0.2)


def as_profile(
    ions: Floats,
    range_mz: tuple[float, float],
    width_mz: float,
    step_mz: float,
    background: float,
    random: np.random.Generator,
) -> Peaks:
    """Return a profile of the ions' counts, over `background` counts a point."""
    grid = np.arange(range_mz[0], range_mz[1], step_mz)
    expected = np.histogram(
        ions[0], len(grid), (grid[0] - step_mz / 2, grid[-1] + step_mz / 2), weights=ions[1]
    )[0]
    reach = np.arange(-int(1.5 * width_mz / step_mz), int(1.5 * width_mz / step_mz) + 1) * step_mz
    shape = np.exp(-((2.355 * reach / width_mz) ** 2) / 2)
    counted = random.poisson(np.convolve(expected, shape / shape.sum(), "same") + background)
    return grid, np.convolve(counted, [0.25, 0.5, 0.25], "same")


def zoom_scan(sequence: str, charge: int, random: np.random.Generator) -> tuple[Peaks, float]:
    """Return a zoom scan of a peptide, often beside another, and its centre."""
    mass = _ladder(sequence)[1]
    center_mz = (mass + random.uniform(0, mass / 1500)) / charge + PROTON_DA + random.normal(0, 0.15)
    others = random.integers(1, 5, random.poisson(1.2)).astype(float)
    masses = np.r_[mass, (center_mz + random.uniform(-5, 4, len(others))) * others]
    counts = random.lognormal(4.7, 1.8) * np.r_[1, random.lognormal(-1.3, 0.8, len(others))]
    ions = with_isotopes(masses, np.r_[charge, others], counts)
    range_mz = (center_mz - ZOOM_WIDTH_MZ / 2, center_mz + ZOOM_WIDTH_MZ / 2)
    return as_profile(
        ions, range_mz, random.uniform(0.08, 0.26), ZOOM_STEP_MZ, random.lognormal(-1, 1), random
    ), center_mz


def fragment_spectrum(activation: str, charge: int, random: np.random.Generator) -> tuple[Peaks, float]:
    """Return the spectrum of a random peptide, at times mixed with another's, and its precursor's m/z."""
    make = etd_ions if activation == "ETD" else cid_ions
    # ETD is also the usual choice for glycopeptides and other heavy ions of low charge.
    sequence = (
        random_peptide(charge, random, 1050.0)
        if activation == "ETD" and random.random() < 0.25
        else random_peptide(charge, random)
    )
    ions, center_mz = make(sequence, charge, random), precursor_mz(sequence, charge, random)
    if random.random() < 0.4:
        other_charge = int(random.integers(2, 5))
        other = random_peptide(other_charge, random)
        stray = make(other, other_charge, random)
        stretch = (center_mz + random.uniform(-1, 1)) / (_ladder(other)[1] / other_charge + PROTON_DA)
        ions = np.c_[ions, stray * [[stretch], [random.uniform(0, 0.7) * ions[1].sum() / stray[1].sum()]]]
    high_mz = (
        float(random.choice([2000, 2000, 2000, 1500, 4000]))
        if random.random() < 0.85
        else center_mz * random.uniform(1.3, 2.5)
    )
    low_mz = 100.0 if activation == "ETD" else 0.28 * center_mz
    width_mz = 0.02 if activation == "ETD" and random.random() < 0.35 else random.uniform(0.4, 0.9)
    mz, height = measure_fragments(
        ions, center_mz, (low_mz, high_mz), width_mz, random.lognormal(8.5, 1.2), random
    )
    if width_mz < 0.1 and len(mz):
        # An Orbitrap reports only what passes its own noise, which may be little.
        kept = height >= np.sort(height)[-min(int(random.lognormal(4.7, 0.9)) + 5, len(mz))]
        mz, height = mz[kept], height[kept]
    return (mz, height), center_mz
