import pickle
from collections import Counter

import numpy as np
import pytest

from sktwa import Episode
from sktwa.datasets import make_laguna1996
from tests.datasets.helpers import by_beat_uv, clean_record


def st_t_snr_db(noisy, clean):
    times = clean.beat_times
    rr_s = times[1] - times[0]
    lag_s = (np.arange(clean.n_samples) / clean.fs - times[0]) % rr_s
    window = (lag_s >= 0.085) & (lag_s < (rr_s - 0.24 if rr_s >= 0.72 else 2 / 3 * rr_s))
    level = clean.read(times[1] - 0.09, times[1] - 0.07).mean(axis=0)
    signal, noise = clean.signal[window] - level, (noisy.signal - clean.signal)[window]
    return 10 * np.log10(np.mean(signal**2, axis=0) / np.mean(noise**2, axis=0))


def test_the_layout_is_the_papers():
    data = make_laguna1996()
    assert len(set(zip(data.groups, data.ischaemia, data.noise, strict=True))) == 63
    assert list(Counter(data.groups).values()) == [9] * 7
    assert len({record.name for record in data.records}) == 63
    for record, ischaemia in zip(data.records, data.ischaemia, strict=True):
        assert (record.duration_s, len(record.leads)) == (1050, 2)
        assert record.episodes[-1] == Episode(300, 750, "alternans", 60, 2)
        assert len(record.episodes) == 1 + (ischaemia != "none")
    assert len(pickle.dumps(data)) < 2e7


def test_a_longer_window_lengthens_the_records_and_controls_are_free_of_alternans():
    data = make_laguna1996(window=450, controls=True, period=4)
    assert (len(data.records), data.target.sum(), data.records[0].duration_s) == (126, 63, 1575)
    for record, label in zip(data.records, data.target, strict=True):
        episodes = [one for one in record.episodes if one.kind == "alternans"]
        assert episodes == [Episode(450, 1125, "alternans", 60, 4)] * label


def test_the_step_is_in_both_leads_and_only_within_the_episode():
    record = make_laguna1996(snr_db=None, step_uv=40, window=20).records[0]
    beats = by_beat_uv(record, record.beat_times[1] - record.beat_times[0])
    steps_uv = np.abs(np.diff(beats, axis=0)).max(axis=1)
    np.testing.assert_allclose(steps_uv[25:55], 40, rtol=2e-3)
    np.testing.assert_allclose(steps_uv[[*range(20), *range(62, len(steps_uv))]], 0, atol=1e-3)


def test_ischaemia_grows_linearly_or_as_a_raised_cosine():
    records = make_laguna1996(snr_db=None, step_uv=0, window=200).records
    plain, linear, sine = (records[i].read(274, 276) for i in (0, 3, 6))  # half-way up
    assert [1000 * (one - plain).max() for one in (linear, sine)] == pytest.approx(
        [100, 100], abs=3
    )
    plain, linear, sine = (records[i].read(236, 238) for i in (0, 3, 6))
    assert [1000 * (one - plain).max() for one in (linear, sine)] == pytest.approx([50, 29], abs=3)


def test_made_up_noise_has_the_snr_asked_for():
    noisy, clean = (make_laguna1996(snr_db=snr, step_uv=0).records for snr in (10, None))
    for i in (0, 1, 2):
        np.testing.assert_allclose(st_t_snr_db(noisy[i], clean[i]), 10, atol=1.5)


def test_real_beats_and_recorded_noise(data_dir):
    settings = {"patterns": [data_dir / "qtdb" / "sel103"], "step_uv": 0}
    noisy = make_laguna1996(snr_db=15, noise=data_dir / "nstdb", **settings)
    clean = make_laguna1996(snr_db=None, **settings)
    assert list(noisy.groups) == ["sel103"] * 9
    for i in (0, 1, 2):
        np.testing.assert_allclose(st_t_snr_db(noisy.records[i], clean.records[i]), 15, atol=0.5)


def test_patterns_of_one_name_stay_apart():
    twins = [clean_record(name="same", duration_s=15)] * 2
    assert len(set(make_laguna1996(patterns=twins, window=10).groups)) == 2
