"""Injections of a simulated sample, as survey scans and as what a library would hold of them."""

from functools import cache

import numpy as np

from scanpilot.series.injection import Injection, Peptide, Status, charge_bits, new_features
from scanpilot.series.library import Library
from scanpilot.series.merging import with_injection
from scanpilot.simulator.samples.replicates import injected
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument

DURATION_S = 70.0


@cache
def sample_of(seed=0):
    return make_sample(RECIPES["dense"], DURATION_S, seed)


@cache
def surveys_of(seed=0, number=1):
    instrument = VirtualInstrument(injected(sample_of(seed), DURATION_S, seed, number), number)
    scans = []
    for rt_s in instrument.rt_s + np.arange(0, DURATION_S, 1.2):
        instrument.rt_s = float(rt_s)
        scans.append(instrument.acquire())
    return scans


def injection(name, mass, rt_s, status=Status.IDENTIFIED, height=1e6, charge=2, names=None):
    """Identified features are named by their position, unless `names` are given."""
    features = new_features(len(mass))
    features["mass"], features["status"], features["height"], features["charge"] = (
        mass,
        status,
        height,
        charge,
    )
    features["rt_s"] = features["first_s"] = features["last_s"] = rt_s
    features["charges"], features["polarity"], features["width_s"] = charge_bits(features["charge"]), 1, 14
    is_named = features["status"] == Status.IDENTIFIED
    features["peptide"][is_named] = np.flatnonzero(is_named)
    names = names or [f"peptide {at}" for at in range(len(mass))]
    peptides = [Peptide(each, f"P{at // 3}", float(mass[at])) for at, each in enumerate(names)]
    return Injection(name, name, features, peptides, bool(is_named.any()), True)


def library_of(*injections):
    library = Library()
    for each in injections:
        library = with_injection(library, each, 360.0, must_fit=True)
    return library


def library_of_sample(status, seed=0):
    sample, count = sample_of(seed), len(sample_of(seed).sequences)
    return library_of(injection("earlier", sample.mass[:count], sample.apex_s[:count], status))


def peptide_masses(count, random):
    return 1.0005 * random.integers(800, 3000, count) + random.normal(0, 0.04, count)


def drift_s(rt_s):
    """As real injections differ: four minutes, and a minute more or less along the gradient."""
    return 200 + 40 * np.sin(np.asarray(rt_s) / 600)
