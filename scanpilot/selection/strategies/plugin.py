"""A user's own strategy: a function from candidates to scores."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from scanpilot.analyzers.channels import MAX_CHANNELS
from scanpilot.analyzers.tracking import Records
from scanpilot.errors import MethodError, ScanpilotError, suggestion
from scanpilot.method.windows import shares_windows
from scanpilot.scan import Floats, Ints
from scanpilot.selection.candidates.elution import UNLISTED
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.strategies import Strategy, smart
from scanpilot.selection.strategies.probability import TINY

# As windows are placed for a plug-in's best, their gains are raised to that of `smart`'s best, by this factor
# at most. The others that it accepts keep this share, so that they can still be co-isolated.
MOST_RAISED, RUNNER_UP_SHARE = 100.0, 0.3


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
    except (Exception, SystemExit) as error:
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


class PluginAbsentError(PluginError):
    """The scorer was late or not loaded. Unlike a failure, this need not recur when a journal is verified."""


def _candidates(context: Context, smart_score: Floats) -> Candidates:
    found, traces, table = context.survey.found, context.traces, context.table
    track_rows = traces.row[: len(table)]
    tracks, states = traces.tracks.take(track_rows), traces.states.take(track_rows)
    return Candidates(
        rt_s=context.survey.stated_rt_s,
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
        tries=states["attempts"],
        smart_score=smart_score,
    )


class Scorers:
    """A plug-in, with a scorer for each channel."""

    def __init__(self, spec: str) -> None:
        self._new_scorer = load_scorer(spec)
        self._by_channel: dict[int, Scorer] = {}

    def __call__(self, channel_number: int, candidates: Candidates) -> Floats:
        try:
            if channel_number not in self._by_channel:
                self._by_channel[channel_number] = self._new_scorer()
                if len(self._by_channel) > MAX_CHANNELS:
                    del self._by_channel[next(iter(self._by_channel))]
            score = np.array(self._by_channel[channel_number](candidates), np.float64)
            if score.shape != candidates.charge.shape:
                raise ValueError(
                    f"it returned scores of shape {score.shape} for {len(candidates.charge)} candidates"
                )
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"the plug-in strategy failed, so smart chose: {type(error).__name__}: {error}"
            ) from None
        return np.where(score > 0, np.minimum(score, 1e30), 0.0)


# Gives the scores of a channel's candidates, or raises a PluginError.
Scoring = Callable[[int, Candidates], Floats]


def _best(table: Records, score: Floats, count: int) -> Ints:
    """Return the rows of the open candidates that score highest, each the best of its feature."""
    rows = np.flatnonzero((table["verdict"] == Verdict.OPEN) & (score > 0))
    rows = rows[np.argsort(-score[rows], kind="stable")]
    return rows[np.sort(np.unique(table["group"][rows], return_index=True)[1])][:count]


class Plugin(Strategy):
    """Ranks by a user's scores. The windows are `smart`'s, and so is the choice if the plug-in fails."""

    def __init__(self, setup: Setup) -> None:
        self._smart = smart.make_strategy(setup)
        self._shares_windows = shares_windows(setup.method)
        self._scoring = setup.plugin or Scorers(setup.method.selection.strategy)

    def rate(self, context: Context) -> None:
        self._smart.rate(context)
        table = context.table
        # The priorities count once, whether or not the plug-in builds on `smart_score`.
        wanted, own_score = table["wanted"].copy(), table["score"].copy()
        smart_score = np.divide(own_score, wanted, out=np.zeros(len(table)), where=wanted > 0)
        try:
            score = wanted * self._scoring(context.channel.number, _candidates(context, smart_score))
        except PluginError as error:
            context.fault = str(error)
            if isinstance(error, PluginAbsentError):
                context.cuts.append("plugin")
            return
        is_declined = (score == 0) & (own_score > 0)
        # The inclusion list outranks the plug-in.
        score = np.where(is_declined & (table["listed_as"] != UNLISTED), own_score, score)
        if self._shares_windows:
            self._place_windows_for(context, score, own_score)
        # `smart` gave its spare slots to weak ions as injection time. A plug-in may need them for more ions.
        if ((score > 0) & (table["score"] == 0) & (table["verdict"] == Verdict.OPEN)).any():
            table["slots"] = table["least_slots"]
        table["score"], table["wanted"] = score, wanted
        table["if_taken"] = Verdict.PLUGIN.value
        table["if_left"][score > 0] = Verdict.NO_SLOT.value
        table["if_left"][is_declined] = Verdict.DECLINED.value

    def _place_windows_for(self, context: Context, score: Floats, own_score: Floats) -> None:
        """Only the targets that `smart` chose have optimised windows. If others won, let it choose again."""
        table = context.table
        best, own_best = (_best(table, each, context.slots.in_cycle) for each in (score, own_score))
        if set(best.tolist()) <= set(own_best.tolist()):
            return
        factors = np.where(score > 0, RUNNER_UP_SHARE, 0.0)
        factors[best] = np.minimum(own_score.max() / np.maximum(own_score[best], TINY), MOST_RAISED)
        table["wanted"] *= np.where(table["priority"] > 0, 1.0, factors)
        table["score"], table["companions"], table["slots"] = 0.0, 0, table["least_slots"]
        self._smart.rate(context)


make_strategy = Plugin
