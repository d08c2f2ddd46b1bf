"""The QRS detector: band-pass the leads, pick the peaks of their envelope, and align the marks."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import find_peaks

from .._core.arrays import TINY, energy, median, nearest, running_quantile, spread, windows
from .._typing import Floats, Ints, Mask
from ._rr import usual_rr
from ._sampling import Lowpass, around, beat_rows, unit_rows

# --- The QRS band, and one envelope over all leads ------------------------------------------------

USUAL_HZ = 14.0  # tuning: the centre of the band, unless a fallback chooses another
_BAND_FS = 125.0  # Hz; five times the highest band's centre
_WAVELET_SIGMA_S, _WAVELET_SIGMA_CYCLES = 0.024, 0.33  # tuning: the longer of the two holds
_SMOOTHING_S = 0.056  # physiology: applied twice, this spans a QRS
_HALF_WAVE_S = 0.1  # physiology: half of the widest QRS
_BLOCK_S = 2.0  # physiology: holds a beat even at 30 bpm
_MEDIAN_BLOCKS = 7  # tuning: the usual QRS of a block is the median over this many
_OUTPUTS = 8  # of the filter in one product: BLAS works on eight columns at a time
_NOISE_STEP = 5  # every fifth sample is enough to find the noise between beats

# Which blocks hold beats, and how much each lead counts in them. All from tuning.
_MAX_POWER_UV2 = 5000.0**2  # physiology: what gives more must not make a heart seem faint
_LEAKAGE = 2e-3  # of a slow wave's swing, that passes the filter
_ROUNDING_POWER = 1e-5  # of the power of the loudest blocks
_FAINT_LEAD_POWER = 1e-6  # of the power of the strongest lead
_LEAST_NOISE_POWER = 0.003  # of a lead's QRS power, so that no lead gets all the weight
_DROPOUT_POWER = 1e-3  # of a lead's usual QRS power
_ARTEFACT_POWER = 4.0  # likewise
_MAX_PEAK_RATIO = 100.0  # the envelope is limited to this many usual QRS complexes

CALM_FLOOR = 0.15  # tuning: the envelope between beats, as a share of a QRS, in a clean signal
_MOSTLY_CLEAR = 0.8  # tuning: with this share of calm blocks, noise cannot sway a median


@dataclass(frozen=True, eq=False)
class QrsBand:
    """The filtered leads, at about 125 Hz.

    Attributes
    ----------
    signal : array of shape (lead, sample)
    fs : float
    weights : array of shape (lead, block)
        The weight of each lead's squared signal in each block of time.
    envelope : array of shape (sample,)
        About 1 at a usual QRS. The scale is a running median, which no artefact can blind.
    floor : array of shape (block,)
        The envelope between beats.
    clear : bool array of shape (block,)
        False in heavy noise, if there is so much of it that its false marks could sway a median.
    """

    signal: Floats
    fs: float
    weights: Floats
    envelope: Floats
    floor: Floats
    clear: Mask

    def weights_at(self, times_s: Floats) -> Floats:
        """Return the weights at some times, as (lead, time)."""
        return self.weights.take(self._blocks(times_s), axis=1, mode="clip")

    def floor_at(self, times_s: Floats) -> Floats:
        """Return the noise floor of the envelope at some times."""
        return self.floor.take(self._blocks(times_s), mode="clip")

    def is_clear(self, times_s: Floats) -> Mask:
        """Tell the times that are free of heavy noise, whose marks may go into a template."""
        return self.clear.take(self._blocks(times_s), mode="clip")

    def height_at(self, times_s: Floats) -> Floats:
        """Return the envelope at some times."""
        return self.envelope.take(np.rint(times_s * self.fs).astype(np.intp), mode="clip")

    def mean_frequency_hz(self, times_s: Floats) -> Floats:
        """Return the mean frequency of the waves at some times: the wider a wave, the lower."""
        half = round(_HALF_WAVE_S * self.fs)
        waves = around(self.signal, self.fs, times_s, half, half)
        weights = self.weights_at(times_s)
        power = (weights * energy(waves)).sum(axis=0)
        slope_power = (weights * energy(np.diff(waves))).sum(axis=0)
        # The differences of a sine of frequency f have 4 sin²(π f / fs) times its power.
        sine = np.sqrt(np.minimum(slope_power / (4 * power + TINY), 1))
        return self.fs / np.pi * np.arcsin(sine)

    def _blocks(self, times_s: Floats) -> Ints:
        return (times_s * (self.fs * len(self.floor) / len(self.envelope))).astype(np.intp)


def qrs_band(signal: Floats, fs: float, centre_hz: float) -> QrsBand:
    """Filter (lead, sample) µV to the band of the QRS, and join the leads' energies."""
    step = max(round(fs / _BAND_FS), 1)
    band_fs = fs / step
    block_size = round(_BLOCK_S * band_fs)
    n_blocks = -(-signal.shape[1] // (step * block_size))
    matrix = _band_matrix(fs, step, centre_hz)
    band = _apply_band_matrix(signal, matrix, step, n_blocks * block_size)

    power = np.square(band).reshape(len(band), n_blocks, block_size)
    peak_power = power.max(axis=2)
    noise_power = median(power[..., ::_NOISE_STEP])
    alive = _may_hold_beats(signal, step * block_size, peak_power)
    weights = _weigh_leads(peak_power, noise_power, alive)

    joint_power = np.einsum("lbt,lb->bt", power, weights).ravel()
    box = np.ones(2 * int(_SMOOTHING_S * band_fs / 2) + 1, np.float32)
    smoothed = np.convolve(np.convolve(joint_power, box, "same"), box, "same")
    envelope = np.sqrt(smoothed, out=smoothed).reshape(n_blocks, block_size)
    top = envelope.max(axis=1)
    usual_top = running_quantile(top, _MEDIAN_BLOCKS)
    envelope /= np.maximum(usual_top, 1 / _MAX_PEAK_RATIO * top + TINY)[:, np.newaxis]

    # A third of the samples lie below the floor, and a tenth of the blocks below the best floor.
    floor = np.sort(envelope[:, ::_NOISE_STEP], axis=1)[:, block_size // (3 * _NOISE_STEP)]
    best_floor = np.sort(np.where(top > 0, floor, 1))[n_blocks // 10]
    clear = floor <= CALM_FLOOR + best_floor
    clear |= np.count_nonzero(clear) > _MOSTLY_CLEAR * n_blocks
    return QrsBand(band, band_fs, weights, envelope.ravel(), floor, clear)


def _may_hold_beats(signal: Floats, block_size: int, peak_power: Floats) -> Mask:
    """Tell the leads and blocks whose peak is no rounding error, nor a leak from a slow wave."""
    n_blocks = peak_power.shape[1]
    eighths = np.arange(n_blocks * 8).reshape(n_blocks, 8).T * (block_size // 8)
    swing_uv = np.ptp(signal.take(eighths, axis=1, mode="clip"), axis=1)
    above_leakage = peak_power > (_LEAKAGE * swing_uv) ** 2

    block_power = peak_power.max(axis=0)
    loud_power = np.sort(block_power)[int(0.9 * (n_blocks - 1))]
    return above_leakage & (block_power > _ROUNDING_POWER * min(loud_power, _MAX_POWER_UV2))


def _weigh_leads(peak_power: Floats, noise_power: Floats, alive: Mask) -> Floats:
    """Let each lead count by its signal-to-noise ratio in each block, up to a limit."""
    qrs_power = running_quantile(peak_power, _MEDIAN_BLOCKS)
    faint = _FAINT_LEAD_POWER * np.minimum(qrs_power.max(axis=0), _MAX_POWER_UV2) + TINY
    audible = qrs_power / (qrs_power + faint)
    weights = audible / (noise_power + _LEAST_NOISE_POWER * qrs_power + faint)

    # A lead that has dropped out is not a clean one, and nor is one with an artefact.
    weights *= alive & (peak_power > _DROPOUT_POWER * qrs_power)
    excess = peak_power / (_ARTEFACT_POWER * qrs_power + faint)
    weights /= np.clip(excess, 1, 1e6) ** 2
    return weights / (np.einsum("lb,lb->b", weights, qrs_power) + 1e-12)


@lru_cache(maxsize=16)
def _band_matrix(fs: float, step: int, centre_hz: float) -> Floats:
    """Return the matrix that filters and decimates a stretch of samples to a few values.

    The filter is a Gabor wavelet made blind to any cubic, and so nearly blind to a tall T wave.
    """
    sigma_s = max(_WAVELET_SIGMA_S, _WAVELET_SIGMA_CYCLES / centre_hz)
    half = int(np.ceil(3.5 * sigma_s * fs / step))
    time_s = np.arange(1 - half * step, half * step) / fs
    bell = np.exp(-0.5 * (time_s / sigma_s) ** 2)
    wave = np.cos(2 * np.pi * centre_hz * time_s)
    wave -= np.polynomial.Polynomial.fit(time_s, wave, 2, w=np.sqrt(bell))(time_s)
    wavelet = 2 * bell * wave / bell.sum()

    rows = np.arange(len(time_s))[:, np.newaxis] + np.arange(_OUTPUTS) * step
    matrix = np.zeros((rows.max() + 1, _OUTPUTS), np.float32)
    matrix[rows, np.arange(_OUTPUTS)] = wavelet[:, np.newaxis]
    return matrix


def _apply_band_matrix(signal: Floats, matrix: Floats, step: int, count: int) -> Floats:
    """Return the first `count` filtered values of each lead."""
    advance = _OUTPUTS * step
    # BLAS cannot read stretches that overlap, so they are dealt out to groups in which none do.
    n_groups = -(-len(matrix) // advance)
    product = np.empty((-(-count // (n_groups * _OUTPUTS)), n_groups, _OUTPUTS), np.float32)
    padded = np.empty(product.size * step - advance + len(matrix), np.float32)
    groups = windows(padded, len(matrix))[::advance].reshape(len(product), n_groups, -1)
    first = (len(matrix) - advance + step) // 2  # half of the wavelet
    stop = first + signal.shape[1]
    filtered = np.empty((len(signal), count), np.float32)
    for samples, out in zip(signal, filtered, strict=True):
        padded[:first], padded[first:stop], padded[stop:] = samples[0], samples, samples[-1]
        np.matmul(groups.swapaxes(0, 1), matrix, out=product.swapaxes(0, 1))
        out[:] = product.ravel()[:count]
    return filtered


# --- Picking the QRS complexes among the envelope's peaks -----------------------------------------

_REFRACTORY_S = 0.2  # physiology
_T_WAVE_S = 0.4  # physiology: a T wave peaks within this time after its QRS
_P_WAVE_S = 0.3  # physiology: and a P wave within this time before it
_SNAP_S = 0.12  # physiology: the width of a QRS, anywhere in which an annotator may mark it

# Heights of the envelope, as shares of a usual QRS. All from tuning.
_FAINT_HEIGHT = 0.12  # the least that the search-back accepts
SURE_HEIGHT = 0.33  # the least that counts at once, in a clean signal
_MAX_FLOOR = 0.6  # noise raises that limit, but only up to this floor
_SIDE_WAVE_RATIO = 0.55  # a P or T wave is lower than this share of its QRS
_TALLEST_QRS = 1.2  # beside a taller peak, which may be an artefact, a QRS is still no side wave

# The search-back, in usual intervals. All from tuning.
_OVERLONG_RR = 1.5
_LEAST_RR_BEFORE, _LEAST_RR_AFTER = 0.6, 0.5
_T_WAVE_OVER_S = 0.5  # physiology: however slow the rhythm, a later peak is no T wave
_ABOVE_FLOOR = 3.0  # a peak is this many times as high as the floor


def pick_peaks(band: QrsBand, supplied_s: Floats | None = None) -> Floats:
    """Return rough QRS times: the tall peaks or the supplied marks, completed by a search-back."""
    refractory = round(_REFRACTORY_S * band.fs)
    peaks, _ = find_peaks(band.envelope, height=_FAINT_HEIGHT, distance=refractory)
    peaks_s, height = peaks / band.fs, band.envelope[peaks]
    floor = band.floor_at(peaks_s)
    if supplied_s is None:
        tall = height > SURE_HEIGHT + (1 - SURE_HEIGHT) * np.minimum(floor, _MAX_FLOOR)
        times_s = peaks_s[tall][~_is_side_wave(peaks_s[tall], height[tall])]
    else:
        times_s = _snap(supplied_s, peaks_s)
    stands_out = height > _ABOVE_FLOOR * floor
    return _search_back(times_s, peaks_s[stands_out], height[stands_out])


def _is_side_wave(times_s: Floats, height: Floats) -> Mask:
    """Tell the peaks that are much lower than a close neighbour: its T or its P wave."""
    apart_s, limit = np.diff(times_s), _SIDE_WAVE_RATIO * np.minimum(height, _TALLEST_QRS)
    is_side_wave = np.zeros(len(times_s), bool)
    is_side_wave[1:] = (apart_s < _T_WAVE_S) & (height[1:] < limit[:-1])
    is_side_wave[:-1] |= (apart_s < _P_WAVE_S) & (height[:-1] < limit[1:])
    return is_side_wave


def highest_per_interval(next_mark: Ints, height: Floats, fits: Mask) -> Ints:
    """Return the index of the highest peak that `fits` in each RR interval, in order of time."""
    highest_first = np.flatnonzero(fits)[np.argsort(-height[fits], kind="stable")]
    return highest_first[np.unique(next_mark[highest_first], return_index=True)[1]]


def _snap(marks_s: Floats, peaks_s: Floats) -> Floats:
    """Move marks onto a peak nearby, as annotators mark the onset, the R or the S wave."""
    if not len(peaks_s):
        return marks_s
    nearest_s = peaks_s[nearest(peaks_s, marks_s)]
    return np.unique(np.where(np.abs(nearest_s - marks_s) < _SNAP_S, nearest_s, marks_s))


def _search_back(times_s: Floats, peaks_s: Floats, height: Floats) -> Floats:
    """Add the highest peak of each overlong interval, until none is left that has one."""
    while len(times_s) > 3:
        rr_s = np.diff(times_s)
        if rr_s.max() <= _OVERLONG_RR * rr_s.min():
            break
        next_mark = np.clip(np.searchsorted(times_s, peaks_s), 1, len(times_s) - 1)
        since_s, until_s = peaks_s - times_s[next_mark - 1], times_s[next_mark] - peaks_s
        usual_s = usual_rr(times_s)[next_mark]
        fits = since_s + until_s > _OVERLONG_RR * usual_s
        fits &= since_s > np.clip(_LEAST_RR_BEFORE * usual_s, _REFRACTORY_S, _T_WAVE_OVER_S)
        fits &= until_s > _LEAST_RR_AFTER * usual_s
        if not fits.any():
            break
        found_s = peaks_s[highest_per_interval(next_mark, height, fits)]
        times_s = np.sort(np.concatenate([times_s, found_s]))
    return times_s


# --- Alignment with the median QRS, to a fraction of a sample -------------------------------------

_HALF_TEMPLATE_S = 0.12  # physiology: a wide QRS, and the filter's ringing
_MAX_SHIFT_S = 0.064  # physiology: half a QRS
_LAGS_PER_SAMPLE = 4  # a parabola through such lags finds the peak to 0.1 ms
_TEMPLATE_BEATS = 31  # tuning

# A wide QRS may be marked now at its start and now at its end, out of reach of each other.
_CLOSE_CORRELATION = 0.9  # tuning: a beat that matches less is tried again
_RETRY_SHARE = 0.02  # tuning: but only if more than this share of the beats does
_RETRY_SHIFTS_S = np.array([-0.12, 0.12])  # physiology: the width of such a QRS
_RETRY_GAIN = 0.05  # tuning: by how much the correlation must rise

_TWIN_SHIFT_SAMPLES = 4  # tuning
_TWIN_APART_S = 2.0  # tuning: closer twins may belong to one artefact


def align(band: QrsBand, times_s: Floats, typical: Mask) -> tuple[Floats, Floats]:
    """Return the aligned times, and each beat's correlation with the template.

    The template is the median of some `typical` beats. Its mark is the centre of its energy,
    which depends on neither the leads' signs nor the first marks.
    """
    candidates_s = times_s[typical] if typical.any() else times_s
    template, centre_s = _make_template(band, spread(candidates_s, _TEMPLATE_BEATS))
    aligned_s, correlation = _match(band, times_s, template)

    poor = np.flatnonzero(correlation < _CLOSE_CORRELATION)
    poor = poor[band.floor_at(times_s[poor]) < CALM_FLOOR]
    if len(poor) > _RETRY_SHARE * len(times_s) + 1:
        starts_s = times_s[poor] + _RETRY_SHIFTS_S[:, np.newaxis]
        retried_s, retried = _match(band, starts_s.ravel(), template)
        best = retried.reshape(starts_s.shape).argmax(axis=0) * len(poor) + np.arange(len(poor))
        better = retried[best] > np.maximum(_CLOSE_CORRELATION, correlation[poor] + _RETRY_GAIN)
        aligned_s[poor[better]] = retried_s[best[better]]
        correlation[poor[better]] = retried[best[better]]
    return aligned_s + centre_s, correlation


def has_twin(band: QrsBand, times_s: Floats, others_s: Floats) -> Mask:
    """Tell the marks whose QRS shape recurs at one of `others_s`, as an ectopic beat's does."""
    half, _ = _sizes(band)
    shifts_s = np.arange(-_TWIN_SHIFT_SAMPLES, _TWIN_SHIFT_SAMPLES + 1) / band.fs
    tried_s = (others_s + shifts_s[:, np.newaxis]).ravel()
    own = unit_rows(around(band.signal, band.fs, times_s, half, half))
    tried = unit_rows(around(band.signal, band.fs, tried_s, half, half))
    alike = own @ tried.T > _CLOSE_CORRELATION
    apart = np.abs(times_s[:, np.newaxis] - tried_s) > _TWIN_APART_S
    return np.any(alike & apart, axis=1)


def _sizes(band: QrsBand) -> tuple[int, int]:
    """Return half the template's width, and the largest shift, in samples."""
    return round(_HALF_TEMPLATE_S * band.fs), round(_MAX_SHIFT_S * band.fs)


def _make_template(band: QrsBand, times_s: Floats) -> tuple[Floats, float]:
    """Return the median QRS as (lead, time), and the centre of its energy from its middle."""
    half, reach = _sizes(band)
    shifts, _ = _shift_matrices(half, reach)
    segments = around(band.signal, band.fs, times_s, half + reach, half + reach)
    weights = band.weights_at(times_s)
    weighted = segments * weights[..., np.newaxis]

    template = _medoid(segments[..., reach:-reach], weighted[..., reach:-reach])
    for _ in range(2):
        best_lag = _correlate(weighted, template, shifts).argmax(axis=1)
        template = median(segments.transpose(1, 0, 2) @ shifts[best_lag], axis=0)

    power = median(weights) @ np.square(template)
    centre = power @ np.arange(-half, half + 1) / (power.sum() + TINY)
    return template, float(centre) / band.fs


def _match(band: QrsBand, times_s: Floats, template: Floats) -> tuple[Floats, Floats]:
    """Return where the template's middle fits best near each mark, and the correlation there."""
    half, reach = _sizes(band)
    shifts, lags = _shift_matrices(half, reach)
    segments = around(band.signal, band.fs, times_s, half + reach, half + reach)
    weights = band.weights_at(times_s)
    weighted = segments * weights[..., np.newaxis]
    products = _correlate(weighted, template, shifts)

    # The peak lies at the vertex of a parabola through the best lag and its neighbours.
    best = np.clip(products.argmax(axis=1), 1, len(lags) - 2)
    before, at, after = (products[np.arange(len(best)), best + k] for k in (-1, 0, 1))
    vertex = np.clip((after - before) / (2 * np.abs(2 * at - before - after) + TINY), -1, 1)
    lag = lags[best] + vertex / _LAGS_PER_SAMPLE

    places = np.arange(-half - reach, half + reach + 1)
    under_template = np.abs(places - lag[:, np.newaxis]) <= half + 1
    beat_energy = (np.einsum("lbt,lbt->bt", weighted, segments) * under_template).sum(axis=1)
    template_energy = energy(template) @ weights
    correlation = at / (np.sqrt(beat_energy * template_energy) + TINY)
    return (np.rint(times_s * band.fs) + lag) / band.fs, correlation


def _medoid(segments: Floats, weighted: Floats) -> Floats:
    """Return the beat that is most like the others: unlike a mean, it blends no two shapes."""
    products = beat_rows(weighted) @ beat_rows(segments).T
    norms = np.sqrt(products.diagonal()) + 1e-10
    return segments[:, median(products / np.outer(norms, norms)).argmax()]


def _correlate(weighted: Floats, template: Floats, shifts: Floats) -> Floats:
    """Return the product of each beat with the template at each lag, as (beat, lag)."""
    moved = (template @ shifts.reshape(-1, shifts.shape[2]).T).reshape(-1, *shifts.shape[:2])
    return beat_rows(weighted) @ beat_rows(moved).T


@lru_cache(maxsize=16)
def _shift_matrices(half: int, reach: int) -> tuple[Floats, Floats]:
    """Return (lag, segment sample, template sample) matrices that delay a template by each lag."""
    lags = np.arange(-reach * _LAGS_PER_SAMPLE, reach * _LAGS_PER_SAMPLE + 1) / _LAGS_PER_SAMPLE
    segment, template = np.arange(-half - reach, half + reach + 1), np.arange(-half, half + 1)
    kernel = Lowpass(stop_hz=0.65)  # in cycles a sample; the band ends far below
    taps = kernel(segment[:, np.newaxis] - template - lags[:, np.newaxis, np.newaxis])
    return (taps / kernel(np.arange(-9.0, 10)).sum()).astype(np.float32), lags
