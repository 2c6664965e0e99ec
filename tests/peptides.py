"""Made-up proteins, and scans of their peptides. Masses come from pyteomics, not from the product."""

from dataclasses import replace

import numpy as np
from pyteomics import mass, parser

from scanpilot.analyzers.precursor.neighbours import Surrounded
from scanpilot.analyzers.protein import as_proteins
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.method import Method
from scanpilot.scan import Precursor, Scan

ION_TYPES = {"HCD": ("b", "y"), "CID": ("b", "y"), "ETD": ("c", "z-dot"), "EThcD": ("b", "y", "c", "z-dot")}


def proteome(count=40, length=250, seed=0):
    """Return the header of each sequence. There is no cysteine or isoleucine."""
    random = np.random.default_rng(seed)
    letters = list("AADEEFGGHKLLMNPQRSSTVVWY")
    return {"".join(random.choice(letters, length)): f"P{at} protein {at}" for at in range(count)}


def tryptic(proteins):
    found = {
        each for protein in proteins for each in parser.cleave(protein, "[KR](?!P)", 0, 8, 20, regex=True)
    }
    return sorted(found)


def write_fasta(path, proteins):
    path.write_text("".join(f">{header}\n{sequence}\n" for sequence, header in proteins.items()))
    return path


def index_of(proteins, **settings):
    chosen = Method().changed(search=settings).search
    return PeptideIndex(as_proteins(proteins), alphabet_of(chosen), chosen)


def fragment_mz(peptide, ion_type, length, charge=1):
    part = peptide[:length] if ion_type in "bc" else peptide[-length:]
    return mass.fast_mass(part, ion_type=ion_type, charge=charge)


def fragment_scan(index, peptides, charge=2, activation="HCD", seen=0.8, error_ppm=0.0, **fields):
    """Return a scan of the peptides, each weaker than the last, whose precursor is the first's."""
    random = np.random.default_rng(index)
    mz, height = list(random.uniform(150, 1500, 60)), list(random.lognormal(7, 0.6, 60))
    for rank, peptide in enumerate(peptides):
        for ion_type in ION_TYPES[activation]:
            for length in np.flatnonzero(random.random(len(peptide) - 2) < seen) + 2:
                mz.append(fragment_mz(peptide, ion_type, length))
                height.append(random.lognormal(9 - rank - (ion_type == "b"), 0.5))
    scale = 1 + 1e-6 * error_ppm
    spread_mz = 0.08 if fields.get("analyzer") == "ion_trap" else 0.001
    mz = scale * np.array(mz) + random.normal(0, spread_mz, len(mz))
    precursor_mz = mass.fast_mass(peptides[0], charge=charge) * scale * (1 + random.normal(0, 1e-6))
    fields = {
        "analyzer": "orbitrap",
        "precursor": Precursor(precursor_mz, charge, activation=activation),
    } | fields
    return Scan(index, float(index), 2, mz, np.array(height), **fields)


def modified_scan(index, peptide, shifts_da, losses_da=None, isotopes=0, **fields):
    """Return a scan with every b and y ion. Shifts and losses are by the residue's position, from 0."""
    scan = fragment_scan(index, [peptide], seen=0, **fields)
    left_da = np.array([shifts_da.get(at, 0) - (losses_da or {}).get(at, 0) for at in range(len(peptide))])
    lengths = range(2, len(peptide))
    mz = [fragment_mz(peptide, "b", length) + left_da[:length].sum() for length in lengths]
    mz += [fragment_mz(peptide, "y", length) + left_da[-length:].sum() for length in lengths]
    precursor_mz = scan.precursor.mz + (sum(shifts_da.values()) + 1.00335 * isotopes) / 2
    return replace(
        scan,
        mz=np.r_[scan.mz, mz],
        intensity=np.r_[scan.intensity, np.full(len(mz), 8000.0)],
        precursor=replace(scan.precursor, mz=precursor_mz),
    )


def alone(scan):
    return Surrounded(scan, [], 0, 0.0)


def mixed_run(proteins, count=400):
    """Return scans, half of them of peptides that the proteins lack, and the peptide of each."""
    present, absent = tryptic(proteins), tryptic(proteome(seed=99))
    truth = [(absent if at % 2 else present)[at // 2] for at in range(count)]
    seen = np.random.default_rng(1).uniform(0.3, 0.9, count)
    return [fragment_scan(at, [peptide], seen=seen[at]) for at, peptide in enumerate(truth)], truth
