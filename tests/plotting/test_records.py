import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sktwa import BeatFlag, Beats, BeatSegmenter, Record, analyze, scan, scan_holter
from sktwa.containers import Doubt
from sktwa.datasets import simulate_record
from sktwa.plotting import ABABDisplay, AlternansDisplay, CourseDisplay, ECGDisplay, SpectrumDisplay
from tests.tolerance import assert_same

CLEAN = {"rr_variability": 0, "breathing_depth": 0, "wander_uv": 0, "muscle_uv": 1, "sensor_uv": 1}


def simulate(**settings):
    return simulate_record(**CLEAN | {"fs": 250, "random_state": 0} | settings)


def spans(collection):
    return [
        (path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in collection.get_paths()
    ]


def test_the_strip_shows_the_samples_and_beats_of_its_stretch():
    record = simulate(duration_s=300)
    display = ECGDisplay.from_record(record, start_s=200, leads="V5")
    times_s, drawn_mv = display.lines_[0].get_data()
    assert times_s == pytest.approx(200 + np.arange(2500) / 250)
    assert drawn_mv - display.offsets_mv_[0] == pytest.approx(record.read(200, 210)[:, 1])
    true_s = record.beat_times[(record.beat_times >= 200) & (record.beat_times < 210)]
    assert display.marks_[BeatFlag.GOOD].get_xdata() == pytest.approx(true_s, abs=0.02)


def mm_per_unit(display):
    """Return the mm of the saved figure that one second and one mV take."""
    display.figure_.draw_without_rendering()
    origin, corner = display.ax_.transData.transform([(0, 0), (1, 1)])
    return tuple((corner - origin) / display.figure_.dpi * 25.4)


@pytest.mark.parametrize(
    ("gain", "end_s", "paper"),
    [(1, 1, (25, 10)), (1, None, (25, 10)), (1, 40, (6.25, 10)), (10, 5, (25, 5))],
)
def test_the_paper_has_the_speed_and_gain_that_it_states(gain, end_s, paper):
    ramp_mv = gain * np.linspace(-1.5, 1.5, 250)
    display = ECGDisplay.from_record(Record(np.tile(ramp_mv, 40), fs=250), end_s=end_s)
    assert mm_per_unit(display) == pytest.approx(paper)
    assert display.scale_.get_text() == f"{paper[0]} mm/s, {paper[1]} mm/mV"


def test_in_the_users_axes_the_squares_stay_square_and_no_speed_is_claimed():
    display = ECGDisplay.from_record(simulate(), ax=plt.subplots()[1])
    mm_per_s, mm_per_mv = mm_per_unit(display)
    assert 0.2 * mm_per_s == pytest.approx(0.5 * mm_per_mv)
    assert display.scale_.get_text().startswith("0.2 s × 0.5 mV")


def test_a_rats_paper_runs_faster():
    rat = simulate_record(species="rat", duration_s=10, random_state=0)
    display = ECGDisplay.from_record(rat, segmenter=BeatSegmenter("st-t", species="rat"))
    assert mm_per_unit(display) == pytest.approx((100, 10))
    assert len(display.beat_times_s) == pytest.approx(np.sum(rat.beat_times < 2.5), abs=1)


@pytest.mark.parametrize("skip_s", [0, 0.8])
@pytest.mark.parametrize("peak", ["scan", "episode", "holter"])
def test_a_findings_strip_lies_in_the_episode_and_its_a_beats_are_the_taller(peak, skip_s):
    record = simulate(duration_s=240, leads=1, amplitude_uv=100, alternans_s=(120, 200))
    result = scan_holter(record, start_s=skip_s)
    if peak == "holter":
        display = ECGDisplay.from_holter(result, record)
    else:
        display = ECGDisplay.from_scan(result.scan, record, episode={"episode": 0}.get(peak))
    assert 120 < display.times_s[0] < display.times_s[-1] < 202
    assert "".join(label.get_text() for label in display.labels_) in "AB" * 6
    t_waves = {"A": [], "B": []}
    for label in display.labels_:
        qrs_s = label.get_position()[0]
        t_waves[label.get_text()].append(record.read(qrs_s + 0.1, qrs_s + 0.45)[:, 0])
    a_mv, b_mv = (np.mean([wave[:85] for wave in waves], axis=0) for waves in t_waves.values())
    assert (a_mv - b_mv).max() == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize("episode", [None, 0])
@pytest.mark.parametrize("first_s", [0, 7, 14])
def test_a_findings_strip_avoids_noise(episode, first_s):
    record = simulate(duration_s=120, leads=1, amplitude_uv=100)
    time_s = np.arange(len(record.signal)) / record.fs
    is_noisy = (time_s - first_s) % 21 < 10
    noise_mv = is_noisy * np.random.default_rng(0).normal(0, 0.012, len(time_s))
    noisy = Record(record.signal + noise_mv[:, np.newaxis], record.fs)
    display = ECGDisplay.from_scan(scan(noisy), noisy, episode=episode)
    assert np.interp(display.times_s, time_s, is_noisy).mean() < 0.1


def test_the_series_has_a_above_b_by_the_amplitude_across_a_reversal_and_omits_bad_beats():
    record = simulate(amplitude_uv=40, phase_reversals_s=(60,), ectopic_fraction=0.02)
    result = scan(record)
    display = ABABDisplay.from_scan(result)
    a_uv, b_uv = display.a_marks_.get_ydata(), display.b_marks_.get_ydata()
    assert np.median(a_uv) - np.median(b_uv) == pytest.approx(40, abs=3)
    flagged_s = result.beats.times[~result.beats.good]
    assert len(flagged_s) > 0
    assert display.left_out_.get_xdata() == pytest.approx(flagged_s)


def test_an_episode_beside_the_one_that_gives_the_amplitude_is_shaded_and_not_denied():
    true_s = [(20, 60), (120, 170)]
    result = scan(simulate(duration_s=190, amplitude_uv=50, alternans_s=true_s))
    display = ABABDisplay.from_scan(result)
    assert np.ravel(spans(display.episodes_)) == pytest.approx(np.ravel(true_s), abs=3)
    labels = [text.get_text() for text in display.legend_.get_texts()]
    assert labels == ["A beats", "B beats", "Not in the estimate", "Episode"]
    assert SpectrumDisplay.from_scan(result).note.startswith("The estimate uses")


def test_no_legend_of_a_negative_record_speaks_of_alternans():
    result = scan(simulate())
    for kind in (ABABDisplay, AlternansDisplay, SpectrumDisplay):
        labels = [text.get_text() for text in kind.from_scan(result).legend_.get_texts()]
        assert not any("alternans" in label.lower() for label in labels)


def test_a_pattern_that_is_not_trusted_is_drawn_in_its_largest_lead_and_called_indeterminate():
    record = simulate(amplitude_uv=40, weights=(0.3, 1))
    result = scan(record)
    result.row[["verdict", "lead", "p_value"]] = "indeterminate", "", np.nan
    assert ABABDisplay.from_scan(result).name.count("lead V5") == 1
    assert AlternansDisplay.from_scan(result).name.endswith("indeterminate")
    assert ECGDisplay.from_scan(result, record).labels_


def test_from_scan_names_what_it_takes():
    with pytest.raises(TypeError, match=r"sktwa\.scan\(record\)"):
        ABABDisplay.from_scan(simulate())


@pytest.mark.parametrize("kind", [AlternansDisplay, SpectrumDisplay, CourseDisplay])
def test_the_segmenter_reaches_the_scan(kind):
    refusing_all = BeatSegmenter("st-t", max_noise=1e-6)
    assert kind.from_record(simulate(), segmenter=refusing_all).reason


@pytest.mark.parametrize(
    ("limits_s", "first", "last"),
    [
        ((0, 120), "0:00:00", "0:02:00"),
        ((0, 86400), "0:00:00", "24:00:00"),
        ((3599.5, 3600.5), "0:59:59.50", "1:00:00.50"),
    ],
)
def test_every_time_axis_reads_as_a_clock_however_far_it_is_zoomed(limits_s, first, last):
    ax = ABABDisplay(times_s=[0, 1], values_uv=[1, -1], signs=[1, -1]).plot().ax_
    ax.set_xlim(limits_s)
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert (labels[0], labels[-1]) == (first, last)


def test_windows_and_baseline_lie_where_they_are():
    record = simulate()
    drift_mv = 0.3 + 0.02 * np.arange(record.n_samples)[:, np.newaxis] / 250
    record = record.replace(signal=record.signal + drift_mv)
    beats = BeatSegmenter((0.1, 0.4)).transform([record])
    display = ECGDisplay.from_record(record, beats=beats, start_s=50, leads="II")
    for start_s, end_s in spans(display.windows_):
        qrs_s = record.beat_times[record.beat_times < start_s][-1]
        assert (start_s - qrs_s, end_s - qrs_s) == pytest.approx((0.1, 0.4), abs=0.02)
    assert len(spans(display.windows_)) >= 12
    times_s, baseline_mv = display.baselines_[0].get_data()
    assert baseline_mv == pytest.approx(0.3 + 0.02 * times_s, abs=0.02)


def test_an_ectopic_beat_has_its_own_marker_and_no_window():
    record = simulate(ectopic_fraction=0.05)
    early_s = record.beat_times[1:][np.diff(record.beat_times) < 0.7]
    early_s = early_s[early_s > 10][0]
    display = ECGDisplay.from_record(record, start_s=early_s - 5)
    marks = display.marks_
    assert np.abs(marks[BeatFlag.ECTOPIC].get_xdata() - early_s).min() < 0.05
    assert len({mark.get_marker() for mark in marks.values()}) == len(marks)
    assert not any(early_s < start_s < early_s + 0.3 for start_s, _ in spans(display.windows_))


def test_the_beats_of_another_record_or_of_a_crop_are_refused():
    record = simulate(name="ours")
    for other in (record.crop(30), simulate(name="theirs")):
        with pytest.raises(ValueError, match="Pass the record that was segmented"):
            ECGDisplay.from_record(record, beats=BeatSegmenter().transform([other]))


def test_a_strip_beyond_the_record_is_refused():
    with pytest.raises(ValueError, match="ends at 120 s"):
        ECGDisplay.from_record(simulate(), start_s=500)


@pytest.mark.parametrize("skip_s", [0, 0.8])
@pytest.mark.parametrize("reversals_s", [(), (60,)])
def test_the_difference_is_the_true_alternans_in_either_phase(reversals_s, skip_s):
    record = simulate(amplitude_uv=40, weights=(1, -0.5), phase_reversals_s=reversals_s)
    display = AlternansDisplay.from_record(record, start_s=skip_s)
    for lines in (display.difference_lines_, display.estimate_lines_):
        first, second = (line.get_ydata() for line in lines)
        assert (np.nanmax(first), np.nanmin(second)) == pytest.approx((40, -20), abs=2)
    a_uv, b_uv = display.a_lines_[0].get_ydata(), display.b_lines_[0].get_ydata()
    assert np.max(a_uv - b_uv) == pytest.approx(40, abs=2)
    assert display.a_lines_[0].get_linestyle() != display.b_lines_[0].get_linestyle()


def test_the_estimate_peaks_at_the_amplitude_that_analyze_reports():
    record = simulate_record(amplitude_uv=10, random_state=1)
    peak_uv = np.nanmax(AlternansDisplay.from_record(record).estimate_uv)
    assert_same(peak_uv, analyze(record)["amplitude_uv"].item())


def test_means_leave_flagged_beats_out_and_the_error_is_that_of_white_noise():
    waves = 100 + 5 * (-1.0) ** np.arange(400)[:, np.newaxis]
    waves = waves + np.random.default_rng(0).normal(0, 10, (400, 200))
    waves[7] = 1e6
    beats = Beats.from_array(waves, 0.8 * np.arange(400), fs=500, good=np.arange(400) != 7)
    display = AlternansDisplay.from_beats(beats)
    times_ms, difference_uv = display.difference_lines_[0].get_data()
    assert times_ms == pytest.approx(85 + 2 * np.arange(200))
    assert difference_uv.mean() == pytest.approx(10, abs=0.3)
    assert display.error_uv.mean() == pytest.approx(2 * 10 / np.sqrt(400), rel=0.05)


def test_beats_after_a_gap_of_unknown_parity_do_not_cancel():
    heights = (-1.0) ** np.r_[np.arange(120), 1 + np.arange(80)]
    beats = Beats.from_array(np.outer(heights, np.ones(10)), np.arange(200.0), fs=250)
    rhythm = dataclasses.replace(beats.rhythm, runs=(np.arange(200) >= 120).astype(int))
    display = AlternansDisplay.from_beats(dataclasses.replace(beats, rhythm=rhythm))
    assert display.difference_lines_[0].get_ydata() == pytest.approx(2)


@pytest.mark.parametrize("n_leads", [1, 7, 15])
def test_every_lead_has_its_panels_on_one_scale(n_leads):
    heights = np.outer((-1.0) ** np.arange(100), np.arange(n_leads))
    beats = Beats.from_array(heights[..., np.newaxis] * np.ones(10), np.arange(100.0), fs=250)
    display = AlternansDisplay.from_beats(beats)
    lines = display.difference_lines_
    assert [line.get_ydata()[0] for line in lines] == pytest.approx(2 * np.arange(n_leads))
    assert len({line.axes for line in lines}) == n_leads
    assert len({line.axes.get_ylim() for line in lines}) == 1


@pytest.mark.parametrize("n_leads", [2, 7, 12])
def test_leads_that_share_axes_each_lie_over_their_own_name_and_times(n_leads):
    # Each lead has a peak of its own height, 200 ms after the QRS. The second lead is unusable.
    times_s, leads = np.linspace(0, 0.4, 101), [f"L{lead}" for lead in range(n_leads)]
    a_uv = np.outer(1.0 + np.arange(n_leads), np.exp(-(((times_s - 0.2) / 0.05) ** 2)))
    a_uv[1] = np.nan
    display = AlternansDisplay(times_s=times_s, a_uv=a_uv, b_uv=0 * a_uv, leads=leads, compact=True)
    display.plot(Figure())
    assert len(display.axes_) == (2 if n_leads == 2 else 4)
    found = {}
    for above, line in zip(display.axes_, display.difference_lines_, strict=False):
        ticks = line.axes.xaxis.get_majorticklocs()
        labels = np.array(line.axes.xaxis.get_major_formatter().format_ticks(ticks))
        for name, peak in zip(above.texts, ticks[labels == "200"], strict=False):
            assert name.xy[0] * above.get_xlim()[1] == pytest.approx(peak - 200)
            x, y = line.get_data()
            found[name.get_text()] = y[np.nanargmin(np.abs(x - peak))]
    assert np.isnan(found.pop("L1 (unusable)"))
    assert found == pytest.approx({f"L{lead}": lead + 1 for lead in range(n_leads) if lead != 1})


def test_the_time_labels_of_twelve_leads_do_not_touch():
    display = AlternansDisplay.from_record(simulate(duration_s=50, leads=12, heart_rate_bpm=92))
    display.figure_.get_layout_engine().execute(display.figure_)
    ax = display.axes_[-1]
    low, high = ax.get_xlim()
    labels = [one for one in ax.get_xticklabels() if low <= one.get_position()[0] <= high]
    edges = np.ravel([label.get_window_extent().intervalx for label in labels])
    assert np.diff(edges).min() > 5


def test_a_dead_lead_is_named_and_left_blank():
    record = simulate(amplitude_uv=40)
    display = AlternansDisplay.from_record(record.replace(signal=record.signal * [np.nan, 1]))
    assert np.isnan(display.a_lines_[0].get_ydata()).all()
    assert display.ax_.texts[0].get_text() == "II (unusable)"
    assert SpectrumDisplay.from_record(
        record.replace(signal=record.signal * [0, 1]), lead="II"
    ).reason


def test_the_spectrum_at_one_half_is_the_square_of_half_the_difference():
    record = simulate(amplitude_uv=40, weights=(0.2, 1))
    difference_uv = AlternansDisplay.from_record(record).difference_lines_[1].get_ydata()
    display = SpectrumDisplay.from_record(record)
    frequencies, power = display.lines_[0].get_data()
    assert display.name.endswith("lead V5, 0:00:00 to 0:02:00")
    assert frequencies[power.argmax()] == 0.5
    assert power[-1] == pytest.approx(np.mean((difference_uv / 2) ** 2), rel=0.05)
    assert display.valt_uv == pytest.approx(np.sqrt(np.mean(difference_uv**2)) / 2, rel=0.03)
    assert (
        display.ax_.texts[0].get_text() == f"K = {display.k:.1f}, Valt = {display.valt_uv:.1f} µV"
    )


def test_flagged_beats_do_not_lower_the_peak_of_the_spectrum():
    (beats,) = BeatSegmenter("st-t").transform([simulate(amplitude_uv=40, leads=1)])
    whole, gapped = (
        SpectrumDisplay.from_record(one) for one in (beats, beats.exclude(np.r_[40:80]))
    )
    assert gapped.power[0, -1] == pytest.approx(whole.power[0, -1], rel=0.05)


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"amplitude_uv": 40, "phase_reversals_s": (60,)}, "A reversal of phase"),
        ({"amplitude_uv": 40, "alternans_s": (0, 40)}, "the peak may be low"),
        ({"amplitude_uv": 40}, None),
        ({}, None),
    ],
)
def test_a_spectrum_says_what_weakens_its_peak(settings, note):
    display = SpectrumDisplay.from_record(simulate(**settings))
    (text,) = display.ax_.texts
    assert note in text.get_text() if note else display.note is None
    assert text.get_window_extent().y0 >= display.ax_.get_window_extent().y1


@pytest.mark.parametrize("seed", range(4))
def test_pictures_give_the_lead_and_p_value_of_the_scan_though_a_noisy_lead_peaks_higher(seed):
    record = simulate(amplitude_uv=4 * (seed % 2), weights=(1, 1), random_state=seed)
    noise_mv = np.random.default_rng(seed).normal(0, 0.03, record.signal.shape) * [1, 0.1]
    record = record.replace(signal=record.signal + noise_mv)
    result = scan(record)
    row = result.row
    assert f"lead {row.lead}," in SpectrumDisplay.from_scan(result).name
    expected = "p < 0.0001" if row.p_value < 1e-4 else f"p = {row.p_value:.2g}"
    assert AlternansDisplay.from_scan(result).name.endswith(expected)


def test_the_interval_of_a_lone_window_spans_it():
    course = pd.DataFrame({"record": "a", "start_s": [0, 100, 200], "end_s": [100, 200, 300]})
    measured = {"amplitude_uv": 20, "ci_low_uv": 15, "ci_high_uv": 25}
    course = course.assign(
        heart_rate_bpm=70, **{k: [np.nan, v, np.nan] for k, v in measured.items()}
    )
    (path,) = CourseDisplay(course=course).plot().interval_.get_paths()
    assert path.get_extents().extents == pytest.approx([100, 15, 200, 25])


def test_the_course_has_the_true_episode_rate_and_gap():
    record = simulate(duration_s=2400, leads=1, amplitude_uv=30, alternans_s=(500, 1000))
    signal = record.signal.copy()
    signal[1400 * 250 : 2000 * 250] += np.random.default_rng(0).normal(0, 1, (600 * 250, 1))
    display = CourseDisplay.from_record(record.replace(signal=signal), start_s=100)
    times_s, amplitude_uv = display.line_.get_data()
    assert np.interp([220, 750], times_s, amplitude_uv) == pytest.approx([0, 30], abs=2)
    assert display.heart_rate_line_.get_ydata()[:5] == pytest.approx(75, abs=0.5)
    assert spans(display.episodes_)[0] == pytest.approx((500, 1000), abs=15)
    assert any(start_s < 1700 < end_s for start_s, end_s in spans(display.unmeasured_))
    assert display.axes_[1].xaxis.get_major_formatter()(5400) == "1:30:00"


def test_stretches_without_beats_are_not_drawn_as_free_of_alternans():
    record = simulate(duration_s=3000, leads=1)
    signal = record.signal.copy()
    signal[: 300 * 250] = signal[1200 * 250 : 2100 * 250] = 0
    display = CourseDisplay.from_record(record.replace(signal=signal))
    start, middle = spans(display.unmeasured_)
    assert start == pytest.approx((0, 300), abs=5)
    assert middle == pytest.approx((1200, 2100), abs=5)
    times_s, amplitude_uv = display.line_.get_data()
    assert np.isnan(amplitude_uv[(times_s > 1200) & (times_s < 2100)]).all()
    assert np.isnan(np.interp(1650, *display.st_line_.get_data()))


@pytest.mark.parametrize(("amplitude_uv", "lead"), [(100, "V2"), (0, "V5")])
def test_the_st_level_is_that_of_the_lead_that_alternates_or_moves_most(amplitude_uv, lead):
    options = {"leads": ["V2", "V5"], "duration_s": 400, "ischaemia_s": (100, 400)}
    result = scan(simulate(amplitude_uv=amplitude_uv, ischaemia_uv=-200, **options))
    at_rest_uv, at_peak_uv = np.interp([50, 250], result.st_times_s, result.st_level_uv[:, 1])
    assert at_peak_uv - at_rest_uv == pytest.approx(-200, abs=10)
    display = CourseDisplay.from_scan(result)
    assert display.legend_.get_texts()[-1].get_text() == f"ST level in {lead}"
    assert_same(display.st_line_.get_ydata(), result.st_level_uv[:, options["leads"].index(lead)])
    assert CourseDisplay.from_scan(result, ax=Figure().subplots(2)).st_line_ is None


def test_a_course_of_two_records_is_refused():
    with pytest.raises(ValueError, match="one record"):
        CourseDisplay(course=pd.DataFrame({"record": ["a", "b"]}))


@pytest.mark.parametrize("kind", [AlternansDisplay, SpectrumDisplay, CourseDisplay])
def test_an_unmeasurable_record_shows_the_reason_of_analyze(kind):
    record = simulate(duration_s=20)
    shown = kind.from_record(record).reason_.get_text().replace("\n", " ")
    assert analyze(record)["reason"].item() in shown


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_strip_without_beats_is_drawn_with_the_reason(value):
    display = ECGDisplay.from_record(Record(np.full((2500, 2), value), fs=250))
    assert "cannot be measured" in display.ax_.get_title("left")
    assert not display.marks_


@pytest.mark.parametrize("display", [ECGDisplay, AlternansDisplay, SpectrumDisplay, CourseDisplay])
@pytest.mark.parametrize("own_figure", [True, False])
def test_the_title_says_when_voltages_are_nominal(display, own_figure):
    record = simulate(duration_s=80).replace(doubts=[Doubt("Its gain is 0.", "nominal")])
    drawn = display.from_record(record, ax=Figure() if own_figure else Figure().add_subplot())
    assert drawn.ax_.get_title("left").endswith("(voltages not calibrated)")
