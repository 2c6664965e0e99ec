"""When a feature is due an MS2 scan: its nearness to the apex, its earlier attempts, and background ions."""

import math
from typing import NamedTuple

from scanpilot.analyzers.tracking import Record
from scanpilot.jit.kernels import step
from scanpilot.method import Method
from scanpilot.selection.candidates.elution import Traces
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.state.attempts import earlier_probability
from scanpilot.selection.state.channels import outgrown_share

# The reason is "early" below this nearness to the apex, and "falling" from this many sd past the apex.
EARLY_RISEN, FALLING_SDS = 0.5, 0.9
# The estimated distance to the apex is capped at this many sd.
MAX_SDS_TO_APEX = 2.0
# Even the best attempt fails to identify this often.
LEAST_MISS_PROBABILITY = 0.1
# A factor of the score below this is reported as the reason for not selecting a candidate.
TELLING_FACTOR = 0.6


class Tuning(NamedTuple):
    """`smart`'s constants, and the method's switches. training/tune_smart.py shows the effect of each."""

    wait_for_apex: bool
    learn_background: bool
    max_attempts: int
    outgrown_share: float
    # Nearness to the apex is the present height over that of the apex, to this power.
    patience: float = 2.0
    # What failed once is likely to fail again: a second attempt of the same quality gains this share.
    repeat_share: float = 0.1
    # Without a search, the more of the recent windows were repeats, the likelier it is that the model
    # understates what first attempts identify. A repeat's gain falls by this multiple of that share.
    repeat_penalty: float = 5.0
    # An ion is background once it has lasted this many sd, and averages this share of its height.
    background_sds: float = 12.0
    background_share: float = 0.4
    # A slot stays empty rather than go to a candidate that gains less than this.
    least_score: float = 1e-4

    @classmethod
    def of(cls, method: Method) -> "Tuning":
        settings = method.smart
        tuning = cls(
            settings.wait_for_apex, settings.learn_background, settings.max_tries, outgrown_share(method)
        )
        return tuning._replace(repeat_penalty=0.0) if method.search.fasta else tuning


class Apex(NamedTuple):
    sds_to_apex: float  # to the apex, from halfway to the next survey scan
    nearness: float  # 1 at the apex and after it


@step
def apex_of(traces: Traces, state: Record, tuning: Tuning) -> Apex:
    trend = traces.trend[0]
    sds_to_apex = state["slope"] * trend["sd_s"] - trend["cycle_s"] / (2 * trend["sd_s"])
    nearness = 1.0
    if tuning.wait_for_apex and sds_to_apex > 0:
        nearness = math.exp(-tuning.patience * min(sds_to_apex, MAX_SDS_TO_APEX) ** 2 / 2)
    return Apex(sds_to_apex, nearness)


@step
def is_background(traces: Traces, track: Record, state: Record, tuning: Tuning) -> bool:
    age_s = track["last_rt_s"] - track["first_rt_s"]
    height = max(track["intensity"], track["apex_intensity"] / 2)
    is_level = state["area"] > tuning.background_share * height * age_s
    is_old = age_s > tuning.background_sds * traces.trend[0]["sd_s"]
    return bool(tuning.learn_background and is_old and is_level)


@step
def review_attempts(track: Record, state: Record, tuning: Tuning) -> float:
    """Return the identification probability of earlier attempts. Far weaker ones count as one attempt."""
    earlier = earlier_probability(state, track["intensity"], tuning.outgrown_share)
    if earlier < state["best_probability"] / 2:
        state["attempts_this_peak"] = min(state["attempts_this_peak"], 1)
    return earlier


@step
def miss_probability(state: Record, earlier: float) -> float:
    """Return the divisor that conditions a gain on the earlier attempts having failed, if that is known."""
    return max(1 - earlier, LEAST_MISS_PROBABILITY) if state["missed"] else 1.0


@step
def why_taken(attempts: int, apex: Apex) -> int:
    if attempts:
        return Verdict.RETRY.value
    if apex.nearness < EARLY_RISEN:
        return Verdict.EARLY.value
    return Verdict.FALLING.value if apex.sds_to_apex < -FALLING_SDS else Verdict.APEX.value
