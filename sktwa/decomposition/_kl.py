"""The Karhunen-Loève transform of the ST-T complex."""

import dataclasses
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.stages import ContainerStage, as_batch
from .._core.validation import check_choice, check_number
from .._typing import Batch, Floats
from ..containers import Beats, BeatSeries
from ._basis import Basis, given_basis, learn_basis, shipped_basis
from ._patterns import (
    BASIS_FS,
    BASIS_SAMPLES,
    BASIS_START_S,
    iter_patterns,
    keep_samples,
    to_patterns,
)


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
        self.times_s_ = BASIS_START_S + np.arange(BASIS_SAMPLES) / BASIS_FS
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
        available = BASIS_SAMPLES if self.basis is None else len(self._fixed().functions)
        check_number("n_components", self.n_components, 1, available, integer=True)

    def _fixed(self) -> Basis:
        if isinstance(self.basis, str) and self.basis == "qtdb":
            return shipped_basis(bool(self.bazett))
        return given_basis(self.basis)

    def _learn(self, records: list[Beats]) -> Basis:
        measurable = (beats for beats in records if beats.info.reason is None)
        basis = learn_basis(measurable, bool(self.bazett), self.max_pq_step_uv, self.qtdb_weight)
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
        for chunk, patterns in iter_patterns(beats, self.bazett):
            values[chunk] = kl_transform(patterns.waves, functions)
        return _as_series(values, beats)

    def _cumulative_energy_one(self, beats: Beats) -> BeatSeries:
        waves = to_patterns(beats, self.bazett).waves
        captured = np.cumsum(kl_transform(waves, self._functions()) ** 2, axis=2)
        energy = np.sum(waves**2, axis=2, keepdims=True)
        return _as_series(np.minimum(captured / np.where(energy > 0, energy, 1), 1), beats)

    def _on_axis(self, beats: Beats, functions: Floats | None) -> Beats:
        """Return the beats on the basis's axis: whole, or as far as some functions hold them."""
        waves, first, stop = to_patterns(beats, self.bazett)
        if functions is not None:
            rebuilt = kl_transform(waves, functions) @ functions[:, : waves.shape[2]]
            waves = keep_samples(rebuilt, first, stop)
        scale = beats.info.time_scale
        return dataclasses.replace(
            beats,
            waves=waves,
            fs=BASIS_FS * scale,
            offsets_s=np.full(stop.shape, BASIS_START_S / scale),
            lengths=stop.max(axis=1),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self.basis is None
        return tags


def _as_series(values: Floats, beats: Beats) -> BeatSeries:
    components = tuple(f"kl{order}" for order in range(values.shape[2]))
    return BeatSeries(values, components, beats.rhythm, beats.info)
