"""The beatquency spectrum of one window, and its course over windows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from .._core.checks import check_number
from .._core.text import span
from .._typing import Floats
from ..analysis import scan
from ..containers import ALL_LEADS, RecordInfo, Spectra
from ..decomposition import band_ratio, beatquency_spectrum, bridge_gaps
from ..features import spectral_method
from ..preprocessing import BeatSegmenter
from ._display import Display, Layout
from ._inputs import Evidence, check_one, check_source, find_evidence, pick_leads
from ._style import (
    GREY,
    MOST_MARKED_WINDOWS,
    ORANGE,
    PALE,
    UNMEASURED,
    line_style,
    share_time,
    write_above,
)

Bands: TypeAlias = Mapping[str, tuple[float, float]]

_ALTERNANS = {"Alternans band": (0.496, 0.5)}
_KL_BANDS = {"Total band": (0.125, 0.5)} | _ALTERNANS
_NOISE_BANDS = {"Noise band": (0.44, 0.49)} | _ALTERNANS
# For beats in which the scan found no alternans, or a pattern of unknown cause.
_NEUTRAL_BANDS = dict(zip(["Noise band", "Every other beat"], _NOISE_BANDS.values(), strict=True))
_CPD_BANDS = {"Noise band": (0.44, 0.48)} | _ALTERNANS
_TRENDS_BELOW = 0.1  # cycles/beat; slower changes do not set the scale
_LEAST_STEADY = 0.8  # a few reversed or quiet beats leave the peak alone
_BEATQUENCY = "Beatquency (cycles/beat)"

_IMAGE_ROWS = 50


class SpectrumDisplay(Display):
    """The beatquency spectrum of one window and lead, with its bands. Alternans lies at 0.5.

    The scale is set by what lies in and near the bands, so slower changes may run off it.

    Parameters
    ----------
    frequencies : array of shape (frequency,)
    power : array of shape (component, frequency)
        In µV².
    components : sequence of str
    bands : dict of label → (low, high), optional
    note : str, optional
        A remark, written above the picture.
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.
    k, valt_uv : float, optional
        The figures of the spectral method, written above the picture.

    Attributes
    ----------
    lines_ : list of Line2D
    bands_ : dict of label → Patch
    ax_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> display = SpectrumDisplay.from_record(simulate_record(amplitude_uv=60, random_state=0))
    >>> float(display.frequencies[display.power.argmax()])
    0.5
    """

    def __init__(
        self,
        *,
        frequencies: ArrayLike = (),
        power: ArrayLike = (),
        components: Sequence[str] = ("Spectrum",),
        bands: Bands | None = None,
        note: str | None = None,
        name: str = "",
        reason: str | None = None,
        k: float = math.nan,
        valt_uv: float = math.nan,
    ) -> None:
        self.frequencies = np.asarray(frequencies)
        self.power = np.atleast_2d(power)
        self.components = components
        self.bands = bands
        self.note = note
        self.name = name
        self.reason = reason
        self.k, self.valt_uv = k, valt_uv

    @classmethod
    def from_record(
        cls,
        record: Any,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        lead: str | None = None,
        ax: Any = None,
        segmenter: BeatSegmenter | None = None,
    ) -> Self:
        """Scan a record, and draw the result as `from_scan` does.

        Parameters
        ----------
        record : Record, Beats or path
        start_s, end_s, segmenter : optional
            As in `scan`.
        lead : str, optional
        ax : Axes or Figure, optional
        """
        result = scan(check_source(record, cls), segmenter=segmenter, start_s=start_s, end_s=end_s)
        return cls.from_scan(result, lead=lead, ax=ax)

    @classmethod
    def from_scan(cls, result: Any, *, lead: str | None = None, ax: Any = None) -> Self:
        """Draw the mean spectrum of the ST-T samples of the beats behind a verdict.

        K and Valt are those of `spectral_method` for the same beats. It gives none if under half
        of them are usable. An indeterminate record gets none, since its pattern may be an artefact.

        Parameters
        ----------
        result : ScanResult
        lead : str, optional
            By default the one that the scan reports.
        ax : Axes or Figure, optional
        """
        evidence = find_evidence(result, cls)
        if isinstance(evidence, str):
            return cls(name=result.row["record"], reason=evidence).plot(ax)
        display = cls(**_mean_spectrum(evidence, evidence.lead if lead is None else lead))
        return display._with(result.doubts).plot(ax)

    @classmethod
    def from_spectra(
        cls,
        spectra: Any,
        *,
        time_s: float | None = None,
        lead: str | None = None,
        bands: Bands | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw each component's spectrum.

        Parameters
        ----------
        spectra : Spectra
        time_s : float, optional
            Draw the window whose middle is nearest.
        lead : str, optional
            By default, window and lead are those with the largest share of power at 0.5.
        bands : dict of label → (low, high), optional
            By default those of the `cpd` method for its series, and else of `kl`.
        ax : Axes, optional
        """
        spectra = check_one(spectra, Spectra, cls)
        check_number("time_s", time_s, 0, optional=True)
        window, chosen = _strongest(spectra, time_s, lead)
        power, info = spectra.power[window, chosen], spectra.info
        stretch = span(spectra.start_s[window], spectra.end_s[window])
        if bands is None:
            bands = _CPD_BANDS if spectra.components[0] == "cpd0" else _KL_BANDS
        display = cls(
            frequencies=spectra.frequencies,
            power=power,
            components=spectra.components,
            bands=bands,
            name=f"{_name_lead(info, chosen)}, {stretch}",
            reason=info.reason or _why_blank(power),
        )
        return display._with(info.doubts).plot(ax)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        self.lines_ = [
            ax.plot(
                self.frequencies, power, lw=1.2, markevery=[-1], **line_style(index, marked=True)
            )[0]
            for index, power in enumerate(self.power)
        ]
        self.bands_ = {}
        for index, (label, (low, high)) in enumerate((self.bands or {}).items()):
            fill: Any = {"fc": ORANGE, "ec": GREY, "hatch": "///"} if index % 2 else {"fc": PALE}
            self.bands_[label] = ax.axvspan(low, high, alpha=0.5, lw=0, zorder=0, **fill)
        lowest = min((low for low, _ in (self.bands or {}).values()), default=0)
        scaled = self.frequencies >= max(lowest - 0.1, _TRENDS_BELOW)
        peak = np.nanmax(self.power[:, scaled], initial=0)
        ax.set(xlim=(0, 0.51), ylim=(0, 1.1 * peak or 1), xlabel=_BEATQUENCY, ylabel="Power (µV²)")
        remarks = [self.note] if self.note else []
        if np.isfinite([self.k, self.valt_uv]).all():
            remarks.insert(0, f"K = {self.k:.1f}, Valt = {self.valt_uv:.1f} µV")
        if remarks:
            write_above(ax, ". ".join(remarks))
        return dict(zip(self.components, self.lines_, strict=True)) | self.bands_


def _mean_spectrum(evidence: Evidence, lead: str) -> dict[str, Any]:
    """Return the arguments of a `SpectrumDisplay` for the ST-T samples of one lead."""
    beats = evidence.beats
    (chosen,) = pick_leads(lead, beats.info.leads)
    waves, usable = beats.common_waves()[:, chosen], beats.rhythm.usable[:, chosen]
    # Bridged here, since `beatquency_spectrum` refuses some windows that the scan measures.
    frequencies, power = beatquency_spectrum(bridge_gaps(waves, usable))
    power *= (len(usable) / max(usable.sum(), 1)) ** 2  # the bridges hold no alternans
    figures = spectral_method(waves, usable)
    data = {
        "frequencies": frequencies,
        "power": power.mean(axis=0),
        "components": ["Mean over the ST-T complex"],
        "bands": _NOISE_BANDS if evidence.verdict == "positive" else _NEUTRAL_BANDS,
        "name": f"{_name_lead(beats.info, chosen)}, {span(beats.times[0], beats.times[-1])}",
        "reason": _why_blank(power),
    }
    if evidence.verdict == "indeterminate":
        return data | {"note": "Indeterminate, so K and Valt are not given"}
    return data | {
        "note": _why_weakened(evidence),
        "k": float(figures["k"]),
        "valt_uv": float(figures["valt_uv"]),
    }


def _why_weakened(evidence: Evidence) -> str | None:
    """Say why the peak at 0.5 may understate the alternans; None if it is steady or absent."""
    phases = np.sign(evidence.signs) * (-1) ** np.arange(len(evidence.signs))
    if evidence.verdict == "negative" or abs(phases.mean()) >= _LEAST_STEADY:
        return None
    if phases.min() < 0 < phases.max():
        return "A reversal of phase weakens the peak at 0.5"
    n_used = np.count_nonzero(phases[evidence.beats.good])
    return f"The estimate uses {n_used} of {len(phases)} beats; the peak may be low"


def _name_lead(info: RecordInfo, lead: int) -> str:
    """Name a record and one of its leads, or the merged ones."""
    return f"{info.name}: " + (
        "all leads" if info.leads == (ALL_LEADS,) else f"lead {info.leads[lead]}"
    )


def _strongest(spectra: Spectra, time_s: float | None, lead: str | None) -> tuple[int, int]:
    """Return the window and lead with the largest share of alternans, among those asked for."""
    leads = pick_leads(lead, spectra.info.leads)
    windows = np.arange(len(spectra.power))
    if time_s is not None:
        windows = windows[[np.abs((spectra.start_s + spectra.end_s) / 2 - time_s).argmin()]]
    share = band_ratio(spectra.power, spectra.frequencies).mean(axis=2)[windows][:, leads]
    window, column = divmod(int(np.nan_to_num(share, nan=-1).argmax()), len(leads))
    return int(windows[window]), leads[column]


def _why_blank(power: Floats) -> str | None:
    return "too few usable beats here for a spectrum" if np.isnan(power).all() else None


class SpectrogramDisplay(Display):
    """The course of one lead's spectrum over windows, and of the share that is alternans.

    Parameters
    ----------
    start_s, end_s : arrays of shape (window,)
    frequencies : array of shape (frequency,)
    power : array of shape (window, component, frequency)
        In µV². The image sums the components; a window of NaN is hatched.
    components : sequence of str
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.

    Attributes
    ----------
    mesh_ : QuadMesh
        The highest power within each 0.01 cycles/beat.
    lines_ : list of Line2D
        Each component's share of power in the alternans band, Laguna's RE2, in per cent.
    ax_, axes_, figure_, colorbar_, legend_, reason_

    Examples
    --------
    >>> from sktwa import make_method
    >>> from sktwa.datasets import simulate_record
    >>> record = simulate_record(duration_s=600, name="rest", random_state=0)
    >>> SpectrogramDisplay.from_spectra(make_method("kl")[:-1].fit_transform([record]), lead="II")
    <SpectrogramDisplay 'rest: lead II'>
    """

    def __init__(
        self,
        *,
        start_s: ArrayLike,
        end_s: ArrayLike,
        frequencies: ArrayLike,
        power: ArrayLike,
        components: Sequence[str],
        name: str = "",
        reason: str | None = None,
    ) -> None:
        self.start_s, self.end_s = np.asarray(start_s), np.asarray(end_s)
        self.frequencies = np.asarray(frequencies)
        self.power = np.asarray(power)
        self.components = components
        self.name = name
        self.reason = reason

    @classmethod
    def from_spectra(cls, spectra: Any, *, lead: str | None = None, ax: Any = None) -> Self:
        """Draw all windows of one lead.

        Parameters
        ----------
        spectra : Spectra
        lead : str, optional
            By default the one that reaches the largest share of power at 0.5.
        ax : Axes, or two Axes, optional
        """
        spectra = check_one(spectra, Spectra, cls)
        _, chosen = _strongest(spectra, None, lead)
        display = cls(
            start_s=spectra.start_s,
            end_s=spectra.end_s,
            frequencies=spectra.frequencies,
            power=spectra.power[:, chosen],
            components=spectra.components,
            name=_name_lead(spectra.info, chosen),
            reason=spectra.info.reason or _why_blank(spectra.power[:, chosen]),
        )
        return display._with(spectra.info.doubts).plot(ax)

    def _layout(self) -> Layout:
        return Layout((8, 5), (3, 2))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        above, below = axes
        middles_s = (self.start_s + self.end_s) / 2
        edges_s = np.r_[self.start_s[0], (middles_s[1:] + middles_s[:-1]) / 2, self.end_s[-1]]
        # The peak at 0.5 is thinner than a pixel, so each row keeps the highest of its bins.
        firsts = np.unique(np.linspace(0, len(self.frequencies) - 1, _IMAGE_ROWS + 1).astype(int))
        image = np.maximum.reduceat(self.power.sum(axis=1), firsts[:-1], axis=1).T
        shown = image[self.frequencies[firsts[:-1]] >= _TRENDS_BELOW]
        high = float(np.nanmax(shown, initial=0)) or 1.0
        low = float(np.clip(np.nanpercentile(shown, 10), high / 1e5, high / 100))
        self.mesh_ = above.pcolormesh(
            edges_s,
            self.frequencies[firsts],
            np.maximum(image, low / 10),
            norm=LogNorm(low, high),
            cmap="cividis",
            rasterized=True,
        )
        key = above.inset_axes((1.02, 0, 0.025, 1))
        self.colorbar_ = above.figure.colorbar(self.mesh_, cax=key, label="Power (µV²)")
        key.yaxis.set_minor_formatter(NullFormatter())
        key.yaxis.set_major_formatter("{x:g}")
        above.set_ylabel(_BEATQUENCY)
        self.lines_ = [
            below.plot(
                middles_s,
                share,
                lw=1.2,
                **line_style(index, marked=len(share) <= MOST_MARKED_WINDOWS),
            )[0]
            for index, share in enumerate(100 * band_ratio(self.power, self.frequencies).T)
        ]
        below.set(ylabel="Share at 0.5 (%)", ylim=(0, None))
        share_time(axes, edges_s[0], edges_s[-1])
        legend: dict[str, Any] = dict(zip(self.components, self.lines_, strict=True))
        if np.isnan(image).any():
            legend["Not measurable"] = above.axhspan(0, 0.5, zorder=0, **UNMEASURED)
        return legend
