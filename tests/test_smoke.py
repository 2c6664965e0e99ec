"""A first day's use, through real processes. .ci/wine runs it on Windows Python too."""

import asyncio
import gzip
import json

import psutil
import pytest

from scanpilot import Client, ScanpilotError, read_results
from scanpilot.formats.source import open_unlocked
from scanpilot.stream import sockets
from scanpilot.stream.keys import make_keys
from tests.builders import one_peptide, scanpilot
from tests.processes import free_addresses, has_ended, journaled_answers, serving, wait_for, watching

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compiled")]

REFINING = "[annotation]\nrefine = true\n"


def test_the_demo(tmp_path):
    assert "times the peptides of top-N" in scanpilot("demo", "--out", tmp_path).stdout
    assert json.loads((tmp_path / "summary.json").read_text())["lost"] == 0


def test_a_service_with_keys_admits_its_instrument_and_no_other(tmp_path):
    service_public, service_secret = make_keys(tmp_path, "service")
    friend_public, friend_secret = make_keys(tmp_path, "friend")
    _, stranger_secret = make_keys(tmp_path, "stranger")

    async def greet(addresses, secret, timeout_s):
        async with Client(*addresses, timeout_s=timeout_s, key=secret, service_key=service_public) as client:
            await client.start_run()
            return await client.ask(one_peptide(0))

    with serving(tmp_path / "runs", "--key", service_secret, "--allow", friend_public) as (_, addresses):
        with pytest.raises(ScanpilotError, match="no reply"):
            sockets.run(greet(addresses, stranger_secret, 2))
        assert sockets.run(greet(addresses, friend_secret, 20)).envelopes == 1


def test_a_replay_is_annotated(run_file, tmp_path):
    (tmp_path / "method.toml").write_text(REFINING)
    scanpilot("replay", run_file, "--speed", "max", "--method", tmp_path / "method.toml", "--out", tmp_path)
    results = read_results(tmp_path)
    assert results.summary["answers"] == results.summary["survey_scans"]
    assert len(results.table("annotations")) == results.summary["other_scans"] > 0


def test_a_killed_service_leaves_no_helper_and_its_successor_resumes(tmp_path):
    (tmp_path / "method.toml").write_text(f'preset = "topn"\n{REFINING}')
    options = ("--method", tmp_path / "method.toml")
    addresses = free_addresses()

    async def acquire(first):
        async with Client(*addresses, timeout_s=30) as client:
            await client.start_run("precious")
            for index in range(3):
                assert (await client.ask(one_peptide(index))).requests
            (folder,) = tmp_path.glob("*precious")
            await asyncio.to_thread(wait_for, lambda: journaled_answers(folder) == 3)
            helpers = [child.pid for child in psutil.Process(first.pid).children(recursive=True)]
            assert helpers
            first.kill()
            first.wait()
            await asyncio.to_thread(wait_for, lambda: all(map(has_ended, helpers)))
            with serving(tmp_path, *options, addresses=addresses):
                await client.sync()
                assert not (await client.ask(one_peptide(6))).requests, "it is still excluded"
                summary = await client.end_run()
                await asyncio.to_thread(wait_for, (folder / "report.html").exists)
                return summary

    with serving(tmp_path, *options, addresses=addresses) as (first, _):
        assert sockets.run(acquire(first))["survey_scans"] == 4


def test_a_watch_follows_a_growing_file_and_locks_none(run_file, tmp_path):
    text, data, out = gzip.decompress(run_file.read_bytes()), tmp_path / "data", tmp_path / "out"
    data.mkdir()
    with watching(data, out):
        (data / "begun.mzML").write_bytes(text[: len(text) // 2])
        wait_for(lambda: any(map(journaled_answers, out.glob("*-begun"))))
        with open_unlocked(data / "begun.mzML"):
            renamed = (data / "begun.mzML").rename(data / "run.mzML")
        with renamed.open("ab") as file:
            file.write(text[len(text) // 2 :])
        wait_for((out / "libraries" / "samples.library").exists)
        (folder,) = out.glob("*-begun")
        wait_for(lambda: (folder / "report.html").exists() and (folder / "quality.mzQC").exists())
        renamed.unlink()
    assert read_results(folder).summary["missing"] == []
