"""A second opinion on the charge of each precursor, from the Fourier transform of the peaks around it."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.fourier import PROTEIN_CHARGE, FourierAnalyzer
from scanpilot.method import DetectorSettings
from scanpilot.scan import Floats, Ints
from scanpilot.selection.strategy import Survey

# Narrower than a zoom scan's 4 m/z, since a survey scan has neighbours close by.
WINDOW_MZ = 3.0
# The factor on an envelope's odds when the two methods disagree. It is mild, because most
# disagreement comes from a taller neighbour; benchmarks/calibrate_confidence.py measures it.
DISAGREEMENT_ODDS = 0.7


class SecondOpinion(NamedTuple):
    charge: Ints
    score: Floats
    confidence: Floats


@kernel
def _weigh(scores: Floats, min_charge: int, charge: Ints, confidence: Floats) -> SecondOpinion:
    opinion = SecondOpinion(np.empty(len(charge), np.int64), np.empty(len(charge)), confidence.copy())
    for i in range(len(charge)):
        best = np.argmax(scores[i])
        opinion.charge[i] = min_charge + best
        opinion.score[i] = scores[i, best]
        if opinion.charge[i] != charge[i]:
            lowered = confidence[i] * DISAGREEMENT_ODDS
            opinion.confidence[i] = lowered / (lowered + 1 - confidence[i])
    return opinion


class CrossCheck:
    def __init__(self, settings: DetectorSettings) -> None:
        self._min_charge = settings.min_charge
        window_mz = WINDOW_MZ if settings.min_charge < PROTEIN_CHARGE else None
        self.analyzer = FourierAnalyzer(settings.min_charge, settings.max_charge, window_mz)

    def of(self, survey: Survey, envelopes: Ints) -> SecondOpinion:
        found = survey.found
        scores = self.analyzer.scores(survey.peaks.mz, survey.peaks.intensity, found.base_mz[envelopes])
        return _weigh(scores, self._min_charge, found.charge[envelopes], found.confidence[envelopes])
