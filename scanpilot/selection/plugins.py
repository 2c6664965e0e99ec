"""A user's own code: what it is shown, how it is loaded, and how it is called."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Protocol, get_args

import numpy as np
from pydantic import TypeAdapter

from scanpilot.analyzers.channels import MAX_CHANNELS
from scanpilot.errors import MethodError, ScanpilotError, suggestion
from scanpilot.method import validated
from scanpilot.method.fragmentation import FragmentationSettings
from scanpilot.method.triggers import OwnScan
from scanpilot.request import PeptideMatch, Request
from scanpilot.scan import Floats, Ints, Scan
from scanpilot.selection.handlers.follow_up import of_fragment, of_precursor

Hook = Literal["__call__", "on_ms2", "on_identification", "on_run_end"]
# The source, in a strategy's name, of an object that a Python program has handed over.
IN_MEMORY = "<python>"
GREATEST_SCORE = 1e30

_handed_over: dict[str, object] = {}


@dataclass(frozen=True, slots=True)
class Candidates:
    """The envelopes of one survey scan, as parallel arrays. They are copies: keep or change them freely."""

    rt_s: float
    mono_mass: Floats
    mono_mz: Floats
    charge: Ints
    intensity: Floats
    confidence: Floats
    variant: Ints  # 0 for the plain model, then the method's variants in their order
    purity: Floats  # in the window that would be used
    peptide: Ints  # the same number for all charge states of a mass, for as long as it elutes
    scans_seen: Ints
    seconds_to_apex: Floats  # estimated; negative once past it
    tries: Ints
    smart_score: Floats  # what `smart` gives it: 0 once it is well fragmented


@dataclass(frozen=True, slots=True)
class Fragments:
    """An MS2 scan with its centroids, as a plug-in is shown it.

    `request` describes its precursor, also where the instrument chose that. `matches` are the accepted ones.
    """

    scan: Scan
    request: Request
    is_follow_up: bool  # if so, a request that follows it in turn is dropped
    matches: list[PeptideMatch] = field(default_factory=list)
    _usual: FragmentationSettings = field(default=FragmentationSettings(), repr=False)

    def follow_up(
        self, *, offset_da: float = 0.0, fragment_mz: float | None = None, **settings: Any
    ) -> Request:
        """Return a request for the same precursor, a mass offset from it, or an MS3 scan of a fragment.

        `settings` are those of [fragmentation], which fill in the rest, and `isolation_width`.
        """
        own = validated(OwnScan, settings)
        scan = own.laid_over(self._usual)
        if fragment_mz is not None:
            return of_fragment(self.request, scan, own.isolation_width, float(fragment_mz))
        if request := of_precursor(self.request, scan, own.isolation_width, float(offset_da)):
            return request
        raise ValueError("an offset needs the precursor's charge, and this scan has none")


class PluginError(ScanpilotError):
    """The plug-in gave no result, so the run goes on as it would without it."""


class PluginAbsentError(PluginError):
    """It was late or not loaded. Unlike a failure, this need not recur when a journal is verified."""


class PluginHost(Protocol):
    def has(self, hook: Hook) -> bool: ...

    def call(self, hook: Hook, channel_number: int | None, argument: Any) -> Any:
        """Return scores, a list of requests, or figures, or raise a PluginError."""


def hand_over(plugin: object) -> str:
    """Return the strategy's name under which this process can load an object."""
    if not (inspect.isclass(plugin) or hooks_of(plugin)):
        raise MethodError(
            f"a method is a file, a preset's name, a dict of settings or a plug-in, not {plugin!r:.60}"
        )
    if getattr(plugin, "__name__", "") in get_args(Hook):
        raise MethodError(
            "a function by itself ranks candidates: make this one a method of a class, and pass that"
        )
    name = f"{getattr(plugin, '__name__', type(plugin).__name__)}#{len(_handed_over) + 1}"
    _handed_over[name] = plugin
    return f"{IN_MEMORY}:{name}"


def is_in_memory(spec: str) -> bool:
    return spec.startswith(f"{IN_MEMORY}:")


def _names_in(source: str) -> Mapping[str, object]:
    if source == IN_MEMORY:
        return _handed_over
    if not source.lower().endswith(".py"):
        return vars(importlib.import_module(source))
    found = importlib.util.spec_from_file_location(f"scanpilot_plugin_{Path(source).stem}", source)
    if found is None or found.loader is None:
        raise ImportError("its name must end in .py")
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return vars(module)


def hooks_of(plugin: object) -> set[Hook]:
    return {hook for hook in get_args(Hook) if callable(getattr(plugin, hook, None))}


@cache
def _request_checker() -> TypeAdapter[Request]:
    return TypeAdapter(Request)


def _checked_request(request: object) -> Request:
    if not isinstance(request, Request):
        raise TypeError(f"it returned a {type(request).__name__}, where a Request is due")
    checked = _request_checker().validate_python(asdict(request))
    for stage in checked.stages:
        scan = {
            "activation": stage.activation,
            "stepped_energies": stage.energies,
            "reaction_time_ms": stage.reaction_time_ms,
        }
        for window in stage.windows:
            if not 0 < window.mz < np.inf:
                raise ValueError(f"it returned a request for m/z {window.mz:g}")
            validated(OwnScan, scan | {"isolation_width": window.width})
    validated(
        OwnScan,
        {
            name: getattr(checked, name)
            for name in ("max_injection_ms", "agc_target", "resolution", "first_mz")
        },
    )
    numbers = (
        checked.mono_mass,
        checked.faims_cv,
        checked.score,
        checked.intensity,
        checked.purity,
        checked.confidence,
        checked.correlation,
    )
    if not np.isfinite([each or 0.0 for each in numbers]).all() or checked.polarity not in (1, -1):
        raise ValueError("it returned a request with an impossible mass, polarity, voltage or score")
    if max(abs(each or 0) for each in (checked.charge, checked.fourier_charge, checked.peptide)) >= 2**62:
        raise ValueError("it returned a request with an impossible charge or feature")
    if checked.kind != ("ms3" if checked.later_stages else "ms2"):
        raise ValueError(f"it returned a request of kind {checked.kind} with {len(checked.stages)} stages")
    return checked


def _checked(hook: Hook, result: Any, argument: Any) -> Any:
    if hook == "on_run_end":
        return {
            str(name): float(value)
            for name, value in dict(result or {}).items()
            if isinstance(value, Real) and np.isfinite(float(value))
        }
    if hook != "__call__":
        many = result if isinstance(result, Iterable) else () if result is None else [result]
        return list(map(_checked_request, many))
    score = np.array(result, np.float64)
    if score.shape != argument.charge.shape:
        raise ValueError(f"it returned scores of shape {score.shape} for {len(argument.charge)} candidates")
    return np.where(score > 0, np.minimum(score, GREATEST_SCORE), 0.0)


class LoadedPlugin:
    """Imports "file.py:name" or "module:name". Of a class, each scan type gets an instance of its own."""

    def __init__(self, spec: str) -> None:
        source, _, name = spec.rpartition(":")
        if source.lower().endswith(".py") and not Path(source).is_file():
            raise MethodError(f"strategy '{spec}' cannot be loaded: there is no such file")
        if source == IN_MEMORY and name not in _handed_over:
            raise MethodError(
                f"strategy '{spec}' was an object of a Python program, and only that can run it"
            )
        try:
            names = _names_in(source)
            target = names.get(name)
            self._make: Callable[[], object] = target if inspect.isclass(target) else lambda: target
            self._hooks = hooks_of(self._make())
        except (Exception, SystemExit) as error:
            raise MethodError(
                f"strategy '{spec}' cannot be loaded: {type(error).__name__}: {error}"
            ) from None
        if not self._hooks:
            others = [
                key for key, value in names.items() if callable(value) and key != name and key[0] != "_"
            ]
            remedy = f": {suggestion(name, others)}" if others and source != IN_MEMORY else ""
            raise MethodError(
                f"strategy '{spec}': '{name}' is not a function, or a class with __call__, on_ms2, "
                f"on_identification or on_run_end{remedy}"
            )
        self._by_channel: dict[int, Any] = {}

    def has(self, hook: Hook) -> bool:
        return hook in self._hooks

    def _of_channel(self, number: int | None) -> Any:
        """A scan of no known scan type goes to the first."""
        if (number := number or 0) not in self._by_channel:
            self._by_channel[number] = self._make()
            if len(self._by_channel) > MAX_CHANNELS:
                del self._by_channel[next(iter(self._by_channel))]
        return self._by_channel[number]

    def _figures(self) -> dict[str, float]:
        """Those of several instances add up."""
        figures: dict[str, float] = {}
        for plugin in {id(each): each for each in (self._of_channel(0), *self._by_channel.values())}.values():
            for name, value in _checked("on_run_end", plugin.on_run_end(), None).items():
                figures[name] = figures.get(name, 0.0) + value
        return figures

    def call(self, hook: Hook, channel_number: int | None, argument: Any) -> Any:
        try:
            if hook == "on_run_end":
                return self._figures()
            return _checked(hook, getattr(self._of_channel(channel_number), hook)(argument), argument)
        except (Exception, SystemExit) as error:
            failure = "strategy failed, so smart chose" if hook == "__call__" else f"failed in {hook}"
            raise PluginError(f"the plug-in {failure}: {type(error).__name__}: {error}") from None
