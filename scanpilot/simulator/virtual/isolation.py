"""What isolation windows let through, and what comes of it, stage by stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scanpilot.request import Stage
from scanpilot.scan import Floats, Ints
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual.fragments import FRAGMENT_YIELD, Fragments

# How sharp a window's edges are, and the width at which it passes 63% at its centre.
EDGE_SOFTNESS_MZ, NARROW_MZ = 0.06, 0.55
# The share of a labelled ion's charges that an activation turns into reporter ions.
REPORTER_YIELD, USUAL_REPORTER_YIELD = {"HCD": 0.15, "EThcD": 0.05}, 0.005
# A later stage is run at an energy that suits reporter ions, and makes this many times more of them.
LATER_REPORTER_GAIN = 2.5


class Products(NamedTuple):
    """What the last stage gives, in charges a millisecond, and how many of those went into it."""

    mz: Floats
    flux: Floats
    isolated_flux: float


def transmission(mz: Floats, stage: Stage) -> Floats:
    centre_mz, width_mz = np.array(stage.windows).T
    outside = (np.abs(mz[..., None] - centre_mz) - width_mz / 2) / EDGE_SOFTNESS_MZ
    passed: Floats = (-np.expm1(-width_mz / NARROW_MZ) / (1 + np.exp(np.minimum(outside, 50)))).sum(-1)
    return passed.clip(max=1.0)


def _broken_again(fragments: Fragments, isolated: Floats) -> Fragments:
    """The shares of one ion's fragments that were isolated break into its shorter ones."""
    is_shorter = fragments.mz < fragments.mz[isolated.argmax()]
    weights = np.where(is_shorter, fragments.share, 0.0)
    return fragments._replace(share=FRAGMENT_YIELD * isolated.sum() * weights / max(weights.sum(), 1e-9))


def products_of(
    sample: Sample, ions: Ints, flux: Floats, fragments: Sequence[Fragments], stages: Sequence[Stage]
) -> Products:
    """Take the ions that passed the first stage, each with its flux and its fragments, through the rest.

    Reporter ions come from all that enters the last stage with a label on it, whichever ion that is of.
    """
    mz, product_flux = [np.empty(0)], [np.empty(0)]
    isolated_flux, labelled_flux = 0.0, np.zeros(sample.label.channels if sample.label else 0)
    for ion, own_flux, pieces in zip(ions.tolist(), flux.tolist(), fragments, strict=True):
        isolated_share = labelled_share = 1.0
        for stage in stages[1:]:
            isolated = pieces.share * transmission(pieces.mz, stage)
            isolated_share, labelled_share = isolated.sum(), isolated[pieces.is_labelled].sum()
            pieces = _broken_again(pieces, isolated)
        mz.append(pieces.mz)
        product_flux.append(own_flux * pieces.share)
        isolated_flux += own_flux * isolated_share
        if sample.label and (molecule := sample.ion_molecule[ion]) < len(sample.sequences):
            ratio = sample.protein_ratio[sample.protein_of[molecule]]
            labelled_flux += own_flux * labelled_share * sample.label.channel_shares(ratio)
    if sample.label:
        reporter_yield = REPORTER_YIELD.get(stages[-1].activation, USUAL_REPORTER_YIELD)
        mz.append(sample.label.reporters_mz)
        product_flux.append(labelled_flux * reporter_yield * (LATER_REPORTER_GAIN if stages[1:] else 1.0))
    return Products(np.concatenate(mz), np.concatenate(product_flux), isolated_flux)
