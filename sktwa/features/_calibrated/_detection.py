"""The test of one window: find the likeliest course, and then ask what causes it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._typing import Floats, Ints
from ...containers import Beats
from ._band import Band, make_band
from ._confounders import TEST_COST, Contrast, Regression
from ._courses import LEAST_BEATS, Course, best_burst_or_swell, best_path, steady_course
from ._filters import FilterDesign
from ._interference import Cycle
from ._nuisance import name_confounder, nuisance_covariance
from ._significance import rotation_log_p

NOTABLE_LOG_P = math.log(0.05)  # a pattern with less evidence is not looked into
SURE_LOG_P = math.log(1e-6)
# A pattern of this size would be abnormal as alternans: MMA's cut point on Holter records is 47 µV.
LARGE_UV = 50.0
# The mean and deviation of the log odds that interference gets, if it makes a pattern (tuned).
INTERFERENCE_ODDS = (-2.2, 1.7)
STEADY_SHARE = 0.1  # tuned: interference is seldom steady for a whole window
INTERFERENCE_LOG_ODDS = -3.0  # below these odds of 1 to 20, a pattern is interference
LINE_WEIGHT = 1.5  # tuned: the odds fall as this power of how far a rhythm stands out
HINT_LOG_P = 1.0  # tuned: where no burst or swell comes this near, a path is not worth its time
LEAST_RUN_BEATS = 4.5  # tuned: on average; breathing at 0.4 cycles/beat makes runs of 5
IRREGULAR_GAIN = 2.0  # tuned: signs that are read off the data fit a little better in any case

INTERFERENCE = "the whole cardiac cycle alternates, as with rhythmic interference"
AMBIGUOUS = "the alternation could not be told from rhythmic interference"
IRREGULAR = "its phase flips too often to be followed"
MIXED = "rhythmic interference may add to the alternans or take from it"
BESIDE_INTERFERENCE = "rhythmic interference was removed, perhaps with some of the alternans"


@dataclass(frozen=True, eq=False)
class Detection:
    """The outcome of one window's test.

    Attributes
    ----------
    regression : Regression
        The window as it was prepared, to be measured without doing that again.
    log_p : float
        Natural log of the p-value of alternans, for all leads, samples and courses of this window.
    pattern_log_p : float
        That of an ABAB pattern of any cause.
    states : array of shape (beat,)
        The sign of the pattern's course: +1 and −1 for the two phases, 0 where it is absent.
    carrier : array of shape (beat,)
        +1, −1, +1, …, unless another frequency than 0.5 cycles/beat was tested.
    caveat : str
        Why the pattern does not count, or what may have hidden or added to it; usually empty.
    interference, removed : arrays of shape (source × shape, source × shape), or None
        The covariance of the pattern if it may be interference, and of interference that was
        removed before this test; both as one mode holds it.
    admixture_uv : float
        The RMS of interference that is left in the A − B difference.
    """

    regression: Regression
    log_p: float
    pattern_log_p: float
    states: Floats
    carrier: Floats
    caveat: str = ""
    interference: Floats | None = None
    removed: Floats | None = None
    admixture_uv: float = 0.0

    @property
    def signs(self) -> Floats:
        """+1 on A beats, −1 on B beats and 0 where the pattern is absent."""
        return self.states * self.carrier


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


def detect(beats: Beats, leads: Ints, frequency: float) -> Detection:
    """Test a window of beats for an alternation at `frequency` cycles/beat."""
    search = CourseSearch(beats, make_band(beats, leads), frequency)
    first = search.run()
    if first.caveat != INTERFERENCE or search.band.n_sources == 1:
        return first
    # Interference from one source can be steered around, and the rest of the leads tested.
    second = search.run(removed=first.interference)
    return second if second.log_p < SURE_LOG_P else first


class CourseSearch:
    """The search of one window for the course with the strongest evidence."""

    def __init__(self, beats: Beats, band: Band, frequency: float) -> None:
        self.band, self._beats = band, beats
        self._regression = Regression(beats, band)
        self._design = FilterDesign(band, self._regression.residual)
        self._carrier = np.cos(2 * np.pi * frequency * np.arange(len(band.kept)))
        self._irregular = self._follow_dominant()

    def _follow_dominant(self) -> Floats | None:
        """Return the signs of the dominant wave, if they last long enough to be alternans."""
        if self._design.dominant_course is None:
            return None
        series = self.band.to_beats(self._design.dominant_course[:, np.newaxis])[:, 0]
        states = np.where((series * self._carrier)[self.band.kept] < 0, -1.0, 1.0)
        return states if _has_long_runs(states) else None

    def run(self, removed: Floats | None = None) -> Detection:
        """Test the likeliest courses, with interference of the covariance `removed` as noise."""
        filters = self._design.filters(removed)
        trials = self._trials(filters, removed)
        fittest = max(trials, key=lambda trial: trial.fit)
        if np.count_nonzero(fittest.course.values) < LEAST_BEATS:
            trials, fittest = trials[:1], trials[0]  # a few wild beats fit any course around them
        best = min(trials, key=lambda trial: trial.log_p)
        pattern_log_p = min(trial.pattern_log_p for trial in trials)
        likeliest = best if best.log_p < NOTABLE_LOG_P else trials[0]

        # Once a pattern is sure, the course that fits best describes it, however unlikely it was.
        shown = likeliest
        if pattern_log_p < SURE_LOG_P:
            shown = self._more_energetic(fittest, best, filters)
        found = self._irregular_pattern(shown, fittest, filters, removed)
        if found is None:
            found = self._attribute(shown, best.log_p, pattern_log_p, removed)
            if shown is likeliest:
                return found
        # A small pattern, such as that of breathing, must not hide or inflate the likeliest one.
        if best.log_p > NOTABLE_LOG_P or self._regression.size_uv(found.signs) >= LARGE_UV:
            return found
        rival = self._attribute(best, best.log_p, best.pattern_log_p, removed)
        return rival if rival.log_p < found.log_p else found

    def _more_energetic(self, fittest: Trial, best: Trial, filters: Floats) -> Trial:
        """Return the trial that holds more of the waves as they are, unless `best` is noise.

        Regression on an RR that alternates leaves traces of a large alternans in other courses.
        """
        if fittest is best or best.log_p > NOTABLE_LOG_P:
            return fittest
        waves = self.band.waves @ filters
        return max(
            fittest, best, key=lambda one: np.linalg.norm(self.band.direction(one.signs)[0] @ waves)
        )

    def _irregular_pattern(
        self, shown: Trial, fittest: Trial, filters: Floats, removed: Floats | None
    ) -> Detection | None:
        """Return a pattern that flips every few beats, if it fits far better than `shown`.

        Its course is so unlikely that no evidence is left. The pattern is there all the same,
        unless the rest of the cycle shows it to be noise.
        """
        if self._design.dominant_course is None:
            return None
        trials = [fittest] if _has_long_runs(fittest.course.values) else []
        if self._irregular is not None:
            trials.append(self._try(Course(self._irregular, 0.0), filters, removed))
        trial = max(trials, key=lambda one: one.fit, default=shown)
        if trial.fit <= max(-SURE_LOG_P, IRREGULAR_GAIN * shown.fit):
            return None
        found = self._attribute(trial, 0.0, -trial.fit, removed)
        if found.interference is not None:
            return None
        return replace(found, caveat=found.caveat or IRREGULAR)

    def _attribute(
        self, trial: Trial, log_p: float, pattern_log_p: float, removed: Floats | None
    ) -> Detection:
        """Raise the p-value to the chance that interference would look so much like alternans."""
        beats, band = self._beats, self.band
        detection = Detection(
            regression=self._regression,
            log_p=min(log_p, 0.0),
            pattern_log_p=pattern_log_p,
            # A flagged beat has the state of the kept beat before it.
            states=np.sign(trial.course.values)[np.maximum(band.kept.cumsum() - 1, 0)],
            carrier=self._carrier,
            caveat=name_confounder(trial.contrast) if removed is None else BESIDE_INTERFERENCE,
            removed=removed,
        )
        is_notable = log_p < NOTABLE_LOG_P or pattern_log_p < SURE_LOG_P
        if not is_notable or beats.qrs is None or beats.before_qrs is None:
            return detection

        cycle = Cycle(beats, band, trial.signs)
        telling = _telling_mix(band, trial)
        largest = cycle.largest_mix() if removed is None else telling
        # Beside a rhythm, some stretch of it is bound to look like alternans.
        odds = cycle.log_odds(telling) - LINE_WEIGHT * math.log(max(cycle.line_ratio(largest), 1))
        if band.n_sources > 1 and removed is None:
            # The evidence may come from faint alternans, and the size from interference beside it.
            odds += min(cycle.log_odds(largest), 0)
        mean, deviation = INTERFERENCE_ODDS
        mimicked_log_p = float(log_ndtr((mean - odds) / deviation))
        mimicked_log_p += 0 if np.ptp(trial.course.values) else math.log(STEADY_SHARE)
        if odds < INTERFERENCE_LOG_ODDS or mimicked_log_p > NOTABLE_LOG_P:
            caveat = INTERFERENCE if odds < INTERFERENCE_LOG_ODDS else AMBIGUOUS
            return replace(detection, log_p=0.0, caveat=caveat, interference=cycle.interference())
        detection = replace(detection, log_p=max(detection.log_p, mimicked_log_p))
        if admixture_uv := cycle.admixture_uv(largest):
            return replace(detection, caveat=detection.caveat or MIXED, admixture_uv=admixture_uv)
        return detection

    def _trials(self, filters: Floats, removed: Floats | None) -> list[Trial]:
        """Test the steady course, and the likeliest of each kind that changes."""
        band, places = self.band, np.flatnonzero(self.band.kept)
        carrier = self._carrier[places]
        series = band.to_beats(self._regression.without_rr @ filters)[places]
        series *= carrier[:, np.newaxis]
        weights = band.beat_weights[places] * carrier**2
        courses = steady_course(len(places)), best_burst_or_swell(series, weights, places)
        trials = [self._try(course, filters, removed) for course in courses]
        if self._irregular is None and trials[1].pattern_log_p > HINT_LOG_P:
            return trials

        lost = (np.diff(places) > 1) | (np.diff(self._beats.rhythm.runs[places]) > 0)
        start = courses[1].values if self._irregular is None else self._irregular
        path = best_path(series, weights, np.concatenate([[False], lost]), start)
        return trials if path is None else [*trials, self._try(path, filters, removed)]

    def _try(self, course: Course, filters: Floats, removed: Floats | None) -> Trial:
        band = self.band
        values = np.zeros(len(band.kept))
        values[band.kept] = course.values
        signs = values * self._carrier
        contrast = self._regression.contrast(signs, TEST_COST)
        log_p = pattern_log_p = _log_p(band, contrast, values, filters, removed) - course.log_prior
        if (shapes := nuisance_covariance(band, contrast)) is not None and log_p < 0:
            nuisance = contrast.length**2 * band.in_any_lead(shapes)
            nuisance += 0 if removed is None else removed
            filters = self._design.filters(nuisance)
            log_p = _log_p(band, contrast, values, filters, nuisance) - course.log_prior
        return Trial(course, signs, contrast, filters, max(log_p, pattern_log_p), pattern_log_p)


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


def _has_long_runs(values: Floats) -> bool:
    n_runs = np.count_nonzero(np.diff(np.sign(values))) + 1
    return bool(len(values) >= LEAST_RUN_BEATS * n_runs)


def _telling_mix(band: Band, trial: Trial) -> Floats:
    """Return the mix of the leads that carries a trial's evidence."""
    wave = trial.contrast.alternans.reshape(band.n_sources, -1)
    matched = (trial.filters @ (trial.contrast.alternans @ trial.filters)).reshape(wave.shape)
    return np.linalg.svd(matched @ wave.T)[0][:, 0] @ band.unmixing
