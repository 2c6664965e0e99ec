"""A user's own strategy: a function from candidates to scores."""

import numpy as np

from scanpilot.analyzers.tracking import Records
from scanpilot.method.windows import shares_windows
from scanpilot.scan import Floats, Ints
from scanpilot.selection.candidates.elution import UNLISTED
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.plugins import Candidates, PluginAbsentError, PluginError
from scanpilot.selection.strategies import Strategy, smart
from scanpilot.selection.strategies.probability import TINY

# As windows are placed for a plug-in's best, their gains are raised to that of `smart`'s best, by this factor
# at most. The others that it accepts keep this share, so that they can still be co-isolated.
MOST_RAISED, RUNNER_UP_SHARE = 100.0, 0.3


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
        assert setup.plugin
        self._host = setup.plugin

    def rate(self, context: Context) -> None:
        self._smart.rate(context)
        if not self._host.has("__call__"):
            return
        table = context.table
        # The priorities count once, whether or not the plug-in builds on `smart_score`.
        wanted, own_score = table["wanted"].copy(), table["score"].copy()
        smart_score = np.divide(own_score, wanted, out=np.zeros(len(table)), where=wanted > 0)
        try:
            score = wanted * self._host.call(
                "__call__", context.channel.number, _candidates(context, smart_score)
            )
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
