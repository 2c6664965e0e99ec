"""The relay between an instrument and a client that are both in memory, on a clock that the test turns."""

import logging
from dataclasses import replace

import pytest

from scanpilot.bridge import relay
from scanpilot.bridge.instrument import (
    Acquired,
    Closed,
    Disconnected,
    Opened,
    RefusalError,
)
from scanpilot.bridge.link import Link
from scanpilot.bridge.relay import Options
from scanpilot.bridge.traffic import FROZEN_SURVEYS
from scanpilot.errors import LinkError
from scanpilot.journal.folders import folders_under
from scanpilot.request import Answer, Stage, Window
from scanpilot.scan import Precursor
from scanpilot.stream.service.runs import Storage
from scanpilot.stream.service.server import Service
from scanpilot.stream.sockets import ANY_FREE_PORTS
from tests.bridge.rig import ABILITIES, CONTROL, MS2, OtherVendor, relaying, settled
from tests.bridge.waiting import UNHURRIED, is_free, until
from tests.builders import one_peptide


async def test_a_run_declares_the_instruments_abilities_and_says_its_warnings(rig, caplog):
    async with rig.running():
        await rig.cycle(1, 2)
    assert rig.client.runs == [
        ("liver", {"limits": {"max_mz": 2000.0}, "kinds": ("ms2", "ms3"), "continuations": True})
    ]
    # The method's warning is given as the bridge attaches, and again for each run.
    assert (caplog.text.count("mind this"), caplog.text.count("a little different")) == (2, 1)
    assert (rig.instrument.queue, rig.client.is_open) == ([], False)


async def test_a_listener_places_nothing_even_if_it_is_sent_requests(rig):
    async with rig.running(Options(now=True)):
        await rig.cycle(1)
        rig.client.on_follow_up(Answer(0, 0.0, requests=[MS2]))
    assert (rig.client.shadows, rig.instrument.placed) == ([True], [])


async def test_waiting_requests_are_given_back_before_their_channels_next_survey(rig):
    async with rig.running():
        await rig.cycle(1, 2, 3, faims_cv=-45.0)
        await rig.scan(faims_cv=-65.0)
        await rig.scan(faims_cv=-45.05)
        assert rig.client.messages == ["survey", "survey", (3, "superseded"), "survey"]


async def test_a_follow_up_goes_first_and_its_echo_names_every_precursor(rig):
    stage = Stage((Window(700.0, 2.0), Window(800.0, 2.0)), "HCD", (55.0,))
    ms3 = replace(MS2, id=9, kind="ms3", expires_rt_s=6, later_stages=(stage,))
    async with rig.running(Options(control=True, in_flight=1)):
        await rig.cycle(1, 2)
        rig.client.on_follow_up(Answer(1, 1.0, requests=[ms3], ms_level=2))
        await rig.scan(2, request_id=1)
        await rig.scan(3, request_id=9)
    echoed = rig.client.scans[-1]
    assert rig.instrument.placed == [1, 9, 2]
    assert (echoed.index, echoed.request_id, echoed.expires_rt_s, echoed.precursors) == (
        2,
        9,
        6,
        ms3.precursors,
    )


async def test_other_scans_keep_their_precursor_and_lose_a_foreign_echo(rig, caplog):
    async with rig.running():
        await rig.scan(2, request_id=777, precursor=Precursor(600.3, 2))
        assert "no precursor" not in caplog.text
        await rig.scan(2)
    assert (rig.client.scans[0].request_id, rig.client.scans[0].precursor) == (None, Precursor(600.3, 2))
    assert "no precursor" in caplog.text


async def test_a_window_of_unknown_width_is_loud(rig, caplog):
    async with rig.running():
        await rig.scan(2, precursor=Precursor(600.3, 2, 600.3, 0.7))
        assert "no isolation width" not in caplog.text
        await rig.scan(2, precursor=Precursor(600.3, 2))
    assert "no isolation width" in caplog.text


async def test_a_refusal_that_repeats_hides_no_other(rig, caplog):
    async with rig.running():
        for number in range(1, 50):
            rig.instrument.failure = RefusalError(f"PrecursorMass cannot be {2000.5 + number}")
            await rig.cycle(number)
        rig.instrument.failure = RefusalError("no ETD here")
        await rig.cycle(50)
    assert "no ETD here" in caplog.text


async def test_requests_expire_on_the_bridges_clock_whatever_the_scans_say(rig):
    async with rig.running():
        rig.now_s += 60
        await rig.cycle(1, 2, 3)
        await rig.scan(2, rt_s=9999)
        assert rig.client.messages == ["survey"]
        rig.now_s += 8
        await until(lambda: len(rig.client.messages) == 4)
    assert rig.instrument.placed == [1, 2]


async def test_an_answer_that_comes_too_late_is_not_placed(rig):
    async with rig.running():
        await rig.scan()
        rig.now_s += 6
        await rig.answer(1)
    assert (rig.instrument.placed, rig.client.messages[-1]) == ([], (1, "expired"))


@pytest.mark.parametrize("failure", [RefusalError("no ETD here"), RuntimeError("no ETD here")])
async def test_a_request_that_is_not_taken_is_refused_aloud(rig, caplog, failure):
    rig.instrument.failure = failure
    async with rig.running():
        await rig.cycle(1)
    assert rig.client.messages[-1] == (1, "refused")
    assert "no ETD here" in caplog.text


async def test_late_scans_of_the_last_acquisition_are_dropped(rig):
    async with rig.running():
        for rt_s in (3600.0, 0.2, 3600.1, 0.4):
            await rig.scan(rt_s=rt_s)
        await rig.tell(Closed())
        await rig.scan(rt_s=0.6)
    assert [scan.rt_s for scan in rig.client.scans] == [0.2, 0.4]


@pytest.mark.parametrize(("rt_s", "goes_on"), [(610.0, True), (3.0, False)])
async def test_after_a_disconnect_the_run_goes_on_unless_the_clock_has_restarted(rig, rt_s, goes_on):
    async with rig.running():
        rig.now_s += 600
        await rig.cycle(1, rt_s=600.0)
        rig.instrument.is_reachable = False
        await rig.tell(Disconnected("the cable is out"))
        assert (rig.client.problem, rig.client.messages[-1]) == ("the cable is out", (1, "expired"))
        rig.instrument.is_reachable = True
        await until(lambda: not rig.client.problem)
        await rig.scan(rt_s=rt_s)
        assert (rig.client.is_open, len(rig.client.scans)) == (goes_on, 2 if goes_on else 1)


async def test_one_outage_that_is_told_twice_is_mended_once(rig, caplog):
    caplog.set_level(logging.INFO, "scanpilot")
    async with rig.running():
        for cause in ("the service is gone", "the instrument is gone"):
            rig.instrument.tell(Disconnected(cause))
        rig.now_s += 1
        await rig.scan()
        await until(lambda: rig.client.scans)
    assert caplog.text.count("connected again") == 1


async def test_scans_wait_for_slow_abilities(rig):
    rig.instrument.known = None
    async with rig.running():
        await rig.scan()
        rig.instrument.known = ABILITIES
        await until(lambda: rig.client.scans)
    assert rig.client.shadows == [False]


async def test_without_abilities_it_listens_and_says_so(rig):
    rig.instrument.known = None
    async with rig.running():
        rig.now_s += relay.ABILITIES_WAIT_S
        await until(lambda: rig.client.runs)
    assert rig.client.shadows == [True]
    assert "only listens" in rig.client.problem


async def test_a_run_that_was_refused_is_tried_again(rig, caplog):
    rig.client.refusal = LinkError("the service is busy")
    async with rig.running():
        rig.client.refusal = None
        rig.now_s += relay.RETRY_S
        await rig.cycle(1)
    assert rig.instrument.placed == [1]
    assert "busy" in caplog.text


async def test_scans_from_before_the_service_opened_the_run_are_sent_and_draw_no_stale_request(rig):
    rig.client.refusal = LinkError("the service is silent")
    async with rig.running():
        for ms_level in (1, 2):
            await rig.scan(ms_level)
        rig.client.refusal = None
        rig.now_s += 15
        await rig.scan(2)
        await rig.answer(1)
    assert [(scan.index, scan.ms_level) for scan in rig.client.scans] == [(0, 1), (1, 2), (2, 2)]
    assert (rig.instrument.placed, rig.client.messages[-1]) == ([], (1, "expired"))


async def test_the_service_is_told_of_scans_that_the_bridge_missed(rig):
    async with rig.running():
        await rig.scan(2, number=7)
        await rig.tell(Disconnected("Tune has gone"))
        await rig.scan(2, number=20)
        await until(lambda: len(rig.client.scans) == 2)
    assert rig.client.messages == [(12, "lost")]


async def test_a_follow_up_that_a_pause_held_back_is_not_placed(rig):
    async with rig.running():
        await rig.scan(2, rt_s=1.0)
        rig.now_s += 15
        await rig.scan(2, rt_s=16.0)
        rig.client.on_follow_up(Answer(0, 1.0, requests=[replace(MS2, id=1, expires_rt_s=6)]))
    assert (rig.instrument.placed, rig.client.messages) == ([], [(1, "expired")])


async def test_an_objection_makes_shadow_runs_for_as_long_as_it_holds(rig):
    rig.client.method["selection"]["top_n"] = 7
    async with rig.running():
        await rig.cycle(1)
        await rig.tell(Opened("kidney"))
        await rig.cycle(2)
        assert (rig.client.shadows, rig.instrument.placed) == ([True, True], [])
        assert rig.client.problem == "the bridge only listens: not seven"
        rig.client.method["selection"]["top_n"] = 20
        await rig.tell(Opened("heart"))
        await rig.cycle(3)
    assert (rig.instrument.placed, rig.client.problem) == ([3], "")


@pytest.mark.slow
async def test_a_service_that_restarts_with_an_objectionable_method_loses_control(
    start_service, tmp_path, caplog
):
    caplog.set_level(logging.INFO, "scanpilot")
    first = Service(UNHURRIED, Storage(folders_under(tmp_path)))
    addresses = await first.open(ANY_FREE_PORTS, None)
    instrument = OtherVendor()
    async with Link(*addresses, None, None).client() as client, relaying(instrument, client, CONTROL):
        instrument.tell(Opened("liver"))
        instrument.tell(Acquired(one_peptide()))
        await until(lambda: instrument.placed)
        await first.close()
        await until(lambda: all(map(is_free, addresses)))  # its ports are freed in the background
        await start_service(UNHURRIED.changed(selection={"top_n": 7}), addresses)
        await until(lambda: "not seven" in caplog.text)
        instrument.tell(Acquired(one_peptide(1)))
        await until(lambda: "listening only" in caplog.text)
        await client.sync()
        await settled()
        assert (len(instrument.placed), instrument.queue) == (1, [])


async def test_a_frozen_injection_time_is_loud(rig, caplog):
    async with rig.running():
        for _ in range(FROZEN_SURVEYS):
            assert "stood at" not in caplog.text
            await rig.scan(injection_ms=7.0)
    assert "stood at 7 ms" in caplog.text


async def test_a_continuation_is_placed_after_its_answer_and_a_stray_one_is_given_back(rig):
    def part(request_id, **fields):
        return Answer(0, 1.0, requests=[replace(MS2, id=request_id, expires_rt_s=6.0)], **fields)

    async with rig.running():
        await rig.scan()
        rig.client.answers[-1].set_result(part(1, is_continued=True))
        await settled()
        rig.client.on_continuation(part(2))
        rig.client.on_continuation(part(3))
        assert (rig.instrument.placed, rig.client.messages) == ([1, 2], ["survey", (3, "expired")])


async def test_a_run_is_aborted_if_the_bridge_stops_before_its_acquisition(rig):
    async with rig.running():
        await rig.tell(Opened("kidney"))
    async with rig.running(Options(now=True)):
        await rig.scan()
    assert rig.client.endings == [False, True, False]
