"""A plug-in's code on a thread of its own, so that the service can stop waiting for it."""

import time
from concurrent.futures import wait
from functools import partial
from typing import Any, get_args

from scanpilot.errors import MethodError
from scanpilot.selection.plugins import Hook, LoadedPlugin, PluginAbsentError
from scanpilot.stream.worker_thread import Worker

# How long a scan waits for its scores. A replay's client gives up on a service after 10 s.
LIVE_WAIT_S, REPLAY_WAIT_S = 1.0, 8.0
# After this long, a plug-in that hangs or could not be loaded is loaded anew.
HUNG_S = 20.0
MAX_HANGS = 3
FIRST_LOAD_S = 120.0
# Survey scans wait behind the hooks of MS2 scans. So hooks this slow get only this share of the time.
SLOW_HOOK_S, HOOKS_SHARE = 0.01, 0.1


def check_plugin(spec: str) -> None:
    """Raise what keeps a plug-in from loading, before any sample is spent."""
    loading = Worker("plug-in").call(partial(LoadedPlugin, spec))
    if not wait([loading], FIRST_LOAD_S).done:
        raise MethodError(f"strategy '{spec}' cannot be loaded: it has not finished in {FIRST_LOAD_S:g} s")
    loading.result()


class PluginRunner:
    """One run's plug-in. It is loaded in the background, and whatever it does, each scan is answered."""

    def __init__(self, spec: str, has_deadline: bool) -> None:
        self._spec = spec
        self._wait_s = LIVE_WAIT_S if has_deadline else REPLAY_WAIT_S
        self._hangs = 0
        self._has_deadline, self._rests_until = has_deadline, 0.0
        self._hooks: set[Hook] = set()
        self._load()

    def _load(self) -> None:
        self._worker = Worker("plug-in")
        self._loading = self._worker.call(partial(LoadedPlugin, self._spec))

    @property
    def problem(self) -> str:
        """Why the plug-in cannot score a scan now, if it cannot. Another thread may ask."""
        if self._hangs >= MAX_HANGS:
            return f"the plug-in strategy has hung {MAX_HANGS} times, so smart chooses from now on"
        if self._loading.done() and (error := self._loading.exception()):
            return f"{error}; smart chooses in its place"
        if self._worker.latest.done() or self._worker.since_call_s < self._wait_s:
            return ""
        task = "at an earlier scan" if self._loading.done() else "being loaded"
        return f"the plug-in strategy is still {task}, so smart chooses"

    def close(self) -> None:
        self._worker.close()

    def _replace_if_stuck(self) -> None:
        if self._hangs >= MAX_HANGS or self._worker.since_call_s < HUNG_S:
            return
        if not self._worker.latest.done():
            self._hangs += 1
            self._worker.abandon()
        if self._hangs < MAX_HANGS:
            self._load()

    def has(self, hook: Hook) -> bool:
        """Until it is loaded, a survey scan is to find out that it is not, and other events pass it by."""
        if not self._loading.done():
            wait([self._loading], max(self._wait_s - self._worker.since_call_s, 0.0))
        if not self._loading.done() or self._loading.exception():
            return hook == "__call__" or hook in self._hooks
        loaded = self._loading.result()
        self._hooks = {each for each in get_args(Hook) if loaded.has(each)}
        return hook in self._hooks

    def call(self, hook: Hook, channel_number: int | None, argument: Any) -> Any:
        if not (self._has_deadline and hook in ("on_ms2", "on_identification")):
            return self._call(hook, channel_number, argument)
        if (started := time.monotonic()) < self._rests_until:
            raise PluginAbsentError(f"the plug-in is too slow for every MS2 scan, so {hook} misses some")
        try:
            return self._call(hook, channel_number, argument)
        finally:
            if (taken_s := time.monotonic() - started) > SLOW_HOOK_S:
                self._rests_until = started + taken_s / HOOKS_SHARE

    def _call(self, hook: Hook, channel_number: int | None, argument: Any) -> Any:
        wait([self._worker.latest], max(self._wait_s - self._worker.since_call_s, 0.0))
        if (problem := self.problem) or not self._worker.latest.done():
            self._replace_if_stuck()
            raise PluginAbsentError(problem or "the plug-in strategy is not ready, so smart chooses")
        scoring = self._worker.call(partial(self._loading.result().call, hook, channel_number, argument))
        if not wait([scoring], self._wait_s).done:
            raise PluginAbsentError(f"the plug-in strategy took over {self._wait_s:g} s, so smart chose")
        return scoring.result()
