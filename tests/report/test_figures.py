from dataclasses import replace

import numpy as np
import pytest

from scanpilot import Client
from scanpilot.journal.reader import Journal
from scanpilot.report import figures
from tests.builders import one_peptide


async def test_one_wild_time_does_not_stretch_the_axes(addresses, tmp_path):
    scans = [one_peptide(index) for index in range(8)]
    async with Client(*addresses) as client:
        await client.start_run()
        for scan in [*scans, replace(one_peptide(8), rt_s=1e8)]:
            await client.ask(scan)
        await client.end_run()
    with Journal(next(tmp_path.glob("*/journal.sqlite"))) as journal:
        run = figures.gather(journal)
    for figure in (figures.latency(run, 10), figures.ion_map(run)):
        assert figure.axes[0].get_xlim()[1] < scans[-1].rt_s / 60 + 1
    assert np.isfinite(run.answered_min).sum() == len(scans)


@pytest.mark.parametrize("times_s", [[], [5], [0, 3600], [0, 1, 2, 500], np.arange(0, 7200, 2)])
def test_ordinary_times_are_all_drawn(times_s):
    assert figures.is_in_run(np.array(times_s, float)).all()
