"""The KL functions, what they rebuild of a complex, and the factors of a CPD."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_number
from .._core.text import clock, count
from ..decomposition import CPDTensorizer, KLTransformer, kl_transform
from ._display import Display, Layout
from ._inputs import beats_after, find_step, pick_leads, why_unusable
from ._style import (
    FROM_QRS,
    ZERO_LINE,
    as_line,
    line_style,
    name_rows,
    pale_grid,
    time_axis,
)

_MOST_MARKED_BEATS = 400


class KLBasisDisplay(Display):
    """The KL functions, each with its share of the energy.

    Parameters
    ----------
    times_s : array of shape (time,)
    functions : array of shape (component, time)
    explained_energy_ratio : array of shape (component,)
    name : str

    Attributes
    ----------
    lines_ : list of Line2D
    ax_, figure_, legend_

    Examples
    --------
    >>> len(KLBasisDisplay.from_estimator(KLTransformer(3, basis="qtdb")).lines_)
    3
    """

    def __init__(
        self,
        *,
        times_s: ArrayLike,
        functions: ArrayLike,
        explained_energy_ratio: ArrayLike,
        name: str = "",
    ) -> None:
        self.times_s = np.asarray(times_s)
        self.functions = np.atleast_2d(functions)
        self.explained_energy_ratio = np.asarray(explained_energy_ratio)
        self.name = name

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the basis of a fitted `KLTransformer`, or of a pipeline or search with one."""
        kl = _with_basis(find_step(estimator, KLTransformer, cls)[1])
        return cls(
            times_s=kl.times_s_,
            functions=kl.components_,
            explained_energy_ratio=kl.explained_energy_ratio_,
            name="KL functions" + " (time corrected by Bazett's formula)" * kl.bazett,
        ).plot(ax)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        ax.axhline(0, **ZERO_LINE)
        self.lines_ = [
            ax.plot(1000 * self.times_s, function, **line_style(order))[0]
            for order, function in enumerate(self.functions)
        ]
        ax.set(xlabel=FROM_QRS, ylabel="Amplitude (unit norm)")
        return {
            f"kl{order}" + ("" if np.isnan(share) else f": {100 * share:.1f} %"): self.lines_[order]
            for order, share in enumerate(self.explained_energy_ratio)
        }


class KLReconstructionDisplay(Display):
    """One ST-T complex, and what its first few KL coefficients rebuild of it.

    Parameters
    ----------
    times_s, wave_uv : arrays of shape (time,)
    reconstructions_uv : dict of number of coefficients → array of shape (time,)
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.

    Attributes
    ----------
    line_ : Line2D
        The complex itself.
    lines_ : list of Line2D
        Its reconstructions.
    ax_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa import make_method
    >>> from sktwa.datasets import simulate_record
    >>> record = simulate_record(random_state=0)
    >>> list(KLReconstructionDisplay.from_estimator(make_method("kl"), record).reconstructions_uv)
    [1, 2, 4]
    """

    def __init__(
        self,
        *,
        times_s: ArrayLike = (),
        wave_uv: ArrayLike = (),
        reconstructions_uv: Mapping[int, ArrayLike] | None = None,
        name: str = "",
        reason: str | None = None,
    ) -> None:
        self.times_s, self.wave_uv = np.asarray(times_s), np.asarray(wave_uv)
        self.reconstructions_uv = reconstructions_uv or {}
        self.name = name
        self.reason = reason

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        record: Any,
        *,
        time_s: float = 0.0,
        lead: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Rebuild one complex from 1, 2, 4, … and all of the coefficients.

        Parameters
        ----------
        estimator : KLTransformer, or a pipeline or search with one
        record : Beats, or what the pipeline takes
        time_s : float, default=0
            Draw the usable beat that is nearest.
        lead : str, optional
            By default the first that has a usable beat.
        ax : Axes, optional
        """
        check_number("time_s", time_s, 0)
        before, kl = find_step(estimator, KLTransformer, cls)
        kl, beats = _with_basis(kl), beats_after(before, record, cls)
        usable, info = beats.rhythm.usable, beats.info
        leads = [one for one in pick_leads(lead, info.leads) if usable[:, one].any()]
        if info.reason or not leads:
            return cls(name=info.name, reason=why_unusable(beats)).plot(ax)
        chosen = leads[0]
        beat = np.where(usable[:, chosen], np.abs(beats.times - time_s), np.inf).argmin()
        (on_axis,) = kl.resample([beats])
        wave_uv = on_axis.waves[beat, chosen, : on_axis.lengths[beat]]
        functions = kl.components_[:, : len(wave_uv)]
        terms = kl_transform(wave_uv, functions)[:, np.newaxis] * functions
        counts = sorted({len(terms), *(2**power for power in range(len(terms).bit_length()))})
        display = cls(
            times_s=kl.times_s_[: len(wave_uv)] / info.time_scale,
            wave_uv=wave_uv,
            reconstructions_uv={n_used: terms[:n_used].sum(axis=0) for n_used in counts},
            name=f"{info.name}: lead {info.leads[chosen]}, beat at {clock(beats.times[beat], 1)}",
        )
        return display._with(info.doubts).plot(ax)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        (self.line_,) = ax.plot(1000 * self.times_s, self.wave_uv, c="#BBBBBB", lw=4)
        lines = {
            count(n_used, "coefficient"): ax.plot(
                1000 * self.times_s, wave_uv, **line_style(index)
            )[0]
            for index, (n_used, wave_uv) in enumerate(self.reconstructions_uv.items())
        }
        self.lines_ = list(lines.values())
        ax.set(xlabel=FROM_QRS, ylabel="Amplitude (µV)")
        return {"ST-T complex": self.line_} | lines


def _with_basis(kl: KLTransformer) -> KLTransformer:
    """Return a fitted transformer; one with a shipped basis need not have been fitted."""
    if kl.basis is not None:
        return clone(kl).fit([])
    check_is_fitted(kl)
    return kl


class CPDDisplay(Display):
    """The factors of a CPD: over the beats, where alternans shows, over time, and over the leads.

    Parameters
    ----------
    beat_times_s : array of shape (beat,)
    beat : array of shape (beat, rank)
        In µV; NaN for a beat that was left out.
    times_s : array of shape (time,)
    time : array of shape (time, rank)
    leads : sequence of str
    lead : array of shape (lead, rank)
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.

    Attributes
    ----------
    beat_lines_, time_lines_, lead_lines_ : list of Line2D
        One a component.
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa import make_method
    >>> from sktwa.datasets import simulate_record
    >>> CPDDisplay.from_estimator(make_method("cpd"), simulate_record(random_state=0)).lead.shape
    (2, 1)
    """

    def __init__(
        self,
        *,
        beat_times_s: ArrayLike,
        beat: ArrayLike,
        times_s: ArrayLike,
        time: ArrayLike,
        leads: Sequence[str],
        lead: ArrayLike,
        name: str = "",
        reason: str | None = None,
    ) -> None:
        self.beat_times_s, self.beat = np.asarray(beat_times_s), np.asarray(beat)
        self.times_s, self.time = np.asarray(times_s), np.asarray(time)
        self.leads, self.lead = leads, np.asarray(lead)
        self.name = name
        self.reason = reason

    @classmethod
    def from_estimator(cls, estimator: Any, record: Any, *, ax: Any = None) -> Self:
        """Decompose one record, and draw its factors.

        Parameters
        ----------
        estimator : CPDTensorizer, or a pipeline or search with one
        record : Beats, or what the pipeline takes
        ax : Axes, or three Axes, optional
        """
        before, cpd = find_step(estimator, CPDTensorizer, cls)
        beats = beats_after(before, record, cls)
        (factors,) = cpd.factors([beats])
        display = cls(
            beat_times_s=beats.times,
            beat=np.where(factors.used[:, np.newaxis], factors.beat, np.nan),
            times_s=factors.times_s,
            time=factors.time,
            leads=beats.info.leads,
            lead=factors.lead,
            name=beats.info.name,
            reason=beats.info.reason if factors.used.any() else why_unusable(beats),
        )
        return display._with(beats.info.doubts).plot(ax)

    def _layout(self) -> Layout:
        cells: Any = [(0, slice(0, 2)), (1, 0), (1, 1)]
        lower = max(2, 0.2 * len(self.leads))
        return Layout((8, 3 + lower), (2, lower), 2, cells)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        beats, times, leads = axes
        rows, few = np.arange(len(self.leads)), len(self.beat) <= _MOST_MARKED_BEATS
        beat_times_s, beat = as_line(self.beat_times_s, self.beat)
        self.beat_lines_, self.time_lines_, self.lead_lines_ = [], [], []
        for order in range(self.beat.shape[1]):
            dense = line_style(order, marked=few, lw=0.6, markersize=2.5)
            self.beat_lines_ += beats.plot(beat_times_s, beat[:, order], **dense)
            self.time_lines_ += times.plot(
                1000 * self.times_s, self.time[:, order], **line_style(order)
            )
            dots = line_style(order, marked=True, linestyle="", markersize=6)
            self.lead_lines_ += leads.plot(self.lead[:, order], rows, **dots)
        beats.set_ylabel("Beat factor (µV)")
        time_axis(beats, self.beat_times_s[0], self.beat_times_s[-1])
        times.set(xlabel=FROM_QRS, ylabel="Time factor (unit norm)")
        leads.axvline(0, **ZERO_LINE)
        pale_grid(leads, "y")
        leads.set(xlabel="Lead factor (unit norm)", ylabel="Lead", ylim=(len(rows) - 0.5, -0.5))
        name_rows(leads, rows, self.leads)
        pairs = zip(self.time_lines_, self.lead_lines_, strict=True)
        return {f"cpd{order}": pair for order, pair in enumerate(pairs)}
