from dataclasses import replace

import pytest

from scanpilot.simulator.bench.fitness import Sweep, limits_in_words, shortfalls, verdict
from scanpilot.simulator.bench.loads import Load, ScanLoop, median_peaks
from tests.builders import as_profile, one_peptide

SOUND = {
    "survey_scans": 100, "late": 1, "superseded": 0, "cut": 5, "lost": 0, "journal_dropped": 0, "faults": 0,
    "searched_share": None, "latency_ms": {"p50": 2.0}, "budget_ms": 10.0, "surveys_per_s": 4,
    "ms2_per_s": 270, "survey_peaks": 10_000,
}  # fmt: skip


def test_a_computer_at_the_limits_is_fit():
    assert verdict(SOUND, "astral").startswith("This computer is fit for the load 'astral' (4 survey scans")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"superseded": 1}, "2% of the answers were late"),
        ({"cut": 6}, "6% of the survey scans were cut"),
        ({"lost": 1}, "lost"),
        ({"faults": 1}, "faults"),
        ({"searched_share": 0.989}, "only 98% of the MS2"),
        ({"searched_share": 0.0}, "only 0% of the MS2"),
    ],
)
def test_each_shortfall_is_named(changes, said):
    (found,) = shortfalls(SOUND | changes)
    assert said in found
    assert verdict(SOUND | changes, None).startswith("This computer is not fit for 4 survey")


def swept(most_peaks, most_per_s):
    def measure(load):
        peaks = load.survey_peaks or 2000
        figures = SOUND | load._asdict() | {"survey_peaks": peaks}
        return figures | {"cut": 100 * (peaks > most_peaks), "late": 100 * (load.surveys_per_s > most_per_s)}

    return Sweep(measure).run(Load(10, 100), 2000)


@pytest.mark.parametrize(("most_peaks", "most_per_s"), [(15_000, 70), (2000, 10), (60_000, 900)])
def test_a_sweep_ends_within_a_fifth_of_the_limits(most_peaks, most_per_s):
    found = swept(most_peaks, most_per_s)
    assert 0.8 * most_peaks < found["most_survey_peaks"] <= most_peaks
    assert 0.8 * most_per_s < found["most_surveys_per_s"] <= most_per_s
    assert found["most_ms2_per_s"] == pytest.approx(10 * found["most_surveys_per_s"], abs=1)


def test_a_sweep_goes_down_from_a_load_that_is_too_much():
    found = swept(700, 100)
    assert 560 < found["most_survey_peaks"] <= 700
    assert "at no rate that was tried" in limits_in_words(found)


def test_scans_are_brought_to_a_loads_peaks_as_far_as_the_run_allows():
    scans = [one_peptide(index) for index in range(6)]
    under = ScanLoop(scans, scans).under(Load(survey_peaks=400, ms2_peaks=10**6))
    assert (median_peaks(under.surveys), median_peaks(under.others)) == (
        400,
        sum(len(each.mz) for each in scans),
    )


def test_a_sweep_that_finds_no_limit_says_at_least():
    assert limits_in_words(swept(10**9, 10**9)).count("at least") == 2


def test_a_profile_counts_by_its_peaks():
    scan = one_peptide()
    mz, intensity = as_profile(scan.mz, scan.intensity, 0.01, 0.002)
    assert median_peaks([replace(scan, mz=mz, intensity=intensity)]) <= len(scan.mz) < len(mz)
