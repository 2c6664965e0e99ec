import signal

import pytest

from scanpilot.workflows.termination import putting_off


@pytest.mark.parametrize(("signals", "is_finished"), [(1, True), (2, False)])
def test_only_the_first_interrupt_waits_for_the_block(signals, is_finished):
    steps = []

    def work():
        with putting_off(signal.default_int_handler):
            for _ in range(signals):
                signal.raise_signal(signal.SIGINT)
            steps.append("finished")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert (bool(steps), signal.getsignal(signal.SIGINT)) == (is_finished, signal.default_int_handler)
