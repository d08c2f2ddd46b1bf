"""The canonical polyadic decomposition (CPD) of a record's T waves, by TensorLy."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import khatri_rao
from sklearn.exceptions import ConvergenceWarning

from .._core.checks import check_choice, check_number
from .._core.warning import warn
from .._records.stages import ContainerStage, as_batch
from .._typing import Batch, Floats, Mask
from ..containers import ALL_LEADS, Beats, BeatSeries, check_by_beat
from ._kl import peak_signs

_NEGLIGIBLE = 1e-6  # of the tensor's norm: what rounding to float32 leaves
# A penalty on the squared factors, for a first component of unit norm. Without it, half of the
# Challenge records have no best fit at rank 2: two components grow without end and cancel.
_RIDGE = 1e-3
_BEAT_VECTORS = 20  # tuning for speed: the singular vectors that stand for the beats above rank 1
_BEATS_AT_ONCE = 4096
_MIN_COMPLETE_FRACTION = 0.8  # of the best lead's beats, that the chosen leads must all have


def canonical_polyadic(
    waves: ArrayLike, rank: int = 1, *, max_iter: int = 5000, tol: float = 1e-9
) -> tuple[Floats, Floats, Floats, bool]:
    """Write T waves as a sum of `rank` products of a beat, a lead and a time factor.

    TensorLy's ``parafac`` finds them, from a start that is not random. Components come strongest
    first, and one that the waves have no use for is zero.

    Parameters
    ----------
    waves : array of shape (beat, lead, time)
        In µV. Beats with a NaN are left out.
    rank : int, default=1
    max_iter : int, default=5000
        The most steps to take.
    tol : float, default=1e-9
        The fit has converged when a step changes its relative error by less than this.

    Returns
    -------
    beat : array of shape (beat, rank)
        Carries the scale, in µV. NaN for a beat that was left out.
    lead : array of shape (lead, rank)
    time : array of shape (time, rank)
        The columns of both have unit norm, and their largest element is positive.
    converged : bool

    See Also
    --------
    CPDTensorizer : The estimator.

    References
    ----------
    Goovaerts G, Varon C, Vandenberg B, Willems R, Van Huffel S. Tensor-based detection of T wave
    alternans in multilead ECG signals. Computing in Cardiology, 2014.

    Examples
    --------
    >>> waves = np.einsum("b,l,t->blt", [310, 290] * 2, [0.6, 0.8], np.full(25, 0.2))
    >>> beat, lead, time, converged = canonical_polyadic(waves)
    >>> beat.ravel().round(), lead.ravel().round(2)
    (array([310., 290., 310., 290.]), array([0.6, 0.8]))
    """
    _check_fit_settings(rank, max_iter, tol)
    tensor, finite = check_by_beat("waves", waves, None)
    if tensor.ndim != 3:
        raise ValueError(f"waves must have the shape (beat, lead, time); got {tensor.shape}.")
    complete = finite.all(axis=1)
    rows = (tensor if complete.all() else tensor[complete]).reshape(-1, tensor[0].size)
    beat, lead, time = (np.zeros((size, rank)) for size in tensor.shape)
    beat[~complete] = np.nan
    if not rows.any():
        return beat, lead, time, True

    short = _shorten(rows)
    short /= np.abs(short).max()
    if rank > 1:
        _, sizes, directions = np.linalg.svd(short, full_matrices=False)
        short = (sizes[:, np.newaxis] * directions)[: max(_BEAT_VECTORS, rank)]
    residual = short.reshape(-1, *tensor.shape[1:])

    # The ridge wipes out a component under 1 % of the strongest, as small alternans may be. So
    # what is left over is decomposed in turn, until there are `rank` components.
    n_found, converged, negligible = 0, True, _NEGLIGIBLE * np.linalg.norm(short)
    while n_found < rank and np.linalg.norm(residual) > negligible:
        start = _starting_factors(residual, rank - n_found, negligible)
        leads, times, has_converged = _parafac(residual, start, max_iter, tol)
        new = slice(n_found, n_found + leads.shape[1])
        lead[:, new], time[:, new] = leads * peak_signs(leads), times * peak_signs(times)
        n_found, converged = new.stop, converged and has_converged
        shapes = khatri_rao(lead, time)  # each component's wave in all leads: (lead × time, rank)
        unmixing = np.linalg.pinv(shapes).T
        residual = (short - short @ unmixing @ shapes.T).reshape(residual.shape)

    # Least squares gives the beat factors in µV, free of the ridge's shrinkage.
    beat[complete] = np.vstack([chunk @ unmixing for chunk in _chunks(rows)])
    order = np.argsort(-np.linalg.norm(beat[complete], axis=0), kind="stable")
    return beat[:, order], lead[:, order], time[:, order], converged


def _check_fit_settings(rank: object, max_iter: object, tol: object) -> None:
    """Raise for a bad setting of the decomposition."""
    check_number("rank", rank, 1, integer=True)
    check_number("max_iter", max_iter, 1, integer=True)
    check_number("tol", tol, 0, 1)


def _chunks(rows: Floats) -> Iterator[Floats]:
    """Yield the rows in double precision, without a copy of a whole day's."""
    for first in range(0, len(rows), _BEATS_AT_ONCE):
        yield rows[first : first + _BEATS_AT_ONCE].astype(float)


def _shorten(rows: Floats) -> Floats:
    """Compress the beat axis by QR decomposition, which keeps the lead and time factors."""
    short = np.empty((0, rows.shape[1]))
    for chunk in _chunks(rows):
        short = np.vstack([short, chunk])
        if len(short) > 2 * rows.shape[1]:
            short = np.asarray(np.linalg.qr(short, mode="r"))
    return short


def _starting_factors(tensor: Floats, rank: int, negligible: float) -> list[Floats]:
    """Peel off one rank-one term at a time: a start that is near the optimum, and not random."""
    terms: list[tuple[Floats, Floats, Floats]] = []
    while len(terms) < rank and np.linalg.norm(tensor) > negligible:
        time = _main_direction(tensor.reshape(-1, tensor.shape[2]))
        heights = tensor @ time
        lead = _main_direction(heights)
        terms.append((heights @ lead, lead, time))
        tensor = tensor - np.einsum("b,l,t->blt", *terms[-1])
    return [np.column_stack(vectors) for vectors in zip(*terms, strict=True)]


def _main_direction(rows: Floats) -> Floats:
    return np.linalg.eigh(rows.T @ rows).eigenvectors[:, -1]


def _parafac(
    tensor: Floats, start: list[Floats], max_iter: int, tol: float
) -> tuple[Floats, Floats, bool]:
    """Return the unit lead and time factors that the ridge leaves, and whether they converged."""
    import tensorly.decomposition  # not at the top, where every analysis would load it

    # The ridge is least if a component's three factors have equal norms, so they start that way.
    beat, lead, time = start
    sizes = np.linalg.norm(beat, axis=0)
    norms = np.cbrt(sizes / sizes.max())
    errors: list[float] = []  # of the start, and after each step
    with tensorly.backend_context("numpy", local_threadsafe=True):
        _, (_, lead, time) = tensorly.decomposition.parafac(
            tensor / sizes.max(),
            rank=len(sizes),
            init=(None, [beat / sizes * norms, lead * norms, time * norms]),
            n_iter_max=max_iter,
            tol=max(tol, np.finfo(float).tiny),  # with 0, TensorLy computes no error to report
            l2_reg=_RIDGE,
            linesearch=True,
            callback=lambda _, error: errors.append(error),
        )
    lead_norms, time_norms = np.linalg.norm(lead, axis=0), np.linalg.norm(time, axis=0)
    kept = lead_norms * time_norms > _RIDGE
    converged = len(errors) <= max_iter
    return lead[:, kept] / lead_norms[kept], time[:, kept] / time_norms[kept], converged


class CPDFactors(NamedTuple):
    """The loading vectors of one record, a column a component, strongest first.

    Attributes
    ----------
    beat : array of shape (beat, rank)
        Carries the scale, in µV. Zero for a beat that was left out.
    lead : array of shape (lead, rank)
        Of unit norm. Zero for a lead that was left out.
    time : array of shape (time, rank)
        Of unit norm.
    used : bool array of shape (beat,)
        The beats that were decomposed.
    times_s : array of shape (time,)
        The typical time of each sample after the QRS.
    """

    beat: Floats
    lead: Floats
    time: Floats
    used: Mask
    times_s: Floats

    def __repr__(self) -> str:
        sizes = " × ".join(str(len(factor)) for factor in (self.beat, self.lead, self.time))
        return f"<CPDFactors: rank {self.beat.shape[1]} of {sizes} (beat × lead × time)>"


class CPDTensorizer(ContainerStage):
    """Merge all leads into one number a beat, by CPD: `Beats` → `BeatSeries`.

    Each record's tensor of beats × leads × time is decomposed by itself, with TensorLy, and the
    loading vector of the beats becomes the series, in one lead named "all". Nothing is random.
    Flagged beats, and leads that are often unusable, are left out of the decomposition.

    Parameters
    ----------
    rank : int, default=1
        The number of components.
    center : bool, default=False
        Subtract the mean beat first. Without it, as in the paper, the first component sees only
        alternans that is proportional to the mean T wave.
    max_iter : int, default=5000
        The most steps for a record. A ``ConvergenceWarning`` names those that need more, and
        their series count as unmeasurable.
    tol : float, default=1e-9
        A fit has converged when a step changes its relative error by less than this.

    See Also
    --------
    canonical_polyadic : The same on arrays.

    References
    ----------
    Goovaerts G, Varon C, Vandenberg B, Willems R, Van Huffel S. Tensor-based detection of T wave
    alternans in multilead ECG signals. Computing in Cardiology, 2014.

    Examples
    --------
    >>> heights = 300 + 10 * (-1) ** np.arange(100)
    >>> waves = np.einsum("b,l,t->blt", heights, [0.6, 0.8], np.hanning(60))
    >>> beats = Beats.from_array(waves, times=0.8 * np.arange(100), fs=250)
    >>> CPDTensorizer().transform([beats])[0]
    <BeatSeries 'record': 100 beats × 1 lead × cpd0>
    >>> CPDTensorizer().factors([beats])[0].lead.round(3).ravel()
    array([0.6, 0.8])
    """

    _takes = Beats
    _gives = BeatSeries

    def __init__(
        self, rank: int = 1, *, center: bool = False, max_iter: int = 5000, tol: float = 1e-9
    ) -> None:
        self.rank = rank
        self.center = center
        self.max_iter = max_iter
        self.tol = tol

    def transform(self, X: Batch) -> NDArray[np.object_]:
        """Return an object array with the `BeatSeries` of each record."""
        records = self._check_input(X)
        series = []
        for beats, (factors, converged) in zip(records, self._decompose_all(records), strict=True):
            one = _as_series(factors, beats)
            if not converged:
                reason = f"its decomposition has not converged in max_iter={self.max_iter} steps"
                one = dataclasses.replace(one, info=dataclasses.replace(one.info, reason=reason))
            series.append(one)
        return as_batch(series)

    def factors(self, X: Batch) -> list[CPDFactors]:
        """Return the three loading vectors of each record."""
        return [factors for factors, _ in self._decompose_all(self._check_input(X))]

    def _check_params(self) -> None:
        _check_fit_settings(self.rank, self.max_iter, self.tol)
        check_choice("center", self.center, [False, True])

    def _decompose_all(self, records: list[Beats]) -> list[tuple[CPDFactors, bool]]:
        results = [self._remembered(self._decompose, beats) for beats in records]
        names = [one.info.name for one, (_, done) in zip(records, results, strict=True) if not done]
        if names:
            message = (
                f"The decomposition of {len(names)} of {len(records)} records, {names[0]!r} first, "
                f"has not converged in {self.max_iter} steps, so their series may be far from "
                "final. Raise max_iter, or lower rank."
            )
            warn(ConvergenceWarning(message))
        return results

    def _decompose(self, beats: Beats) -> tuple[CPDFactors, bool]:
        waves = beats.common_waves()
        used, leads = _complete_part(beats.rhythm.usable & (beats.info.reason is None))
        beat, lead, time = (np.zeros((size, self.rank)) for size in waves.shape)
        times_s = np.arange(waves.shape[2]) / beats.fs
        converged = True
        if used.any() and waves.size:
            tensor = waves[np.ix_(used, leads)]
            if self.center:
                tensor -= tensor.mean(axis=0, dtype=float)
            beat[used], lead[leads], time, converged = canonical_polyadic(
                tensor, self.rank, max_iter=self.max_iter, tol=self.tol
            )
            times_s += np.median(beats.offsets_s[used])
        return CPDFactors(beat, lead, time, used, times_s), converged


def _complete_part(usable: Mask) -> tuple[Mask, Mask]:
    """Return masks of the beats and leads that form a full tensor, without leads of many gaps."""
    by_quality = np.argsort(-usable.sum(axis=0), kind="stable")
    n_complete = np.logical_and.accumulate(usable[:, by_quality], axis=1).sum(axis=0)
    # A spectrum needs half the beats, so no lead is worth falling below that.
    needed = max(_MIN_COMPLETE_FRACTION * n_complete[0], min(n_complete[0], len(usable) / 2))
    leads = np.zeros(usable.shape[1], bool)
    leads[by_quality] = n_complete >= needed
    return np.asarray(usable[:, leads].all(axis=1)), leads


def _as_series(factors: CPDFactors, beats: Beats) -> BeatSeries:
    return BeatSeries(
        factors.beat[:, np.newaxis],
        tuple(f"cpd{order}" for order in range(factors.beat.shape[1])),
        dataclasses.replace(beats.rhythm, usable=factors.used[:, np.newaxis]),
        dataclasses.replace(beats.info, leads=(ALL_LEADS,)),
    )
