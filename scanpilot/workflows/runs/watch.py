"""A watch from its start to its stop."""

import asyncio
import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from scanpilot.errors import InputError
from scanpilot.journal.folders import owning
from scanpilot.series.study import Study
from scanpilot.stream import sockets
from scanpilot.stream.health.awake import AwakeClock
from scanpilot.stream.protocol.wire import HEARTBEAT_S
from scanpilot.stream.service.planner import Planner
from scanpilot.watch.folder import WatchedFolder
from scanpilot.watch.register import Register
from scanpilot.watch.watcher import Watcher
from scanpilot.workflows.runs.oversight import Outlets, overseeing
from scanpilot.workflows.runs.serve import Archive

log = logging.getLogger(__name__)


class WatchOptions(NamedTuple):
    folder: Path
    root: Path
    study: Study
    outlets: Outlets
    stall_s: float
    takes_existing: bool = False
    keep_gb: float | None = None
    writes_refined: bool = True
    services: Sequence[Path] = ()  # the folders of services that may have controlled a run


def _register_for(folder: WatchedFolder, options: WatchOptions) -> Register:
    register = Register(options.root)
    if not register.has_watched(folder.path):
        register.begin_watching(folder.path, {} if options.takes_existing else folder.complete_files())
    # Whatever kept a file from being read may have been mended since.
    register.forget("bad")
    if options.takes_existing:
        register.forget("earlier")
    register.save()
    if earlier := sum(entry.state == "earlier" for entry in register.entries):
        log.info(
            "files that were complete at the first start (%d) are left out; --existing takes them", earlier
        )
    return register


async def _watch_until(stop: threading.Event, watcher: Watcher, plans: Planner) -> None:
    async def beat() -> None:
        while True:
            watcher.beat()
            if watcher.is_idle:
                plans.look_ahead_soon()
            await asyncio.sleep(HEARTBEAT_S)

    heart, watching = asyncio.create_task(beat()), asyncio.create_task(watcher.watch())
    for task in (heart, watching):
        task.add_done_callback(lambda _: stop.set())
    await asyncio.to_thread(stop.wait)
    watching.cancel()
    with suppress(asyncio.CancelledError):
        await watching
    await asyncio.to_thread(watcher.storage.finish)
    heart.cancel()
    with suppress(asyncio.CancelledError):
        await heart


def watch_folder(
    options: WatchOptions, stop: threading.Event, on_ready: Callable[[AwakeClock, list[str]], None]
) -> None:
    """`on_ready` is given the watch's clock, and a line for each address that is served."""
    root, folder = options.root, WatchedFolder(options.folder.resolve(), options.stall_s)
    study = options.study._replace(root=root, is_one_series=True)
    method = study.overrides.method_of(study.method_file)
    method.check_live()
    if not (Register(root).has_watched(folder.path) or folder.path.is_dir()):
        raise InputError(
            f"{options.folder} is no folder: name the one that the instrument writes its runs to"
        )
    with ExitStack() as stack:
        stack.enter_context(owning(root))
        # Before the warm-up, so that a run that begins during it is new.
        register = _register_for(folder, options)
        plans = stack.enter_context(closing(Planner(method, study)))
        archive = Archive(
            root, lambda: plans.methods, options.keep_gb, options.writes_refined, options.services
        )
        watcher = Watcher(folder, register, plans, archive.folders)
        disk = stack.enter_context(closing(archive.disk_watch()))
        addresses = stack.enter_context(overseeing(watcher, archive, disk, options.outlets))
        archive.write_left_over()
        on_ready(watcher.clock, addresses)
        sockets.run(_watch_until(stop, watcher, plans))
