"""The test of one window: try a steady phase and the likeliest changing one, and price them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Floats, Ints, Mask
from ...containers import Beats
from ._band import Band, make_band
from ._confounders import Confounders, Contrast
from ._covariances import kron
from ._filters import loudest_filter, matched_filters
from ._mimics import like_alternans, name_mimic, unlike_alternans
from ._phase import find_path, log_prior, switch_chances
from ._significance import rotation_log_p

STEADY_PRIOR = 0.95
CLEAR_SCORE = 25.0
# A few seconds of rhythmic motion are common, so a brief alternation needs far more evidence.
BRIEF_BEATS, BRIEF_LOG_PRIOR = 32, math.log(1e-4)
CHANCE_HUMP = 2.0
MAX_HUMP = 3.0  # a strong alternans that waxes and wanes makes a hump of its own
BEYOND_DOUBT_LOG_P = math.log(1e-6)


@dataclass(frozen=True, eq=False)
class Detection:
    """The outcome of one window's test.

    Attributes
    ----------
    log_p : float
        Natural log of the p-value, for all leads, samples and phase patterns of this window.
    states : array of shape (beat,)
        +1 and −1 for the two phases, 0 where the alternans is absent.
    signs : array of shape (beat,)
        The states times the carrier: +1 on A beats and −1 on B beats.
    confounders : Confounders
        The window as it was prepared, to be measured without doing that again.
    caveat : str
        What may have hidden or added to an alternans; usually empty.
    suspect : array of shape (beat,), or None
        The signs of a clear alternation that did not count. A negative's bound must cover it.
    """

    log_p: float
    states: Floats
    signs: Floats
    confounders: Confounders
    caveat: str
    suspect: Floats | None = None


def detect(beats: Beats, leads: Ints, frequency: float) -> Detection:
    """Test a window of beats for an alternation at `frequency` cycles/beat."""
    band = make_band(beats, leads)
    confounders = Confounders(beats, band)
    carrier = np.cos(2 * np.pi * frequency * np.arange(len(beats.times)))

    def test(states: Floats, log_prior: float) -> tuple[Detection, Floats]:
        signs, changes = states * carrier, bool(np.ptp(states))
        contrast = confounders.contrast(signs)
        in_any_lead = kron(np.eye(len(leads)), like_alternans(band, contrast))
        doubt = contrast.length**2 * (unlike_alternans(band, contrast) + in_any_lead)
        flank = confounders.flank_without(signs) if changes else confounders.flank
        filters = matched_filters(band, flank, doubt)
        log_p = min(_log_p(contrast, doubt, filters, band, states) - log_prior, 0.0)
        return Detection(log_p, states, signs, confounders, name_mimic(contrast)), filters

    steady, filters = test(np.ones_like(carrier), math.log(STEADY_PRIOR))
    near, chances = confounders.near_without_rr, switch_chances(beats.rhythm)
    filters = np.column_stack([filters, loudest_filter(near, confounders.flank)])
    demodulated = band.to_beats(near @ filters) * carrier[:, np.newaxis]
    path = find_path(demodulated, band.beat_weights * carrier**2, chances)
    if path is None:
        return steady
    if not path.is_smooth:
        # Every pattern has the same null distribution, so a union bound over a prior holds however
        # the pattern was found.
        price = math.log(1 - STEADY_PRIOR) + log_prior(path.states, chances)
        if np.count_nonzero(path.states * band.kept) < BRIEF_BEATS:
            price += BRIEF_LOG_PRIOR
        changing, _ = test(path.states, price)
        # Once alternans is beyond doubt, the course that fits it better describes it, at any price.
        fits_better = changing.log_p + price < steady.log_p
        to_beat = max(min(steady.log_p, math.log(0.05)), BEYOND_DOUBT_LOG_P)
        if fits_better and changing.log_p < to_beat:
            return replace(changing, log_p=min(changing.log_p, steady.log_p))
    if path.score < CLEAR_SCORE or steady.log_p < BEYOND_DOUBT_LOG_P:
        return steady
    caveat = "a brief or wandering alternation was put down to breathing or interference"
    return replace(steady, caveat=caveat, suspect=path.states * carrier)


def _log_p(contrast: Contrast, doubt: Floats, filters: Floats, band: Band, states: Floats) -> float:
    """Rank the alternans among random directions, with the doubt as noise that the modes lack."""
    alternans, noise = contrast.alternans @ filters, contrast.noise @ filters
    doubt, n_modes = filters.T @ doubt @ filters, contrast.n_free + 1
    # Rhythmic interference makes a narrow band of noise, and a pattern within it is judged against
    # that band.
    hump = _hump(noise @ alternans, contrast.centre, float(alternans @ doubt @ alternans))
    alternans /= min(max(hump - CHANCE_HUMP, 1), MAX_HUMP) ** 0.5
    alternans /= _unevenness(band.to_beats(noise), states * band.beat_weights, band.kept) ** 0.5
    scatter = np.outer(alternans, alternans) + noise.T @ noise + n_modes * doubt
    largest_first = np.linalg.eigvalsh(scatter)[::-1]
    eigenvalues = np.full(n_modes, largest_first[n_modes:].sum() / n_modes)
    eigenvalues[: len(scatter)] += largest_first[:n_modes]
    return rotation_log_p(eigenvalues, float(alternans @ alternans))


def _unevenness(noise: Floats, weights: Floats, kept: Mask) -> float:
    """Return the noise of the beats as a pattern weighs them, over that of the average beat.

    The weights do not level the noise in full, and the test takes it to be level.
    """
    energy = np.einsum("bf,bf->b", noise, noise) + 1e-150
    return max(float(weights**2 @ energy / (weights @ weights) / energy[kept].mean()), 0.6)


def _hump(noise: Floats, centre: int, floor: float) -> float:
    """Return how many times stronger the noise is around one mode than elsewhere."""
    size = min(max(round(0.07 * len(noise)), 6), len(noise) // 2)
    first = min(max(centre - size // 2, 0), len(noise) - size)
    inside = float((noise[first : first + size] ** 2).sum())
    outside = (float(noise @ noise) - inside) / (len(noise) - size)
    return inside / (size - 1) / max(outside + floor, 1e-300)
