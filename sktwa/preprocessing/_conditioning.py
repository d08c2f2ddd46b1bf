"""Read a chunk of a record, bridge its gaps, find its saturation and subtract mains hum."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from .._core.arrays import TINY, energy, median, running_quantile, spread, stretches
from .._typing import Floats, Ints, Mask
from ..containers import Record, SignalSource

# --- The chunk ------------------------------------------------------------------------------------

_BRIDGED_GAP_S = 0.01  # physiology: a straight line over so short a gap is as good as the ST-T
_LARGEST_MV = 1e10  # no unit makes an ECG so large, so such a sample counts as missing
_PROBE_SAMPLES = 100  # enough for a rough median, and for a first look at the converter's step
_COARSE_STEP_MV = 0.045  # tuning: larger steps bias alternans by a fifth; 8 bits for 10 mV pass
_COARSE_LEVELS = (3, 100)  # with fewer it is a square wave, and with more a wrong unit
_TINY_RANGE_UV, _TINY_OF_LARGEST = 20.0, 0.02  # physiology: no ECG lead is so small beside another
_MIN_SATURATED_S = 0.02  # tuning: the least time that a lead spends at a limit in all
NEAR_LIMIT_OF_RANGE = 0.02  # tuning: a level this close to a limit counts as beside it
_OFF_CENTRE_OF_RANGE = 0.05  # tuning: a limit nearer to the median than this is the baseline
_LONGEST_QRS_S = 0.18  # physiology: saturation that lasts longer is no clipped R wave
_EDGE_S = 0.06  # tuning: how far from the edge of saturation its false mark may lie


@dataclass(frozen=True, eq=False)
class Spans:
    """Stretches of one lead, in seconds from the start of the chunk."""

    lead: int
    starts_s: Floats
    stops_s: Floats
    level_uv: float = np.nan

    def longer_than(self, seconds: float) -> "Spans":
        """Return the long stretches alone."""
        long = self.stops_s - self.starts_s > seconds
        return Spans(self.lead, self.starts_s[long], self.stops_s[long], self.level_uv)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Samples as (lead, sample) in µV, with the gaps and the saturation that they had."""

    signal: Floats
    fs: float
    start_s: float
    gaps: list[Spans]
    saturation: list[Spans]
    centre_uv: Floats  # the level that was taken off each lead
    range_uv: Floats
    only_hum: bool
    is_quantised: Mask  # by lead, like the next
    is_too_small: Mask
    time_scale: float  # by which an animal's record was slowed

    @property
    def n_leads(self) -> int:
        return len(self.signal)

    @property
    def duration_s(self) -> float:
        return self.signal.shape[1] / self.fs

    def overlaps(self, spans: list[Spans], from_s: Floats, to_s: Floats) -> Mask:
        """Tell as (lead, beat) which intervals, given as (beat,) or (lead, beat), touch a span."""
        touched = np.zeros((self.n_leads, from_s.shape[-1]), bool)
        for one in spans:
            n_begun = one.starts_s.searchsorted(np.broadcast_to(to_s, touched.shape)[one.lead])
            n_ended = one.stops_s.searchsorted(np.broadcast_to(from_s, touched.shape)[one.lead])
            touched[one.lead] |= n_begun > n_ended
        return touched

    def has_no_signal(self, times_s: Floats) -> Mask:
        """Tell the times at which every lead is missing, or saturated for longer than a QRS."""
        stuck = [
            spans.longer_than(_LONGEST_QRS_S)
            for spans in self.saturation
            if abs(spans.level_uv) > _OFF_CENTRE_OF_RANGE * self.range_uv[spans.lead]
        ]
        missing = self.overlaps(self.gaps, times_s, times_s)
        saturated = self.overlaps(stuck, times_s - _EDGE_S, times_s + _EDGE_S)
        return np.all(missing | saturated, axis=0)


def read_chunk(record: Record, start_s: float, stop_s: float, time_scale: float) -> Chunk:
    """Read the samples between two times, of which there must be at least one.

    An animal's record has been slowed by `time_scale`, which is needed to find the mains in it.
    """
    fs = record.fs
    start_s = round(max(start_s, 0) * fs) / fs
    with np.errstate(over="ignore"):
        signal = np.ascontiguousarray(record.read(start_s, stop_s, dtype=np.float32).T)

    is_quantised = _find_quantised(signal)
    low_mv, high_mv = signal.min(axis=1), signal.max(axis=1)
    is_whole = np.maximum(-low_mv, high_mv) < _LARGEST_MV  # False for NaN too
    signal = signal if is_whole.all() else signal.copy()  # it may be the record's own array
    gaps = []
    for lead in np.flatnonzero(~is_whole).tolist():
        samples = signal[lead]
        samples[np.abs(samples) >= _LARGEST_MV] = np.nan
        starts, stops = stretches(fill_gaps(samples))
        gaps.append(Spans(lead, starts / fs, stops / fs).longer_than(_BRIDGED_GAP_S + 0.5 / fs))
        low_mv[lead], high_mv[lead] = samples.min(), samples.max()

    centre_mv = median(_probe(signal))
    saturation = _find_saturation(signal, fs, low_mv, high_mv, centre_mv)
    signal = signal - centre_mv[:, np.newaxis]
    signal *= 1000
    saturation += _find_drifting_saturation(signal, fs)
    only_hum = _remove_hum(signal, fs, time_scale)
    centre_uv, range_uv = 1000 * centre_mv.astype(float), 1000 * (high_mv - low_mv)
    is_too_small = (range_uv > 0) & (range_uv < _TINY_RANGE_UV)
    is_too_small &= range_uv < _TINY_OF_LARGEST * range_uv.max()
    return Chunk(
        signal,
        fs,
        start_s,
        gaps,
        saturation,
        centre_uv,
        range_uv,
        only_hum,
        is_quantised,
        is_too_small,
        time_scale,
    )


def fill_gaps(samples: Floats) -> Mask:
    """Draw straight lines over one lead's missing samples, in place, and return where they were."""
    missing = ~np.isfinite(samples)
    if missing.all():
        samples[:] = 0
    elif missing.any():
        known = np.flatnonzero(~missing)
        samples[missing] = np.interp(np.flatnonzero(missing), known, samples[known])
    return missing


def _probe(signal: Floats) -> Floats:
    return signal[:, :: signal.shape[1] // _PROBE_SAMPLES + 1]


def _find_quantised(signal_mv: Floats) -> Mask:
    """Tell the coarsely quantised leads: they take few values, of which no two are close."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps_mv = np.diff(np.sort(_probe(signal_mv)))
        coarse = ~np.any((steps_mv > 0) & (steps_mv < _COARSE_STEP_MV), axis=1)
        for lead in np.flatnonzero(coarse):
            levels_mv = np.unique(signal_mv[lead, np.isfinite(signal_mv[lead])])
            are_few = _COARSE_LEVELS[0] <= len(levels_mv) <= _COARSE_LEVELS[1]
            coarse[lead] = are_few and np.diff(levels_mv).min() >= _COARSE_STEP_MV
    return coarse


def _find_saturation(
    signal_mv: Floats, fs: float, low_mv: Floats, high_mv: Floats, centre_mv: Floats
) -> list[Spans]:
    """Find clipping: samples pile up at a lead's extreme value, unlike at a rounded peak."""
    saturation = []
    for lead in np.flatnonzero(high_mv > low_mv).tolist():
        samples = signal_mv[lead]
        near_mv = NEAR_LIMIT_OF_RANGE * (high_mv[lead] - low_mv[lead])
        for limit_mv in (low_mv[lead], high_mv[lead]):
            at_limit = samples == limit_mv
            n_at_limit = np.count_nonzero(at_limit)
            if n_at_limit < _MIN_SATURATED_S * fs:
                continue
            n_beside = np.count_nonzero(np.abs(samples - limit_mv) < near_mv) - n_at_limit
            if n_at_limit > n_beside:
                starts, stops = stretches(at_limit)
                level_uv = 1000 * (limit_mv - centre_mv[lead])
                saturation.append(Spans(lead, starts / fs, stops / fs, level_uv))
    return saturation


# --- Clipping at a level that drifts --------------------------------------------------------------
# A filter after the saturated amplifier moves the limit, so samples no longer pile up at one value.
# Each clipped peak is still a plateau: a straight top with a corner at either end.

# All from tuning. A height is that of the highest peak of a block, from the lead's median.
_PLATEAU_FS, _PLATEAU_BLOCK_S = 250.0, 2.0
_TOP_OF_HEIGHT = 0.8  # clipping spares nothing higher
_BEND_S, _BEND_OF_HEIGHT = 0.008, 0.02  # a second difference over this lag, and its limit
_MIN_PLATEAU_S = 0.03
_LEAST_RIPPLE_OF_HEIGHT = 0.003
# Half its length beyond its ends, a parabola has fallen by 3 times its bulge over its chord.
_CORNER_RATIO = 10.0
_REPEATS, _NEAR_S = 6, 10.0  # noise makes a plateau now and then, but not so many so near
_NEARBY_S, _OFF_BASELINE_OF_RANGE = np.linspace(-1, 1, 101), 0.05
_AT_LIMIT = 0.95  # of the height of the plateaus nearby


def _find_drifting_saturation(signal: Floats, fs: float) -> list[Spans]:
    """Find where a signal, in µV from each lead's median, is at the limit that plateaus trace."""
    stride = max(int(fs // _PLATEAU_FS), 1)
    signal, fs = signal[:, ::stride], fs / stride
    leads, middles = _find_plateaus(signal, fs)
    saturation = []
    for sign in (1, -1):
        has_sign = sign * signal[leads, middles] > 0
        for lead in np.flatnonzero(np.bincount(leads[has_sign]) >= _REPEATS).tolist():
            own, samples = middles[has_sign & (leads == lead)], np.arange(signal.shape[1])
            n_near = own.searchsorted(samples + _NEAR_S * fs)
            n_near -= own.searchsorted(samples - _NEAR_S * fs)
            limit_uv = np.interp(samples, own, sign * signal[lead, own])
            at_limit = (n_near >= _REPEATS) & (sign * signal[lead] > _AT_LIMIT * limit_uv)
            if at_limit.any():
                starts, stops = stretches(at_limit)
                level_uv = float(median(signal[lead, own]))
                saturation.append(Spans(lead, starts / fs, stops / fs, level_uv))
    return saturation


def _find_plateaus(signal: Floats, fs: float) -> tuple[Ints, Ints]:
    """Return the lead and the middle sample of each plateau, upper or lower."""
    steps_uv = np.diff(np.sort(_probe(signal)))
    step_uv = np.min(steps_uv, axis=1, where=steps_uv > 0, initial=np.inf)  # of the converter
    size, lag = round(_PLATEAU_BLOCK_S * fs), max(round(_BEND_S * fs), 1)
    n_samples = -(-signal.shape[1] // size) * size
    padded = np.empty((len(signal), n_samples), np.float32)
    padded[:, : signal.shape[1]], padded[:, signal.shape[1] :] = signal, 0
    samples, blocks = padded.ravel(), padded.reshape(-1, size)  # the leads, laid end to end
    firsts = np.arange(0, len(samples), size)
    is_top = blocks > _TOP_OF_HEIGHT * np.maximum.reduceat(samples, firsts)[:, np.newaxis]
    is_top |= blocks < _TOP_OF_HEIGHT * np.minimum.reduceat(samples, firsts)[:, np.newaxis]
    tops = np.flatnonzero(is_top)

    level_uv = samples.take(tops)
    beside_uv = samples.take(tops - lag, mode="clip") + samples.take(tops + lag, mode="clip")
    limit_uv = np.maximum(_BEND_OF_HEIGHT * np.abs(level_uv), 1.5 * step_uv.take(tops // n_samples))
    straight = tops.compress(np.abs(beside_uv - 2 * level_uv) < limit_uv)
    is_upper = samples.take(straight) > 0
    is_edge = np.ones(len(straight) + 1, bool)
    is_edge[1:-1] = (np.diff(straight) > 1) | np.diff(is_upper)
    starts, stops = straight.compress(is_edge[:-1]) - lag, straight.compress(is_edge[1:]) + lag
    long = (stops - starts >= _MIN_PLATEAU_S * fs) & (starts // n_samples == stops // n_samples)
    starts, stops = starts[long], stops[long]
    if len(starts) < _REPEATS:
        return starts[:0], starts[:0]
    sharp = _has_corners(samples, starts, stops, step_uv[starts // n_samples])
    middles = (starts + stops)[sharp] // 2

    # A calm baseline between a T wave and a P wave has corners too.
    nearby = middles[:, np.newaxis] + np.rint(_NEARBY_S * fs).astype(np.intp)
    nearby_uv = samples.take(nearby, mode="clip")
    height_uv = np.sign(samples[middles]) * (samples[middles] - median(nearby_uv))
    off_baseline = height_uv > _OFF_BASELINE_OF_RANGE * np.ptp(nearby_uv, axis=1)
    return np.divmod(middles[off_baseline], n_samples)


def _has_corners(samples: Floats, starts: Ints, stops: Ints, step_uv: Floats) -> Mask:
    """Tell the tops from which the signal falls away on both sides, by far more than they bulge."""
    places = np.array([-0.5, 1.5, *np.arange(9) / 8])[:, np.newaxis]  # in lengths of the top
    at = np.rint(starts + (stops - starts) * places).astype(np.intp)
    levels_uv = np.sign(samples[(starts + stops) // 2]) * samples.take(at, mode="clip")
    first_uv, last_uv = levels_uv[2], levels_uv[-1]
    over_chord_uv = levels_uv - first_uv - (at - starts) / (stops - starts) * (last_uv - first_uv)
    ripple_uv = np.maximum(np.abs(over_chord_uv[2:]).max(axis=0), step_uv)
    ripple_uv = np.maximum(ripple_uv, _LEAST_RIPPLE_OF_HEIGHT * first_uv)
    return -over_chord_uv[:2].max(axis=0) > _CORNER_RATIO * ripple_uv


# --- Mains hum ------------------------------------------------------------------------------------
# At some heart rates, hum alternates from beat to beat. Its amplitude and phase, together a phasor,
# are fitted in short blocks and followed by a running median. Unlike a notch filter, that does not
# ring after each QRS.

_MAINS_HZ = (50.0, 60.0)
_BLOCK_S = 0.1  # whole periods of both, and short enough that most blocks hold no QRS
_MEDIAN_BLOCKS = 9  # tuning
_PROBE_BLOCKS = 64  # tuning: how many blocks are tried, to see whether a lead has hum
_MIN_COHERENCE = 0.5  # tuning: 1 is a phase that advances like that of the mains, 0 a random one
_MIN_HUM_UV = 2.0  # tuning

# In a fast heart every block holds a QRS, whose harmonics reach the mains. Only long blocks, the
# exact frequency and a steadier phase tell them apart. All from tuning.
_FAST_HEART_SCALE, _FAST_HEART_BLOCK_S, _FAST_HEART_COHERENCE = 2.0, 1.0, 0.9


def _remove_hum(signal: Floats, fs: float, time_scale: float) -> bool:
    """Subtract hum in place from the leads that have it, and tell if it was most of the energy."""
    fs *= time_scale
    is_fast = time_scale >= _FAST_HEART_SCALE
    size = round(fs * (_FAST_HEART_BLOCK_S if is_fast else _BLOCK_S))
    min_coherence = _FAST_HEART_COHERENCE if is_fast else _MIN_COHERENCE
    n_blocks = signal.shape[1] // size
    if n_blocks <= _MEDIAN_BLOCKS:
        return False
    blocks = signal[:, : n_blocks * size].reshape(len(signal), n_blocks, size)
    probes = spread(np.arange(n_blocks - 2), _PROBE_BLOCKS)
    probed, two_later = blocks[:, probes], blocks[:, probes + 2]
    only_hum = False
    for mains_hz in _MAINS_HZ:
        if is_fast:
            mains_hz += _measure_offset_hz(probed, two_later, fs, mains_hz)
        fit, carrier = _hum_matrices(fs, size, mains_hz)
        turn = np.exp(2j * np.pi * mains_hz * size / fs)  # of the phasor, from block to block
        phasors = _as_phasors(probed @ fit)
        coherence = (_mean_advance(phasors, _as_phasors(two_later @ fit)) / turn**2).real
        amplitude_uv = np.sort(np.abs(phasors), axis=1)[:, len(probes) // 3]
        leads = np.flatnonzero((coherence > min_coherence) & (amplitude_uv > _MIN_HUM_UV))
        if not len(leads):
            continue
        hum = _follow_hum(_as_phasors((blocks @ fit)[leads]), turn, carrier)
        for lead, lead_hum in zip(leads, hum, strict=True):
            signal[lead] -= lead_hum.ravel()[: signal.shape[1]]
        only_hum |= bool(energy(hum[:, probes]).sum() > energy(blocks[:, probes]).sum())
    return only_hum


def _as_phasors(pairs: Floats) -> Floats:
    """Read a last axis of real and imaginary part as complex numbers."""
    return pairs.view(np.complex64)[..., 0]


def _mean_advance(phasors: Floats, later: Floats) -> Floats:
    """Return each lead's mean phase advance as a complex number, of size 1 if it is constant."""
    advance = later * phasors.conj()
    return (advance / (np.abs(advance) + TINY)).mean(axis=1)


def _measure_offset_hz(probed: Floats, two_later: Floats, fs: float, mains_hz: float) -> float:
    """Return how far the steadiest lead's hum lies from its nominal frequency."""
    fit, _ = _hum_matrices(fs, probed.shape[2], mains_hz)
    advance = _mean_advance(_as_phasors(probed @ fit), _as_phasors(two_later @ fit))
    lag_s = 2 * probed.shape[2] / fs
    surplus = advance[np.abs(advance).argmax()] * np.exp(-2j * np.pi * mains_hz * lag_s)
    return float(np.angle(surplus)) / (2 * np.pi * lag_s)


def _follow_hum(phasors: Floats, turn: complex, carrier: Floats) -> Floats:
    """Return the hum as (lead, block, sample), with one more block for the signal's remainder."""
    blocks = np.arange(-1, phasors.shape[1] + 2)
    rotation = (turn**blocks).astype(np.complex64)
    at_rest = phasors / rotation[1:-2]
    real, imaginary = running_quantile(np.stack([at_rest.real, at_rest.imag]), _MEDIAN_BLOCKS)
    steady = (real + 1j * imaginary).take(blocks, axis=1, mode="clip")
    with_neighbours = np.stack([steady[:, :-2], steady[:, 1:-1], steady[:, 2:]], axis=2)
    return (with_neighbours * rotation[1:-1, np.newaxis]).view(np.float32) @ carrier


@lru_cache(maxsize=16)
def _hum_matrices(fs: float, size: int, mains_hz: float) -> tuple[Floats, Floats]:
    """Return the matrices from a block to its phasor, and from three phasors to a block."""
    angle = 2 * np.pi * mains_hz * np.arange(size) / fs
    place = (np.arange(size) + 0.5) / size - 0.5
    waves = np.stack([np.cos(angle), -np.sin(angle)])

    # A tapered least-squares fit, beside the other mains frequency and a cubic for the ECG.
    taper = np.cos(np.pi * place)
    other = angle * (sum(_MAINS_HZ) - mains_hz) / mains_hz
    design = np.vstack([waves, np.cos(other), np.sin(other), np.vander(place, 4).T]) * taper
    fit = (np.linalg.pinv(design, rcond=1e-4) * taper[:, np.newaxis])[:, :2]

    # A quadratic B-spline blends the phasors of the block before, of this one and of the next.
    blend = np.stack([(0.5 - place) ** 2 / 2, 0.75 - place**2, (0.5 + place) ** 2 / 2])
    carrier = (blend[:, np.newaxis] * waves).reshape(6, size)
    return np.ascontiguousarray(fit, np.float32), carrier.astype(np.float32)


# --- Decimation -----------------------------------------------------------------------------------
# For a record of which even the shortest chunk would not fit in memory.

_REDUCED_FS = 1000.0  # Hz; a mean over 1 ms takes 0.1 % off the ST-T's fastest components
_BLOCK_BYTES = 2**24  # read at a time, at the full rate


def decimate(record: Record) -> Record:
    """Return a lazy record at 1 kHz or a little more."""
    half = int((record.fs / _REDUCED_FS - 1) // 2)
    if half < 1:
        return record
    source = _DecimatedSource(record.source, half)
    return record.replace(signal=source, fs=record.fs / source.factor)


@dataclass(frozen=True, eq=False)
class _DecimatedSource(SignalSource):
    """A source at a lower rate, each of whose samples is the mean of ``2 * half + 1``."""

    fast: SignalSource
    half: int

    @property
    def factor(self) -> int:
        return 2 * self.half + 1

    @property
    def shape(self) -> tuple[int, int]:
        return -(-self.fast.shape[0] // self.factor), self.fast.shape[1]

    def gaps(self) -> list[tuple[int, int]]:
        return [(-(-start // self.factor), stop // self.factor) for start, stop in self.fast.gaps()]

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        n_fast, n_leads = self.fast.shape
        signal = np.empty((stop - start, n_leads), dtype)
        block_size = max(_BLOCK_BYTES // (signal.itemsize * n_leads * self.factor), 1)
        for first in range(start, stop, block_size):
            last = min(first + block_size, stop)
            low, high = first * self.factor - self.half, last * self.factor - self.half
            block = self.fast.read(max(low, 0), min(high, n_fast), dtype)
            if low < 0 or high > n_fast:
                block = np.pad(block, [(max(-low, 0), max(high - n_fast, 0)), (0, 0)], "edge")
            signal[first - start : last - start] = block.reshape(-1, self.factor, n_leads).mean(1)
        return signal
