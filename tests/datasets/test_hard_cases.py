"""Faults of the recorder, block, long QT, fading alternans and footfalls have the stated sizes."""

import numpy as np
import pytest

from sktwa.containers import Record
from sktwa.datasets import add_clipping, add_line, simulate_record
from sktwa.datasets._simulate import CLEAN


def clean(**options):
    defaults = {"duration_s": 40, "heart_rate_bpm": 60, "leads": ["V5"], "random_state": 0}
    return simulate_record(**CLEAN | defaults | options)


def added_uv(record, plain, lags_s):
    """Return what `record` has more than `plain` in its first lead, as (beat, lag)."""
    difference_uv = 1000 * (record.signal - plain.signal)[:, 0]
    times_s = np.arange(record.n_samples) / record.fs
    return np.interp(record.beat_times[:-1, np.newaxis] + lags_s, times_s, difference_uv)


@pytest.mark.parametrize("waveform", ["sawtooth", "sine", "square", "pulse", [0, 3, 1]])
def test_a_line_has_its_size_and_period_and_keeps_the_limb_leads_related(waveform):
    flat = Record(np.zeros((6000, 3)), 1000, ["I", "II", "III"])
    line_uv = 1000 * add_line(flat, 200, 0.5, waveform=waveform, random_state=0).signal
    assert np.ptp(line_uv, axis=0).max() == pytest.approx(200, rel=0.03)
    np.testing.assert_allclose(line_uv[2000:], line_uv[:-2000], atol=1e-3)
    np.testing.assert_allclose(line_uv[:, 1] - line_uv[:, 0], line_uv[:, 2], atol=1e-3)


def test_clipping_follows_its_drifting_level_on_either_side():
    record = Record(np.tile([1.0, -1.0, 1.0], (4000, 1)), 100)
    clipped = add_clipping(record, [200, -300, np.inf], drift_uv=50, drift_period_s=20)
    swing_uv = 50 * np.sin(2 * np.pi * np.arange(4000) / 2000)
    expected_uv = np.c_[200 + swing_uv, swing_uv - 300, np.full(4000, 1000)]
    np.testing.assert_allclose(1000 * clipped.read(5, 30), expected_uv[500:3000], atol=1e-3)


@pytest.mark.parametrize("side", ["right", "left"])
def test_block_changes_every_second_beat_with_a_discordant_t_wave(side):
    record = clean(alternating_block=side)
    late_uv, t_uv = added_uv(record, clean(), [0.05, 0.27]).T
    assert np.abs(late_uv[::2]).max() < 1
    assert np.abs(late_uv[1::2]).min() > 300
    assert np.all(late_uv[1::2] * t_uv[1::2] < 0)
    assert not record.episodes


def test_a_long_qt_moves_the_alternans_and_keeps_its_size():
    # The bump's peak lies 0.19 s after the QRS's end at 0.05 s.
    record, plain = clean(qt_scale=2, amplitude_uv=1000), clean(qt_scale=2)
    peaks_uv = added_uv(record, plain, [0.05 + 2 * 0.19])
    np.testing.assert_allclose(np.abs(np.diff(peaks_uv, axis=0)), 1000, rtol=0.01)


def test_alternans_starts_after_each_ectopic_beat_and_fades():
    options = {"duration_s": 200, "ectopic_fraction": 0.02}
    record = clean(amplitude_uv=100, after_ectopy_beats=10, **options)
    peaks_uv = added_uv(record, clean(**options), [0.24])[:, 0]
    ectopic = np.flatnonzero(np.diff(record.beat_times) < 0.8) + 1
    alone = ectopic[np.diff(ectopic, append=len(peaks_uv)) > 12]
    expected_uv = np.r_[50 * (-1) ** np.arange(10) * 0.05 ** (np.arange(10) / 10), 0, 0]
    assert len(alone) > 1
    assert not peaks_uv[: ectopic[0]].any()
    for beat in alone:
        np.testing.assert_allclose(peaks_uv[beat + 1 : beat + 13], expected_uv, atol=1)


@pytest.mark.parametrize(("drift", "low_s", "high_s"), [(0, 0.02, 0.06), (0.1, 0.1, 0.3)])
def test_a_footfall_is_a_thump_whose_place_drifts(drift, low_s, high_s):
    footfall = {"activity": "footfall", "cadence_uv": 20, "cadence_per_beat": 0.5}
    record, plain = clean(duration_s=600, cadence_drift=drift, **footfall), clean(duration_s=600)
    thumps_uv = 1000 * (record.signal - plain.signal).reshape(300, -1)
    assert thumps_uv.std() == pytest.approx(20, rel=0.05)
    assert np.median(np.abs(thumps_uv).max(axis=1)) > 3.5 * 20
    places = np.unwrap(np.abs(thumps_uv).argmax(axis=1), period=thumps_uv.shape[1])
    assert low_s < places.std() / record.fs < high_s


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: add_line(clean(), 200, 0.5, waveform=[1, 1]), "numbers that differ"),
        (lambda: add_line(clean(), 200, 0), "frequency_hz"),
        (lambda: add_clipping(clean(), [1, 2]), "one a lead"),
        (lambda: clean(after_ectopy_beats=15), "ectopic_fraction"),
        (lambda: clean(alternating_block="both"), "alternating_block"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("cadence_hz", [0.95, 1.27, 1.44])
def test_rounding_in_a_cadence_does_not_change_its_random_steps(cadence_hz):
    rates_hz = cadence_hz * (1 + 1e-9 * np.arange(4))
    first, *others = (clean(cadence_uv=50, cadence_hz=hz).signal for hz in rates_hz)
    assert np.abs(np.array(others) - first).max() < 1e-4
