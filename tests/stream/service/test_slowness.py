from scanpilot.stream.service.slowness import LEAST_FACTOR, RECENT_SCANS, Slowness


def after(at_warm_up, *ratios):
    slowness = Slowness(at_warm_up)
    for ratio in ratios:
        slowness.add(2 * ratio, 2)
    return slowness.factor


def test_a_busy_warm_up_is_forgotten():
    assert after(5.0) == 5.0
    assert after(5.0, 1.2) == after(5.0, *[1.2] * RECENT_SCANS) == 1.2


def test_one_stall_changes_nothing_but_a_lasting_load_does():
    assert after(1.0, 40.0) == 1.0
    assert after(1.0, *[3.0] * RECENT_SCANS) == 3.0


def test_a_fast_machine_is_given_more_work_within_a_bound():
    assert after(1.0, *[0.6] * RECENT_SCANS) == 0.6
    assert after(1.0, *[0.01] * RECENT_SCANS) == LEAST_FACTOR
