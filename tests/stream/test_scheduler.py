from collections import Counter
from dataclasses import fields, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanpilot import Answer, Request
from scanpilot.scan import Channel
from scanpilot.stream.scheduler import Scheduler

LOW, HIGH = (Channel(1, volts, "orbitrap", (350.0, 1500.0)) for volts in (-45.0, -65.0))
BLANK = Request(*(None for each in fields(Request) if not each.kw_only))


def answer(*ids, rt_s=100.0, status="ok"):
    return Answer(0, rt_s, status, [replace(BLANK, id=each, expires_rt_s=rt_s + 5) for each in ids])


class Rig:
    def __init__(self, in_flight=2, refused=()):
        self.placed, self.settled, self._refused = [], [], refused
        self.is_ready = True
        self.scheduler = Scheduler(self._place, lambda *outcome: self.settled.append(outcome), in_flight)

    def _place(self, request):
        if not self.is_ready:
            return None
        self.placed.append(request.id)
        return request.id not in self._refused

    def run_all(self, now_s=0.0):
        for request_id in self.placed:
            self.scheduler.take_echo(request_id)
            self.scheduler.advance(now_s)


def test_a_new_answer_supersedes_only_its_channels_unplaced_requests():
    rig = Rig()
    rig.scheduler.take_answer(answer(1, 2, 3), LOW, 0)
    rig.scheduler.take_answer(answer(4), HIGH, 0)
    rig.scheduler.take_answer(answer(status="failed"), HIGH, 0)
    rig.scheduler.take_answer(answer(5), LOW._replace(faims_cv=-45.05), 0)
    rig.run_all()
    assert (rig.placed, rig.settled) == ([1, 2, 4, 5], [(3, "superseded")])


def test_an_answer_may_supersede_only_as_many_as_it_brings_and_the_worst_first():
    rig = Rig(in_flight=1)
    rig.scheduler.take_answer(answer(1, 2, 3, 4), LOW, 0)
    rig.scheduler.take_answer(answer(5), HIGH, 0)
    rig.scheduler.take_answer(answer(), LOW, 0, one_for_one=True)
    rig.scheduler.take_answer(answer(6), LOW, 0, one_for_one=True)
    rig.run_all()
    assert (rig.placed, rig.settled) == ([1, 2, 3, 5, 6], [(4, "superseded")])


def test_a_follow_up_goes_first_and_is_not_superseded():
    rig = Rig(in_flight=1)
    rig.scheduler.take_answer(answer(1, 2), LOW, 0)
    rig.scheduler.take_follow_up(answer(3), 0)
    rig.scheduler.take_answer(answer(4), LOW, 0)
    rig.run_all()
    assert rig.placed == [1, 3, 4]


@pytest.mark.parametrize("rt_s", [100.0, 1e9, -1e9])
def test_requests_expire_by_the_callers_clock(rt_s):
    rig = Rig(in_flight=1, refused=[1])
    rig.scheduler.take_answer(answer(1, 2, 3, rt_s=rt_s), LOW, 0)
    for now_s, settled in ((4.9, []), (5.1, [(3, "expired")]), (7.1, [(3, "expired"), (2, "expired")])):
        rig.scheduler.advance(now_s)
        assert rig.settled == [(1, "refused"), *settled]
    assert rig.scheduler.take_echo(2) is None


def test_requests_keep_their_order_and_expire_while_the_instrument_is_not_ready():
    rig = Rig()
    rig.is_ready = False
    rig.scheduler.take_answer(answer(1), HIGH, 0)
    rig.scheduler.take_answer(answer(2, 3), LOW, 3)
    rig.scheduler.take_follow_up(answer(4), 6)
    assert (rig.settled, rig.scheduler.has_next) == ([(1, "expired")], True)
    rig.is_ready = True
    rig.scheduler.advance(6)
    rig.run_all(6)
    assert (rig.placed, rig.scheduler.has_next) == ([4, 2, 3], False)


@given(st.lists(st.sampled_from(["low", "high", "follow", "echo", "wait", "switch"]), max_size=40))
def test_every_request_is_echoed_or_settled_exactly_once(events):
    rig, echoed, made, now_s = Rig(refused=range(0, 200, 7)), [], 0, 0.0
    for event in events:
        if event == "wait":
            now_s += 3
        elif event == "switch":
            rig.is_ready = not rig.is_ready
        elif event == "echo":
            echoed += [each.id for each in map(rig.scheduler.take_echo, rig.placed[-1:]) if each]
        else:
            new, made = answer(made + 1, made + 2, made + 3), made + 3
            if event == "follow":
                rig.scheduler.take_follow_up(new, now_s)
            else:
                rig.scheduler.take_answer(new, LOW if event == "low" else HIGH, now_s)
        rig.scheduler.advance(now_s)
    rig.scheduler.clear()
    assert Counter(echoed + [each for each, _ in rig.settled]) == Counter(range(1, made + 1))


def test_a_continuation_queues_behind_its_first_part_and_supersedes_only_older_requests():
    rig, first = Rig(in_flight=1), answer(5)
    rig.scheduler.take_answer(answer(1, 2, 3, 4), LOW, 0)
    rig.scheduler.take_answer(first, LOW, 0, one_for_one=True)
    rig.scheduler.take_continuation(answer(6, 7, 8), first, LOW, 0)
    rig.run_all()
    assert (rig.placed, sorted(each for each, _ in rig.settled)) == ([1, 5, 6, 7, 8], [2, 3, 4])
