"""Small containers with known content."""

import dataclasses

import numpy as np

from sktwa import Beats, BeatSeries, Episode


def make_beats(waves, *, rr_s=0.8, fs=250, **options):
    return Beats.from_array(waves, rr_s * (np.arange(len(waves)) + 0.5), fs, **options)


def with_info(container, **changes):
    return dataclasses.replace(container, info=dataclasses.replace(container.info, **changes))


def make_series(values, *, rr_s=0.8, good=None, name="record"):
    """Wrap values of shape (beat,) or (beat, lead, component); NaN marks an unusable lead."""
    values = np.asarray(values, dtype=float)
    values = values[:, None, None] if values.ndim == 1 else values
    beats = make_beats(values, rr_s=rr_s, good=good, name=name)
    components = tuple(f"kl{i}" for i in range(values.shape[2]))
    series = BeatSeries(np.nan_to_num(values), components, beats.rhythm, beats.info)
    return with_info(series, duration_s=rr_s * len(values))


def abab(n_beats):
    return (-1.0) ** np.arange(n_beats)


def alternating_beats(seed, spans_s=(), *, duration_s=1050, step_uv=30, name="record"):
    """Return two leads of noisy T waves, one a second, that alternate within the spans."""
    rng = np.random.default_rng(seed)
    times = np.arange(duration_s) + 0.5
    within = np.zeros(duration_s)
    for start_s, end_s in spans_s:
        within[(times > start_s) & (times < end_s)] = 1
    shape = np.sin(np.linspace(0, np.pi, 60)) ** 2
    late = np.exp(-(((np.arange(60) - 40) / 8) ** 2))
    waves = 300 * np.outer([1, -0.6], shape) + rng.normal(0, 10, (duration_s, 2, 60))
    waves += (step_uv / 2 * within * abab(duration_s))[:, None, None] * late
    episodes = tuple(Episode(*span) for span in spans_s)
    beats = make_beats(waves, rr_s=1, name=name)
    return with_info(beats, episodes=episodes, duration_s=float(duration_s))
