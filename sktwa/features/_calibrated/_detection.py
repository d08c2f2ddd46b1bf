"""The test of one window: choose the course that describes it, and then ask what causes that."""

from dataclasses import replace

import numpy as np

from ..._typing import Ints
from ...containers import Beats
from ._attribution import INTERFERENCE, NOTABLE_LOG_P, SURE_LOG_P, Detection, attribute
from ._band import make_band
from ._courses import LEAST_BEATS, Course
from ._trials import CourseSearch, Trial, has_long_runs

# A pattern of this size would be abnormal as alternans: MMA's cut point on Holter records is 47 µV.
LARGE_UV = 50.0
IRREGULAR_GAIN = 2.0  # tuned: signs that are read off the data fit a little better in any case
IRREGULAR = "its phase flips too often to be followed"


def detect(beats: Beats, leads: Ints, frequency: float) -> Detection:
    """Test a window of beats for an alternation at `frequency` cycles/beat."""
    band = make_band(beats, leads)
    first = _describe(CourseSearch(beats, band, frequency))
    if first.caveat != INTERFERENCE or band.n_sources == 1:
        return first
    # Interference from one source can be steered around, and the rest of the leads tested.
    second = _describe(CourseSearch(beats, band, frequency, removed=first.interference))
    return second if second.log_p < SURE_LOG_P else first


def _describe(search: CourseSearch) -> Detection:
    """Return the strongest evidence of all courses, with the course that describes it."""
    trials = search.trials()
    steady = trials[0]
    fittest = max(trials, key=lambda trial: trial.fit)
    if np.count_nonzero(fittest.course.values) < LEAST_BEATS:
        trials, fittest = [steady], steady  # a few wild beats fit any course around them
    best = min(trials, key=lambda trial: trial.log_p)
    pattern_log_p = min(trial.pattern_log_p for trial in trials)
    is_notable = best.log_p < NOTABLE_LOG_P
    likeliest = best if is_notable else steady

    # Once a pattern is sure, the course that fits best describes it, however unlikely it was.
    shown = fittest if pattern_log_p < SURE_LOG_P else likeliest
    if is_notable and shown is not best:
        # But regression on an RR that alternates leaves traces of large alternans in any course.
        shown = max(shown, best, key=search.plain_energy)

    found = _irregular_pattern(search, shown, fittest)
    if found is None:
        found = attribute(search, shown, best.log_p, pattern_log_p)
        if shown is likeliest:
            return found
    # A small pattern, such as that of breathing, must not hide or inflate the likeliest one.
    if not is_notable or search.regression.size_uv(found.signs) >= LARGE_UV:
        return found
    rival = attribute(search, best, best.log_p, best.pattern_log_p)
    return rival if rival.log_p < found.log_p else found


def _irregular_pattern(search: CourseSearch, shown: Trial, fittest: Trial) -> Detection | None:
    """Return a pattern that flips every few beats, if it fits far better than `shown`.

    Its course is so unlikely that no evidence is left. The pattern is there all the same, unless
    the rest of the cycle shows it to be noise.
    """
    if search.design.dominant_course is None:
        return None
    trials = [fittest] if has_long_runs(fittest.course.values) else []
    if search.dominant_states is not None:
        trials.append(search.test(Course(search.dominant_states, 0.0)))
    trial = max(trials, key=lambda one: one.fit, default=shown)
    if trial.fit <= max(-SURE_LOG_P, IRREGULAR_GAIN * shown.fit):
        return None
    found = attribute(search, trial, 0.0, -trial.fit)
    if found.interference is not None:
        return None
    return replace(found, caveat=found.caveat or IRREGULAR)
