"""What alternates: the T wave, the QRS, or something that keeps time with the clock."""

import numpy as np
import pandas as pd
import pytest

import sktwa
from sktwa._calibrated._windows import TestedWindow
from sktwa.datasets import add_alternans, make_challenge, simulate_record


def scanned(segmenter=None, **settings):
    record = simulate_record(**{"fs": 250, "random_state": 0} | settings)
    return sktwa.scan(record, segmenter=segmenter)


@pytest.mark.parametrize("leads", [1, 12])
@pytest.mark.parametrize(
    "interference",
    [
        {"heart_rate_bpm": 110, "cadence_uv": 80, "cadence_per_beat": 0.5},
        {"heart_rate_bpm": 150, "cadence_uv": 80, "cadence_per_beat": 0.5},
        {
            "heart_rate_bpm": (145, 165),
            "cadence_uv": 80,
            "cadence_hz": 1.28,
            "activity": "pedalling",
        },
        {"heart_rate_bpm": 60, "atrial_rate_bpm": 90, "rr_variability": 0},
    ],
    ids=["steps at 110", "steps at 150", "pedalling", "AV dissociation"],
)
def test_interference_is_negative_or_named_as_the_cause(interference, leads):
    row = scanned(leads=leads, **interference).row
    assert row["verdict"] != "positive"
    assert row["verdict"] == "negative" or "interference" in row["reason"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bpm", [38, 45])
def test_dissociated_p_waves_at_a_slow_rate_give_no_amplitude(bpm, seed):
    dissociation = {"heart_rate_bpm": bpm, "atrial_rate_bpm": 1.5 * bpm, "rr_variability": 0}
    row = scanned(leads=1, random_state=seed, **dissociation).row
    assert row["verdict"] != "positive"
    assert not row["amplitude_uv"] > 10


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_the_interval_takes_in_the_steps_that_add_to_an_alternans(seed):
    steps = {"heart_rate_bpm": 130, "cadence_uv": 50, "cadence_per_beat": 0.5}
    row = scanned(leads=1, amplitude_uv=300, random_state=seed, **steps).row
    assert row["ci_low_uv"] < 300 < row["ci_high_uv"]
    assert "interference" in row["reason"]


@pytest.mark.parametrize("seed", range(4))
def test_large_alternans_keeps_its_size_beside_rr_alternans(seed):
    rhythm = {"heart_rate_bpm": 65, "rr_alternans_s": 0.03}
    row = scanned(leads=2, amplitude_uv=400, random_state=seed, **rhythm).row
    assert row["verdict"] == "positive"
    assert row["amplitude_uv"] == pytest.approx(400, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_pauses_after_ectopic_beats_do_not_turn_rr_alternans_into_t_wave_alternans(seed):
    rhythm = {"rr_alternans_s": 0.03, "restitution": 0.1, "ectopic_fraction": 0.06}
    row = scanned(leads=12, heart_rate_bpm=70, random_state=seed, **rhythm).row
    assert row["verdict"] == "negative"


def test_pedalling_that_the_heart_rate_only_passes_through_is_mostly_regressed_out():
    ride = {"heart_rate_bpm": (110, 140), "cadence_hz": 125 / 120, "activity": "pedalling"}
    rows = [scanned(leads=2, cadence_uv=80, random_state=seed, **ride).row for seed in range(8)]
    assert sum(row["verdict"] == "negative" for row in rows) >= 6


def test_a_large_alternation_that_misses_alpha_is_not_negative():
    record = simulate_record(fs=250, amplitude_uv=80, alternans_s=(40, 60), random_state=0)
    row = sktwa.scan(record, alpha=1e-200).row
    assert row["verdict"] == "indeterminate"


def test_large_interference_is_time_that_was_not_measured():
    result = scanned(heart_rate_bpm=110, cadence_uv=80, cadence_per_beat=0.5)
    assert (result.row["verdict"], result.row["measured_fraction"]) == ("indeterminate", 0)
    assert result.course["amplitude_uv"].isna().all()
    assert result.beats is not None  # so that the user can look at it


def test_alternans_is_found_beside_pedalling_at_another_rate():
    pedalling = {"cadence_uv": 80, "cadence_hz": 0.8, "activity": "pedalling"}
    row = scanned(heart_rate_bpm=120, amplitude_uv=30, **pedalling).row
    assert row["verdict"] == "positive"
    assert row["amplitude_uv"] == pytest.approx(30, rel=0.15)


@pytest.mark.parametrize("leads", [1, 2])
def test_late_alternans_at_a_fast_rate_is_not_interference(leads):
    late = np.pad(np.hanning(20), (20, 0))
    row = scanned(leads=leads, heart_rate_bpm=170, amplitude_uv=50, shape=late).row
    assert row["verdict"] == "positive"


def test_qrs_alternans_is_measured_and_is_neither_t_wave_alternans_nor_interference():
    row = scanned(qrs_alternans_uv=100).row
    assert (row["verdict"], row["reason"]) == ("negative", "the QRS alternates too")
    assert row["qrs_alternans_uv"] == pytest.approx(100, rel=0.2)  # the QRS is low-pass filtered
    assert scanned().row["qrs_alternans_uv"] < 10


@pytest.mark.parametrize("amplitude_uv", [200, 400])
def test_large_alternans_beside_qrs_alternans_is_never_negative(amplitude_uv):
    row = scanned(amplitude_uv=amplitude_uv, qrs_alternans_uv=300).row
    assert row["verdict"] != "negative"
    assert "QRS" in row["reason"]


@pytest.mark.parametrize("leads", [1, 12])
@pytest.mark.parametrize("block", ["right", "left"])
def test_block_in_every_second_beat_is_a_change_of_conduction(block, leads):
    row = scanned(leads=leads, alternating_block=block, block_gain=0.5).row
    assert row["verdict"] == "indeterminate"
    assert "conduction alternates" in row["reason"] or "bigeminy" in row["reason"]


@pytest.mark.parametrize(("block", "gain"), [("right", 0.1), ("left", 0.07)])
def test_partial_block_beside_a_tall_qrs_is_a_change_of_conduction(block, gain):
    record = simulate_record(fs=250, alternating_block=block, block_gain=gain, random_state=0)
    row = sktwa.scan(record.replace(signal=3 * record.signal)).row
    assert row["verdict"] == "indeterminate"
    assert "conduction alternates" in row["reason"]


@pytest.mark.parametrize("rr_variability", [0.002, 0.01, 0.02])
@pytest.mark.parametrize("rr_alternans_s", [0.03, 0.06])
def test_small_alternans_beside_rr_alternans_is_not_negative(rr_alternans_s, rr_variability):
    rhythm = {"rr_alternans_s": rr_alternans_s, "rr_variability": rr_variability}
    row = scanned(leads=1, amplitude_uv=40, muscle_uv=20, **rhythm).row
    assert row["verdict"] != "negative"


def walk_then_rest(walk_s, rest_s):
    """Return a record whose first part has steps at half the heart rate."""
    settings = {"fs": 250, "heart_rate_bpm": 110, "duration_s": walk_s + rest_s, "random_state": 0}
    rest = simulate_record(**settings)
    walk = simulate_record(cadence_uv=80, cadence_per_beat=0.5, **settings)
    is_walking = np.arange(rest.n_samples)[:, np.newaxis] < walk_s * rest.fs
    return rest.replace(signal=np.where(is_walking, walk.signal, rest.signal))


def test_a_long_record_is_judged_on_the_time_without_a_pattern():
    result = sktwa.scan(walk_then_rest(150, 450))
    assert result.row["verdict"] == "negative"
    assert 0.6 < result.row["measured_fraction"] < 0.8
    assert "left out" in result.row["reason"] and "alternates" not in result.row["reason"]
    assert result.measured_s.min() > 130
    assert "interference" in result.course["reason"].iloc[0]


def test_a_record_that_is_mostly_unattributed_is_indeterminate():
    assert sktwa.scan(walk_then_rest(450, 150)).row["verdict"] == "indeterminate"


def with_bumps(record, at_s, sizes_uv, width_s, weights):
    time_s = np.arange(record.n_samples) / record.fs
    bumps = np.exp(-0.5 * ((time_s[:, np.newaxis] - at_s) / width_s) ** 2)
    return record.replace(signal=record.signal + np.outer(bumps @ sizes_uv / 1000, weights))


@pytest.mark.parametrize("peak_s", [0.28, 0.32, 0.36])
def test_a_t_wave_that_runs_into_the_next_qrs_is_never_given_a_small_size(peak_s):
    record = simulate_record(fs=250, heart_rate_bpm=130, random_state=0)
    halves_uv = 500.0 * (-1) ** np.arange(len(record.beat_times))
    record = with_bumps(record, record.beat_times + peak_s, halves_uv, 0.06, [1, 0.9])
    record = with_bumps(record, record.beat_times + 0.2, halves_uv, 0.04, [0, 0.2])
    row = sktwa.scan(record).row
    assert row["verdict"] == "indeterminate" or row["amplitude_uv"] > 2 / 3 * 1000


@pytest.mark.parametrize(("drift_s", "verdict"), [(0, "positive"), (0.04, "indeterminate")])
def test_a_thump_is_told_from_alternans_by_its_drift(drift_s, verdict):
    record = simulate_record(fs=250, heart_rate_bpm=100, random_state=0)
    beats_s = record.beat_times[::2]
    at_s = beats_s + 0.2 + drift_s * np.sin(2 * np.pi * beats_s / 90)
    row = sktwa.scan(with_bumps(record, at_s, np.full(len(at_s), 80), 0.03, [0.5, 1])).row
    assert row["verdict"] == verdict


@pytest.mark.parametrize("period_s", [40, 60, 90])
@pytest.mark.parametrize("drift_s", [0.08, 0.1, 0.12])
def test_the_steady_mean_of_a_thump_that_slides_far_is_not_alternans(drift_s, period_s):
    record = simulate_record(fs=250, heart_rate_bpm=100, random_state=1)
    beats_s = record.beat_times[::2]
    at_s = beats_s + 0.22 + drift_s * np.sin(2 * np.pi * beats_s / period_s)
    row = sktwa.scan(with_bumps(record, at_s, np.full(len(at_s), 70), 0.04, [0.5, 1])).row
    assert row["verdict"] == "indeterminate"
    assert "interference" in row["reason"]


@pytest.mark.parametrize("seed", range(3))
def test_a_biphasic_alternans_that_runs_on_under_the_next_p_wave_is_found(seed):
    record = simulate_record(fs=250, heart_rate_bpm=126, leads=1, random_state=seed)
    halves_uv = 22.0 * (-1) ** np.arange(len(record.beat_times))
    record = with_bumps(record, record.beat_times + 0.17, halves_uv, 0.035, [1])
    record = with_bumps(record, record.beat_times + 0.32, halves_uv, 0.03, [-0.6])
    row = sktwa.scan(record).row
    assert row["verdict"] == "positive"
    assert row["amplitude_uv"] == pytest.approx(44, rel=0.15)


def with_early_alternans(size_uv, peak_s, width_s, seed):
    """Return a noisy lead whose alternans begins within the QRS, as in acute ischaemia."""
    record = simulate_record(fs=250, heart_rate_bpm=60, leads=1, random_state=seed)
    noise_mv = np.random.default_rng(seed).normal(0, 0.01, record.signal.shape)
    halves_uv = size_uv / 2 * (-1) ** np.arange(len(record.beat_times))
    record = record.replace(signal=record.signal + noise_mv)
    return with_bumps(record, record.beat_times + peak_s, halves_uv, width_s, [1])


@pytest.mark.parametrize("seed", range(3))
def test_alternans_of_the_early_st_segment_is_not_interference(seed):
    row = sktwa.scan(with_early_alternans(30, 0.08, 0.05, seed)).row
    assert row["verdict"] == "positive"
    assert row["amplitude_uv"] == pytest.approx(30, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_pattern_that_reaches_into_the_qrs_is_not_regressed_into_a_negative(seed):
    assert sktwa.scan(with_early_alternans(100, 0.1, 0.06, seed)).row["verdict"] != "negative"


def test_a_confounder_is_neither_early_alternans_nor_said_to_be_of_no_size():
    stand_ins = [one for one in make_challenge().records if one.info.name in ("sim25", "sim27")]
    table = pd.DataFrame(sktwa.scan(one).row for one in stand_ins)
    assert table["verdict"].tolist() == ["indeterminate"] * 2
    assert (table["reason"].str.extract(r"by about ([\d.]+) µV")[0].astype(float) >= 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_alternans_that_moves_with_a_climbing_heart_rate_is_no_footfall(seed):
    row = scanned(heart_rate_bpm=(80, 140), amplitude_uv=100, random_state=seed).row
    assert row["verdict"] == "positive"


def with_alternans_by_bazett(rates_bpm, size_uv, width_s, seed, reverses=False):
    """Return a record whose alternans moves with the square root of RR, and has no lag."""
    record = simulate_record(fs=250, heart_rate_bpm=rates_bpm, rr_variability=0, random_state=seed)
    beats_s, rr_s = record.beat_times[1:], np.diff(record.beat_times)
    halves_uv = size_uv / 2 * (-1) ** np.arange(len(beats_s))
    halves_uv *= np.sign(beats_s - 55) if reverses else 1
    return with_bumps(record, beats_s + 0.28 * np.sqrt(rr_s), halves_uv, width_s, [0.5, 1])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rates_bpm", [(95, 125, 95), (80, 100) * 4])
def test_a_narrow_alternans_that_moves_with_the_rate_is_no_footfall(rates_bpm, seed):
    record = with_alternans_by_bazett(rates_bpm, 30, 0.02, seed)
    assert sktwa.scan(record).row["verdict"] == "positive"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("size_uv", [100, 300])
def test_large_alternans_on_a_steep_ramp_is_found_at_its_size(size_uv, seed):
    row = sktwa.scan(with_alternans_by_bazett((85, 130), size_uv, 0.05, seed)).row
    assert row["verdict"] == "positive"
    assert row["amplitude_uv"] == pytest.approx(size_uv, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("width_s", [0.05, 0.07])
@pytest.mark.parametrize("reverses", [False, True])
def test_alternans_on_a_ramp_is_not_hidden_by_its_change_of_shape(reverses, width_s, seed):
    record = with_alternans_by_bazett((85, 130), 100, width_s, seed, reverses)
    assert sktwa.scan(record).row["verdict"] != "negative"


@pytest.mark.parametrize("seed", range(5))
def test_a_slight_change_of_shape_does_not_stand_for_the_whole_alternans(seed):
    quiet = {"rr_variability": 0, "muscle_uv": 3, "wander_uv": 0, "breathing_depth": 0}
    ramp = {"duration_s": 180, "heart_rate_bpm": (85, 100), "random_state": seed}
    record = simulate_record(fs=250, leads=1, **ramp, **quiet)
    beats_s, rr_s = record.beat_times[1:], np.diff(record.beat_times)
    halves_uv = 50.0 * (-1) ** np.arange(len(beats_s))
    row = sktwa.scan(with_bumps(record, beats_s + 0.28 * np.sqrt(rr_s), halves_uv, 0.075, [1])).row
    assert row["verdict"] == "positive"
    assert row["amplitude_uv"] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_a_biphasic_alternans_is_not_sized_by_how_it_moves_with_the_rate(seed):
    swings = {"duration_s": 180, "heart_rate_bpm": (72, 82) * 3, "rr_variability": 0}
    record = simulate_record(fs=250, muscle_uv=3, random_state=seed, **swings)
    beats_s, rr_s = record.beat_times[1:], np.diff(record.beat_times)
    halves_uv = 80.0 * (-1) ** np.arange(len(beats_s))
    for peak_s, weights in ((0.17, [1, 0.6]), (0.29, [-1, -0.6])):
        record = with_bumps(record, beats_s + peak_s * np.sqrt(rr_s), halves_uv, 0.04, weights)
    assert sktwa.scan(record).row["amplitude_uv"] == pytest.approx(160, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_alternans_that_fades_after_ectopic_beats_is_found(seed):
    fading = {"amplitude_uv": 100, "after_ectopy_beats": 15, "ectopic_fraction": 0.025}
    row = scanned(muscle_uv=20, random_state=seed, **fading).row
    assert row["verdict"] == "positive"
    # The first beat after the ectopic one is flagged, and the second has 82 µV.
    assert row["peak_amplitude_uv"] == pytest.approx(82, rel=0.35)


@pytest.mark.parametrize("seed", range(3))
def test_a_t_wave_that_changes_once_after_each_ectopic_beat_is_not_alternans(seed):
    record = simulate_record(fs=250, ectopic_fraction=0.06, random_state=seed)
    (beats,) = sktwa.BeatSegmenter().transform([record])
    at_s = beats.times[2:][beats.rhythm.flags[:-2] == sktwa.BeatFlag.ECTOPIC] + 0.25
    changed = with_bumps(record, at_s, np.full(len(at_s), 60), 0.05, [0.5, 1])
    assert sktwa.scan(changed).row["verdict"] != "positive"


def test_a_negative_in_words_gives_the_sustained_bound_first():
    result = scanned()
    sustained, brief = (f"{result.row[one]:.1f} µV" for one in ("sustained_high_uv", "ci_high_uv"))
    for words in (repr(result), result._repr_html_()):
        assert words.index(sustained) < words.index(brief)


def test_a_negative_says_which_durations_its_bounds_cover():
    row = scanned().row
    assert (row["verdict"], row["bound_beats"]) == ("negative", 24)
    assert row["amplitude_uv"] < row["sustained_high_uv"] < row["ci_high_uv"] < 15


def test_a_mouse_is_measured_in_true_time():
    mouse = {"species": "mouse", "fs": 2000, "duration_s": 20, "heart_rate_bpm": 600}
    row = scanned(
        sktwa.BeatSegmenter("st-t", wave_fs=125, species="mouse"), amplitude_uv=50, **mouse
    ).row
    assert (row["amplitude_uv"], row["heart_rate_bpm"]) == pytest.approx((50, 600), rel=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_large_steady_alternans_without_noise_has_no_higher_peak(seed):
    clean = {"muscle_uv": 0, "sensor_uv": 0.5, "wander_uv": 0}
    row = scanned(leads=2, amplitude_uv=500, random_state=seed, **clean).row
    assert [row["amplitude_uv"], row["peak_amplitude_uv"]] == pytest.approx([500, 500], rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_one_large_swell_is_not_regressed_out_of_another(seed):
    # So large an alternans moves the marks and the QRS, which then follow it in every swell.
    swells = {"amplitude_uv": 900, "course": np.sin(np.pi * np.arange(300) / 70) ** 2}
    clean = {"muscle_uv": 1, "sensor_uv": 0.5, "rr_variability": 0}
    row = scanned(leads=1, heart_rate_bpm=130, random_state=seed, **swells, **clean).row
    assert row["peak_amplitude_uv"] == pytest.approx(900, rel=0.08)


@pytest.mark.parametrize(("burst_uv", "verdict"), [(0, "negative"), (200, "indeterminate")])
def test_a_large_burst_that_misses_alpha_is_not_negative(burst_uv, verdict, monkeypatch):
    # Even where its pattern is not sure, as in a noisy record.
    monkeypatch.setattr(TestedWindow, "has_pattern", False)
    record = simulate_record(fs=250, random_state=0)
    record = add_alternans(record, burst_uv, start_s=40, course=np.ones(24))
    assert sktwa.scan(record, alpha=1e-200).row["verdict"] == verdict
