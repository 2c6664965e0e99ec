import numpy as np
import pytest

from scanpilot import ScanpilotError
from scanpilot.analyzers.charge import charger
from scanpilot.analyzers.charge.calls import shipped_model
from scanpilot.analyzers.charge.discriminant import Discriminant, fisher_loadings, refitted

SHIPPED = Discriminant.from_json(shipped_model("charger"))


def evidence(crp, eic=None, correlated=0, reduced_share=0.5, is_poor=False):
    """`crp` maps charges to their value. The ion current is all explained from charge `eic` up."""
    charges = np.array(charger.CHARGES)
    features = np.zeros((len(charges), len(charger.NAMES)))
    features[:, charger.CRP] = [crp.get(charge, 0) for charge in charger.CHARGES]
    features[:, charger.EIC] = np.where(charges >= (eic or 2), 1, 0.7)
    return charger.Evidence(features, reduced_share, 9.0 * (charges == correlated), 0.0 * charges, is_poor)


def test_the_shipped_loadings_are_the_papers():
    assert SHIPPED.loadings[1].tolist() == [9.58, 4.73, 0.12, 0.34, 0.7, 0.51, -15.68]
    assert np.array_equal(SHIPPED.loadings, charger.LOADINGS)


@pytest.mark.parametrize(
    ("measured", "charges", "test"),
    [
        (evidence({2: 1, 4: 1}, correlated=4), {2}, "Fisher score"),
        (evidence({3: 1, 6: 1}), {3}, "Fisher score"),
        (evidence({4: 1}, correlated=3), {3}, "split correlation"),
        (evidence({2: 0.6, 3: 1}), {2, 3}, "Fisher score, of two peptides"),
        (evidence({7: 1}), {7}, "Fisher score"),
        (evidence({3: 1}, eic=4, reduced_share=0), {4}, "explained ion current"),
        (evidence({4: 0.7, 5: 0.7}), {4, 5}, "no test passed"),
        (evidence({5: 1}, is_poor=True), {2}, "poor spectrum, 2+ by default"),
    ],
)
def test_the_first_test_that_passes_decides(measured, charges, test):
    call = SHIPPED.call(measured)
    assert (set(dict(call.charges)), call.note) == (charges, f"Charger's cascade: {test}")
    assert 0 < sum(dict(call.charges).values()) <= 1 + 1e-9


def test_no_direction_parts_two_classes_better_than_fishers():
    random = np.random.default_rng(0)
    mixing = random.normal(size=(4, 4))
    true, false = random.normal(1, 1, (300, 4)) @ mixing, random.normal(0, 1, (500, 4)) @ mixing

    def rayleigh(direction):
        one, other = true @ direction, false @ direction
        return (one.mean() - other.mean()) ** 2 / (len(one) * one.var() + len(other) * other.var())

    best = rayleigh(fisher_loadings(true, false))
    assert best > 0.999 * max(map(rayleigh, random.normal(size=(2000, 4))))


def test_a_refit_changes_only_the_charges_that_it_has_examples_of():
    examples = [evidence({2: 0.4, 4: 1})] * 15 + [evidence({2: 1, 4: 0.3})] * 15
    model = refitted(SHIPPED, examples, np.repeat([2, 4], 15))
    assert (model.loadings != SHIPPED.loadings).any(1).tolist() == [True, False, True, False, False, False]
    stored = Discriminant.from_json(model.to_json())
    assert [stored.call(examples[at]).charges[0][0] for at in (0, -1)] == [2, 4]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "upgrade scanpilot"),
        ({"loadings": {}}, "CRP"),
        ({"certain_score": [1, 2]}, "a number for each charge"),
        ({"log_odds_slope": [float("nan")] * 6}, "a number for each charge"),
        ({"log_odds_slope": [-1] * 6}, "must be positive"),
        ({"reliability": None}, "not a charge model"),
    ],
)
def test_a_damaged_model_is_refused(change, words):
    with pytest.raises(ScanpilotError, match=words):
        Discriminant.from_json(shipped_model("charger") | change)
