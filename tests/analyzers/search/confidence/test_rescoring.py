import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanpilot.analyzers.search.confidence import causal, rescoring, trends
from scanpilot.analyzers.search.confidence.fdr import ErrorCurve, peptide_q_values, q_values
from scanpilot.analyzers.search.confidence.proteins import AcceptedPeptide, protein_groups
from scanpilot.analyzers.search.confidence.results import conclude
from scanpilot.analyzers.search.prior import shipped_prior
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.method import Method
from tests.peptides import alone, index_of, mixed_run, proteome


@pytest.fixture(scope="module")
def run():
    """Return the index, each scan's matches, and each scan's true peptide."""
    index = index_of(proteome(), enzyme="nonspecific", max_length=20)
    scans, truth = mixed_run(proteome())
    searcher = Searcher(index, Method())
    return index, [searcher.search(alone(scan)).matches for scan in scans], truth


def right_and_wrong(run, verdicts):
    index, by_scan, truth = run
    matches = [match for matches in by_scan for match in matches]
    is_right = [
        index.alphabet.letters(match.codes) == truth[match.scan_index]
        for match, verdict in zip(matches, verdicts, strict=True)
        if verdict.q_value <= 0.01 and not match.is_decoy
    ]
    return sum(is_right), len(is_right) - sum(is_right)


def judged_in_turn(by_scan):
    rescorer, verdicts = causal.CausalRescorer(shipped_prior()), []
    for matches in by_scan:
        verdicts += rescorer.judge(matches)
        rescorer.learn()
    return verdicts


def test_most_of_what_is_there_is_accepted_and_little_else(run):
    index, by_scan, _ = run
    results = conclude([match for matches in by_scan for match in matches], index, shipped_prior(), 0.01)
    right, wrong = right_and_wrong(run, results.verdicts)
    assert right >= 180
    assert wrong <= 4


@pytest.mark.parametrize("memory", [causal.MEMORY, 150])
def test_judging_from_the_past_alone_does_nearly_as_well(run, memory, monkeypatch):
    monkeypatch.setattr(causal, "MEMORY", memory)
    right, wrong = right_and_wrong(run, judged_in_turn(run[1]))
    assert right >= 165
    assert wrong <= 4


def test_no_match_is_scored_by_a_model_that_saw_its_peptide(run):
    matches = [match for matches in run[1] for match in matches]
    table = rescoring.feature_table(matches)
    before = rescoring.rescore(matches, table, shipped_prior())
    changed = matches[np.abs(before).argmin()].peptide
    flipped = [match._replace(is_decoy=match.is_decoy ^ (match.peptide == changed)) for match in matches]
    is_same = rescoring.rescore(flipped, table, shipped_prior()) == before
    assert is_same[[match.peptide == changed for match in matches]].all()
    assert not is_same.all()


def test_the_fit_recovers_the_log_odds_from_decoys_alone():
    random, weights = np.random.default_rng(0), np.array([-1.0, 2.0, 0.0])
    table = np.c_[np.ones(20_000), random.normal(size=(20_000, 2))]
    is_decoy = random.random(20_000) < 0.5 / (1 + np.exp(table @ weights))
    start = np.array([0.0, 1.0, 1.0])
    assert rescoring.fit(table, is_decoy, start, start, np.eye(3)) == pytest.approx(weights, abs=0.2)


def test_a_peptide_does_not_confirm_itself():
    anchors = trends.Points(
        np.arange(9.0), np.array([7] * 6 + [1, 2, 3]), np.repeat([[50.0]] * 6 + [[2.0]] * 3, 2, 1)
    )
    assert trends.residuals(anchors.only([0, 8]), anchors)[:, 0].tolist() == [48.0, -48.0]


@given(st.lists(st.tuples(st.integers(-5, 12), st.booleans()), max_size=30))
def test_q_values_follow_their_definition(entries):
    def rate(threshold):
        targets = [score for score, is_decoy in entries if score >= threshold and not is_decoy]
        decoys = sum(score >= threshold and is_decoy for score, is_decoy in entries)
        return (decoys + min(1, sum(1 / (1 + np.exp(score)) for score in targets))) / max(len(targets), 1)

    expected = [min(1, *(rate(other) for other, _ in entries if other <= score)) for score, _ in entries]
    scores, is_decoy = np.reshape(entries, (-1, 2)).T
    assert q_values(scores.astype(float), is_decoy == 1) == pytest.approx(expected)


def test_the_first_clear_match_after_rubbish_is_accepted_and_a_doubtful_one_is_not():
    curve = ErrorCurve(np.linspace(-5, 0, 50), np.arange(50) % 2 == 0)
    assert curve.of_newcomer(10.0) < 0.01 < curve.of_newcomer(2.0) < 0.5 < curve.of_newcomer(-9.0)


def test_a_peptide_counts_once_however_often_it_matches():
    keys, scores = np.array([0] * 200 + [3, 4]), np.array([30.0] * 200 + [29, 28])
    assert q_values(scores, keys == 3)[-1] == pytest.approx(1 / 201)
    assert peptide_q_values(keys, scores, keys == 3)[[0, -1]] == pytest.approx([0, 1 / 2], abs=1e-9)


def test_the_fewest_proteins_explain_the_peptides_and_each_meets_its_own_decoy():
    parents = {0: (0, 1, 2), 1: (0, 1), 2: (3,), 3: (4,), 4: (4,), 5: (3,)}
    targets, decoys = (
        [AcceptedPeptide(peptide, score, parents[peptide]) for peptide, score in scores.items()]
        for scores in ({0: 30.0, 1: 20.0, 2: 15.0, 3: 8.0}, {4: 9.0, 5: 10.0})
    )
    groups = protein_groups(targets, decoys)
    assert [(group.proteins, group.peptides, group.unique_peptides) for group in groups] == [
        ((0, 1), (0, 1), 1),
        ((3,), (2,), 1),
        ((4,), (3,), 1),
    ]
    assert [group.q_value for group in groups] == pytest.approx([0, 0, 1], abs=1e-6)
