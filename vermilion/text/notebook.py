"""A matrix as a picture, for Jupyter."""

import io
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from vermilion.text.heatmap import binned

_MOST_MARKS = 256  # a side; beyond that a lone busy pair would fall between pixels


def heatmap_png(matrix: ArrayLike, title: str, describe: Callable[[float], str]) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    values = np.asarray(matrix, np.float64)
    step = -(-max(values.shape) // _MOST_MARKS)
    marks = binned(values, step, step)
    bottom, right = np.array(marks.shape) * step - 0.5
    figure = Figure(figsize=(5.6, 4.4), dpi=100, layout="compressed")
    axis = figure.subplots()
    extent, top = (-0.5, right, bottom, -0.5), max(values.max(), 1)
    image = axis.imshow(marks, vmin=0, vmax=top, extent=extent, interpolation="none")
    axis.spines[:].set_visible(False)  # they would cover ToR 0 of a large fabric
    axis.set(xlabel="Destination ToR", ylabel="Source ToR")
    axis.set_title(title, fontsize=9, parse_math=False)
    axis.locator_params(integer=True, steps=[1, 2, 4, 5, 10])
    bar = figure.colorbar(image, label=f"Most of {step} × {step} pairs" if step > 1 else "")
    bar.ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    bar.ax.yaxis.set_major_formatter(lambda value, _: describe(value))
    picture = io.BytesIO()
    figure.savefig(picture, format="png", bbox_inches="tight")
    return picture.getvalue()
