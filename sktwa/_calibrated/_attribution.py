"""The outcome of a window: the course that describes its ABAB pattern, and that pattern's cause."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from .._typing import Floats, Ints
from ..containers import Beats
from ._band import Band, make_band
from ._confounders import Regression, name_confounder, qrs_reshaping_uv
from ._courses import LEAST_BEATS, Course
from ._interference import Cycle, slides
from ._test import CourseSearch, Trial, has_long_runs

# A pattern's p-value as alternans, once interference has been allowed for -------------------------

NOTABLE_LOG_P = math.log(0.05)  # the cause of a pattern with less evidence is not sought
SURE_LOG_P = math.log(1e-6)
# The mean and deviation of the log odds that interference gets, if it makes a pattern (tuned).
INTERFERENCE_ODDS = (-2.2, 1.7)
STEADY_SHARE = 0.1  # tuned: interference seldom stays steady, or follows ectopic beats
INTERFERENCE_LOG_ODDS = -3.0  # below these odds of 1 to 20, a pattern is interference
# Of the QRS's RMS (tuned): 10 % of QRS alternans seldom reshapes it by so much. A complete
# bundle-branch block does by 0.4, but a partial one beside a tall QRS by as little as 0.04.
RESHAPED_SHARE = 0.03
SPILL_SHARE = 0.35  # tuned: of the ST-T's difference; alternans spills under 0.25 into the QRS
LINE_WEIGHT = 1.0  # tuned: the log odds fall in proportion to the excess power of a rhythm

INTERFERENCE = "the whole cardiac cycle alternates, as with rhythmic interference"
AMBIGUOUS = "the alternation could not be told from rhythmic interference"
MIXED = "rhythmic interference is mixed into the alternation"
SLIDING = "the difference moves within the cycle, as with rhythmic interference"
CONDUCTION = "conduction alternates: the QRS has another shape in every second beat"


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
    interference, as_noise : arrays of shape (source × shape, source × shape), or None
        The covariance of the pattern if it may be interference, and of interference that counts as
        noise when the pattern is measured; both as one mode holds it.
    admixture_uv : float
        The RMS of interference that is left in the A − B difference.
    is_passing : bool
        Whether the pattern does not keep step with the beats, as a breath or passing interference.
    fading : array of shape (kept beat,), or None
        The size of its course, if that fades after ectopic beats.
    """

    regression: Regression
    log_p: float
    pattern_log_p: float
    states: Floats
    carrier: Floats
    caveat: str = ""
    interference: Floats | None = None
    as_noise: Floats | None = None
    admixture_uv: float = 0.0
    is_passing: bool = False
    fading: Floats | None = None

    @property
    def signs(self) -> Floats:
        """+1 on A beats, −1 on B beats and 0 where the pattern is absent."""
        return self.states * self.carrier


def attribute(search: CourseSearch, trial: Trial, log_p: float, pattern_log_p: float) -> Detection:
    """Decide whether a trial's pattern is alternans, interference or a change of conduction.

    Its p-value is raised to the chance that interference would look this much like alternans, and
    to 1 if that chance is not small.
    """
    beats, band = search.beats, search.band
    detection = Detection(
        regression=search.regression,
        log_p=min(log_p, 0.0),
        pattern_log_p=pattern_log_p,
        # A flagged beat has the state of the kept beat before it.
        states=np.sign(trial.course.values)[np.maximum(band.kept.cumsum() - 1, 0)],
        carrier=search.carrier,
        fading=np.abs(trial.course.values)
        if trial.course.is_rare and np.ptp(trial.course.values)
        else None,
        caveat=name_confounder(trial.contrast),
    )
    is_notable = log_p < NOTABLE_LOG_P or pattern_log_p < SURE_LOG_P
    if not is_notable or beats.qrs is None or beats.before_qrs is None:
        return detection

    cycle = Cycle(beats, band, trial.signs)
    telling = _telling_mix(band, trial)
    largest = cycle.largest_mix()
    # Some stretch of a nearby spectral line is bound to look like alternans, so lower the odds.
    odds = cycle.log_odds(telling) - LINE_WEIGHT * max(cycle.line_ratio(largest) - 1, 0)
    if band.n_sources > 1:
        # The evidence may come from faint alternans, and the size from interference beside it.
        odds += min(cycle.log_odds(largest), 0)

    mean, deviation = INTERFERENCE_ODDS
    mimicked_log_p = float(log_ndtr((mean - odds) / deviation))
    mimicked_log_p += math.log(STEADY_SHARE) if trial.course.is_rare else 0
    is_interference, is_steady = odds < INTERFERENCE_LOG_ODDS, not np.ptp(detection.states)

    # Interference and early alternans bend the QRS too, but by less than the ST-T complex.
    assert band.mean_qrs is not None
    of_qrs_uv = RESHAPED_SHARE * band.mean_qrs.var(axis=1).mean() ** 0.5
    of_st_t_uv = (1 if is_interference else SPILL_SHARE) * cycle.st_t_uv()
    if qrs_reshaping_uv(band, trial.signs) > max(of_qrs_uv, of_st_t_uv):
        return replace(detection, log_p=0.0, caveat=CONDUCTION)
    if is_interference or mimicked_log_p > NOTABLE_LOG_P:
        return replace(
            detection,
            log_p=0.0,
            # A steady pattern that peaks outside the ST-T complex may be sure only there.
            pattern_log_p=min(pattern_log_p, odds if is_steady else 0),
            caveat=INTERFERENCE if is_interference else AMBIGUOUS,
            interference=cycle.interference(),
            is_passing=is_interference and not is_steady,
        )
    if slides(search, trial.signs, largest):
        return replace(detection, log_p=0.0, caveat=SLIDING, interference=cycle.interference())

    detection = replace(detection, log_p=max(detection.log_p, mimicked_log_p))
    if admixture_uv := cycle.admixture_uv(largest):
        return replace(detection, caveat=detection.caveat or MIXED, admixture_uv=admixture_uv)
    return detection


def _telling_mix(band: Band, trial: Trial) -> Floats:
    """Return the weights of the leads in which a trial's matched filters find most energy."""
    wave = trial.contrast.alternans.reshape(band.n_sources, -1)
    matched = (trial.filters @ (trial.contrast.alternans @ trial.filters)).reshape(wave.shape)
    return np.linalg.svd(matched @ wave.T)[0][:, 0] @ band.unmixing


# The outcome for a window: choose the course that describes it, then ask for its cause ------------

# A rhythm of another cause is looked past if it is smaller: MMA's cut point on Holters is 47 µV.
FAINT_UV = 50.0
TRACE_SHARE = 0.5  # tuned: with less of a sure course's energy, a course is only a trace of it
IRREGULAR_GAIN = 2.0  # tuned: signs that are read off the data fit a little better in any case
IRREGULAR = "its phase flips too often to be followed"


def detect(beats: Beats, leads: Ints, frequency: float) -> Detection:
    """Test a window of beats for an alternation at `frequency` cycles/beat.

    If interference comes from one electrode, the leads that it leaves clean are tested alone.
    Nothing is subtracted: what is left of a large wave could pass for a small alternans.
    """
    found = _detect_in(beats, leads, frequency)
    if found.caveat != INTERFERENCE:
        return found
    clean = Cycle(beats, found.regression.band, found.signs).clean_leads()
    if (
        2 * len(clean) < len(leads)
        or (rest := _detect_in(beats, clean, frequency)).log_p > SURE_LOG_P
    ):
        return found
    names = ", ".join(beats.info.leads[lead] for lead in np.setdiff1d(leads, clean))
    return replace(rest, caveat=f"rhythmic interference hid lead {names}")


def _detect_in(beats: Beats, leads: Ints, frequency: float) -> Detection:
    """Test some leads together."""
    search = CourseSearch(beats, make_band(beats, leads), frequency)
    trials = search.trials()
    found = _choose_course(search, trials)
    if (plain_log_p := search.unregressed_log_p(trials[0])) < min(SURE_LOG_P, found.pattern_log_p):
        return replace(found, pattern_log_p=plain_log_p, is_passing=False)
    return found


def _choose_course(search: CourseSearch, trials: list[Trial]) -> Detection:
    """Choose the course that describes the window, and give it the best p-value of all courses."""
    steady = trials[0]
    # The filters can make a slight change in a large wave's shape as clear as the wave itself.
    sure = [trial for trial in trials if trial.log_p < SURE_LOG_P]
    trace = TRACE_SHARE * max(map(search.energy, sure), default=0)
    fittest = max((one for one in trials if search.energy(one) >= trace), key=lambda one: one.fit)
    if np.count_nonzero(fittest.course.values) < LEAST_BEATS:
        trials, fittest = [steady], steady  # a few wild beats fit any course around them
    best = min(trials, key=lambda trial: trial.log_p)
    pattern_log_p = min(trial.pattern_log_p for trial in trials)
    is_notable = best.log_p < NOTABLE_LOG_P
    likeliest = best if is_notable else steady

    # Once a pattern is sure, the course that fits best describes it, however unlikely it was.
    shown = fittest if pattern_log_p < SURE_LOG_P else likeliest
    if is_notable and shown is not best and search.energy(best) >= trace:
        # But regression on an RR that alternates leaves traces of large alternans in any course.
        shown = max(shown, best, key=search.filtered_energy)

    found = _irregular_pattern(search, shown, fittest)
    if found is None:
        found = attribute(search, shown, best.log_p, pattern_log_p)
        # A wave that slides leaves a blurred mean along any other course, which would seem still.
        if shown is likeliest or found.caveat == SLIDING:
            return found
    # A small pattern, such as that of breathing, must not hide or inflate the likeliest one.
    if not is_notable or search.regression.size_uv(found.signs) >= FAINT_UV:
        return found
    rival = attribute(search, best, best.log_p, best.pattern_log_p)
    return rival if rival.log_p < found.log_p else found


def _irregular_pattern(search: CourseSearch, shown: Trial, fittest: Trial) -> Detection | None:
    """Return a pattern whose phase flips every few beats, if it fits far better than `shown`.

    The prior of such a course is too small for a significant p-value. It is still returned, so that
    the window is not called free of alternans, unless the rest of the cycle shows it to be
    interference.
    """
    if search.design.dominant_course is None:
        return None
    trials = [fittest] if has_long_runs(fittest.course.values) else []
    if search.dominant_states is not None:
        trials.append(search.test(Course(search.dominant_states, 0.0)))
    trials = [one for one in trials if search.energy(one) >= TRACE_SHARE * search.energy(shown)]
    trial = max(trials, key=lambda one: one.fit, default=shown)
    if trial.fit <= max(-SURE_LOG_P, IRREGULAR_GAIN * shown.fit):
        return None
    found = attribute(search, trial, 0.0, -trial.fit)
    if found.interference is not None:
        return None
    return replace(found, caveat=found.caveat or IRREGULAR, is_passing=True)
