"""A watch in this process, with short waits. tests/workflows/runs/test_watch.py runs the whole command."""

import asyncio
import gzip
import os
import shutil
import threading
import time
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import psutil
import pytest

from scanpilot.analyzers.identifiability import shipped_model
from scanpilot.errors import InputError
from scanpilot.formats.mzml import growing
from scanpilot.formats.thermo.raw_file_reader import FOLDER_VARIABLE
from scanpilot.journal.folders import folders_under
from scanpilot.journal.missing import missing_from
from scanpilot.journal.reader import Journal
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.stream.service.plan import Plan, Plans
from scanpilot.stream.service.runs import Storage
from scanpilot.watch import folder as watched
from scanpilot.watch import reading, watcher
from scanpilot.watch.register import Register
from tests.builders import mzml_text, one_peptide, write_mgf
from tests.formats.thermo.stand_in import Acquisition
from tests.processes import until
from tests.stream.joined import TOPN

pytestmark = pytest.mark.usefixtures("compiled")

SCANS = 12


def run_bytes(first_s=0.0, last_height=1.0):
    scans = [one_peptide(index, rt_s=first_s + index) for index in range(SCANS)]
    scans[-1] = replace(scans[-1], intensity=last_height * scans[-1].intensity)
    return mzml_text(scans).encode()


def cut_after(data, scans):
    """Return the text up to the middle of the next spectrum."""
    end = 0
    for _ in range(scans):
        end = data.index(b"</spectrum>", end) + 1
    return data[: end + 200]


class Lab:
    def __init__(self, tmp_path):
        self.data, self.out = tmp_path / "share" / "data", tmp_path / "out"
        self.data.mkdir(parents=True)

    @asynccontextmanager
    async def watching(self, stall_s=60.0, method=TOPN):
        folder, self.register = watched.WatchedFolder(self.data, stall_s), Register(self.out)
        if not self.register.has_watched(self.data):
            self.register.begin_watching(self.data, folder.complete_files())
        plans = Plans(Plan(method, TargetLists(), shipped_model(), None, 1.0), self.out)
        self.watcher = watcher.Watcher(folder, self.register, plans, Storage(folders_under(self.out)))
        task = asyncio.create_task(self.watcher.watch())
        try:
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    def write(self, name, data):
        (path := self.data / name).parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        return path

    def grow(self, path, data):
        with path.open("ab") as file:
            file.write(data[path.stat().st_size :])

    async def answers(self, count):
        await until(lambda: self.watcher.counts()["answers"] >= count)

    async def reaches(self, path, state):
        def has_reached():
            entry = self.register.latest(path)
            return entry and entry.state == state and entry.stamp == watched.stamp_of(path)

        await until(has_reached)

    async def reports(self, words):
        await until(lambda: any(words in problem for problem in self.watcher.problems()))

    def runs(self):
        """Return each run's name, and whether it is whole, with each of its scans once."""
        runs = []
        for path in self.out.glob("*/journal.sqlite"):
            with Journal(path) as journal:
                assert journal.method.service.shadow
                is_whole = [scan.index for _, scan in journal.scans()] == list(range(SCANS))
                runs.append((journal.meta["name"], is_whole and not missing_from(journal)))
        return sorted(runs)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    for module, names in ((watched, ("LOOK_S", "SETTLED_S", "PEAK_LIST_SETTLED_S")), (reading, ("POLL_S",))):
        for name in names:
            monkeypatch.setattr(module, name, 0.02)
    monkeypatch.setattr(watched, "GONE_S", 0.1)
    monkeypatch.setattr(watcher, "FAULT_AFTER_S", 0.2)
    return Lab(tmp_path)


async def test_each_scan_of_a_growing_file_is_answered_before_the_next_is_written(lab, monkeypatch):
    starts, read = [], growing.read_mzml
    monkeypatch.setattr(growing, "read_mzml", lambda file: starts.append(file) or read(file))
    async with lab.watching():
        path = lab.write("day 1/a.mzML", b"")
        for count in range(1, SCANS):
            lab.grow(path, cut_after(run_bytes(), count))
            await lab.answers(count)
        lab.grow(path, run_bytes())
        await lab.reaches(path, "done")
        assert str(path) not in [each.path for each in psutil.Process().open_files()]
    assert (lab.runs(), len(starts)) == ([("a.mzML", True)], 1)
    assert path.read_bytes() == run_bytes()


async def test_earlier_runs_are_left_out_but_not_one_that_is_under_way_or_came_between_starts(lab):
    old, under_way = lab.write("old.mzML", run_bytes(100)), lab.write("b.mzML", cut_after(run_bytes(), 3))
    async with lab.watching():
        moved = old.rename(lab.data / "renamed.mzML")
        lab.grow(under_way, run_bytes())
        await lab.reaches(under_way, "done")
        await lab.reaches(moved, "earlier")
        await lab.reaches(lab.write("renamed.mzML.gz", gzip.compress(run_bytes(100))), "earlier")
    between = lab.write("c.mzML.gz", gzip.compress(run_bytes(200)))
    async with lab.watching():
        await lab.reaches(between, "done")
    assert lab.runs() == [("b.mzML", True), ("c.mzML.gz", True)]


@pytest.mark.parametrize("method_changes", [False, True])
async def test_a_restart_goes_on_with_the_run(lab, method_changes):
    async with lab.watching():
        path = lab.write("a.mzML", cut_after(run_bytes(), 5))
        await lab.answers(5)
    lab.grow(path, run_bytes())
    async with lab.watching(method=TOPN.changed(selection={"top_n": 3}) if method_changes else TOPN):
        await lab.reaches(path, "done")
        assert lab.watcher.counts()["answers"] == (SCANS if method_changes else SCANS - 5)
    assert lab.runs() == [("a.mzML", True)]


async def test_a_kill_just_after_the_journal_was_closed_repeats_nothing(lab):
    async with lab.watching():
        await lab.reaches(path := lab.write("a.mzML", run_bytes()), "done")
    (entry,) = lab.register.entries
    entry.state, entry.stamp = "open", None
    lab.register.save()
    async with lab.watching():
        await lab.reaches(path, "done")
        assert lab.watcher.counts()["answers"] == 0
    assert lab.runs() == [("a.mzML", True)]


async def test_a_file_that_is_renamed_as_it_grows_is_one_run(lab):
    async with lab.watching():
        path = lab.write("a.mzML", cut_after(run_bytes(), 5))
        await lab.answers(5)
        lab.grow(path := path.rename(lab.data / "b.mzML"), run_bytes())
        await lab.reaches(path, "done")
    assert lab.runs() == [("a.mzML", True)]


async def test_a_finished_run_is_known_again_but_a_new_one_under_its_name_is_taken(lab):
    async with lab.watching():
        await lab.reaches(path := lab.write("a.mzML", run_bytes()), "done")
        await lab.reaches(lab.write("backup/a.mzML", run_bytes()), "copy")
        await lab.reaches(lab.write("a.mzML.gz", gzip.compress(run_bytes())), "copy")
        await lab.reaches(lab.write("a.mzML", run_bytes() + b"\n"), "done")
        await lab.reaches(path := path.rename(lab.data / "b.mzML"), "done")
        assert lab.runs() == [("a.mzML", True)]
        await lab.reaches(lab.write("b.mzML", run_bytes(last_height=2.0) + b"  "), "done")
        await lab.reaches(lab.write("replicate.mzML", run_bytes(last_height=2.0)), "done")
    assert lab.runs() == [("a.mzML", True), ("b.mzML", True), ("replicate.mzML", True)]


async def test_a_file_that_is_replaced_or_deleted_in_mid_run_is_named(lab):
    async with lab.watching():
        replaced, deleted = (lab.write(f"{at}.mzML", cut_after(run_bytes(at), 5)) for at in (1, 2))
        await lab.answers(10)
        lab.write("1.mzML", run_bytes(300))
        deleted.unlink()
        await lab.reaches(replaced, "done")
        await lab.reports(f"{replaced} was removed or replaced")
        await lab.reports(f"{deleted} was removed or replaced")
    assert lab.runs() == [("1.mzML", False), ("1.mzML", True), ("2.mzML", False)]


async def test_a_crashed_acquisition_holds_up_no_other_and_may_still_go_on(lab):
    async with lab.watching(stall_s=0.5):
        crashed = lab.write("a.mzML", cut_after(run_bytes(), 5))
        await lab.reaches(lab.write("b.mzML", run_bytes(100)), "done")
        await lab.reports("has not grown")
        assert lab.runs() == [("a.mzML", False), ("b.mzML", True)]
        lab.grow(crashed, run_bytes())
        await lab.reaches(crashed, "done")
        await until(lambda: not lab.watcher.problems())
    assert lab.runs() == [("a.mzML", True), ("b.mzML", True)]


async def test_a_file_that_crashed_long_ago_is_not_waited_for(lab):
    os.utime(lab.write("a.mzML", cut_after(run_bytes(), 5)), (time.time() - 3600,) * 2)
    async with lab.watching(stall_s=1800):
        await lab.reports("has not grown")


async def test_a_listing_that_hangs_is_a_problem(lab, monkeypatch):
    answers = threading.Event()
    monkeypatch.setattr(watched, "HUNG_LISTING_S", 0.1)
    async with lab.watching():
        monkeypatch.setattr(watched, "spectrum_files", lambda _: answers.wait() and {})
        await lab.reports("does not answer")
        answers.set()
        await until(lambda: not lab.watcher.problems())


@pytest.mark.parametrize("leaves_mount_point", [False, True])
async def test_a_share_that_drops_out(lab, leaves_mount_point):
    async with lab.watching():
        await lab.reaches(lab.write("a.mzML", run_bytes(100)), "done")
        path = lab.write("b.mzML", cut_after(run_bytes(), 5))
        await lab.answers(SCANS + 5)
        away = lab.data.rename(lab.data.with_name("away"))
        if leaves_mount_point:
            lab.data.mkdir()
        await lab.reports("was removed" if leaves_mount_point else "cannot be read")
        lab.grow(away / "b.mzML", run_bytes())
        shutil.rmtree(lab.data, ignore_errors=True)
        away.rename(lab.data)
        await lab.reaches(path, "done")
        await until(lambda: not lab.watcher.problems())
    assert lab.runs() == [("a.mzML", True), ("b.mzML", True)]


async def test_a_copy_that_first_fills_the_file_with_zeros(lab):
    begun = cut_after(run_bytes(), 5)
    async with lab.watching():
        path = lab.write("a.mzML", begun.ljust(len(run_bytes()), b"\0"))
        await lab.answers(5)
        with path.open("r+b") as file:
            file.write(run_bytes())
        await lab.reaches(path, "done")
    assert lab.runs() == [("a.mzML", True)]


async def test_bad_files_are_named_and_a_slow_copy_is_taken_once_it_is_whole(lab):
    packed = gzip.compress(run_bytes())
    async with lab.watching():
        lab.write("notes.mzML", b"to do")
        lab.write("entity.mzML", cut_after(run_bytes(), 2).replace(b"<mzML", b"<!DOCTYPE a []><mzML"))
        write_mgf(lab.data / "passed over.mgf", [(([200.0], [5.0]), 500.0, 2)])
        lab.write("just opened.mzML", b"")
        lab.write("just opened.raw", b"\x01\xa1F\0i\0n\0n\0")
        lab.write("fragments.mzML", mzml_text([replace(one_peptide(), ms_level=2)]).encode())
        slow = lab.write("slow.mzML.gz", packed[:-100])
        for words in ("notes.mzML: this is not a spectrum file", "DOCTYPE", "survey", "cut short"):
            await lab.reports(words)
        lab.grow(slow, packed)
        await lab.reaches(slow, "done")
        await until(lambda: len(lab.watcher.problems()) == 3)
        await lab.reaches(lab.data / "just opened.raw", "bad")
        (lab.data / "notes.mzML").unlink()
        await until(lambda: len(lab.watcher.problems()) == 2)
    assert lab.runs() == [("slow.mzML.gz", True)]


async def test_results_inside_the_watched_folder_are_no_runs(lab):
    lab.out = lab.data / "results"
    async with lab.watching():
        await lab.reaches(lab.write("a.mzML", run_bytes()), "done")
        (next(lab.out.glob("*-a")) / "refined.mzML").write_bytes(run_bytes(50))
        await lab.reaches(lab.write("b.mzML", run_bytes(100)), "done")
    assert lab.runs() == [("a.mzML", True), ("b.mzML", True)]


def test_a_damaged_register_is_refused(tmp_path):
    (tmp_path / "watched.json").write_text("{")
    with pytest.raises(InputError, match=r"watched.json cannot be read.*delete it"):
        Register(tmp_path)


async def test_a_raw_file_is_followed_and_let_go_and_its_conversion_is_no_new_run(
    lab, stand_in, tmp_path, monkeypatch
):
    monkeypatch.setenv(FOLDER_VARIABLE, str(stand_in[0]))
    acquisition = Acquisition(lab.data / "a.raw", tmp_path / "scans")
    async with lab.watching():
        for index in range(SCANS - 1):
            acquisition.add([one_peptide(index, rt_s=float(index))])
            await lab.answers(index + 1)
        assert acquisition.is_held
        acquisition.add([one_peptide(SCANS - 1, rt_s=SCANS - 1.0)])
        acquisition.finish()
        await lab.reaches(acquisition.path, "done")
        await until(lambda: not acquisition.is_held)
        await lab.reaches(lab.write("converted/A.mzML", run_bytes()), "copy")
        other = [one_peptide(index, rt_s=2.0 * index) for index in range(SCANS)]
        await lab.reaches(lab.write("other project/a.mzML", mzml_text(other).encode()), "done")
    assert lab.runs() == [("a.mzML", True), ("a.raw", True)]
