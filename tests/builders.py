"""Spectra, runs and files for the tests. Isotope patterns come from IsoSpec, not from the detector."""

import base64
import contextlib
import csv
import gzip
import io
import subprocess
import sys
import zlib
from dataclasses import replace

import IsoSpecPy
import numpy as np

from scanpilot.cli import app
from scanpilot.method import Method
from scanpilot.request import PeptideMatch
from scanpilot.scan import PROTON_DA, Scan
from scanpilot.selection.engine import Engine
from scanpilot.simulator.samples import chemistry
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument

PEPTIDES = ["LVNELTEFAK", "HLVDEPQNLIK", "YICDNQDTISSK", "LGEYGFQNALIVR", "DAFLGSFLYEYSR", "KVPQVSTPTLVEVSR"]


def formula_of(peptide):
    atoms = chemistry.residue_counts([peptide])[0] @ chemistry.RESIDUE_ATOMS + chemistry.WATER
    return "".join(
        f"{symbol}{count}" for symbol, count in zip(chemistry.ELEMENTS, atoms, strict=True) if count
    )


def mass_of(peptide):
    return IsoSpecPy.Iso(formula=formula_of(peptide)).getMonoisotopicPeakMass()


def isotopes(formula):
    """Return the mean mass and the relative height of each nominal isotope."""
    fine = IsoSpecPy.IsoTotalProb(0.9999, formula=formula)
    mass, probability = np.array(list(fine.masses)), np.array(list(fine.probs))
    nominal = np.rint((mass - mass.min()) / 1.002).astype(int)
    height = np.bincount(nominal, probability)
    kept = height > 0.005 * height.max()
    return np.bincount(nominal, probability * mass)[kept] / height[kept], height[kept] / height.max()


def ion(formula, charge, height=1e6, polarity=1):
    mass, relative = isotopes(formula)
    return mass / charge + polarity * PROTON_DA, height * relative


def accepted(peptide, protein="P"):
    names = {"peptide": peptide, "proforma": peptide, "proteins": [protein]}
    return PeptideMatch(
        **names, mono_mass=mass_of(peptide), charge=2, probability=1.0, q_value=0.0, accepted=True
    )


def peptide_ion(peptide, charge, height=1e6):
    return ion(formula_of(peptide), charge, height)


def noise(count=150, height=1e4, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(300, 1500, count), height * random.uniform(1, 2, count)


def spectrum(*parts, merge_ppm=4):
    """Join lists of peaks, adding up those that an instrument would not resolve."""
    mz, height = (np.concatenate(column) for column in zip(*parts, strict=True))
    mz, height = mz[np.argsort(mz)], height[np.argsort(mz)]
    starts = np.flatnonzero(np.diff(mz, prepend=0) > 1e-6 * merge_ppm * mz)
    total = np.add.reduceat(height, starts)
    return np.add.reduceat(mz * height, starts) / total, total


def as_profile(mz, height, width_mz, step_mz, margin_mz=2.0):
    grid = np.arange(mz.min() - margin_mz, mz.max() + margin_mz, step_mz)
    profile = (height * np.exp(-(((grid[:, None] - mz) * 2.355 / width_mz) ** 2) / 2)).sum(1)
    return grid, np.where(profile > 1e-4 * profile.max(), profile, 0.0)


def survey(index, *parts, rt_s=None, **fields):
    return Scan(
        index, float(index) if rt_s is None else rt_s, 1, *spectrum(*parts, noise(seed=index)), **fields
    )


def many_peptides(index=0, count=60):
    """Return a survey scan with this many envelopes, in pairs that can share a window."""
    mz, heights = peptide_ion(PEPTIDES[0], 2)
    shifts_mz = (6.003 * (at // 2) + 0.23 * (at % 2) for at in range(count))
    return survey(index, *((mz + shift_mz, heights * (1 + at / 10)) for at, shift_mz in enumerate(shifts_mz)))


def one_peptide(index=0, **fields):
    return survey(index, peptide_ion(PEPTIDES[index % 6], 2), **fields)


def without_spray(index, rt_s=None):
    return Scan(index, float(index) if rt_s is None else rt_s, 1, *spectrum(noise(8, 100.0)))


def eluting(peptide, charge, rt_s, apex_s, height=1e7, sd_s=6.0):
    mz, heights = peptide_ion(peptide, charge, height * np.exp(-(((rt_s - apex_s) / sd_s) ** 2) / 2))
    return mz[heights > 1e4], heights[heights > 1e4]


def simulated_run(duration_s=40.0):
    """Return the scans of a run that a top-5 method directed."""
    instrument = VirtualInstrument(make_sample(RECIPES["typical"], duration_s, seed=5), seed=5)
    engine, scans = Engine(Method().changed(selection={"strategy": "topn", "top_n": 5})), []
    while instrument.rt_s < duration_s:
        scans.append(replace(instrument.acquire(), request_id=None, expires_rt_s=None))
        if scans[-1].is_survey:
            instrument.submit(engine.analyze(scans[-1]).answer.requests, 0.3)
    return scans


def echo(request, rt_s=0.1, peaks=None):
    """Return the MS2 scan that fulfils a request."""
    return Scan(1, rt_s, 2, *(peaks or noise()), precursor=request.precursors[0], request_id=request.id)


def direct(instrument, engine, duration_s):
    """Join an engine to the virtual instrument, as a service and its client do. Return the scans."""
    scans = []
    while instrument.rt_s < duration_s:
        scans.append(scan := instrument.acquire())
        for failure in instrument.take_failures():
            engine.settle(*failure)
        if scan.is_survey:
            instrument.submit(engine.analyze(scan).answer.requests, 0.002)
            engine.tidy()
        elif follow_up := engine.observe(scan):
            instrument.submit_follow_up(follow_up, 0.002)
    return scans


def term(accession, value="", unit=""):
    """A cvParam with no name, as some writers leave it."""
    return f'<cvParam cvRef="MS" accession="MS:{accession}" value="{value}"' + (
        f' unitCvRef="UO" unitAccession="{unit}"/>' if unit else "/>"
    )


def _array(values, accession):
    data = base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes())).decode()
    terms = term(1000523) + term(1000574) + term(accession)
    return f"<binaryDataArray>{terms}<binary>{data}</binary></binaryDataArray>"


def _spectrum_xml(index, scan):
    precursor = ""
    if ion := scan.precursor:
        half = (ion.isolation_width or 0) / 2
        window = (
            term(1000827, ion.isolation_mz) + term(1000828, half) + term(1000829, half)
            if ion.isolation_mz
            else ""
        )
        selected = term(1000744, ion.mz) + (term(1000041, ion.charge) if ion.charge else "")
        activation = term({"ETD": 1000598, "CID": 1000133}.get(ion.activation, 1000422))
        precursor = (
            f"<precursorList><precursor><isolationWindow>{window}</isolationWindow><selectedIonList><selectedIon>{selected}"
            f"</selectedIon></selectedIonList><activation>{activation}</activation></precursor></precursorList>"
        )
    extra = term(1000497) * scan.zoom + term(1000512, "ITMS + p") * (scan.analyzer == "ion_trap")
    terms = term(1000511, scan.ms_level) + term(1000129 if scan.polarity < 0 else 1000130)
    time = term(1000016, scan.rt_s / 60, "UO:0000031")
    arrays = _array(scan.mz, 1000514) + _array(scan.intensity, 1000515)
    return (
        f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{len(scan.mz)}">{terms}'
        f"<scanList><scan>{time}{extra}</scan></scanList>{precursor}"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>"
    )


def mzml_text(scans):
    spectra = "\n".join(_spectrum_xml(index, scan) for index, scan in enumerate(scans))
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">'
        f'<run id="r"><spectrumList count="{len(scans)}">\n{spectra}\n</spectrumList></run></mzML>\n'
    )


def write_mzml(path, scans):
    data = mzml_text(scans).encode()
    path.write_bytes(gzip.compress(data, 1) if path.suffix == ".gz" else data)
    return path


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def command_line(*arguments):
    return [sys.executable, "-m", "scanpilot", *map(str, arguments)]


def scanpilot(*arguments, cwd=None, succeeds=True, timeout_s=200):
    done = subprocess.run(
        command_line(*arguments), capture_output=True, text=True, cwd=cwd, timeout=timeout_s, check=False
    )
    assert "Traceback" not in done.stderr
    assert (done.returncode == 0) == succeeds, done.stderr
    return done


def invoke(*arguments):
    """Run a command in this process, which spares its start-up, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert not app(list(map(str, arguments)), standalone_mode=False)
    return printed.getvalue()


def write_mgf(path, spectra):
    """Each spectrum is its peaks, its precursor's m/z and its charge or None."""
    with path.open("w") as file:
        for peaks, precursor_mz, charge in spectra:
            file.write(f"BEGIN IONS\nPEPMASS={precursor_mz}\nCHARGE={charge or ''}\n")
            file.writelines(f"{mz:.5f} {height:.2f}\n" for mz, height in zip(*peaks, strict=True))
            file.write("END IONS\n")
    return path


def refusal(*arguments, cwd=None):
    """Run a command that must fail, and return its one line."""
    (line,) = scanpilot(*arguments, cwd=cwd, succeeds=False).stderr.splitlines()
    return line
