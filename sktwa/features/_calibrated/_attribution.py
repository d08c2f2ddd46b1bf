"""What causes a pattern: its p-value as alternans, once interference has been allowed for."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from ..._typing import Floats
from ._band import Band
from ._confounders import Regression
from ._interference import Cycle
from ._nuisance import name_confounder
from ._trials import CourseSearch, Trial

NOTABLE_LOG_P = math.log(0.05)  # a pattern with less evidence is not looked into
SURE_LOG_P = math.log(1e-6)
# The mean and deviation of the log odds that interference gets, if it makes a pattern (tuned).
INTERFERENCE_ODDS = (-2.2, 1.7)
STEADY_SHARE = 0.1  # tuned: interference is seldom steady for a whole window
INTERFERENCE_LOG_ODDS = -3.0  # below these odds of 1 to 20, a pattern is interference
LINE_WEIGHT = 1.5  # tuned: the odds fall as this power of how far a rhythm stands out

INTERFERENCE = "the whole cardiac cycle alternates, as with rhythmic interference"
AMBIGUOUS = "the alternation could not be told from rhythmic interference"
MIXED = "rhythmic interference is mixed into the alternation"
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


def attribute(search: CourseSearch, trial: Trial, log_p: float, pattern_log_p: float) -> Detection:
    """Raise the p-value to the chance that interference would look so much like alternans."""
    beats, band, removed = search.beats, search.band, search.removed
    detection = Detection(
        regression=search.regression,
        log_p=min(log_p, 0.0),
        pattern_log_p=pattern_log_p,
        # A flagged beat has the state of the kept beat before it.
        states=np.sign(trial.course.values)[np.maximum(band.kept.cumsum() - 1, 0)],
        carrier=search.carrier,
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


def _telling_mix(band: Band, trial: Trial) -> Floats:
    """Return the mix of the leads that carries a trial's evidence."""
    wave = trial.contrast.alternans.reshape(band.n_sources, -1)
    matched = (trial.filters @ (trial.contrast.alternans @ trial.filters)).reshape(wave.shape)
    return np.linalg.svd(matched @ wave.T)[0][:, 0] @ band.unmixing
