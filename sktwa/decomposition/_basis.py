"""The KL basis of Laguna 1994: how it is learned, stored and shipped."""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.validation import check_number
from .._typing import Floats, Ints, Mask
from ..containers import Beats
from ._patterns import BASIS_SAMPLES, iter_patterns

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


def select_training(beats: Beats, max_pq_step_uv: float | None) -> Mask:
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


def learn_basis(
    records: Iterable[Beats], bazett: bool, max_pq_step_uv: float | None, qtdb_weight: float
) -> Basis:
    """Do as `kl_basis` does on the selected complexes of many records, a few at a time."""
    complexes = _training_complexes(records, bazett, max_pq_step_uv)
    moments, n_complexes = _second_moments(complexes, BASIS_SAMPLES)
    if qtdb_weight and n_complexes:
        # The shipped functions and their energies are the QT Database's moments in short.
        functions, energy_ratio, _ = shipped_basis(bazett)
        qtdb_moments = functions.T * energy_ratio @ functions
        moments = (1 - qtdb_weight) * moments / np.trace(moments) + qtdb_weight * qtdb_moments
    return Basis(*_diagonalise(moments), n_complexes)


def _training_complexes(
    records: Iterable[Beats], bazett: bool, max_pq_step_uv: float | None
) -> Iterator[tuple[Floats, Ints, Ints]]:
    for beats in records:
        selected = select_training(beats, max_pq_step_uv)
        for chunk, (waves, first, stop) in iter_patterns(beats, bazett):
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
def shipped_basis(bazett: bool) -> Basis:
    """Return the basis that ``python -m benchmarks.train_bases`` learned from the QT Database."""
    with (files(__package__) / SHIPPED_FILE).open("rb") as file, np.load(file) as stored:
        if stored["format_version"] != FORMAT_VERSION:
            raise ValueError(f"{SHIPPED_FILE} is not of format {FORMAT_VERSION}. Reinstall sktwa.")
        functions, ratio, n_complexes = (stored[name][int(bazett)] for name in Basis._fields)
    return Basis(functions.astype(float), ratio.astype(float), int(n_complexes))


def given_basis(basis: object) -> Basis:
    """Check a user's functions, of whose training nothing is known."""
    functions = np.asarray(basis)
    if functions.dtype.kind not in "fiu" or functions.shape[1:] != (BASIS_SAMPLES,):
        got = f"an array of shape {functions.shape}" if functions.ndim else repr(basis)
        raise ValueError(
            f'basis must be one of None, "qtdb" and an array with a row for each function and '
            f"{BASIS_SAMPLES} columns, like components_ of a fitted KLTransformer; got {got}."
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
