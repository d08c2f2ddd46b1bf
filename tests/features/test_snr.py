import numpy as np
import pytest

from sktwa.features import (
    CorrelationFeatures,
    DemodulationFeatures,
    MMAFeatures,
    SlidingSpectralFeatures,
)
from tests.features.series import RMS, abab, as_beats, row

AMOUNTS = [
    (SlidingSpectralFeatures, "valt_uv", RMS / 2),
    (MMAFeatures, "sustained_uv", 1),
    (DemodulationFeatures, "peak_uv", 1),
    (CorrelationFeatures, "mean_uv", np.pi / 4),
]
each = pytest.mark.parametrize(("kind", "amount", "per_uv"), AMOUNTS)


@each
def test_snr_is_the_amount_over_the_noise_in_a_bin(kind, amount, per_uv):
    # White noise of σ puts σ²/128 into each bin.
    noise_uv = np.hypot(8 / 128**0.5, 0.5 * (kind is MMAFeatures))
    (snr,) = row(kind("snr", reduce="median"), abab(128, 200, noise_uv=8))
    assert snr == pytest.approx(200 * per_uv / noise_uv, rel=0.1)


@each
def test_the_amount_is_the_largest_that_stands_out_from_its_noise(kind, amount, per_uv):
    quiet, stronger = abab(128, 20, noise_uv=0.1), abab(128, 40, noise_uv=1)
    noisy = abab(128, 60, noise_uv=1) + np.random.default_rng(1).normal(0, 300, (128, 1, 1))
    waves = np.hstack([quiet, stronger, noisy])
    passing = row(kind(amount, reduce="max", min_snr=30), waves)[0]
    assert passing == pytest.approx(40 * per_uv, rel=0.05)


def test_where_nothing_stands_out_the_clearest_reading_is_kept():
    waves = np.hstack([abab(128, 20, noise_uv=1), abab(128, 40, noise_uv=20)])
    (valt_uv,) = row(SlidingSpectralFeatures(reduce="max", min_snr=1e6), waves)
    assert valt_uv == pytest.approx(10 * RMS, rel=0.02)


def test_a_burst_of_noise_raises_the_noise_as_well_as_the_amount():
    waves = abab(900, 0, noise_uv=2)
    waves[440:460] += np.random.default_rng(1).normal(0, 100, (20, 1, 1))
    table = DemodulationFeatures(("peak_uv", "snr")).transform_windows([as_beats(waves)])
    assert table.peak_uv.max() > 10 * table.peak_uv.median()
    assert table.snr.max() < 2 * table.snr[:200].max()
