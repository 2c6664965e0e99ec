import json
from types import SimpleNamespace

import numpy as np
import pytest

from scanpilot import Scan
from scanpilot.journal.disk import FreeSpace
from scanpilot.request import Answer
from scanpilot.stream.health.monitoring import ServiceCollector, health
from scanpilot.stream.health.spray import SprayWatch, ion_current
from tests.builders import one_peptide, without_spray
from tests.stream.joined import Joined, Sender

SOUND, DEAD = (1e9, 200), (2e5, 0)
ROOMY = SimpleNamespace(space=FreeSpace(), problem="")


def outs(readings, polarities=(1,)):
    """Each reading is a survey scan's ion current and envelopes. Return those at which the spray is out."""
    watch, found = SprayWatch(), []
    for at, (current, envelopes) in enumerate(readings):
        polarity = polarities[at % len(polarities)]
        watch.add(
            Scan(at, at, 1, np.ones(1), np.array([current]), polarity), Answer(at, at, envelopes=envelopes)
        )
        if watch.problem:
            found.append(at)
    return found


def test_a_dropout_shows_with_its_first_scan_and_for_as_long_as_it_lasts():
    assert outs([SOUND] * 5 + [DEAD] * 60 + [SOUND]) == list(range(5, 65))


@pytest.mark.parametrize(
    "readings",
    [
        [SOUND] * 5 + [(1e7, 150)] * 5,
        [SOUND] * 5 + [(9e8, 10)] * 5,
        [(1e9 * 0.95**at, int(200 * 0.97**at)) for at in range(150)],
        [DEAD] * 5 + [SOUND] * 5,
    ],
    ids=["after a tall peak", "one ion fills the trap", "the gradient fades", "the sample is loading"],
)
def test_a_gradient_is_no_dropout(readings):
    assert outs(readings) == []


def test_channels_are_judged_apart_and_share_one_spray():
    weak = (1e7, 20)
    assert outs([SOUND, weak] * 5 + [SOUND, DEAD] * 2, (1, -1)) == []
    assert outs([SOUND, weak] * 5 + [DEAD] * 3, (1, -1)) == [11, 12]
    assert outs([SOUND, DEAD] * 5 + [DEAD] * 3, (1, -1)) == [10, 11, 12]


def test_bad_points_are_no_part_of_the_current():
    assert ion_current(Scan(0, 0.0, 1, np.arange(4.0), np.array([3.0, np.nan, np.inf, -1.0]))) == 3.0


def seen(service):
    samples = (
        sample for metric in ServiceCollector(service.monitored(ROOMY)).collect() for sample in metric.samples
    )
    values = {sample.name.removeprefix("scanpilot_"): sample.value for sample in samples}
    return values, json.loads(health(service.monitored(ROOMY)).body)["problems"]


async def test_the_metrics_show_a_dropout_and_count_it(tmp_path, compiled):
    sender = Sender(Joined(tmp_path))
    sender.start()
    for index in range(4):
        sender.ask(one_peptide(index))
    answer = sender.ask(without_spray(4, rt_s=30.0))
    assert "spray" in answer["note"] and "deisotoped" not in answer["note"]
    values, problems = seen(sender.service)
    assert (values["spray_out"], problems) == (1, ["the spray dropped out at 0.50 min"])
    sender.ask(recovered := one_peptide(5, rt_s=31.0))
    values, problems = seen(sender.service)
    assert (values["spray_out"], values["spray_dropouts_total"], problems) == (0, 1, [])
    assert values["ion_current"] == pytest.approx(recovered.intensity.sum())
    assert (await sender.end())["spray_dropouts"] == 1


async def test_heartbeats_do_not_hide_that_scans_have_stopped(tmp_path, compiled):
    sender = Sender(Joined(tmp_path))

    def after_heartbeats():
        for _ in range(12):
            sender.send("heartbeat")
            sender.service.wait(1)
        values, problems = seen(sender.service)
        return values["scanless_seconds"], problems

    sender.start()
    assert after_heartbeats() == (0, [])
    sender.ask(one_peptide(0))
    assert after_heartbeats() == (11, ["the instrument is heard, but has stopped sending scans"])
    await sender.end()
