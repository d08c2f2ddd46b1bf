import io
import re
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure

from sktwa import make_method, plotting, scan
from sktwa.datasets import simulate_record

NAME, LEADS = r"$\bad$ <b> 'x' 患者", ["_hidden", '$a_1$ & "Ж"']
pytestmark = pytest.mark.filterwarnings("ignore:Glyph .* missing")


@pytest.fixture(scope="module")
def makers():
    record = simulate_record(fs=250, amplitude_uv=30, random_state=0)
    record = record.replace(signal=record.signal, name=NAME, leads=LEADS)
    kl = make_method("kl")
    series, spectra = kl[:3].fit_transform([record]), kl[:4].fit_transform([record])
    return {
        "ECG": ("from_record", record),
        "Alternans": ("from_record", record),
        "Course": ("from_record", record),
        "ABAB": ("from_scan", scan(record)),
        "Spectrum": ("from_spectra", spectra),
        "Spectrogram": ("from_spectra", spectra),
        "Trend": ("from_series", series),
        "KLReconstruction": ("from_estimator", kl, record),
        "CPD": ("from_estimator", make_method("cpd"), record),
    }


def make(makers, kind, **options):
    method, *arguments = makers[kind]
    return getattr(getattr(plotting, f"{kind}Display"), method)(*arguments, **options)


@pytest.mark.parametrize(
    "kind",
    [
        "ECG",
        "Alternans",
        "Course",
        "Spectrum",
        "Spectrogram",
        "Trend",
        "KLReconstruction",
        "CPD",
        "ABAB",
    ],
)
def test_a_display_stays_in_its_room_with_units_and_names_as_written(makers, kind):
    figure, (neighbour, ax) = plt.subplots(1, 2)
    display = make(makers, kind, ax=ax)
    assert (display.ax_, display.figure_, plt.get_fignums()) == (ax, figure, [figure.number])
    assert all(one.get_position().x0 > neighbour.get_position().x1 for one in display.axes_)
    for one in display.axes_:
        for axis in (one.xaxis, one.yaxis):
            if axis.get_ticklabels() and axis.get_label_text() != "Lead":
                assert re.search(r"\(.+\)$", axis.get_label_text())

    figure, svg = Figure(), io.BytesIO()
    assert display.plot(figure).figure_ is figure
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    legend_inches = display.legend_.get_window_extent().height / figure.dpi
    assert display.legend_inches_ == pytest.approx(legend_inches, abs=0.05)
    texts = list(ElementTree.fromstring(svg.getvalue()).itertext())
    assert any(text.startswith(NAME) for text in texts)
    if kind in ("ECG", "Alternans", "Trend", "CPD"):
        assert set(LEADS) <= set(texts)


@pytest.mark.parametrize("kind", ["ECG", "Alternans", "Course"])
def test_in_a_subfigure_the_legend_lies_below_the_panels(makers, kind):
    figure = plt.figure(figsize=(12, 5), layout="constrained")
    _, room = figure.subfigures(1, 2)
    display = make(makers, kind, ax=room)
    figure.draw_without_rendering()
    legend = display.legend_.get_window_extent()
    assert room.bbox.x0 <= legend.x0 < legend.x1 <= room.bbox.x1
    assert legend.y1 < min(ax.bbox.y0 for ax in display.axes_)
    assert figure.get_size_inches().tolist() == [12, 5]


def test_panels_can_be_given_or_cut_from_a_free_axes(makers):
    _, axes = plt.subplots(3)
    assert make(makers, "CPD", ax=axes).axes_ == list(axes)
    with pytest.raises(ValueError, match="each of the 3 panels"):
        make(makers, "CPD", ax=axes[:2])
    free = plt.figure().add_axes((0.5, 0.5, 0.4, 0.4))
    above, below, _ = make(makers, "Course", ax=free).axes_
    assert (below.get_position().y0, above.get_position().y1) == pytest.approx((0.5, 0.9))
