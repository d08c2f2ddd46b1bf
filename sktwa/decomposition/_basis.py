"""The KL basis of Laguna 1994: how it is learned, stored and shipped."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints, Mask
from ..containers import BeatFlag, Beats
from ._patterns import BASIS_SAMPLES, to_patterns

SHIPPED_FILE = "qtdb_bases.npz"
FORMAT_VERSION = 1


class Basis(NamedTuple):
    """Orthonormal functions as rows, the share of energy of each, and the size of the training."""

    functions: Floats
    energy_ratio: Floats
    n_complexes: int


def select_training(beats: Beats, max_pq_step_uv: float | None) -> Mask:
    """Mark the (beat, lead) complexes that lie between sound beats on a steady PQ level."""
    sound = beats.good | (beats.rhythm.flags == BeatFlag.NEIGHBOUR)
    selected = beats.rhythm.usable.copy()
    selected[1:] &= sound[:-1, np.newaxis]
    selected[:-1] &= sound[1:, np.newaxis]
    if beats.knots is not None and max_pq_step_uv is not None:
        steady = ~(np.abs(np.diff(beats.knots, axis=0)) > max_pq_step_uv)
        selected[1:] &= steady
        selected[:-1] &= steady
    return selected


def learn_basis(records: Iterable[Beats], bazett: bool, max_pq_step_uv: float | None) -> Basis:
    """Diagonalise the uncentred second moments of unit-energy complexes.

    Each moment is a mean over the complexes that have both of its samples.
    """
    sums = np.zeros((BASIS_SAMPLES, BASIS_SAMPLES))
    spans = np.zeros((BASIS_SAMPLES + 1, BASIS_SAMPLES + 1), int)
    for beats in records:
        waves, first, stop = to_patterns(beats, bazett)
        norm = np.sqrt(np.vecdot(waves, waves))
        selected = select_training(beats, max_pq_step_uv) & (norm > 0)
        weight = selected / np.where(selected, norm, 1)
        width = waves.shape[2]
        unit = (waves * weight[..., np.newaxis]).reshape(weight.size, width)
        sums[:width, :width] += unit.T @ unit
        np.add.at(spans, (first[selected], stop[selected]), 1)
    energies, vectors = np.linalg.eigh(sums / np.maximum(_count_pairs(spans), 1))
    # Moments that come from different complexes can leave eigenvalues slightly below zero.
    energies = np.maximum(energies[::-1], 0)
    functions = vectors[:, ::-1] * peak_signs(vectors[:, ::-1])
    return Basis(functions.T, energies / (energies.sum() or 1), int(spans.sum()))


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


def _count_pairs(spans: Ints) -> Ints:
    """Count the complexes that have both samples i and j, from their counts by (first, stop)."""
    covering = spans.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]  # first <= row, stop >= column
    i, j = np.indices((BASIS_SAMPLES, BASIS_SAMPLES))
    return covering[np.minimum(i, j), np.maximum(i, j) + 1]
