"""The search of one window: the likeliest course of each kind, and the test of each."""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...containers import Beats
from ._band import Band
from ._confounders import TEST_COST, Contrast, Regression
from ._courses import Course, best_burst_or_swell, best_path, steady_course
from ._filters import FilterDesign
from ._nuisance import nuisance_covariance
from ._significance import rotation_log_p

HINT_LOG_P = 1.0  # tuned: where no burst or swell comes this near, a path is not worth its time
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
    removed : array of shape (source × shape, source × shape), or None
        The covariance of interference that counts as noise, as one mode holds it.
    dominant_states : array of shape (kept beat,), or None
        The signs of the dominant wave, if there is one and they last long enough to be alternans.
    """

    def __init__(
        self, beats: Beats, band: Band, frequency: float, removed: Floats | None = None
    ) -> None:
        self.beats, self.band, self.removed = beats, band, removed
        self.regression = Regression(beats, band)
        self.carrier = np.cos(2 * np.pi * frequency * np.arange(len(band.kept)))
        self.design = FilterDesign(band, self.regression.residual)
        self._filters = self.design.filters(removed)
        self.dominant_states = self._follow_dominant()

    def trials(self) -> list[Trial]:
        """Test the steady course, and then the likeliest of each kind that changes."""
        band, places = self.band, np.flatnonzero(self.band.kept)
        carrier = self.carrier[places]
        series = band.to_beats(self.regression.without_rr @ self._filters)[places]
        series *= carrier[:, np.newaxis]
        weights = band.beat_weights[places] * carrier**2
        courses = steady_course(len(places)), best_burst_or_swell(series, weights, places)
        trials = [self.test(course) for course in courses]
        if self.dominant_states is None and trials[1].pattern_log_p > HINT_LOG_P:
            return trials

        lost = (np.diff(places) > 1) | (np.diff(self.beats.rhythm.runs[places]) > 0)
        start = courses[1].values if self.dominant_states is None else self.dominant_states
        path = best_path(series, weights, np.concatenate([[False], lost]), start)
        return trials if path is None else [*trials, self.test(path)]

    def test(self, course: Course) -> Trial:
        """Test one course."""
        band, filters, removed = self.band, self._filters, self.removed
        values = np.zeros(len(band.kept))
        values[band.kept] = course.values
        signs = values * self.carrier
        contrast = self.regression.contrast(signs, TEST_COST)
        log_p = pattern_log_p = _log_p(band, contrast, values, filters, removed) - course.log_prior
        if log_p < 0 and (shapes := nuisance_covariance(band, contrast)) is not None:
            nuisance = contrast.length**2 * band.in_any_lead(shapes)
            nuisance += 0 if removed is None else removed
            filters = self.design.filters(nuisance)
            log_p = _log_p(band, contrast, values, filters, nuisance) - course.log_prior
        return Trial(course, signs, contrast, filters, max(log_p, pattern_log_p), pattern_log_p)

    def plain_energy(self, trial: Trial) -> float:
        """Return the energy of the filtered waves along a trial's course, without regression."""
        direction, _ = self.band.direction(trial.signs)
        return float(((direction @ self.band.waves @ self._filters) ** 2).sum())

    def _follow_dominant(self) -> Floats | None:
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
    band: Band, contrast: Contrast, values: Floats, filters: Floats, nuisance: Floats | None
) -> float:
    """Rank the course among random ones, with the nuisance as noise that the modes lack."""
    alternans, noise = contrast.alternans @ filters, contrast.noise @ filters
    # The weights do not level the noise in full, and the test takes it to be level.
    energy = (band.to_beats(noise) ** 2).sum(axis=1) + 1e-150
    along_course = np.average(energy, weights=(values * band.beat_weights) ** 2)
    in_window = np.average(energy, weights=band.beat_weights**2)
    # A stretch that seems quieter than its window may be so by chance.
    alternans /= (max(along_course, in_window) / energy[band.kept].mean()) ** 0.5

    n_modes = contrast.n_free + 1
    scatter = np.outer(alternans, alternans) + noise.T @ noise
    if nuisance is not None:
        scatter += n_modes * filters.T @ nuisance @ filters
    # With more filters than modes, the surplus is the nuisance's, and falls on all modes alike.
    largest_first = np.linalg.eigvalsh(scatter)[::-1]
    eigenvalues = np.full(n_modes, largest_first[n_modes:].sum() / n_modes)
    eigenvalues[: len(scatter)] += largest_first[:n_modes]
    return rotation_log_p(eigenvalues, float(alternans @ alternans))
