"""Laguna's vote on the band ratios of beatquency spectra."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_choice, check_number
from .._core.warning import warn
from .._records.entries import check_batch
from .._records.spans import SPAN_S, best_span, check_span_length, highest
from .._records.stages import warn_of_unmeasured
from .._typing import Batch, Floats
from ..containers import Spectra
from ..decomposition import band_ratio, check_bands
from ..exceptions import OutvotedWarning
from ._threshold import Detector, are_amounts, find_classes

_STRONG = "majority-or-strong"
_BEYOND_NOISE = 1e-3  # the chance that white noise makes a series strong anywhere in a record
_PAPER_THRESHOLD = 3.75  # the paper's TH of 0.04, in units of the ratio of white noise
_REFERENCE_REACH = 0.15  # cycles/beat; at period 2, this ends above most people's breathing
_GUARD_BINS = 2  # Fourier bins beside the alternans band, into which alternans leaks


def deciding_ratio(ratios: Floats) -> Floats:
    """Return the largest ratio that more than half of those on the last axis reach.

    It lies above a threshold exactly when a strict majority does. A NaN has no vote.
    """
    n_votes = np.sum(~np.isnan(ratios), axis=-1, keepdims=True)
    position = np.maximum(n_votes - 1, 0) // 2
    return np.take_along_axis(np.sort(ratios, axis=-1), position, axis=-1)[..., 0]


def strong_ratio(
    spectra: Spectra, period: int, bandwidth: float, total_band: tuple[float, float]
) -> Floats:
    """Return the ratio with which each series may decide alone, as (window, lead, series).

    Breathing lowers a band ratio though it is no noise at 0.5 cycles/beat. So the ratio is taken as
    if the whole spectrum lay at its level near the alternans band. It then loses a margin, such
    that it passes the paper's threshold exactly when it is beyond noise by an F test.
    """
    frequencies, centre = spectra.frequencies, 1 / period
    share = bandwidth / (total_band[1] - total_band[0])
    distance = np.abs(frequencies - centre)
    in_total = (frequencies >= total_band[0]) & (frequencies <= total_band[1])
    n_series = max(np.isfinite(spectra.power[..., 0]).sum(), 1)

    ratios = np.empty(spectra.power.shape[:-1])
    for window, n_beats in enumerate(np.maximum(spectra.n_beats, 1).tolist()):
        guard = bandwidth / 2 + _GUARD_BINS / n_beats
        in_band = distance <= max(bandwidth / 2 + 1e-9, distance.min())
        nearby = in_total & (distance > guard) & (distance <= max(_REFERENCE_REACH, 2 * guard))
        power = spectra.power[window]
        if not nearby.any():  # nothing to tell noise by
            ratios[window] = 0 * power[..., 0]
            continue
        band = share * power[..., in_band].mean(axis=-1)
        total = band + (1 - share) * power[..., nearby].mean(axis=-1)
        # A Fourier bin has two degrees of freedom, but the one at 0.5 cycles/beat has one.
        band_freedom = period / 2 * np.hypot(1, bandwidth * n_beats)
        nearby_freedom = 2 * n_beats * nearby.sum() * frequencies[1]
        limit = share * fdtri(band_freedom, nearby_freedom, 1 - _BEYOND_NOISE / n_series)
        margin = limit / (limit + 1 - share) - _PAPER_THRESHOLD * share
        ratios[window] = band / np.where(total == 0, 1, total) - max(margin, 0)
    return ratios


def why_no_vote(spectra: Spectra, deciding: Floats) -> str | None:
    """Return why a record's deciding ratios are all NaN, or None if they are not."""
    if not np.isnan(deciding).all():
        return None
    return spectra.info.reason or "no window has a spectrum"


class BeatquencyClassifier(Detector):
    """Vote on `Spectra`, window by window, and allow for the number of windows in a record.

    Each series votes for alternans when its band ratio (RE2 or RE4) lies above the threshold, and
    more than half of the votes decide. By default, so does one series that alternates far beyond
    noise. `predict_windows` gives the single decisions.

    Parameters
    ----------
    threshold : float, default=0.04
        The paper's TH. White noise gives ratios near 0.0107.
    criterion : {1, 2}, default=1
        1 takes a vote in each lead; 2 takes one among the series of all leads. For the latter the
        paper has two leads and ``KLTransformer(n_components=2)``.
    period : {2, 4}, default=2
        Beats per cycle of the alternans.
    bandwidth : float, default=0.008
        Width of the alternans band in cycles/beat.
    total_band : (float, float), default=(0.125, 0.875)
        The band that the ratio refers to, on the axis from 0 to 1 cycle/beat.
    vote : "majority-or-strong", "majority" or int, default="majority-or-strong"
        "majority" is the paper's rule. It misses alternans that lies in one or two series, as it
        does in a basis learned from similar records, and an `OutvotedWarning` then says so. The
        default also lets one strong series decide, by its ratio less a margin for noise. A number
        is how many series must lie above the threshold.
    unmeasurable_label : label, optional
        What `predict` gives a record that cannot be measured, such as -1. By default it raises.
    span_s : float or None, default=120
        A long record is read in spans of this length, and its ratio is lowered for their number.
        With None, a record is positive if any window is.

    Attributes
    ----------
    classes_ : array of shape (2,)
        The labels of `y` in sorted order, else ``[0, 1]``. The second one means alternans;
        `fit` warns if the records clearly say otherwise.

    References
    ----------
    Laguna P, Ruiz M, Moody GB, Mark RG. Repolarization alternans detection using the KL transform
    and the beatquency spectrum. Computers in Cardiology, 1996.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sktwa import BeatquencySpectrum, Beats, KLTransformer
    >>> steady = 300 * np.hanning(80) + np.random.default_rng(0).normal(0, 5, (300, 80))
    >>> alternating = steady + np.outer((-1) ** np.arange(300), np.linspace(0, 10, 80))
    >>> X = [Beats.from_array(w, 0.8 * np.arange(300), fs=250) for w in (steady, alternating)]
    >>> kl = make_pipeline(KLTransformer(4), BeatquencySpectrum(), BeatquencyClassifier())
    >>> kl.fit(X).predict(X)
    array([0, 1])
    """

    def __init__(
        self,
        threshold: float = 0.04,
        *,
        criterion: int = 1,
        period: int = 2,
        bandwidth: float = 0.008,
        total_band: tuple[float, float] = (0.125, 0.875),
        vote: str | int = "majority-or-strong",
        unmeasurable_label: Any = None,
        span_s: float | None = SPAN_S,
    ) -> None:
        self.threshold = threshold
        self.criterion = criterion
        self.period = period
        self.bandwidth = bandwidth
        self.total_band = total_band
        self.vote = vote
        self.unmeasurable_label = unmeasurable_label
        self.span_s = span_s

    def fit(self, X: Batch, y: ArrayLike | None = None) -> Self:
        """Check the parameters, and note the labels if there are any."""
        records = self._check_input(X)
        self._check_label()
        y = None if are_amounts(y) else y
        self.classes_ = find_classes(records, y)
        labelled = [] if y is None else records
        evidence = np.array([self._of_record(spectra, self._vote(spectra)) for spectra in labelled])
        if y is not None:
            self._warn_if_inverted(evidence, y)
        self._set_floor(evidence)
        return self

    def score_samples(self, X: Batch) -> Floats:
        """Return each record's deciding ratio, after `span_s`; NaN if it cannot be measured."""
        return self._evidence(X)

    def _evidence(self, X: Batch) -> Floats:
        check_is_fitted(self)
        records = self._check_input(X)
        votes = list(map(self._vote, records))
        evidence = np.array(list(map(self._of_record, records, votes)))
        warn_of_unmeasured(records, list(map(why_no_vote, records, evidence)))
        pairs = zip(records, votes, strict=True)
        self._warn_of_lost_votes([one.info.name for one, v in pairs if self._is_outvoted(one, v)])
        return evidence

    def _of_record(self, spectra: Spectra, deciding: Floats) -> float:
        times = spectra.start_s, spectra.end_s
        return best_span(deciding, *times, self.span_s, spectra.info.time_scale)

    def _vote(self, spectra: Spectra) -> Floats:
        """Return the ratio that decides each vote, as (window, vote)."""
        ratios = band_ratio(
            spectra.power,
            spectra.frequencies,
            self.period,
            bandwidth=self.bandwidth,
            total_band=self.total_band,
        )
        ratios = self._by_vote(ratios.astype(float))
        if spectra.info.reason:
            return np.full(ratios.shape[:-1], np.nan)
        if self.vote == "majority":
            return deciding_ratio(ratios)
        if self.vote == _STRONG:
            return np.fmax(deciding_ratio(ratios), self._strongest(spectra))
        check_number("vote, a number of series,", self.vote, 1, ratios.shape[-1], integer=True)
        return -np.sort(-ratios, axis=-1)[..., int(self.vote) - 1]

    def _strongest(self, spectra: Spectra) -> Floats:
        ratios = strong_ratio(spectra, self.period, self.bandwidth, self.total_band)
        return np.fmax.reduce(self._by_vote(ratios), axis=-1)

    def _by_vote(self, ratios: Floats) -> Floats:
        """Arrange (window, lead, series) ratios as (window, vote, voter)."""
        return ratios.reshape(len(ratios), 1, -1) if self.criterion == 2 else ratios

    def _is_outvoted(self, spectra: Spectra, deciding: Floats) -> bool:
        """Tell whether a record with these deciding ratios is negative despite a strong series."""
        if self.vote == _STRONG or not highest(deciding) <= self.threshold:
            return False
        share = self.bandwidth / (self.total_band[1] - self.total_band[0])
        return highest(self._strongest(spectra)) > max(self.threshold, _PAPER_THRESHOLD * share)

    def _warn_of_lost_votes(self, names: list[str]) -> None:
        """Name the outvoted records in one warning."""
        if names:
            first = ", ".join(map(repr, names[:3]))
            others = f" and {len(names) - 3} more" if len(names) > 3 else ""
            message = (
                f"{first}{others}: voted negative, though a series alternates far "
                "beyond noise. The vote misses alternans that lies in only one or two series, as "
                "it often does in a KL basis learned from similar records rather than "
                f'basis="qtdb". vote="{_STRONG}" lets such a series decide.'
            )
            warn(OutvotedWarning(message))

    def _check_input(self, X: Batch) -> list[Spectra]:
        check_number("threshold", self.threshold, 0, 1)
        check_span_length(self.span_s)
        check_choice("criterion", self.criterion, [1, 2])
        if isinstance(self.vote, str):
            check_choice("vote", self.vote, [_STRONG, "majority"])
        else:
            check_number("vote", self.vote, 1, integer=True)
        check_choice("period", self.period, [2, 4])
        check_bands([self.period], self.bandwidth, self.total_band)
        return check_batch(X, Spectra, type(self).__name__)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        return tags
