from dataclasses import replace

import pytest

from scanpilot import Annotation, Precursor, Scan
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.workflows.public import as_method
from tests.builders import PEPTIDES, accepted, echo, noise, one_peptide, spectrum

SCAN = Scan(1, 0.1, 2, *spectrum(noise()), centroided=True, precursor=Precursor(800.0, 2, 800.0, 1.6, "HCD"))
LIMITS = InstrumentLimits(max_injection_ms=100, activations=("HCD", "CID"), kinds=("ms2",))


def engine_with(shadow=False, **hooks):
    plugin = type("Mine", (), {name: staticmethod(hook) for name, hook in hooks.items()})
    settings = {
        "selection": {"strategy": plugin},
        "search": {"fasta": ["unread"]},
        "service": {"shadow": shadow},
    }
    return Engine(as_method(settings), limits=LIMITS)


def test_its_requests_are_held_to_the_instruments_limits_and_never_loop():
    def on_ms2(fragments):
        assert len(fragments.scan.mz) == len(SCAN.mz)
        fragments.scan.mz[:] = 0
        return [
            fragments.follow_up(activation="CID", max_injection_ms=500, offset_da=10),
            fragments.follow_up(activation="ETD"),
            fragments.follow_up(fragment_mz=500.0),
        ]

    engine = engine_with(on_ms2=on_ms2)
    (request,) = engine.observe(SCAN).requests
    assert (request.activation, request.max_injection_ms, request.isolation_mz) == ("CID", 100, 805.0)
    assert engine.observe(echo(request, peaks=spectrum(noise()))) is None
    assert SCAN.mz.min() > 0
    assert not engine.warnings


def test_in_a_shadow_run_they_are_only_recorded():
    answer = engine_with(shadow=True, on_ms2=lambda fragments: fragments.follow_up()).observe(SCAN)
    assert (len(answer.requests), len(answer.shadow_requests)) == (0, 1)


def test_it_sees_the_matches_with_the_peaks_and_gives_figures_at_the_end():
    seen = []

    def on_identification(fragments):
        seen.append((len(fragments.scan.mz), [match.peptide for match in fragments.matches]))
        return fragments.follow_up(energy=35)

    engine = engine_with(on_identification=on_identification, on_run_end=lambda: {"seen": len(seen)})
    assert engine.analyze(one_peptide()).answer.requests
    assert engine.observe(SCAN) is None
    matches = [accepted(PEPTIDES[0]), replace(accepted(PEPTIDES[1]), accepted=False)]
    answer = engine.take_annotation(Annotation(1, None, "search", accepted=True, matches=matches))
    assert [request.energy for request in answer.requests] == [35]
    assert seen == [(len(SCAN.mz), PEPTIDES[:1])]
    assert engine.end_run()["plugin_seen"] == 1


@pytest.mark.parametrize(
    ("hook", "cause"),
    [
        (lambda _: 1 / 0, "ZeroDivisionError"),
        (lambda _: exit(), "SystemExit"),
        (lambda _: [500.0], "where a Request is due"),
        (lambda fragments: fragments.follow_up(enrgy=30), "energy"),
        (lambda fragments: replace(fragments.request, isolation_mz=float("nan")), "failed in on_ms2"),
        (lambda fragments: replace(fragments.request, activation="hot"), "failed in on_ms2"),
    ],
)
def test_a_faulty_one_is_named_and_stops_nothing(hook, cause):
    engine = engine_with(on_ms2=hook, on_run_end=lambda: 1 / 0)
    assert engine.observe(SCAN) is None
    assert cause in engine.warnings[0]
    assert engine.analyze(one_peptide(2)).answer.requests
    engine.end_run()
    assert "failed in on_run_end" in engine.warnings[-1]
