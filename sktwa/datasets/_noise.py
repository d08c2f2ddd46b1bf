"""Made-up noise that can be read at any place without computing what comes before."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import convolve1d
from scipy.signal import firwin

from .._typing import Floats

_BLOCK = 4096
_SPLINE_RMS = np.sqrt(151 / 315)  # of a cubic B-spline with white coefficients of unit variance
_BURST_RMS = 0.2745  # of max(z - 1, 0) for a standard normal z


@dataclass(frozen=True)
class Noise:
    """Independent noise in each channel. Each level is an RMS in µV over a long time."""

    seed: int
    n_channels: int
    wander_uv: float = 0.0
    motion_uv: float = 0.0
    muscle_uv: float = 0.0
    sensor_uv: float = 0.0

    def render(self, start: int, stop: int, fs: float) -> Floats:
        time_s = np.arange(start, stop) / fs
        noise = np.zeros((stop - start, self.n_channels))
        if self.wander_uv:
            noise += self.wander_uv * self._smooth(0, time_s, knots_hz=0.7)
        if self.motion_uv:
            bursts = np.maximum(self._smooth(1, time_s, knots_hz=0.4) - 1, 0) / _BURST_RMS
            noise += self.motion_uv * bursts * self._smooth(2, time_s, knots_hz=12)
        if self.muscle_uv:
            noise += self.muscle_uv * self._muscle(start, stop, fs)
        if self.sensor_uv:
            noise += self.sensor_uv * self._white(5, start, stop, self.n_channels)
        return noise

    def _muscle(self, start: int, stop: int, fs: float) -> Floats:
        """Return broadband noise that swells and fades in all channels together."""
        half = int(0.02 * fs) + 1
        taps = firwin(2 * half + 1, [15, min(120, 0.45 * fs)], pass_zero=False, fs=fs)
        white = self._white(3, start, stop + 2 * half, self.n_channels)
        band = convolve1d(white, taps / np.linalg.norm(taps), axis=0)[half:-half]
        effort = self._smooth(4, np.arange(start, stop) / fs, knots_hz=0.3, n_channels=1)
        return band * np.exp(0.4 * effort - 0.4**2)

    def _smooth(self, stream: int, time_s: Floats, knots_hz: float, n_channels: int = 0) -> Floats:
        position = time_s * knots_hz
        first, last = int(position[0]), int(position[-1]) + 4
        coefficients = self._white(stream, first, last, n_channels or self.n_channels)
        return BSpline(np.arange(first - 3, last + 1), coefficients / _SPLINE_RMS, 3)(position)

    def _white(self, stream: int, start: int, stop: int, n_channels: int) -> Floats:
        blocks = [
            np.random.default_rng([self.seed, stream, block]).standard_normal(
                (_BLOCK, n_channels), np.float32
            )
            for block in range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
        ]
        return np.concatenate(blocks)[start % _BLOCK :][: stop - start]
