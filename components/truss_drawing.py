"""Draws a sized truss on matplotlib axes."""

from functools import partial
from typing import Any

import numpy as np

from components.truss import Array, Geometry


def draw_truss(geometry: Geometry, area: Array, beta: Array, ax: Any) -> None:
    """Each bar's width follows its area, and its colour its reliability index."""
    from matplotlib.collections import LineCollection

    span = np.ptp(geometry.nodes, axis=0).max() / geometry.lengths.min()
    widths = (0.12 + area / area.max()) * np.clip(60 / span, 4.0, 11.0)
    bars = LineCollection(
        list(geometry.nodes[geometry.bars]), linewidths=widths, cmap="plasma", capstyle="round"
    )
    bars.set_array(np.minimum(beta, 8.0))
    ax.add_collection(bars)
    ax.plot(*geometry.nodes[geometry.fixed.any(axis=1)].T, "k>", markersize=min(13.0, 70 / span))
    ax.margins(0.06)
    width, height = np.ptp(geometry.nodes, axis=0)
    ax.set_aspect(max(1.0, width / height / 8))  # a long truss is drawn deeper than it is
    ax.set_axis_off()
    bars.set_clim(beta.min(), beta.min() + 1.12 * (min(beta.max(), 8.0) - beta.min()) + 0.01)
    ax.figure.colorbar(bars, ax=ax, label="β", location="bottom", shrink=0.6, panchor=(0.5, 0.5))


def add_truss_plot(result: Any, geometry: Geometry) -> None:
    """Put the sized truss in the report of a driver's result."""
    draw = partial(draw_truss, geometry, result.design["area"], result.beta)
    result.add_plot("The truss, with bars sized by area and coloured by β", draw)
