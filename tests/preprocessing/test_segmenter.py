import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from joblib import parallel_config

from sktwa import BeatFlag, Beats, BeatSegmenter, Record
from sktwa.containers import SignalSource
from sktwa.exceptions import RecordError
from sktwa.preprocessing import detect_qrs, segment_many
from tests.preprocessing.ecg import (
    ALTERNANS_UV,
    NORMAL,
    SHAPES,
    Shape,
    amplitude_uv,
    beat_times,
    keeps_count,
    make_ecg,
    segment,
    spoil,
)

RECORD = make_ecg()
BEATS = segment(RECORD)
STEADY = make_ecg(beat_times(60, jitter=0))
# BLAS may add in any order. A wave's value is a float32 sum of some 100 terms of up to 1,200 µV.
ROUNDING_UV = 100 * 1200 * float(np.finfo(np.float32).eps)


class TestWindows:
    @pytest.mark.parametrize(
        ("window", "bpm", "stop_s"),
        [
            ("laguna", 40, 0.085 + 0.6),
            ("laguna", 75, 0.8 - 0.24),
            ("laguna", 86, 60 / 86 * 2 / 3),
            ("laguna", 100, 0.6 - 0.22),
            ("laguna-per-beat", 100, 0.6 * 2 / 3),
            ("laguna-per-beat", 120, 0.5 * 2 / 3),
        ],
    )
    def test_laguna_follows_the_rate(self, window, bpm, stop_s):
        beats = segment(make_ecg(beat_times(bpm, jitter=0)), window)
        assert beats.offsets_s == pytest.approx(0.085)
        assert np.all(beats.lengths == round((stop_s - 0.085) * 250))

    @pytest.mark.parametrize("bpm", [105, 112, 120])
    def test_laguna_keeps_the_t_peak_but_not_the_next_p_wave(self, bpm):
        times_s = beat_times(bpm, jitter=0) + 0.01 * (np.arange(100) % 2)
        beats = segment(make_ecg(times_s, alternans_uv=0), "laguna")
        assert amplitude_uv(beats) < 3
        assert 0.085 + beats.lengths.min() / 250 > 0.3 * np.sqrt(60 / bpm) + 0.05

    def test_only_the_per_beat_window_follows_rr_alternans(self):
        times_s = beat_times(jitter=0) + 0.02 * (np.arange(100) % 2)
        record = make_ecg(times_s, alternans_uv=0)
        for window in ("laguna", "st-t", "t-peak"):
            beats = segment(record, window)
            assert np.ptp(beats.lengths) == 0
            assert beats.good.all()
        assert amplitude_uv(segment(record, "st-t")) < 1.5
        per_beat = segment(record, "laguna-per-beat")
        assert per_beat.lengths[:4].tolist() == [124, 114, 124, 114]
        assert not per_beat.waves[1, :, 114:].any()

    @pytest.mark.parametrize("name", ["normal", "negative T", "T twice the QRS", "wide QRS"])
    def test_t_peak_is_in_the_middle(self, name):
        beats = segment(make_ecg(shape=SHAPES[name], alternans_uv=200, noise_uv=20), "t-peak")
        assert beats.waves.shape[2] == 51
        assert np.abs(beats.waves.mean(axis=0)).argmax(axis=1) == pytest.approx([25, 25], abs=3)
        assert np.abs(np.diff(beats.offsets_s, axis=0)).max() < 0.001

    def test_each_lead_has_its_own_t_peak(self):
        early, late = (make_ecg(shape=Shape(t=((at, 0.04, 0.3),))) for at in (0.26, 0.34))
        both = RECORD.replace(signal=np.column_stack([early.signal[:, 0], -late.signal[:, 0]]))
        peaks_s = segment(both, "t-peak").offsets_s.mean(axis=0) + 0.1
        assert peaks_s == pytest.approx(np.array([0.26, 0.34]) * 0.8**0.5, abs=0.008)

    @pytest.mark.parametrize("bpm", [30, 60, 100])
    @pytest.mark.parametrize(("name", "qrs_end_s"), [("normal", 0.05), ("wide QRS", 0.08)])
    def test_st_t_holds_the_t_wave_and_no_qrs_or_p(self, name, qrs_end_s, bpm):
        shape, times_s = SHAPES[name], beat_times(bpm, 40)
        beats, root_rr = segment(make_ecg(times_s, shape=shape)), (60 / bpm) ** 0.5
        start_s = beats.times + beats.offsets_s[:, 0] - times_s
        stop_s = start_s + beats.lengths / beats.fs
        (t_s, t_width_s, _), (p_s, *_) = shape.t[0], shape.p[0]
        assert np.all((qrs_end_s < start_s) & (start_s < qrs_end_s + 0.05))
        assert np.all(stop_s > (t_s + 1.5 * t_width_s) * root_rr)
        assert np.all(stop_s < 60 / bpm + p_s * root_rr)

    @pytest.mark.parametrize(("wave_fs", "rate_hz"), [(None, 500), (125, 125), (333.3, 333.3)])
    def test_waves_are_the_true_signal_above_the_pq_level(self, wave_fs, rate_hz):
        record = make_ecg(beat_times(60, jitter=0), alternans_uv=0, noise_uv=0)
        beats = segment(record.replace(signal=record.signal + 2), (0.12, 0.5), wave_fs=wave_fs)
        assert (beats.fs, beats.waves.dtype) == (rate_hz, np.float32)
        time_s = (
            beats.times[5] - record.beat_times[5] + 0.12 + np.arange(beats.lengths[5]) / rate_hz
        )
        assert beats.waves[5, 0] == pytest.approx(1000 * NORMAL.at(time_s, 1.0), abs=1.5)
        assert beats.knots == pytest.approx(2000, abs=1.5)

    def test_qrs_view_is_centred_on_the_r_wave(self):
        assert BEATS.qrs.shape == (100, 2, 13)
        assert np.all(BEATS.qrs.argmax(axis=2) == 6)

    def test_a_window_past_the_end_of_the_record_is_missing(self):
        assert segment(STEADY, (0.1, 0.5)).good[-1]
        assert segment(STEADY, (0.1, 0.9)).rhythm.flags[-1] == BeatFlag.MISSING


class TestAlignment:
    @pytest.mark.parametrize("fs", [100, 128, 250, 360, 1000])
    def test_marks_are_exact_to_a_tenth_of_a_millisecond(self, fs):
        record = make_ecg(fs=fs, noise_uv=0, alternans_uv=0)
        beats = segment(record, wave_fs=125)
        assert np.ptp(beats.times - record.beat_times) < 1e-4
        assert amplitude_uv(beats) < 0.1

    @pytest.mark.parametrize("fs", [128, 250, 500])
    @pytest.mark.parametrize("wave_fs", [125, 250])
    def test_beats_that_alternate_by_half_a_sample_show_no_alternans(self, fs, wave_fs):
        times_s = 0.5 + np.arange(100) * (round(0.8 * fs) + 0.5) / fs
        record = make_ecg(times_s, fs=fs, noise_uv=0, alternans_uv=0)
        assert amplitude_uv(segment(record, wave_fs=wave_fs)) < 0.3

    def test_half_a_microvolt_is_measured(self):
        beats = segment(make_ecg(alternans_uv=0.5, noise_uv=0), wave_fs=125)
        assert amplitude_uv(beats) == pytest.approx(0.5, rel=0.1)


class TestInvariance:
    @given(
        signs=st.tuples(*[st.sampled_from([-1, 1])] * 2),
        swap=st.booleans(),
        offset_mv=st.floats(-100, 100),
        gain=st.floats(0.1, 10),
    )
    def test_polarity_lead_order_offset_and_gain(self, signs, swap, offset_mv, gain):
        order = [1, 0] if swap else [0, 1]
        beats = segment(RECORD.replace(signal=(gain * RECORD.signal * signs + offset_mv)[:, order]))
        assert beats.times == pytest.approx(BEATS.times, abs=1e-5)
        assert np.array_equal(beats.rhythm.usable, BEATS.rhythm.usable)
        restored = beats.waves[:, order] * np.array(signs)[:, np.newaxis] / gain
        np.testing.assert_allclose(restored, BEATS.waves, atol=0.3)

    @settings(max_examples=12)
    @given(fs=st.floats(100, 3000))
    def test_sampling_rate(self, fs):
        beats = segment(make_ecg(fs=fs, noise_uv=0))
        assert beats.times == pytest.approx(BEATS.times, abs=0.001)
        assert amplitude_uv(beats) == pytest.approx(ALTERNANS_UV, rel=0.02)

    @given(start_s=st.floats(0.7, 1.15))
    def test_one_beat_dropped_at_the_start(self, start_s):
        start_s = round(start_s * RECORD.fs) / RECORD.fs
        beats = segment(RECORD.crop(start_s))
        assert beats.times + start_s == pytest.approx(BEATS.times[1:], abs=3e-4)
        assert amplitude_uv(beats) == pytest.approx(amplitude_uv(BEATS), rel=0.01)


class CountingSource(SignalSource):
    def __init__(self, signal):
        self.signal, self.reads = signal, []

    @property
    def shape(self):
        return self.signal.shape

    def read(self, start, stop, dtype):
        self.reads.append(stop - start)
        return self.signal[start:stop].astype(dtype)


class GappedSource(CountingSource):
    """One signal twice, with missing samples in between."""

    def __init__(self, signal, n_missing):
        super().__init__(signal)
        self.gap = len(signal), len(signal) + n_missing

    @property
    def shape(self):
        return sum(self.gap), 2

    def gaps(self):
        return [self.gap]

    def read(self, start, stop, dtype):
        self.reads.append(stop - start)
        index = np.arange(start, stop)[:, np.newaxis]
        values = self.signal.take(index[:, 0] % self.gap[1], axis=0, mode="clip").astype(dtype)
        return np.where((index >= self.gap[0]) & (index < self.gap[1]), np.nan, values)


class TestChunks:
    times_s = beat_times(75, 600)
    record = spoil(spoil(make_ecg(times_s, fs=250), 118, 122, np.nan), 215, 290, np.nan)
    whole = segment(record)

    @settings(max_examples=8, phases=[Phase.generate])
    @given(piece_s=st.floats(20, 300))
    def test_moving_the_cuts_changes_next_to_nothing(self, piece_s):
        beats = segment(self.record, piece_s=piece_s)
        good = self.whole.good
        assert np.array_equal(beats.rhythm.flags, self.whole.rhythm.flags)
        assert beats.times[good] == pytest.approx(self.whole.times[good], abs=5e-4)
        assert np.array_equal(beats.rhythm.runs[good], beats.times[good] > 250)
        assert keeps_count(beats, self.times_s)
        change = beats.waves[good, :, :80] - self.whole.waves[good, :, :80]
        assert np.sqrt(np.mean(change**2)) < 1.5  # the noise is 2 µV

    def test_a_stream_reads_each_sample_about_once_in_bounded_chunks(self):
        source = CountingSource(np.tile(make_ecg(beat_times(jitter=0), fs=125).signal, (24, 1)))
        parts = BeatSegmenter(piece_s=600).iter_beats(Record(source, 125))
        first = next(parts)
        assert len(source.reads) == 1
        times_s = Beats.concatenate([first, *parts]).times
        assert len(times_s) == 2400
        assert np.all(np.diff(times_s) > 0.7)
        assert max(source.reads) < 0.5 * len(source.signal)
        assert sum(source.reads) < 1.1 * len(source.signal)

    def test_a_gap_of_days_is_not_read(self):
        source = GappedSource(RECORD.signal, 5 * 86_400 * 500)
        beats = segment(Record(source, 500))
        assert sum(source.reads) < 3 * RECORD.n_samples
        assert beats.times[-100:] - source.gap[1] / 500 == pytest.approx(BEATS.times, abs=1e-3)
        assert beats.rhythm.runs[beats.good].tolist() == [0] * 100 + [1] * 100

    def test_a_record_too_dense_for_a_chunk_is_read_in_blocks_and_decimated(self, monkeypatch):
        monkeypatch.setattr("sktwa.preprocessing._stream._CHUNK_BYTES", 2**20)
        monkeypatch.setattr("sktwa.preprocessing._conditioning._BLOCK_BYTES", 2**18)
        source = CountingSource(make_ecg(fs=10_000).signal)
        beats = segment(Record(source, 10_000))
        assert max(source.reads) * 2 * 4 <= 2**18
        assert beats.times == pytest.approx(BEATS.times, abs=3e-4)
        assert amplitude_uv(beats) == pytest.approx(ALTERNANS_UV, rel=0.02)

    def test_the_last_part_carries_the_records_reason(self):
        segmenter = BeatSegmenter(piece_s=60)
        in_volts = self.record.replace(signal=self.record.signal / 1000)
        *_, last = segmenter.iter_beats(in_volts)
        assert "units=" in last.info.reason
        assert last.info.reason == segmenter.transform([in_volts])[0].info.reason

    @pytest.mark.parametrize("dead_s", [(0, 300), (200, 500)])
    def test_dead_chunks_do_not_condemn_the_record(self, dead_s):
        beats = segment(spoil(make_ecg(self.times_s, fs=125), *dead_s, 0.0), piece_s=60)
        assert beats.info.reason is None
        assert amplitude_uv(beats) == pytest.approx(ALTERNANS_UV, rel=0.1)


class TestSuppliedMarks:
    def test_rough_marks_are_aligned_completed_and_checked(self):
        marks_s = RECORD.beat_times - 0.04 + np.random.default_rng(0).uniform(-0.03, 0.03, 100)
        marks_s = np.append(np.delete(marks_s, [20, 50, 51]), marks_s[70] + 0.4)
        beats = segment(RECORD.replace(beat_times=marks_s), marks="supplied")
        assert beats.times == pytest.approx(BEATS.times, abs=1e-4)
        assert beats.good.all()

    def test_they_decide_where_the_beats_are(self):
        beats = segment(RECORD.replace(beat_times=RECORD.beat_times[30:60]), marks="supplied")
        assert beats.times == pytest.approx(BEATS.times[30:60], abs=5e-4)

    def test_a_record_without_them_is_an_error(self):
        with pytest.raises(RecordError, match="marks='detect'"):
            segment(RECORD.replace(beat_times=None), marks="supplied")


def test_segment_many_equals_each_transform_and_reads_once_for_shared_marks():
    segmenters = [
        BeatSegmenter(),
        BeatSegmenter("t-peak"),
        BeatSegmenter("st-t", wave_fs=125),
        BeatSegmenter([0.1, 0.4], max_noise=1e-4),
        BeatSegmenter(),
    ]
    source = CountingSource(RECORD.signal)
    shared = segment_many(RECORD.replace(signal=source), segmenters)
    assert len(source.reads) == 2
    for segmenter, beats in zip(segmenters, shared, strict=True):
        (alone,) = segmenter.transform([RECORD])
        assert np.abs(beats.waves - alone.waves).max() <= ROUNDING_UV
        assert np.array_equal(beats.rhythm.flags, alone.rhythm.flags)


def test_detect_qrs_gives_the_beats_that_were_seen():
    times_s = RECORD.beat_times
    gapped = spoil(RECORD, times_s[50] - 0.2, times_s[52] + 0.5, np.nan)
    assert detect_qrs(gapped.signal, 500) == pytest.approx(
        np.delete(times_s, [50, 51, 52]), abs=0.005
    )
    assert detect_qrs(-RECORD.signal[:, 0], 500) == pytest.approx(times_s, abs=0.005)
    for no_ecg in ([], np.zeros(5000), np.random.default_rng(0).normal(0, 0.1, 30_000)):
        assert len(detect_qrs(no_ecg, 500)) == 0


def test_two_jobs_give_the_same_beats():
    with parallel_config("threading"):
        one, two = (BeatSegmenter(n_jobs=n).transform([RECORD, STEADY]) for n in (None, 2))
    for a, b in zip(one, two, strict=True):
        assert np.abs(a.waves - b.waves).max() <= ROUNDING_UV


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    paths = [tmp_path / folder / "ecg.csv" for folder in "ab"]
    short = RECORD.crop(0, 5)
    table = np.column_stack([np.arange(short.n_samples) / short.fs, short.signal])
    for path in paths:
        path.parent.mkdir()
        np.savetxt(path, table, "%.4f", ",", header="time (s),I (mV),II (mV)", comments="")
    names = [beats.info.name for beats in BeatSegmenter().transform(paths)]
    assert names == ["a/ecg.csv", "b/ecg.csv"]


def test_beats_do_not_carry_the_signal():
    assert len(pickle.dumps(BEATS)) < 0.25 * RECORD.signal.nbytes


@pytest.mark.parametrize(
    "params",
    [
        {"window": "qrs"},
        {"window": 0.4},
        {"window": (0.4, 0.1)},
        {"window": (80, 400)},
        {"wave_fs": 0},
        {"marks": "atr"},
        {"max_noise": -1},
        {"piece_s": 0},
        {"species": "cat"},
        {"short_rr_fraction": 2},
    ],
)
def test_a_bad_parameter_is_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        BeatSegmenter(**params).fit([RECORD])


def test_only_parts_of_a_record_are_excerpts():
    record, segmenter = make_ecg(), BeatSegmenter(piece_s=40)
    (whole,), (one_part,) = segmenter.transform([record]), BeatSegmenter().iter_beats(record)
    assert [part.is_excerpt for part in segmenter.iter_beats(record)] == [True, True]
    assert not any(beats.is_excerpt for beats in (whole, one_part, whole.take(slice(None))))
    assert whole.take(slice(1, None)).take(slice(None)).is_excerpt


@pytest.mark.parametrize("has_gap", [False, True])
def test_the_array_that_a_source_returns_is_not_written_to(has_gap):
    samples_mv = np.array(RECORD.signal + 1, np.float32, order="F")
    if has_gap:
        samples_mv[1000:1100] = np.nan
    before_mv = samples_mv.copy()

    class Shared(SignalSource):
        shape = samples_mv.shape

        def read(self, start, stop, dtype):
            return samples_mv[start:stop]

    segment(Record(Shared(), RECORD.fs))
    np.testing.assert_array_equal(samples_mv, before_mv)
