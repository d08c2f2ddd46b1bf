"""The course of the beatquency spectrum over windows."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from ..containers import Spectra
from ..decomposition import band_ratio
from ._display import Display, Layout
from ._inputs import check_one
from ._spectrum import BEATQUENCY, TRENDS_BELOW, name_lead, strongest, why_blank
from ._style import UNMEASURED, line_style
from ._timeline import MOST_MARKED_WINDOWS, share_time

_IMAGE_ROWS = 50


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
        _, chosen = strongest(spectra, None, lead)
        return cls(
            start_s=spectra.start_s,
            end_s=spectra.end_s,
            frequencies=spectra.frequencies,
            power=spectra.power[:, chosen],
            components=spectra.components,
            name=name_lead(spectra.info, chosen),
            reason=spectra.info.reason or why_blank(spectra.power[:, chosen]),
        ).plot(ax)

    def _layout(self) -> Layout:
        return Layout((8, 5), (3, 2))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        above, below = axes
        middles_s = (self.start_s + self.end_s) / 2
        edges_s = np.r_[self.start_s[0], (middles_s[1:] + middles_s[:-1]) / 2, self.end_s[-1]]
        # The peak at 0.5 is thinner than a pixel, so each row keeps the highest of its bins.
        firsts = np.unique(np.linspace(0, len(self.frequencies) - 1, _IMAGE_ROWS + 1).astype(int))
        image = np.maximum.reduceat(self.power.sum(axis=1), firsts[:-1], axis=1).T
        shown = image[self.frequencies[firsts[:-1]] >= TRENDS_BELOW]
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
        above.set_ylabel(BEATQUENCY)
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
