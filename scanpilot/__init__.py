"""Real-time precursor selection for mass spectrometers. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scanpilot._version import __version__

if TYPE_CHECKING:
    from scanpilot.analyzers.envelopes.detector import Detector
    from scanpilot.analyzers.envelopes.table import Envelopes
    from scanpilot.analyzers.signal.fourier import FourierCharge, fourier_charge
    from scanpilot.errors import ScanpilotError
    from scanpilot.formats.spectra.runs import read_run
    from scanpilot.request import Annotation, Answer, Companion, PeptideMatch, Request, Stage, Window
    from scanpilot.scan import Precursor, Scan
    from scanpilot.selection.plugins import Candidates, Fragments
    from scanpilot.stream.client import Client
    from scanpilot.workflows.public import charge, compare, detect, identify, refine, replay, search, simulate
    from scanpilot.workflows.public_series import (
        build_library,
        read_series,
        replay_series,
        simulate_series,
        write_mass_list,
    )
    from scanpilot.workflows.results import Results, read_results

# Names load on first use, so that `scanpilot --help` and a bare client do not wait for numba.
_HOMES = {
    "Annotation": "request",
    "Answer": "request",
    "Candidates": "selection.plugins",
    "Fragments": "selection.plugins",
    "Client": "stream.client",
    "Companion": "request",
    "Detector": "analyzers.envelopes.detector",
    "Envelopes": "analyzers.envelopes.table",
    "FourierCharge": "analyzers.signal.fourier",
    "PeptideMatch": "request",
    "Precursor": "scan",
    "Request": "request",
    "Results": "workflows.results",
    "Scan": "scan",
    "Stage": "request",
    "Window": "request",
    "ScanpilotError": "errors",
    "charge": "workflows.public",
    "identify": "workflows.public",
    "search": "workflows.public",
    "compare": "workflows.public",
    "detect": "workflows.public",
    "fourier_charge": "analyzers.signal.fourier",
    "read_results": "workflows.results",
    "read_run": "formats.spectra.runs",
    "refine": "workflows.public",
    "replay": "workflows.public",
    "simulate": "workflows.public",
    "build_library": "workflows.public_series",
    "read_series": "workflows.public_series",
    "replay_series": "workflows.public_series",
    "simulate_series": "workflows.public_series",
    "write_mass_list": "workflows.public_series",
}

__all__ = [
    "Annotation",
    "Answer",
    "Candidates",
    "Client",
    "Companion",
    "Detector",
    "Envelopes",
    "FourierCharge",
    "Fragments",
    "PeptideMatch",
    "Precursor",
    "Request",
    "Results",
    "Scan",
    "ScanpilotError",
    "Stage",
    "Window",
    "__version__",
    "build_library",
    "charge",
    "compare",
    "detect",
    "fourier_charge",
    "identify",
    "read_results",
    "read_run",
    "read_series",
    "refine",
    "replay",
    "replay_series",
    "search",
    "simulate",
    "simulate_series",
    "write_mass_list",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scanpilot' has no attribute '{name}'")
    globals()[name] = value = getattr(import_module(f"scanpilot.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
