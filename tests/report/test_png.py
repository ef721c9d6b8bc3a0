"""The quick way of drawing a figure, against matplotlib's own."""

import io

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from scipy.ndimage import binary_dilation

from harness.report.plots.canvas import canvas, date_axis, legend_below
from harness.report.plots.png import png_of


def shared_axes():
    figure, axes = canvas(1, 2, 3.0, sharey=True)
    for ax in axes:
        ax.plot([0, 15], [0.93, 1.02], label="Phase A")
        ax.set(title="Before", xlabel="Distance (km)")
    axes[0].set_ylabel("Spending\n(USD)")
    legend_below(figure, axes[0])
    return figure


def logarithms_and_an_offset():
    figure, (left, right) = canvas(1, 2, 3.0)
    left.plot([2, 9], [1e-9, 1e-3])
    left.set(xscale="log", yscale="log", ylabel="Error (pu)")
    right.plot([5, -5], [-2e-7, 3e-7])
    return figure


def dates_and_a_colour_bar():
    figure, (ax,) = canvas(1, 1, 3.0)
    mesh = ax.pcolormesh(np.array(["2025-03-01", "2025-03-09"], "datetime64[D]"), [0, 24], [[2.0]], vmin=0, vmax=2)
    date_axis(ax)
    figure.colorbar(mesh, ax=ax, label="Outside the limits (pu)")
    return figure


def ink(picture):
    """Where it is dark, which the grid is not."""
    return np.asarray(picture.convert("L")) < 170


@pytest.mark.parametrize("draw", [shared_axes, logarithms_and_an_offset, dates_and_a_colour_bar])
def test_every_mark_is_within_two_pixels_of_where_matplotlib_puts_it(draw):
    ours, figure = Image.open(io.BytesIO(png_of(draw()))), draw()
    figure.set_dpi(120)
    (plain := FigureCanvasAgg(figure)).draw()
    theirs = Image.fromarray(np.asarray(plain.buffer_rgba()))
    assert ours.size == theirs.size
    for one, other in ((ours, theirs), (theirs, ours)):
        near = binary_dilation(np.asarray(other.convert("L")) < 215, np.ones((5, 5)))
        assert not (ink(one) & ~near).any()
