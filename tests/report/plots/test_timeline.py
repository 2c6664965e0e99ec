import base64
from dataclasses import replace

import numpy as np
import pytest

from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.accounts.findings import findings_of
from scanpilot.report.accounts.identified import Identification
from scanpilot.report.fragments import PeptideMasses
from scanpilot.report.plots.timeline import Timeline, is_in_run
from scanpilot.report.stories.ions import group_ions
from scanpilot.scan import ISOTOPE_STEP_DA
from tests.builders import one_peptide
from tests.stream.joined import Joined, Sender


async def findings_in(scans, folder):
    instrument = Sender(Joined(folder, Method()))
    instrument.start()
    for scan in scans:
        instrument.ask(scan)
    await instrument.end()
    with Journal(*folder.iterdir()) as journal:
        return findings_of(journal)


def figure_of(found):
    return Timeline(found).figure(group_ions(found), PeptideMasses(Method()), 10)


async def timeline_of(scans, folder):
    return figure_of(await findings_in(scans, folder))


def heights(trace, axis="y"):
    return np.frombuffer(base64.b64decode(trace[axis]["bdata"]), trace[axis]["dtype"])


async def test_one_wild_time_does_not_stretch_the_axis(tmp_path, compiled):
    scans = [one_peptide(index) for index in range(8)]
    figure = await timeline_of([*scans, replace(one_peptide(8), rt_s=1e8)], tmp_path)
    assert figure["layout"]["xaxis"]["range"] == (scans[0].rt_s / 60, scans[-1].rt_s / 60)
    assert heights(figure["data"][0]) == pytest.approx([scan.intensity.sum() for scan in scans])


async def test_a_cycle_lasts_until_the_same_channel_is_scanned_again(tmp_path, compiled):
    scans = [replace(one_peptide(at), rt_s=0.5 * at, faims_cv=(-45.0, -65.0)[at % 2]) for at in range(8)]
    figure = await timeline_of(scans, tmp_path)
    cycle_times = [heights(trace)[1:].tolist() for trace in figure["data"] if trace["yaxis"] == "y2"]
    assert cycle_times == [pytest.approx([1, 1, 1])] * 2


@pytest.mark.parametrize("times_s", [[], [5], [0, 3600], [0, 1, 2, 500], np.arange(0, 7200, 2)])
def test_ordinary_times_are_all_drawn(times_s):
    assert is_in_run(np.array(times_s, float)).all()


async def test_a_mass_that_is_read_an_isotope_off_has_no_mass_error(tmp_path, compiled):
    found = await findings_in([replace(one_peptide(), index=at, rt_s=at) for at in range(8)], tmp_path)
    found.run.sightings["mono_mass"][::3] += ISOTOPE_STEP_DA
    quartiles = [trace for trace in figure_of(found)["data"] if trace["name"].endswith("quartile")]
    assert [heights(trace)[0] for trace in quartiles] == pytest.approx([0, 0], abs=0.5)


async def test_a_running_count_steps_up_when_a_protein_is_found(tmp_path, compiled):
    scans = [one_peptide(index) for index in range(8)]
    protein = Identification(0, True, False, "P1", "", ["P1"], 9000.0, 9, 0.0, rt_s=scans[3].rt_s)
    found = await findings_in(scans, tmp_path)
    count = figure_of(found._replace(identified=[protein, protein]))["data"][-1]
    assert heights(count).tolist() == [0, 1, 1]
    assert 60 * heights(count, "x") == pytest.approx([scans[at].rt_s for at in (0, 3, 7)])
