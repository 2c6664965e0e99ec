"""The live analyzers in a process of their own. On a thread they would hold the GIL against the answers."""

import logging
from concurrent.futures import Future
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from scanpilot.method import Method
from scanpilot.request import Annotation, Request
from scanpilot.scan import Precursor, Scan
from scanpilot.stream.workers import HelperProcess

if TYPE_CHECKING:
    from scanpilot.stream.annotator import Annotator

log = logging.getLogger(__name__)

_method = Method()


def _set_up(method: Method) -> None:
    global _method
    _method = method
    _warm_up()


@lru_cache(maxsize=2)
def _annotator_of(run: str) -> "Annotator":
    from scanpilot.stream.annotator import Annotator

    return Annotator(_method)


def _annotate(run: str, scan: Scan, request: Request | None) -> list[Annotation]:
    return _annotator_of(run).annotate(scan, request)


def _warm_up() -> None:
    mz = (np.arange(400.0, 1400.0, 37)[:, None] + np.arange(4) * 0.5014).ravel()
    heights = np.resize([1e5, 6e4, 2e4, 6e3], len(mz))
    _annotate("", Scan(0, 0.0, 1, mz, heights), None)
    _annotate("", Scan(0, 0.0, 1, mz, heights, zoom=True, precursor=Precursor(622.0)), None)
    for activation in ("CID", "ETD", "HCD"):
        _annotate(
            "",
            Scan(
                0,
                0.0,
                2,
                mz,
                heights,
                precursor=Precursor(622.0, 2 if activation == "HCD" else None, activation=activation),
            ),
            None,
        )


class AnnotationProcess:
    """Annotates scans in the order given. If the process dies, those in hand fail and a new one starts."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._start()

    @classmethod
    def wanted_by(cls, method: Method) -> "AnnotationProcess | None":
        is_wanted = (
            method.annotation.refine
            or method.annotation.charge
            or method.identify.fasta
            or method.search.fasta
        )
        return cls(method) if is_wanted else None

    def _start(self) -> None:
        self._helper = HelperProcess()
        self._warm = self._helper.submit(_set_up, self._method)

    def wait_until_ready(self) -> None:
        """Raise what is wrong with the method's FASTA or model files, if anything."""
        self._warm.result()

    @property
    def is_ready(self) -> bool:
        return self._warm.done()

    def restart(self) -> None:
        self._helper.close()
        self._start()

    def submit(self, run: str, scan: Scan, request: Request | None) -> Future[list[Annotation]]:
        if self._helper.status() is not None:
            log.error("the analyzers' process died, and starts again; decisions go on")
            self.restart()
        return self._helper.submit(_annotate, run, scan, request)

    def close(self) -> None:
        self._helper.close()
