"""The engine and the virtual instrument joined in one process, for sweeps of many runs."""

from functools import cache

import numpy as np

from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.simulator.instrument import VirtualInstrument
from scanpilot.simulator.sample import RECIPES, Sample, make_sample
from scanpilot.simulator.scoring import judge, score
from scanpilot.simulator.sequencer import LOCK_STEP, Timing

SAMPLES = ("sparse", "dense", "fast")
TUNING_SEEDS, TESTING_SEEDS = (100, 101), (0, 1, 2, 3, 4)
DURATION_S = 300.0
# Charged for each answer in place of a measured time, so that a sweep can be repeated exactly.
LATENCY_S = 0.002


class InstrumentWithoutFragments(VirtualInstrument):
    """Scoring reads what was isolated, not the spectrum, so its fragments need not be made."""

    def _pieces(self, ion: int, charges: float, activation: str) -> np.ndarray:
        return np.empty((2, 0))


@cache
def sample_of(name: str, seed: int) -> Sample:
    return make_sample(RECIPES[name], DURATION_S, seed)


def truth(method: Method, name: str, seed: int, timing: Timing = LOCK_STEP) -> dict:
    sample = sample_of(name, seed)
    instrument, engine = InstrumentWithoutFragments(sample, seed, timing), Engine(method)
    while instrument.rt_s < DURATION_S:
        scan = instrument.acquire()
        for failure in instrument.take_failures():
            engine.settle(*failure)
        if scan.is_survey:
            instrument.submit(engine.analyze(scan).answer.requests, LATENCY_S)
            engine.tidy()
        else:
            engine.observe(scan)
    return score(sample, [judge(sample, isolation) for isolation in instrument.isolations])


def identified(method: Method, name: str, seed: int) -> int:
    return truth(method, name, seed)["identified_peptides"]
