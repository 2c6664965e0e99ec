import pytest

from scanpilot.report.keeping_up import incompleteness, keeping_up

SOUND = {"answers": 10, "survey_scans": 10, "budget_ms": 10.0, "latency_ms": {"p50": 2.0}, "missing": []}


@pytest.mark.parametrize(
    ("changes", "mood", "headline"),
    [
        ({}, "good", "Yes: nothing late"),
        ({"budget_ms": None}, "plain", "Not tested"),
        ({"superseded": 2}, "bad", "2 skipped"),
        ({"cut": 6}, "plain", "cutting work"),
        ({"was_aborted": True}, "plain", "Only in the part"),
    ],
)
def test_only_a_whole_run_that_met_a_deadline_is_green(changes, mood, headline):
    conclusion = keeping_up(SOUND | changes)
    assert (conclusion.mood, headline in conclusion.headline) == (mood, True)
    assert bool(incompleteness(SOUND | changes)) == ("was_aborted" in changes)
