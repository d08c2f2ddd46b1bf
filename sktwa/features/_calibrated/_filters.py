"""The filters that best tell alternans from this window's noise."""

import numpy as np

from ..._typing import Floats
from ._band import ROUNDING_UV, Band
from ._covariances import kron, noise_covariance, smooth_shapes, unit_trace, whitening

# Faint alternans is sought as a smooth wave (tuned), though a narrower one is measured in full.
SEARCH_BANDWIDTH_HZ = 10.0
SEARCH_SMOOTHNESS_S = 0.11
EXPECTED_SNR = 120.0  # tuned: the energy ratio of the alternans for which the filters are made
LEAST_SNR = 0.02  # a filter that expects less than this adds only work
DOMINANT_SNR = 5.0  # gives the filter of a dominant wave nearly the full weight
DOMINANT_RATIO = 2.0  # tuned: a dominant wave has so many times the energy of the largest by chance
HUGE_UV = 100.0  # tuned: an A − B difference, RMS over the beats, that is dominant in any case
SHRINKAGE = 3.0  # tuned: a filter gains from a steadier estimate of the noise than the amplitude


class FilterDesign:
    """The noise of a window and the alternans to expect in it, over source × shape.

    Both come from the scatter of all modes, which is the same whichever course the alternans
    takes. So the filters favour no course, and the rotation test stays exact.

    Attributes
    ----------
    dominant_course : array of shape (mode,), or None
        The course of a wave that is far larger in the tested band than in the reference band.
    """

    def __init__(self, band: Band, waves: Floats) -> None:
        n_samples, n_shapes = band.basis.shape
        n_used = min(round(2 * SEARCH_BANDWIDTH_HZ * n_samples / band.fs) + 1, n_shapes)
        self._used = np.tile(np.arange(n_shapes) < n_used, band.n_sources)
        waves = waves[:, self._used]
        rounding = band.in_any_lead(ROUNDING_UV**2 * np.eye(n_used))
        noise, source_noise = noise_covariance(waves, band.n_sources, SHRINKAGE)
        self._noise = noise + rounding

        # Alternans most likely lies in the leads where the T wave does, but may lie in any.
        shapes = smooth_shapes(n_samples, n_shapes, band.fs, SEARCH_SMOOTHNESS_S)[:n_used, :n_used]
        mean = band.unmixing @ band.mean
        self._priors = [kron(mean @ mean.T, shapes), kron(source_noise, shapes)]
        course, excess_share = _dominant_course(band, waves, rounding)
        self.dominant_course = course if excess_share else None
        self._dominant = course @ waves[: band.n_tested] * np.sqrt(excess_share / len(waves))

    def filters(self, nuisance: Floats | None = None) -> Floats:
        """Return (source × shape, filter) filters whose summed energy is the best statistic.

        `nuisance` is a covariance to add to the noise.
        """
        used = self._used
        whiten = whitening(self._noise + (0 if nuisance is None else nuisance[used][:, used]))
        dominant = whiten @ self._dominant
        expected = DOMINANT_SNR * np.outer(dominant, dominant)
        for prior in self._priors:
            expected += EXPECTED_SNR / len(self._priors) * unit_trace(whiten @ prior @ whiten.T)
        snr, directions = np.linalg.eigh(expected)
        useful = snr >= min(LEAST_SNR, snr[-1])
        snr = np.abs(snr[useful])
        filters = np.zeros((len(used), len(snr)))
        filters[used] = whiten.T @ (directions[:, useful] * np.sqrt(snr / (1 + snr)))
        return filters


def _dominant_course(band: Band, waves: Floats, rounding: Floats) -> tuple[Floats, float]:
    """Return the tested modes' main course against the reference band, and its share beyond chance.

    A large alternans is most of the scatter along its own waveform, and would be taken for noise.
    """
    tested, reference = waves[: band.n_tested], waves[band.n_tested :]
    course, _ = _main_course(tested)
    # Frequent flips spill into the reference band too, but a wave this large needs no reference.
    wave_uv = band.to_leads(course @ band.waves[: band.n_tested]) @ band.basis.T
    if 2 * np.abs(wave_uv).max() >= HUGE_UV * np.linalg.norm(band.beat_weights):
        return course, 1.0

    white = (
        tested @ whitening(noise_covariance(reference, band.n_sources, SHRINKAGE)[0] + rounding).T
    )
    course, energy = _main_course(white)
    # The largest eigenvalue that noise alone gives (Marchenko and Pastur).
    by_chance = (np.vdot(white, white) - energy) / white.size * np.sqrt(white.shape).sum() ** 2
    return course, max(1 - DOMINANT_RATIO * by_chance / energy, 0)


def _main_course(modes: Floats) -> tuple[Floats, float]:
    """Return the first principal component of (mode, column) as a unit vector, and its energy."""
    course = modes @ modes[np.einsum("mc,mc->m", modes, modes).argmax()]
    for _ in range(4):  # power iteration
        course = modes @ (course @ modes)
        course /= max(np.linalg.norm(course), 1e-150)
    return course, max(float(((course @ modes) ** 2).sum()), 1e-150)
