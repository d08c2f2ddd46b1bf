"""The test of one window: matched filters, the likeliest courses, and a p-value for each."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from .._typing import Floats
from ..containers import BeatFlag, Beats
from ._band import ROUNDING_UV, Band, kron, noise_covariance, smooth_shapes, unit_trace, whitening
from ._confounders import TEST_COST, Contrast, Regression, nuisance_covariance
from ._courses import Course, best_burst_or_swell, best_fade, best_path, steady_course

# The filters that best tell alternans from this window's noise ------------------------------------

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
        rounding = ROUNDING_UV**2 * np.eye(waves.shape[1])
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


# The likeliest course of each kind, and its test --------------------------------------------------

HINT_LOG_P = 1.0  # tuned: a path is sought only if a burst or swell has a lower log p than this
LATER_LOG_P = math.log(0.01)  # the evidence that a fade needs without its first beats
BLINDING_SPREAD = 1.1  # tuned: regression that multiplies the noise by less hides no sure pattern
EXPLAINED_ERRORS = 2.0  # standard errors above what it leaves of a pattern
LEAST_RUN_BEATS = 4.5  # tuned: on average; breathing at 0.4 cycles/beat makes runs of 5


class Trial(NamedTuple):
    """The test of one course.

    `log_p` allows for what RR and breathing could have done, and `pattern_log_p` does not. Both
    are divided by the course's prior. `filters` are those behind `log_p`.
    """

    course: Course
    signs: Floats
    contrast: Contrast
    filters: Floats
    log_p: float
    pattern_log_p: float

    @property
    def fit(self) -> float:
        """How well the course describes the pattern, whatever its prior."""
        return -self.pattern_log_p - self.course.log_prior


class CourseSearch:
    """A window that is ready to be tested along any course.

    Attributes
    ----------
    carrier : array of shape (beat,)
        +1, −1, +1, …, unless another frequency than 0.5 cycles/beat is tested.
    dominant_states : array of shape (kept beat,), or None
        The signs of the dominant wave, if there is one and they last long enough to be alternans.
    """

    def __init__(self, beats: Beats, band: Band, frequency: float) -> None:
        self.beats, self.band = beats, band
        self.regression = Regression(beats, band)
        self.carrier = np.cos(2 * np.pi * frequency * np.arange(len(band.kept)))
        self.design = FilterDesign(band, self.regression.residual)
        self._filters = self.design.filters()
        self.dominant_states = self._follow_dominant()

    def trials(self) -> list[Trial]:
        """Test the steady course, and then the likeliest of each kind that changes."""
        band, places = self.band, np.flatnonzero(self.band.kept)
        carrier = self.carrier[places]
        series = band.to_beats(self.regression.without_rr @ self._filters)[places]
        series *= carrier[:, np.newaxis]
        weights = band.beat_weights[places] * carrier**2
        ectopic = np.flatnonzero(self.beats.rhythm.flags == BeatFlag.ECTOPIC)
        courses = steady_course(len(places)), best_burst_or_swell(series, weights, places)
        trials = [self.test(course) for course in courses]
        if fade := best_fade(series, weights, places, ectopic):
            trials += self._test_fade(fade)
        if self.dominant_states is None and trials[1].pattern_log_p > HINT_LOG_P:
            return trials

        lost = (np.diff(places) > 1) | (np.diff(self.beats.rhythm.runs[places]) > 0)
        start = courses[1].values if self.dominant_states is None else self.dominant_states
        path = best_path(series, weights, np.concatenate([[False], lost]), start)
        return trials if path is None else [*trials, self.test(path)]

    def test(self, course: Course) -> Trial:
        """Test one course."""
        band, filters = self.band, self._filters
        values = np.zeros(len(band.kept))
        values[band.kept] = course.values
        signs = values * self.carrier
        contrast = self.regression.contrast(signs, TEST_COST)
        log_p = pattern_log_p = _log_p(band, contrast, values, filters) - course.log_prior
        if log_p < 0 and (shapes := nuisance_covariance(band, contrast)) is not None:
            nuisance = contrast.length**2 * band.in_any_lead(shapes)
            filters = self.design.filters(nuisance)
            log_p = _log_p(band, contrast, values, filters, nuisance) - course.log_prior
        return Trial(course, signs, contrast, filters, max(log_p, pattern_log_p), pattern_log_p)

    def unregressed_log_p(self, steady: Trial) -> float:
        """Return the log p-value of a steady pattern that regression can neither show nor rule out.

        Where RR or the QRS alternates steadily, regression adds so much noise that it loses a
        pattern which is plain to see. It is 0 if regression shows that they make most of it.
        """
        if steady.contrast.spread < BLINDING_SPREAD:
            return 0.0
        plain = self.regression.contrast(steady.signs, None)
        seen, left = plain.alternans @ self._filters, steady.contrast.alternans @ self._filters
        axis = seen / (np.linalg.norm(seen) + 1e-150)
        error = np.linalg.norm(plain.noise @ self._filters @ axis) / plain.n_free**0.5
        most_left = (left @ axis + EXPLAINED_ERRORS * error) * steady.contrast.spread
        if most_left < (seen @ axis) / 2:
            return 0.0
        return _log_p(self.band, plain, self.band.kept * 1.0, self._filters)

    def energy(self, trial: Trial) -> float:
        """Return the energy of the waves along a trial's course, without regression."""
        direction, _ = self.band.direction(trial.signs)
        return float(((direction @ self.band.waves) ** 2).sum())

    def filtered_energy(self, trial: Trial) -> float:
        """Return that energy as the matched filters see it."""
        direction, _ = self.band.direction(trial.signs)
        return float(((direction @ self.band.waves @ self._filters) ** 2).sum())

    def _test_fade(self, fade: Course) -> list[Trial]:
        """Test a fading course, unless its evidence lies only in the first beat of each start.

        A T wave may differ just after an ectopic beat without alternating.
        """
        trial = self.test(fade)
        if trial.pattern_log_p >= 0:
            return []
        is_first = np.diff(np.abs(fade.values), prepend=0) > 0
        later = self.test(Course(np.where(is_first, 0, fade.values), 0.0))
        return [trial] if later.pattern_log_p < LATER_LOG_P else []

    def _follow_dominant(self) -> Floats | None:
        """Return the dominant wave's sign in each kept beat, or None if it flips too often."""
        if self.design.dominant_course is None:
            return None
        series = self.band.to_beats(self.design.dominant_course[:, np.newaxis])[:, 0]
        states = np.where((series * self.carrier)[self.band.kept] < 0, -1.0, 1.0)
        return states if has_long_runs(states) else None


def has_long_runs(values: Floats) -> bool:
    """Tell whether a course keeps its sign for long enough to be alternans."""
    n_runs = np.count_nonzero(np.diff(np.sign(values))) + 1
    return bool(len(values) >= LEAST_RUN_BEATS * n_runs)


def _log_p(
    band: Band, contrast: Contrast, values: Floats, filters: Floats, nuisance: Floats | None = None
) -> float:
    """Return the rotation test's log p-value for one course, before its prior is applied.

    `nuisance` is the covariance of what confounders may add along this course. The
    other modes do not hold it, so it is added to their scatter.
    """
    alternans, noise = contrast.alternans @ filters, contrast.noise @ filters
    # The test assumes equal noise in all beats. Correct for what the weights leave uneven.
    energy = (band.to_beats(noise) ** 2).sum(axis=1) + 1e-150
    weights = np.array([values * band.beat_weights, band.beat_weights]) ** 2
    along_course, in_window = weights @ energy / weights.sum(axis=1)
    # A stretch that seems quieter than its window may be so by chance.
    alternans /= (max(along_course, in_window) / energy[band.kept].mean()) ** 0.5

    n_modes = contrast.n_free + 1
    scatter = np.outer(alternans, alternans) + noise.T @ noise
    if nuisance is not None:
        scatter += n_modes * filters.T @ nuisance @ filters
    # Eigenvalues beyond the number of modes come from the nuisance; spread them over all modes.
    largest_first = np.linalg.eigvalsh(scatter)[::-1]
    eigenvalues = np.full(n_modes, largest_first[n_modes:].sum() / n_modes)
    eigenvalues[: len(scatter)] += largest_first[:n_modes]
    return rotation_log_p(eigenvalues, float(alternans @ alternans))


# The rotation test: does a course hold more energy than a random one would? -----------------------


def rotation_log_p(eigenvalues: Floats, observed: float) -> float:
    """Return log P(uᵀGu ≥ observed) for u uniform on the sphere, from G's eigenvalues.

    That is P(Σ (λ − observed)·g² ≥ 0) for standard normal g. Its saddlepoint approximation keeps
    a small *relative* error far into the tail, where a day's many windows need it.
    """
    spread = float(eigenvalues.max() - eigenvalues.min())
    if spread <= 0 or observed <= eigenvalues.min() + 1e-9 * spread:
        return 0.0
    # Rounding can put a noise-free signal at or past the largest eigenvalue.
    weights = (eigenvalues - min(observed, eigenvalues.max() - 1e-9 * spread)) / spread
    inside = 0.5 * (1 - 1e-9)
    saddle = brentq(
        lambda s: (weights / (1 - 2 * s * weights)).sum(),
        inside / weights.min(),
        inside / weights.max(),
    )
    terms = 1 - 2 * saddle * weights
    root = math.copysign(math.sqrt(max(np.log(terms).sum(), 0)), saddle)
    if abs(root) < 1e-4:  # at the mean, where the formula is 0/0, only the skewness is left
        return float(log_ndtr(-8 * (weights**3).sum() / (6 * (2 * weights @ weights) ** 1.5)))
    curvature = saddle * math.sqrt(2 * ((weights / terms) ** 2).sum())
    return float(log_ndtr(-root - math.log(curvature / root) / root))


def best_of_log_p(log_p: float, n_tests: int) -> float:
    """Return the log p-value of the best of `n_tests` tests (Šidák)."""
    if log_p >= 0 or n_tests == 1:
        return min(log_p, 0.0)
    if log_p < -40:
        return log_p + math.log(n_tests)
    return math.log(-math.expm1(n_tests * math.log1p(-math.exp(log_p))))
