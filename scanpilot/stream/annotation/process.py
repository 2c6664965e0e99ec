"""The live analyzers in a process of their own. On a thread they would hold the GIL against the answers."""

import logging
from collections.abc import Iterable
from concurrent.futures import Future
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from scanpilot.helper_processes import HelperProcess
from scanpilot.method import Method
from scanpilot.request import Annotation, Request
from scanpilot.scan import Precursor, Scan

if TYPE_CHECKING:
    from scanpilot.stream.annotation.annotator import Annotator, Loaded

log = logging.getLogger(__name__)

# A watch follows this many files at once.
MAX_OPEN_RUNS = 4
NO_LABEL = (
    'no MS3 scan can be drawn: trigger = "identified" takes fragments that carry a label, and the search has '
    "none. Add it, as in --fixed K=TMTpro --fixed n-term=TMTpro"
)

_method = Method()


def _set_up(method: Method) -> list[str]:
    """Return what the user should be warned of."""
    from scanpilot.analyzers.search.notches import LABELLED_SITES
    from scanpilot.analyzers.search.peptides.alphabet import LABEL_DA

    global _method
    _method = method
    practise(_annotator_of(""))
    index = _loaded().peptides
    changes = [] if index is None else [*index.alphabet.fixed, *index.alphabet.variable]
    has_label = any(change.holder in LABELLED_SITES and change.mass_da > LABEL_DA for change in changes)
    return [NO_LABEL] if method.ms3.trigger == "identified" and not has_label else []


@cache
def _loaded() -> "Loaded":
    """Read the method's files once, so that moving or editing them changes nothing for later runs."""
    from scanpilot.stream.annotation.annotator import Loaded

    return Loaded.of(_method)


@lru_cache(maxsize=MAX_OPEN_RUNS + 1)
def _annotator_of(run: str) -> "Annotator":
    from scanpilot.stream.annotation.annotator import Annotator

    return Annotator(_method, _loaded())


def _annotate(run: str, scan: Scan, request: Request | None) -> list[Annotation]:
    return _annotator_of(run).annotate(scan, request)


def practise(annotator: "Annotator") -> None:
    """Give an annotator a scan of each kind, so that its kernels are compiled."""
    mz = (np.arange(400.0, 1400.0, 37)[:, None] + np.arange(4) * 0.5014).ravel()
    heights = np.resize([1e5, 6e4, 2e4, 6e3], len(mz))
    annotator.annotate(Scan(0, 0.0, 1, mz, heights), None)
    annotator.annotate(Scan(0, 0.0, 1, mz, heights, zoom=True, precursor=Precursor(622.0)), None)
    for activation in ("CID", "ETD", "HCD"):
        precursor = Precursor(622.0, 2 if activation == "HCD" else None, activation=activation)
        annotator.annotate(Scan(0, 0.0, 2, mz, heights, precursor=precursor), None)


class AnnotationProcess:
    """Annotates scans in the order given. If the process dies, those in hand fail."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._start()

    def _start(self) -> None:
        self._helper = HelperProcess()
        self._warm = self._helper.submit(_set_up, self._method)

    def wait_until_ready(self) -> None:
        """Raise what is wrong with the method's FASTA or model files, if anything."""
        for warning in self._warm.result():
            log.warning("%s", warning)

    @property
    def is_ready(self) -> bool:
        return self._warm.done()

    @property
    def could_not_start(self) -> bool:
        return self._warm.done() and self._warm.exception() is not None

    @property
    def has_died(self) -> bool:
        return self._helper.status() is not None

    def restart(self) -> None:
        forgotten = ", and so do the search's learned error rates and close-out counts"
        log.error("the analyzers start again%s", forgotten if self._method.search.fasta else "")
        self._helper.close()
        self._start()

    def submit(self, run: str, scan: Scan, request: Request | None) -> Future[list[Annotation]]:
        return self._helper.submit(_annotate, run, scan, request)

    def close(self) -> None:
        self._helper.close()


class AnnotationProcesses:
    """A process for each distinct analysis that some methods ask for. Each may hold a large index."""

    def __init__(self) -> None:
        self._by_settings: dict[Method, AnnotationProcess] = {}

    def of(self, method: Method) -> AnnotationProcess | None:
        annotation = method.annotation
        if not (annotation.refine or annotation.charge or method.identifies):
            return None
        unread = {
            name: getattr(Method(), name)
            for name in ("smart", "topn", "lists", "library", "quality", "service")
        }
        settings = method.model_copy(update=unread)
        if settings not in self._by_settings or self._by_settings[settings].could_not_start:
            if failed := self._by_settings.get(settings):
                failed.close()
            self._by_settings[settings] = AnnotationProcess(method)
        return self._by_settings[settings]

    def keep_only(self, wanted: Iterable[AnnotationProcess | None]) -> None:
        kept = list(wanted)
        for settings, process in list(self._by_settings.items()):
            if process not in kept:
                del self._by_settings[settings]
                process.close()
