"""The Karhunen-Loève (KL) transform of the ST-T complex, after Laguna 1994."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import median_filter
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_choice, check_number
from .._records.stages import ContainerStage, as_batch
from .._typing import Batch, Floats, Ints, Mask
from ..containers import Beats, BeatSeries

# --- The basis's time axis: 600 ms at 250 Hz, from 85 ms after the QRS ----------------------------

_BASIS_FS = 250.0
_BASIS_START_S = 0.085
_BASIS_SAMPLES = 150

_RR_MEDIAN_BEATS = 9
_TOLERANCE = 1e-3  # of a sample
_COMPLEXES_AT_ONCE = 8192


class Patterns(NamedTuple):
    """Complexes on the basis's axis. Each has the samples ``first <= i < stop``, and else zeros.

    `waves` is (beat, lead, time), and may end before the axis does; the others are (beat, lead).
    """

    waves: Floats
    first: Ints
    stop: Ints


def _to_patterns(beats: Beats, bazett: bool) -> Patterns:
    """Resample beats onto the basis's axis, stretched by 1/√RR for Bazett's correction."""
    beats = beats.in_human_time()
    return _resample(beats, _stretches(beats.times, bazett))


def _iter_patterns(beats: Beats, bazett: bool) -> Iterator[tuple[slice, Patterns]]:
    """Yield `_to_patterns` a few beats at a time, so that a long record needs little memory."""
    beats = beats.in_human_time()
    stretches = _stretches(beats.times, bazett)
    step = max(_COMPLEXES_AT_ONCE // beats.offsets_s.shape[1], 1)
    for first in range(0, len(beats.times), step):
        chunk = slice(first, first + step)
        yield chunk, _resample(beats.take(chunk), stretches[chunk])


def _resample(beats: Beats, stretches: Floats) -> Patterns:
    """Interpolate linearly, where a sample of the basis stands for `stretches` times its 4 ms."""
    n_beats, n_leads, n_samples = beats.waves.shape
    lengths = np.broadcast_to(beats.lengths[:, np.newaxis], (n_beats, n_leads))
    # Where the basis starts, and how far apart its samples lie, in samples of each wave.
    origin = (_BASIS_START_S - beats.offsets_s) * beats.fs
    step = stretches[:, np.newaxis] * beats.fs / _BASIS_FS
    if beats.waves.size == 0 or (np.all(step == 1) and np.all(np.abs(origin) < _TOLERANCE)):
        stop = np.minimum(lengths, _BASIS_SAMPLES)
        return Patterns(beats.waves[..., :_BASIS_SAMPLES], np.zeros_like(stop), stop)

    first = np.clip(np.ceil((-_TOLERANCE - origin) / step), 0, _BASIS_SAMPLES).astype(int)
    stop = np.clip(np.ceil((lengths - 1 + _TOLERANCE - origin) / step), 0, _BASIS_SAMPLES)
    stop = stop.astype(int)
    position = origin[..., np.newaxis] + step[..., np.newaxis] * np.arange(stop.max())
    position = np.clip(position.astype(np.float32), 0, n_samples - 1)
    left = position.astype(np.int32)
    before = np.take_along_axis(beats.waves, left, axis=2)
    after = np.take_along_axis(beats.waves, np.minimum(left + 1, n_samples - 1), axis=2)
    waves = before + (after - before) * (position - np.floor(position))
    return Patterns(_keep_samples(waves, first, stop), first, stop)


def _keep_samples(waves: Floats, first: Ints, stop: Ints) -> Floats:
    """Set the samples outside ``first <= i < stop`` to zero."""
    axis = np.arange(waves.shape[2])
    return waves * ((axis >= first[..., np.newaxis]) & (axis < stop[..., np.newaxis]))


def _stretches(times_s: Floats, bazett: bool) -> Floats:
    """Return √RR, or 1. RR is a running median of pairs, so that RR alternans cannot enter."""
    if not bazett or len(times_s) < 3:
        return np.ones(len(times_s))
    paired_s = np.pad((times_s[2:] - times_s[:-2]) / 2, 1, mode="edge")
    return np.sqrt(median_filter(paired_s, _RR_MEDIAN_BEATS, mode="mirror"))


# --- The basis: learned, shipped or given ---------------------------------------------------------

SHIPPED_FILE = "qtdb_bases.npz"
FORMAT_VERSION = 1

_ORTHONORMAL_TOLERANCE = 0.02  # lets a basis pass that was published to three decimals


class Basis(NamedTuple):
    """Orthonormal functions as rows, the share of energy of each, and the size of the training."""

    functions: Floats
    energy_ratio: Floats
    n_complexes: int


def kl_basis(complexes: ArrayLike, n_components: int = 4) -> tuple[Floats, Floats]:
    """Learn the Karhunen-Loève (KL) basis of ST-T complexes.

    The functions are the eigenvectors of the complexes' second moments. Each complex is scaled to
    unit energy first. The moments are not centred, since a lead can have either polarity.

    Parameters
    ----------
    complexes : array of shape (..., time)
        On one time axis, with NaN before a complex begins and after it ends. Each moment is a mean
        over the complexes that have both of its samples.
    n_components : int, default=4

    Returns
    -------
    functions : array of shape (n_components, time)
        Orthonormal, each with its largest element positive. ``KLTransformer(basis=functions)``
        takes them if they span 150 samples at 250 Hz, from 85 ms after the QRS.
    energy_ratio : array of shape (n_components,)
        Each function's share of the energy.

    See Also
    --------
    KLTransformer : The estimator.
    kl_transform : The coefficients of complexes in a basis.

    References
    ----------
    Laguna P, Moody GB, Mark RG. Analysis of the cardiac repolarization period using the KL
    transform: applications on the ST-T database. Computers in Cardiology, 1994:233-236.

    Examples
    --------
    >>> functions, energy_ratio = kl_basis([[300, 400], [-30, -40]], n_components=1)
    >>> functions.round(2), energy_ratio.round(2)
    (array([[0.6, 0.8]]), array([1.]))
    """
    waves = np.asarray(complexes, dtype=float)
    if waves.ndim < 2 or np.isinf(waves).any() or not np.nan_to_num(waves).any():
        raise ValueError("complexes must be an array of shape (complex, time), finite and not 0.")
    n_samples = waves.shape[-1]
    check_number("n_components", n_components, 1, n_samples, integer=True)
    waves = waves.reshape(-1, n_samples)
    present = ~np.isnan(waves)
    first, stop = present.argmax(axis=1), n_samples - present[:, ::-1].argmax(axis=1)
    if np.any(present.any(axis=1) & (present.sum(axis=1) < stop - first)):
        raise ValueError("complexes may have NaN only at their ends. Leave out those with a gap.")
    moments, _ = _second_moments([(np.nan_to_num(waves), first, stop)], n_samples)
    functions, energy_ratio = _diagonalise(moments)
    return functions[:n_components], energy_ratio[:n_components]


def _select_training(beats: Beats, max_pq_step_uv: float | None) -> Mask:
    """Mark the (beat, lead) complexes that lie between sound beats on a steady PQ level."""
    sound = beats.rhythm.sound
    selected = beats.rhythm.usable.copy()
    selected[1:] &= sound[:-1, np.newaxis]
    selected[:-1] &= sound[1:, np.newaxis]
    if beats.knots is not None and max_pq_step_uv is not None:
        steady = ~(np.abs(np.diff(beats.knots, axis=0)) > max_pq_step_uv)
        selected[1:] &= steady
        selected[:-1] &= steady
    return selected


def _learn_basis(
    records: Iterable[Beats], bazett: bool, max_pq_step_uv: float | None, qtdb_weight: float
) -> Basis:
    """Learn the basis from the training complexes of many records, a block at a time."""
    complexes = _training_complexes(records, bazett, max_pq_step_uv)
    moments, n_complexes = _second_moments(complexes, _BASIS_SAMPLES)
    if qtdb_weight and n_complexes:
        # The QT Database's moments are rebuilt from their eigenvectors and eigenvalues.
        functions, energy_ratio, _ = _shipped_basis(bazett)
        qtdb_moments = functions.T * energy_ratio @ functions
        moments = (1 - qtdb_weight) * moments / np.trace(moments) + qtdb_weight * qtdb_moments
    return Basis(*_diagonalise(moments), n_complexes)


def _training_complexes(
    records: Iterable[Beats], bazett: bool, max_pq_step_uv: float | None
) -> Iterator[tuple[Floats, Ints, Ints]]:
    for beats in records:
        selected = _select_training(beats, max_pq_step_uv)
        for chunk, (waves, first, stop) in _iter_patterns(beats, bazett):
            chosen = selected[chunk]
            yield waves[chosen], first[chosen], stop[chosen]


def _second_moments(
    complexes: Iterable[tuple[Floats, Ints, Ints]], n_samples: int
) -> tuple[Floats, int]:
    """Return the moments, and how many complexes gave them.

    Each batch holds (complex, time) waves that have the samples ``first <= i < stop``, else zeros.
    """
    sums = np.zeros((n_samples, n_samples))
    spans = np.zeros((n_samples + 1, n_samples + 1), int)
    for waves, first, stop in complexes:
        norms = np.linalg.norm(waves, axis=1)
        kept = norms > 0
        unit = waves[kept] / norms[kept, np.newaxis]
        width = waves.shape[1]
        sums[:width, :width] += unit.T @ unit
        np.add.at(spans, (first[kept], stop[kept]), 1)
    return sums / np.maximum(_count_pairs(spans), 1), int(spans.sum())


def _count_pairs(spans: Ints) -> Ints:
    """Count the complexes that have both samples i and j, from their counts by (first, stop)."""
    covering = spans.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]  # first <= row, stop >= column
    i, j = np.indices((len(spans) - 1,) * 2)
    return covering[np.minimum(i, j), np.maximum(i, j) + 1]


def _diagonalise(moments: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvectors as rows, and their shares of the energy, the largest first."""
    energies, vectors = np.linalg.eigh(moments)
    # Moments that come from different complexes can leave eigenvalues slightly below zero.
    energies, vectors = np.maximum(energies[::-1], 0), vectors[:, ::-1]
    return (vectors * peak_signs(vectors)).T, energies / (energies.sum() or 1)


def peak_signs(columns: Floats) -> Floats:
    """Return the sign that makes the largest element of each column positive."""
    peaks = columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])]
    return np.where(peaks < 0, -1.0, 1.0)


@cache
def _shipped_basis(bazett: bool) -> Basis:
    """Return the basis that ``python -m benchmarks.train_bases`` learned from the QT Database."""
    with (files(__package__) / SHIPPED_FILE).open("rb") as file, np.load(file) as stored:
        if stored["format_version"] != FORMAT_VERSION:
            raise ValueError(f"{SHIPPED_FILE} is not of format {FORMAT_VERSION}. Reinstall sktwa.")
        functions, ratio, n_complexes = (stored[name][int(bazett)] for name in Basis._fields)
    return Basis(functions.astype(float), ratio.astype(float), int(n_complexes))


def _given_basis(basis: object) -> Basis:
    """Check a user's basis functions, whose energy ratios are unknown."""
    functions = np.asarray(basis)
    if functions.dtype.kind not in "fiu" or functions.shape[1:] != (_BASIS_SAMPLES,):
        got = f"an array of shape {functions.shape}" if functions.ndim else repr(basis)
        raise ValueError(
            f'basis must be one of None, "qtdb" and an array with a row for each function and '
            f"{_BASIS_SAMPLES} columns, like components_ of a fitted KLTransformer; got {got}."
        )
    functions = functions.astype(float)
    if not np.allclose(
        functions @ functions.T, np.eye(len(functions)), atol=_ORTHONORMAL_TOLERANCE
    ):
        raise ValueError(
            "The rows of basis must be orthonormal, or their coefficients do not describe a "
            "complex. np.linalg.qr(basis.T).Q.T makes them so."
        )
    return Basis(functions, np.full(len(functions), np.nan), 0)


# --- The transform --------------------------------------------------------------------------------


def kl_transform(complexes: ArrayLike, functions: ArrayLike) -> Floats:
    """Return the KL coefficients of ST-T complexes: their inner products with a basis.

    Parameters
    ----------
    complexes : array of shape (..., time)
        In µV, on the time axis of the basis. If they are shorter than it, zeros follow them.
    functions : array of shape (component, time)
        From `kl_basis`, or the ``components_`` of a fitted `KLTransformer`.

    Returns
    -------
    array of shape (..., component)

    See Also
    --------
    KLTransformer : The estimator, which also resamples the complexes to meet the basis.

    References
    ----------
    Laguna P, Moody GB, Mark RG. Analysis of the cardiac repolarization period using the KL
    transform: applications on the ST-T database. Computers in Cardiology, 1994:233-236.

    Examples
    --------
    >>> kl_transform([[300, 400], [-30, -40]], functions=[[0.6, 0.8]]).round()
    array([[500.],
           [-50.]])
    """
    waves, basis = np.asarray(complexes), np.asarray(functions)
    if waves.ndim == 0 or basis.ndim != 2 or waves.shape[-1] > basis.shape[1]:
        raise ValueError(
            "functions must be (component, time), and no shorter than the complexes; got the "
            f"shapes {basis.shape} and {waves.shape}. Cut the complexes to the span of the basis."
        )
    return np.tensordot(waves, basis[:, : waves.shape[-1]], axes=(-1, 1))


class KLTransformer(ContainerStage):
    """Describe each ST-T complex by a few KL coefficients: `Beats` → `BeatSeries`.

    The basis spans 600 ms at 250 Hz, from 85 ms after the QRS. Complexes are resampled to meet it
    and padded with zeros. A coefficient is the inner product of a complex in µV with a function
    of unit norm, so it does not depend on the record's sampling rate.

    Parameters
    ----------
    n_components : int, default=4
    basis : None, "qtdb" or array of shape (function, 150), default=None
        None learns the basis in `fit`. "qtdb" is the one that ships with sktwa, learned from the
        105 excerpts that Laguna used. An array holds orthonormal functions of your own, such as
        the ``components_`` that a study has published. The last two need no fit, and their
        coefficients compare between studies.
    bazett : bool, default=False
        Stretch each complex in time by 1/√RR, with RR a running median in seconds.
    max_pq_step_uv : float or None, default=200
        `fit` leaves out a complex whose PQ level differs from a neighbour's by more than this, as
        well as flagged beats and those next to them.
    qtdb_weight : float, default=0
        From 0 to 1. `fit` pools the moments of the training complexes with those of the QT
        Database, which get this weight. About 0.8 keeps a basis general although its own records
        are few or alike, which the paper's vote needs.

    Attributes
    ----------
    components_ : array of shape (n_components, 150)
        The orthonormal basis functions, each with its largest element positive.
    explained_energy_ratio_ : array of shape (n_components,)
        Each function's share of the energy of the training complexes. NaN for an array basis.
    times_s_ : array of shape (150,)
        The time of each sample after the QRS.
    n_complexes_ : int
        How many complexes the basis was learned from, counting each lead. 0 for an array basis.

    See Also
    --------
    kl_basis, kl_transform : The same on arrays.

    References
    ----------
    Laguna P, Moody GB, Mark RG. Analysis of the cardiac repolarization period using the KL
    transform: applications on the ST-T database. Computers in Cardiology, 1994:233-236.

    Examples
    --------
    >>> waves = np.outer(np.linspace(200, 400, 100), np.hanning(80))
    >>> beats = Beats.from_array(waves, times=0.8 * np.arange(100), fs=250)
    >>> kl = KLTransformer(2).fit([beats])
    >>> kl.explained_energy_ratio_.round(3)
    array([1., 0.])
    >>> kl.transform([beats])[0]
    <BeatSeries 'record': 100 beats × 1 lead × kl0, kl1>
    """

    _takes = Beats
    _gives = BeatSeries

    def __init__(
        self,
        n_components: int = 4,
        *,
        basis: str | ArrayLike | None = None,
        bazett: bool = False,
        max_pq_step_uv: float | None = 200,
        qtdb_weight: float = 0.0,
    ) -> None:
        self.n_components = n_components
        self.basis = basis
        self.bazett = bazett
        self.max_pq_step_uv = max_pq_step_uv
        self.qtdb_weight = qtdb_weight

    def fit(self, X: Batch, y: object = None) -> Self:
        """Learn the basis from the records that can be measured, or take the given one."""
        self._check_params()
        basis = self._learn(self._check_input(X)) if self.basis is None else self._fixed()
        self.components_ = basis.functions[: self.n_components].copy()
        self.explained_energy_ratio_ = basis.energy_ratio[: self.n_components].copy()
        self.times_s_ = _BASIS_START_S + np.arange(_BASIS_SAMPLES) / _BASIS_FS
        self.n_complexes_ = basis.n_complexes
        return self

    def resample(self, X: Batch) -> NDArray[np.object_]:
        """Return each record's `Beats` as the basis sees them, on its time axis.

        That axis is the stretched one with ``bazett=True``. Samples that a beat lacks are zero.
        """
        return as_batch(self._on_axis(beats, None) for beats in self._check_input(X))

    def reconstruct(self, X: Batch, n_components: int | None = None) -> NDArray[np.object_]:
        """Rebuild each record's `Beats` from their first coefficients.

        Parameters
        ----------
        X : list of Beats
        n_components : int, optional
            How many of the transformer's coefficients to use; by default, all.

        Returns
        -------
        object array of Beats
            On the basis's time axis, which is the stretched one with ``bazett=True``.
        """
        records = self._check_input(X)
        check_number(
            "n_components", n_components, 1, self.n_components, integer=True, optional=True
        )
        functions = self._functions()[:n_components]
        return as_batch(self._on_axis(beats, functions) for beats in records)

    def cumulative_energy(self, X: Batch) -> NDArray[np.object_]:
        """Return the share of each complex's energy in kl0, in kl0 and kl1, and so on.

        Returns
        -------
        object array of BeatSeries
            With fractions from 0 to 1 as values.
        """
        return as_batch(map(self._cumulative_energy_one, self._check_input(X)))

    def _check_params(self) -> None:
        check_choice("bazett", self.bazett, [False, True])
        check_number("max_pq_step_uv", self.max_pq_step_uv, 0, open_low=True, optional=True)
        check_number("qtdb_weight", self.qtdb_weight, 0, 1)
        available = _BASIS_SAMPLES if self.basis is None else len(self._fixed().functions)
        check_number("n_components", self.n_components, 1, available, integer=True)

    def _fixed(self) -> Basis:
        if isinstance(self.basis, str) and self.basis == "qtdb":
            return _shipped_basis(bool(self.bazett))
        return _given_basis(self.basis)

    def _learn(self, records: list[Beats]) -> Basis:
        measurable = (beats for beats in records if beats.info.reason is None)
        basis = _learn_basis(measurable, bool(self.bazett), self.max_pq_step_uv, self.qtdb_weight)
        if basis.n_complexes == 0:
            info = records[0].info
            reason = info.reason or "no usable complex from 85 to 685 ms after the QRS"
            raise ValueError(
                f"KLTransformer has no beats to learn from ({info.name!r}: {reason}). Fit it on "
                'records that can be measured, or use basis="qtdb", which needs no fit.'
            )
        return basis

    def _functions(self) -> Floats:
        if self.basis is not None:
            return self._fixed().functions[: self.n_components].astype(np.float32)
        check_is_fitted(
            self, msg='%(name)s has no basis yet. Call fit, or use basis="qtdb", which needs none.'
        )
        return self.components_.astype(np.float32)

    def _transform_one(self, beats: Beats) -> BeatSeries:
        functions = self._functions()
        values = np.empty((*beats.offsets_s.shape, len(functions)), np.float32)
        for chunk, patterns in _iter_patterns(beats, self.bazett):
            values[chunk] = kl_transform(patterns.waves, functions)
        return _as_series(values, beats)

    def _cumulative_energy_one(self, beats: Beats) -> BeatSeries:
        waves = _to_patterns(beats, self.bazett).waves
        captured = np.cumsum(kl_transform(waves, self._functions()) ** 2, axis=2)
        energy = np.sum(waves**2, axis=2, keepdims=True)
        return _as_series(np.minimum(captured / np.where(energy > 0, energy, 1), 1), beats)

    def _on_axis(self, beats: Beats, functions: Floats | None) -> Beats:
        """Return the beats on the basis's time axis, projected onto `functions` if given."""
        waves, first, stop = _to_patterns(beats, self.bazett)
        if functions is not None:
            rebuilt = kl_transform(waves, functions) @ functions[:, : waves.shape[2]]
            waves = _keep_samples(rebuilt, first, stop)
        scale = beats.info.time_scale
        return dataclasses.replace(
            beats,
            waves=waves,
            fs=_BASIS_FS * scale,
            offsets_s=np.full(stop.shape, _BASIS_START_S / scale),
            lengths=stop.max(axis=1),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self.basis is None
        return tags


def _as_series(values: Floats, beats: Beats) -> BeatSeries:
    components = tuple(f"kl{order}" for order in range(values.shape[2]))
    return BeatSeries(values, components, beats.rhythm, beats.info)
