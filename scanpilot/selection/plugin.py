"""A user's own strategy: a function from candidates to scores."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from scanpilot.analyzers.tracking import Records
from scanpilot.errors import MethodError, ScanpilotError, suggestion
from scanpilot.scan import Floats, Ints
from scanpilot.selection.channel import ChannelMemory
from scanpilot.selection.strategy import Survey
from scanpilot.selection.verdicts import Verdict
from scanpilot.selection.worker import Worker

# How long a scan waits for its scores. A replay's client gives up on a service after 10 s.
LIVE_WAIT_S, REPLAY_WAIT_S = 1.0, 8.0
HUNG_S = 20.0
MAX_HANGS = 3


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


Scorer = Callable[[Candidates], ArrayLike]


def load_scorer(spec: str) -> Callable[[], Scorer]:
    """Import "file.py:name" or "module:name". Return what makes a scorer: a class is made anew each time."""
    source, _, name = spec.rpartition(":")
    is_file = source.lower().endswith(".py")
    if is_file and not Path(source).is_file():
        raise MethodError(f"strategy '{spec}' cannot be loaded: there is no such file")
    try:
        if is_file:
            found = importlib.util.spec_from_file_location(f"scanpilot_plugin_{Path(source).stem}", source)
            if found is None or found.loader is None:
                raise ImportError("its name must end in .py")
            module = sys.modules[found.name] = importlib.util.module_from_spec(found)
            found.loader.exec_module(module)
        else:
            module = importlib.import_module(source)
        target = getattr(module, name, None)
        usable = callable(target()) if inspect.isclass(target) else callable(target)
    except Exception as error:
        raise MethodError(f"strategy '{spec}' cannot be loaded: {type(error).__name__}: {error}") from None
    if not usable or target is None:
        others = [
            key for key, value in vars(module).items() if callable(value) and key != name and key[0] != "_"
        ]
        remedy = f": {suggestion(name, others)}" if others else ""
        raise MethodError(f"strategy '{spec}': '{name}' is not a function, or a class with __call__{remedy}")
    scorer: Scorer = target
    return cast(Callable[[], Scorer], target) if inspect.isclass(target) else lambda: scorer


class PluginError(ScanpilotError):
    """The scorer gave no scores for a scan, so `smart`'s own stand."""


class PluginLateError(PluginError):
    """The scorer gave none in time. Unlike a failure, this need not recur when the journal is run again."""


def _candidates(survey: Survey, table: Records) -> Candidates:
    found, traces = survey.found, survey.traces
    track_rows = traces.row[: len(table)]
    tracks, states = traces.tracks.take(track_rows), traces.states.take(track_rows)
    return Candidates(
        rt_s=survey.stated_rt_s,
        mono_mass=found.mono_mass.copy(),
        mono_mz=found.mono_mz.copy(),
        charge=found.charge.copy(),
        intensity=found.intensity.copy(),
        confidence=found.confidence.copy(),
        variant=found.variant.copy(),
        purity=table["purity"].copy(),
        peptide=tracks["id"],
        scans_seen=tracks["detections"],
        seconds_to_apex=states["slope"] * traces.sd_s**2,
        tries=states["tries"],
        smart_score=table["score"].copy(),
    )


class Scorers:
    """A plug-in's scorer for each channel. They are loaded and called on the worker's thread alone."""

    def __init__(self, spec: str, load_now: bool = True) -> None:
        self._spec = spec
        self._new_scorer = load_scorer(spec) if load_now else None
        self._by_channel: WeakKeyDictionary[ChannelMemory, Scorer] = WeakKeyDictionary()

    def score(self, channel: ChannelMemory, candidates: Candidates) -> Floats:
        if channel not in self._by_channel:
            self._new_scorer = self._new_scorer or load_scorer(self._spec)
            self._by_channel[channel] = self._new_scorer()
        score = np.array(self._by_channel[channel](candidates), np.float64)
        if score.shape != candidates.charge.shape:
            raise ValueError(
                f"it returned scores of shape {score.shape} for {len(candidates.charge)} candidates"
            )
        return np.where(score > 0, np.minimum(score, 1e30), 0.0)


class Plugin:
    """Ranks by a user's scores, with a scorer for each channel. Windows and memory stay `smart`'s."""

    def __init__(self, spec: str) -> None:
        self._spec = spec
        self._hangs = 0
        self._worker = Worker()
        self._scorers = self._worker.call(partial(Scorers, spec)).result()

    def _see_to_worker(self) -> None:
        """Raise unless the worker can take a scan. One that has hung is replaced, with its scorers."""
        if self._hangs >= MAX_HANGS:
            raise PluginLateError(
                f"the plug-in strategy has hung {MAX_HANGS} times, so smart chooses from now on"
            )
        busy_s = self._worker.busy_s()
        if busy_s is None:
            return
        if busy_s < HUNG_S:
            raise PluginLateError("the plug-in strategy is still at an earlier scan, so smart chose")
        self._hangs += 1
        self._worker.abandon()
        self._worker = Worker()
        self._scorers = Scorers(self._spec, load_now=False)
        raise PluginLateError(f"the plug-in strategy hung for {busy_s:.0f} s and was stopped, so smart chose")

    def rate(self, channel: ChannelMemory, survey: Survey, table: Records, has_deadline: bool) -> None:
        """Replace `smart`'s scores in the table."""
        self._see_to_worker()
        wait_s = LIVE_WAIT_S if has_deadline else REPLAY_WAIT_S
        scoring = self._worker.call(partial(self._scorers.score, channel, _candidates(survey, table)))
        try:
            error = scoring.exception(wait_s)
        except TimeoutError:
            raise PluginLateError(f"the plug-in strategy took over {wait_s:g} s, so smart chose") from None
        if error:
            raise PluginError(f"the plug-in strategy failed, so smart chose: {type(error).__name__}: {error}")
        score = table["score"] = scoring.result()
        table["if_taken"] = Verdict.PLUGIN.value
        table["if_left"] = np.where(score > 0, Verdict.NO_SLOT.value, Verdict.DECLINED.value)
        table["slots"] = 1
