"""Measure the beats of a chunk."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Mask
from .._annotations import Annotations
from .._conditioning.chunk import Chunk
from .._cutting.landmarks import Landmarks, find_landmarks
from .._qrs.series import Series
from .._sampling import sample_qrs
from .._settings import Settings
from .fusion import find_fusion
from .morphology import Shapes, find_aberrant, shape_change
from .noise import find_low_snr, st_t_noise

_ON_TIME_PREMATURITY = 0.03  # tuning: only such beats make the templates
_COUPLET_GAIN = 2.0  # tuning: so that in true noise the third beat is seldom the likest
_NOISY_LEAD_SHARE = 0.5  # tuning: of the beats; a lead that loses so many more gives no landmarks


@dataclass(frozen=True, eq=False)
class Measurements:
    """What the signal says about each beat. Arrays over leads have the lead first."""

    qrs: Floats
    shapes: Shapes
    noise_uv: Floats
    low_snr: Mask
    premature: Mask
    aberrant: Mask
    identified: Mask  # aberrant, and known by its focus or its label
    normal: Mask  # seen, on time and of the usual shape
    landmarks: Landmarks


def measure_beats(
    chunk: Chunk, series: Series, annotations: Annotations, settings: Settings
) -> Measurements:
    """Measure the timing, the shape and the noise of each beat, and the average beat."""
    intervals, lost, is_ecg = series.intervals, series.lost, series.is_ecg
    times_s = intervals.times_s
    premature = intervals.find_premature(settings.max_prematurity)

    qrs = sample_qrs(chunk.signal, chunk.fs, times_s)
    labelled_abnormal = annotations.find_abnormal(times_s)
    trusted = is_ecg & ~labelled_abnormal & ~annotations.find_excluded(times_s, times_s)
    on_time = (intervals.prematurity < _ON_TIME_PREMATURITY) & trusted & ~lost
    shapes = Shapes.of(qrs, times_s + chunk.start_s, on_time)

    noise_uv = st_t_noise(chunk, intervals)
    if find_low_snr(noise_uv, shapes.template_size, settings.max_noise).all(axis=0).mean() > 0.5:
        # It may be no noise, but three shapes that take turns, as in a sinus beat and a couplet.
        noise_uv = np.minimum(noise_uv, _COUPLET_GAIN * st_t_noise(chunk, intervals, lags=(3,)))

    change = shape_change(chunk, times_s, shapes, noise_uv)
    max_change = settings.max_shape_change
    aberrant = find_aberrant(change, intervals.prematurity, max_change)
    seem_normal = is_ecg & ~lost & ~aberrant
    fusion = find_fusion(chunk, times_s, shapes, change, noise_uv, seem_normal, max_change)
    if fusion.any():
        # They came on time, and so have drawn the templates towards themselves.
        shapes = Shapes.of(qrs, times_s + chunk.start_s, on_time & ~fusion)
        change = shape_change(chunk, times_s, shapes, noise_uv)
        fusion |= find_fusion(chunk, times_s, shapes, change, noise_uv, seem_normal, max_change)
    identified = fusion | labelled_abnormal
    aberrant |= identified
    normal = ~(premature | aberrant | lost)

    low_snr = find_low_snr(noise_uv, shapes.template_size, settings.max_noise) | ~is_ecg
    n_low_snr = np.count_nonzero(low_snr, axis=1)
    clean_leads = n_low_snr <= n_low_snr.min() + _NOISY_LEAD_SHARE * is_ecg.sum()
    landmarks = find_landmarks(chunk, intervals, normal & trusted, clean_leads)
    return Measurements(
        qrs, shapes, noise_uv, low_snr, premature, aberrant, identified, normal, landmarks
    )
