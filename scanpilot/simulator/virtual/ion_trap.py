"""An ion trap's spectra: unit-resolution fragments after CID or ETD, and zoom scans.

Each call draws its own noise level, efficiency and errors, so that a model trained on many such
spectra meets a wide range of instruments. A set of ions is an array of two rows: m/z and height.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.scan import PROTON_DA, Floats
from scanpilot.simulator.samples import chemistry

Points = tuple[Floats, Floats]  # m/z and height, of centroids or a profile

# What a reduced precursor loses: ammonia, water, and parts of side chains.
RADICAL_LOSSES_DA = (17.0265, 18.0106, 28.02, 44.04, 45.02, 59.05, 87.08, 101.1)
# A z ion weighs this much less than the y ion.
Z_BELOW_Y_DA = 16.0187
# How strongly a residue holds a proton.
BASICITY, LEAST_BASICITY, N_TERMINAL_BASICITY = {"R": 1.2, "K": 1.0, "H": 0.8}, 0.05, 0.7
MEAN_RESIDUE_DA = 111
# A peptide has on average one heavy atom for each of this many Da.
DA_PER_HEAVY_ATOM = 1800
# Collisions in a trap eject the fragments below this share of their precursor's m/z.
LOW_MASS_CUTOFF = 0.28
ZOOM_WIDTH_MZ, ZOOM_STEP_MZ = 10.0, 0.02


class Ladder(NamedTuple):
    """A peptide's mass, and for each cleavage the piece that lies toward the N-terminus."""

    mass: float
    piece_mass: Floats
    proton_share: Floats


def random_peptide(charge: int, random: np.random.Generator, mz: float = 620.0) -> str:
    """Return a peptide with the length and the basic residues to carry this charge, at about this m/z."""
    length = max(int(random.lognormal(np.log(mz), 0.3) * charge / MEAN_RESIDUE_DA), 6)
    residues = list((chemistry.random_protein(random) * 4).replace("K", "L").replace("R", "A")[:length])
    inner_basic = max(charge - 2 + int(random.integers(-1, 2)), 0)
    for at in random.integers(0, len(residues), inner_basic):
        residues[at] = random.choice(list("KRH"))
    return "".join(residues[:-1]) + str(random.choice(list("KR")))


def _ladder(sequence: str) -> Ladder:
    masses = np.cumsum([chemistry.RESIDUE_MASSES[residue] for residue in sequence])
    basicity = N_TERMINAL_BASICITY + np.cumsum(
        [BASICITY.get(residue, LEAST_BASICITY) for residue in sequence]
    )
    return Ladder(float(masses[-1] + WATER_DA), masses[:-1], basicity[:-1] / basicity[-1])


def with_isotopes(masses: Floats, charges: Floats | float, heights: Floats, isotopes: int = 6) -> Floats:
    """Return the ions of those molecules that have a charge, with isotopes by Poisson's law."""
    is_charged = np.broadcast_to(charges, masses.shape) > 0
    mass, charge, height = (
        values[is_charged, None] for values in np.broadcast_arrays(masses, charges, heights)
    )
    heavy_atoms = mass / DA_PER_HEAVY_ATOM
    shares = np.cumprod(np.c_[np.exp(-heavy_atoms), heavy_atoms / np.arange(1, isotopes)], axis=1)
    mz = (mass + 1.003 * np.arange(isotopes)) / charge + PROTON_DA
    return np.array([mz.ravel(), (height * shares).ravel()])


def _total_height(ions: Floats) -> float:
    _, height = ions
    return float(height.sum())


def _scaled(ions: Floats, height_factor: float, mz_factor: float = 1.0) -> Floats:
    mz, height = ions
    return np.array([mz * mz_factor, height * height_factor])


def _protons_on_pieces(protons: int, ladder: Ladder, random: np.random.Generator) -> Floats:
    scatter = random.normal(0, 0.45, len(ladder.proton_share))
    return np.clip(np.rint(protons * ladder.proton_share + scatter), 0, protons)


def _is_before_proline(sequence: str) -> list[bool]:
    return [residue == "P" for residue in sequence[1:]]


def cid_ions(sequence: str, charge: int, random: np.random.Generator) -> Floats:
    ladder = _ladder(sequence)
    mass, pieces = ladder.mass, ladder.piece_mass
    # Bonds break most readily in the middle, and before a proline.
    cleavage = (
        random.lognormal(0, random.uniform(0.6, 1.3), len(pieces)) * np.sin(np.pi * pieces / mass) ** 0.7
    )
    cleavage[_is_before_proline(sequence)] *= 6.0
    b_yield = random.uniform(0.2, 0.9)
    loss_yield = random.lognormal(-1.7, 0.6)
    parts = []
    # The protons are shared out three times, so that a fragment may show at several charges.
    for _ in range(3):
        on_b = _protons_on_pieces(charge, ladder, random)
        for masses, charges, series_yield in ((pieces, on_b, b_yield), (mass - pieces, charge - on_b, 1.0)):
            for loss_da, share in ((0.0, 1.0), (WATER_DA, loss_yield), (AMMONIA_DA, 0.6 * loss_yield)):
                heights = series_yield * share * cleavage * random.lognormal(0, 0.7, len(pieces))
                parts.append(with_isotopes(masses - loss_da, charges, heights))
    precursor_losses = mass - np.array([WATER_DA, AMMONIA_DA, 2 * WATER_DA])
    heights = random.lognormal(0.5, 1.5) * random.lognormal([0, -1, -1.5], 0.8)
    parts.append(with_isotopes(precursor_losses, charge, heights))
    return np.concatenate(parts, axis=1)


def _charges_left(charge: int, extent: float) -> Floats:
    """Return the share of ions left at each charge. They react at a rate of their charge squared."""
    shares = np.eye(charge + 1)[charge]
    rates = np.arange(charge + 1) ** 2
    steps = int(4 * extent * charge**2) + 1
    for _ in range(steps):
        reacted = shares * rates * extent / steps
        shares = shares - reacted + np.r_[reacted[1:], 0]
    return np.asarray(shares / shares[1:charge].max())


def etd_ions(sequence: str, charge: int, random: np.random.Generator) -> Floats:
    ladder = _ladder(sequence)
    mass, pieces = ladder.mass, ladder.piece_mass
    is_supplemental = random.random() < 0.35
    levels = _charges_left(charge, random.lognormal(-1.0, 0.7) / charge)
    # Dense charge breaks a peptide; where it is sparse, the pieces cling together.
    efficiency = random.lognormal(0, 0.7) * (450 * charge / mass) ** 3
    efficiency = min(0.3 * efficiency if charge == 2 else efficiency, 4.0)
    if is_supplemental:
        efficiency += 1
    cleavage = random.lognormal(0, 0.7, len(pieces)) / len(pieces)
    cleavage[_is_before_proline(sequence)] = 0.0  # its ring holds the pieces together
    parts = [with_isotopes(np.array([mass]), charge, random.lognormal(-1, 1.3, 1))]
    for electrons in range(1, charge):
        left = charge - electrons
        level = levels[left] * random.lognormal(0, 0.5)
        kept_hydrogens = electrons * HYDROGEN_DA * random.uniform(0.3, 1) // 1
        reduced = mass + kept_hydrogens - np.array([0.0, *RADICAL_LOSSES_DA])
        survival = random.lognormal(-2, 1) if is_supplemental else 0.6
        losses = random.lognormal([-2.5, *[-4] * (len(RADICAL_LOSSES_DA) - 1)], 1)
        parts.append(with_isotopes(reduced, left, level * np.r_[survival, losses]))
        on_c = _protons_on_pieces(left, ladder, random)
        for masses, charges in ((pieces + AMMONIA_DA, on_c), (mass - pieces - Z_BELOW_Y_DA, left - on_c)):
            heights = efficiency * level * cleavage * random.lognormal(0, 0.6, len(pieces))
            parts.append(with_isotopes(masses, charges, heights))
    if is_supplemental:
        collided = cid_ions(sequence, charge, random)
        parts.append(_scaled(collided, random.lognormal(-0.5, 1) / _total_height(collided)))
    return np.concatenate(parts, axis=1)


def _chemical_noise(
    center_mz: float, range_mz: tuple[float, float], counts: float, random: np.random.Generator
) -> Points:
    """Return stray peaks, which heap up around the precursor."""
    low_mz, high_mz = range_mz
    spikes = min(int(random.lognormal(5, 1.1)), 1500)
    mz = center_mz * random.lognormal(0, random.uniform(0.2, 0.5), spikes)
    mz = mz[(mz > low_mz) & (mz < high_mz)]
    heap = np.exp(-3 * np.abs(np.log(mz / center_mz)))
    return mz, counts * random.lognormal(-5.8, 1.2) * heap * random.lognormal(0, 0.8, len(mz))


def centroided(mz: Floats, height: Floats, width_mz: float) -> Points:
    """Tallest first, each peak takes in what lies within its width."""
    is_taken = np.zeros(len(mz), bool)
    found = []
    for apex in np.argsort(-height):
        if not is_taken[apex] and height[apex] > 0:
            near = ~is_taken & (np.abs(mz - mz[apex]) < width_mz)
            is_taken |= near
            found.append((mz[near] @ height[near] / height[near].sum(), height[near].sum()))
    found_mz, found_height = np.array(sorted(found)).reshape(-1, 2).T
    return found_mz, found_height


def measure_fragments(
    ions: Floats,
    center_mz: float,
    range_mz: tuple[float, float],
    width_mz: float,
    counts: float,
    random: np.random.Generator,
) -> Points:
    """Return the centroids of `counts` ions in all, at a peak width, among noise."""
    low_mz, high_mz = range_mz
    mz, height = ions
    in_range = (mz > low_mz) & (mz < high_mz)
    mz, height = mz[in_range], height[in_range]
    height = random.poisson(counts * height / max(height.sum(), 1e-9)).astype(float)
    noise_mz, noise_height = _chemical_noise(center_mz, range_mz, counts, random)
    mz, height = centroided(
        np.r_[mz[height > 0], noise_mz], np.r_[height[height > 0], noise_height], width_mz
    )
    return mz + random.normal(0, width_mz * random.uniform(0.08, 0.3), len(mz)), height


def _centroid_mz(mass: float, charge: int, sd_mz: float, random: np.random.Generator) -> float:
    """Return where an ion trap puts the peak of all isotopes together."""
    return (mass + random.uniform(0, mass / 1500)) / charge + PROTON_DA + random.normal(0, sd_mz)


def precursor_mz(sequence: str, charge: int, random: np.random.Generator) -> float:
    """Return what a file reports: the monoisotopic m/z, or the ion trap's own centroid of all isotopes."""
    mass = _ladder(sequence).mass
    if random.random() < 0.5:
        return mass / charge + PROTON_DA
    return _centroid_mz(mass, charge, 0.2, random)


def as_profile(
    ions: Floats,
    range_mz: tuple[float, float],
    width_mz: float,
    step_mz: float,
    background: float,
    random: np.random.Generator,
) -> Points:
    """Return a profile of the ions' counts, over `background` counts a point."""
    mz, height = ions
    low_mz, high_mz = range_mz
    grid = np.arange(low_mz, high_mz, step_mz)
    expected, _ = np.histogram(mz, len(grid), (grid[0] - step_mz / 2, grid[-1] + step_mz / 2), weights=height)
    side_points = int(1.5 * width_mz / step_mz)
    distance_mz = np.arange(-side_points, side_points + 1) * step_mz
    shape = np.exp(-((2.355 * distance_mz / width_mz) ** 2) / 2)
    counted = random.poisson(np.convolve(expected, shape / shape.sum(), "same") + background)
    return grid, np.convolve(counted, [0.25, 0.5, 0.25], "same")


def zoom_scan(sequence: str, charge: int, random: np.random.Generator) -> tuple[Points, float]:
    """Return a zoom scan of a peptide, often beside another, and its centre."""
    mass = _ladder(sequence).mass
    center_mz = _centroid_mz(mass, charge, 0.15, random)
    other_charges = random.integers(1, 5, random.poisson(1.2)).astype(float)
    other_masses = (center_mz + random.uniform(-5, 4, len(other_charges))) * other_charges
    counts = random.lognormal(4.7, 1.8) * np.r_[1, random.lognormal(-1.3, 0.8, len(other_charges))]
    ions = with_isotopes(np.r_[mass, other_masses], np.r_[charge, other_charges], counts)
    range_mz = (center_mz - ZOOM_WIDTH_MZ / 2, center_mz + ZOOM_WIDTH_MZ / 2)
    width_mz = random.uniform(0.08, 0.26)
    background = random.lognormal(-1, 1)
    return as_profile(ions, range_mz, width_mz, ZOOM_STEP_MZ, background, random), center_mz


def _with_second_peptide(ions: Floats, is_etd: bool, center_mz: float, random: np.random.Generator) -> Floats:
    """Add the weaker fragments of another peptide, stretched so that it lies in the isolation window."""
    charge = int(random.integers(2, 5))
    sequence = random_peptide(charge, random)
    other = (etd_ions if is_etd else cid_ions)(sequence, charge, random)
    stretch = (center_mz + random.uniform(-1, 1)) / (_ladder(sequence).mass / charge + PROTON_DA)
    height_factor = random.uniform(0, 0.7) * _total_height(ions) / _total_height(other)
    return np.concatenate([ions, _scaled(other, height_factor, stretch)], axis=1)


def _scan_range_mz(is_etd: bool, center_mz: float, random: np.random.Generator) -> tuple[float, float]:
    low_mz = 100.0 if is_etd else LOW_MASS_CUTOFF * center_mz
    if random.random() < 0.85:
        return low_mz, float(random.choice([2000, 2000, 2000, 1500, 4000]))
    return low_mz, center_mz * random.uniform(1.3, 2.5)


def fragment_spectrum(activation: str, charge: int, random: np.random.Generator) -> tuple[Points, float]:
    """Return the spectrum of a random peptide, at times mixed with another's, and its precursor's m/z."""
    is_etd = activation == "ETD"
    # ETD is also the usual choice for glycopeptides and other heavy ions of low charge.
    if is_etd and random.random() < 0.25:
        sequence = random_peptide(charge, random, mz=1050.0)
    else:
        sequence = random_peptide(charge, random)
    ions = (etd_ions if is_etd else cid_ions)(sequence, charge, random)
    center_mz = precursor_mz(sequence, charge, random)
    if random.random() < 0.4:
        ions = _with_second_peptide(ions, is_etd, center_mz, random)
    range_mz = _scan_range_mz(is_etd, center_mz, random)
    is_orbitrap = is_etd and random.random() < 0.35
    width_mz = 0.02 if is_orbitrap else random.uniform(0.4, 0.9)
    counts = random.lognormal(8.5, 1.2)
    mz, height = measure_fragments(ions, center_mz, range_mz, width_mz, counts, random)
    if is_orbitrap and len(mz):
        # An Orbitrap reports only what passes its own noise, which may be little.
        reported = min(int(random.lognormal(4.7, 0.9)) + 5, len(mz))
        kept = height >= np.sort(height)[-reported]
        mz, height = mz[kept], height[kept]
    return (mz, height), center_mz
