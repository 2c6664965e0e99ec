"""The events that a plug-in asks for, and the requests that it returns."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace

from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.request import Request
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import Awaiting, FragmentScan, Handler, Identification
from scanpilot.selection.handlers.follow_up import TRIGGERED, as_request
from scanpilot.selection.permitted import is_permitted
from scanpilot.selection.plugins import Fragments, Hook, PluginError

LONGEST_TRIGGER = 200


class PluginEvents(Handler):
    """Like the plug-in's own state, the scans that await their search do not survive a restart."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.plugin
        self._host = setup.plugin
        self._unidentified: Awaiting[Fragments] = Awaiting()

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return setup.method.selection.has_plugin

    def unmet_settings(self) -> Iterable[str]:
        if not self.setup.method.identifies and self._host.has("on_identification"):
            yield "the plug-in's on_identification is never called, since nothing is searched: pass --fasta"

    def _requests(self, hook: Hook, event: FragmentScan, shown: Fragments) -> list[Request]:
        # It gets copies, which it may keep or change.
        scan = replace(shown.scan, mz=shown.scan.mz.copy(), intensity=shown.scan.intensity.copy())
        try:
            requests = self._host.call(
                hook, event.channel_number, replace(shown, scan=scan, request=replace(shown.request))
            )
        except PluginError as error:
            self.setup.warn(str(error))
            return []
        return [
            replace(each, reason=TRIGGERED, trigger=each.trigger[:LONGEST_TRIGGER] or f"the plug-in's {hook}")
            for each in requests
            if is_permitted(self.setup, each, event.scan.rt_s)
        ]

    def on_ms2(self, event: FragmentScan) -> Iterable[Request]:
        method, host = self.setup.method, self._host
        awaits_search = method.identifies and host.has("on_identification")
        if not (awaits_search or host.has("on_ms2")) or not (
            parent := event.request or as_request(event.scan, method)
        ):
            return ()
        mz, intensity = centroids(event.scan, method.peaks)
        scan = replace(event.scan, mz=mz, intensity=intensity, centroided=True)
        shown = Fragments(scan, parent, event.is_follow_up, [], method.fragmentation)
        if awaits_search:
            self._unidentified.add(scan.index, shown)
        return self._requests("on_ms2", event, shown) if host.has("on_ms2") else ()

    def on_identification(self, event: Identification) -> Iterable[Request]:
        if not (shown := self._unidentified.find(event.annotation.scan_index)):
            return ()
        matches = [deepcopy(each) for each in event.annotation.matches if each.accepted]
        return self._requests("on_identification", event.of, replace(shown, matches=matches))

    def on_run_end(self) -> dict[str, float]:
        try:
            figures = self._host.call("on_run_end", None, None) if self._host.has("on_run_end") else {}
        except PluginError as error:
            self.setup.warn(str(error))
            return {}
        return {f"plugin_{name}": value for name, value in figures.items()}
