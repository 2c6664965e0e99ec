import os
import subprocess
import sys
import time

import pytest

from scanpilot.helper_processes import HelperPool, HelperProcess, HelperStoppedError
from tests.processes import has_ended, wait_for

pytestmark = pytest.mark.slow


def read_standard_input():
    return sys.stdin.read()


def test_results_and_errors_come_back_whatever_a_call_prints_or_reads():
    with HelperProcess() as helper:
        assert helper.submit(os.write, 1, b"noise\n").result() == 6
        assert helper.submit(read_standard_input).result(60) == ""
        with pytest.raises(ValueError, match="invalid literal"):
            helper.submit(int, "x").result()
        with pytest.raises(TypeError, match="pickle"):
            helper.submit(open, os.devnull).result()
        assert helper.submit(bytes.upper, b"a\r\n\x1a" * 10**6).result() == b"A\r\n\x1a" * 10**6


def test_a_helper_can_start_a_process_while_it_watches_its_parent():
    with HelperProcess() as helper:
        assert helper.submit(subprocess.call, [sys.executable, "-c", "raise SystemExit(7)"]).result(60) == 7


def test_closing_fails_the_calls_in_hand():
    with HelperProcess() as helper:
        calls = [helper.submit(time.sleep, 600) for _ in range(3)]
    assert all(isinstance(call.exception(60), HelperStoppedError) for call in calls)


def test_a_pool_replaces_a_helper_that_dies():
    with HelperPool(1) as pool:
        fatal, later = pool.submit(os._exit, 3), pool.submit(abs, -2)
        assert "status 3" in str(fatal.exception())
        assert later.result() == 2


def test_a_busy_helper_of_an_unguarded_script_ends_when_that_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, time\n"
        "from scanpilot.helper_processes import HelperProcess\n"
        "helper = HelperProcess()\n"
        "print(helper.submit(os.getpid).result(), flush=True)\n"
        "helper.submit(time.sleep, 600).result()\n"
    )
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], stdout=subprocess.PIPE) as parent:
        pid = int(parent.stdout.readline())
        assert not has_ended(pid)
        parent.kill()
    wait_for(lambda: has_ended(pid))


def test_replies_stay_in_step_with_calls_that_were_sent_ahead():
    with HelperProcess() as helper:
        calls = [helper.submit(len, value) for value in (bytes(10**6), lambda: 0, 7, "abc")]
        assert not calls[-1].cancel()
        assert [calls[0].result(), calls[3].result()] == [10**6, 3]
        assert all(call.exception() for call in calls[1:3])
