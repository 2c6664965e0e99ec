"""What a recorded run shows of its method, its chromatography and its labels."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.identifiability import IdentificationModel
from scanpilot.analyzers.label_pairs import LabelPairs
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.formats.spectra.recorded_settings import RecordedSettings
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.method import Method, PeakSettings
from scanpilot.scan import Scan
from scanpilot.selection.candidates.elution import PRIOR_PEAKS
from scanpilot.selection.engine import Engine
from scanpilot.selection.handlers.reporters import LEAST_REPORTERS, REPORTERS_MZ, shown_reporters
from scanpilot.stream.annotation.annotator import Annotator

# By Unimod's name, the reporters that tell a label. The first that shows counts.
TELLING_REPORTERS_MZ = {
    "TMTpro": np.array([132.145, 133.148, 134.151]),
    "TMT6plex": REPORTERS_MZ[4:],
    "iTRAQ8plex": np.array([113.1078, 118.1120, 119.1153, 121.1220]),
    "iTRAQ4plex": REPORTERS_MZ[:4],
}
# A run is labelled if this share of its scans of one level have reporters.
LABELLED_SHARE = 0.2
# Of the tallest peak. Below it, a time-of-flight spectrum has a peak at every mass.
LEAST_REPORTER_HEIGHT = 0.05


class Reporters(NamedTuple):
    label: str
    ms_level: int
    scans: int


class Evidence:
    def __init__(self, run: RecordedRun, on_scan: Callable[[], None]) -> None:
        self.settings, self.pairs = RecordedSettings(), LabelPairs()
        self.survey_scans, self.ms2_per_cycle = run.survey_scans, run.ms2_per_cycle()
        self.resolved_surveys = 0
        self._with_reporters: Counter[tuple[str, int]] = Counter()
        self._engine = Engine(Method().changed(selection={"strategy": "topn"}))
        for scan in run.each(on_scan):
            self._add(scan)

    def _add(self, scan: Scan) -> None:
        self.settings.add(scan)
        if scan.is_survey:
            self._engine.analyze(scan, slots=0)
            if (survey := self._engine.last_survey) and survey.resolved:
                self.resolved_surveys += 1
                self.pairs.add(survey.found)
        elif scan.ms_level > 1:
            mz, heights = centroids(scan, PeakSettings())
            tall_mz = mz[heights >= LEAST_REPORTER_HEIGHT * heights.max(initial=0)]
            for label, reporters_mz in TELLING_REPORTERS_MZ.items():
                is_labelled = np.count_nonzero(shown_reporters(tall_mz, reporters_mz)) >= LEAST_REPORTERS
                self._with_reporters[label, min(scan.ms_level, 3)] += bool(is_labelled)

    def peak_width(self) -> tuple[float, int]:
        """Return the width at half height in seconds, and how many peaks it rests on."""
        memory = self._engine.memory
        peaks = sum(
            each.elution.traces.trend[0]["peaks_measured"] - PRIOR_PEAKS for each in memory.channels.all()
        )
        return memory.learned().get("peak_width_s", 0.0), int(peaks)

    def reporters(self) -> Reporters | None:
        for label in TELLING_REPORTERS_MZ:
            for level, scans in ((3, self.settings.ms3_scans), (2, self.settings.ms2_scans)):
                if self._with_reporters[label, level] > LABELLED_SHARE * scans:
                    return Reporters(label, level, self._with_reporters[label, level])
        return None


def fitted_model(
    run: RecordedRun, method: Method, on_scan: Callable[[], None]
) -> tuple[IdentificationModel, int]:
    """Return the model that a live search learns from the run, and the number of its peptides."""
    engine, annotator, peptides = Engine(method), Annotator(method), set()
    for scan in run.each(on_scan):
        if scan.is_survey:
            engine.analyze(scan, slots=0)
        else:
            engine.observe(scan)
        for annotation in annotator.annotate(scan, None):
            engine.take_annotation(annotation)
            peptides |= {match.peptide for match in annotation.matches if match.accepted}
    return engine.memory.model, len(peptides)
