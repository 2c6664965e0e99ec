import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanpilot.analyzers.purity import Peaks, Windows
from scanpilot.selection.covering import Cycle, cover
from scanpilot.selection.window_gain import MAX_ISOTOPES, OwnPeaks, Scene, Stakes, grid_of

GRID = grid_of(np.array([1.2, 2.2, 4.0]), 7, 0.0, 2000.0)


def random_scene(seed, count=5):
    random = np.random.default_rng(seed)
    mz = 500 + random.uniform(0, 8, (count, 1)) + 0.5 * np.arange(MAX_ISOTOPES)
    intensity = random.lognormal(0, 1, (count, 1)) * 0.6 ** np.arange(MAX_ISOTOPES)
    order = np.argsort(mz[:, :3].ravel())
    return Scene(
        peaks=Peaks(mz[:, :3].ravel()[order], intensity[:, :3].ravel()[order]),
        base_mz=mz[:, 0].copy(),
        own=OwnPeaks(mz, intensity, np.full(count, 3), mz[:, 0].copy(), mz[:, 2].copy()),
        stakes=Stakes(
            log_odds=random.normal(0, 1, count),
            confidence=random.uniform(0.5, 1, count),
            weight=random.uniform(0.5, 1, count),
            repeat=np.full(count, 0.1),
            feature=np.arange(count),
            earlier=random.uniform(0, 0.3, count),
        ),
        signal_slope=0.8,
        share_slope=0.6,
        companion_worth=0.9,
    )


def plain_gains(scene, center_mz, width_mz):
    def through(mz, intensity):
        return (np.clip(0.5 + (width_mz / 2 - abs(mz - center_mz)) / 0.3, 0, 1) * intensity).sum(axis=-1)

    own, stakes = through(scene.own.mz[:, :3], scene.own.intensity[:, :3]), scene.stakes
    signal, share = own * width_mz / (width_mz + 0.3), own / through(*scene.peaks)
    odds = np.exp(stakes.log_odds) * signal**scene.signal_slope * share**scene.share_slope
    chance = stakes.confidence * odds / (1 + odds)
    repeat = stakes.repeat * (1 - stakes.earlier) * np.minimum(chance, stakes.earlier)
    return stakes.weight * (np.maximum(chance - stakes.earlier, 0) + repeat)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_the_first_window_is_the_best_of_a_plain_weighing_of_them_all(seed):
    scene = random_scene(seed)
    totals = {}
    for lead, base_mz in enumerate(scene.base_mz):
        for offset_mz, width_mz in zip(GRID.offset_mz, GRID.width_mz, strict=True):
            gains = plain_gains(scene, base_mz + offset_mz, width_mz)
            if gains.argmax() == lead:
                totals[lead, base_mz + offset_mz, width_mz] = 0.1 * gains[lead] + 0.9 * gains.sum()
    windows = Windows(scene.base_mz.copy(), np.full(5, 2.0), np.ones(5), np.ones(5))
    score = cover(scene, GRID, Cycle(1, 1, 1e-4), windows).score
    lead = score.argmax()
    assert score[lead] == pytest.approx(max(totals.values()))
    assert totals[lead, windows.center_mz[lead], windows.width_mz[lead]] == pytest.approx(score[lead])
