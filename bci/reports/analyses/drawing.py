"""What the analyses' figures share. Users' names stay out of them, and go into the sections' text."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bci.analysis.studies.findings import Table, cap_of
from bci.reports.figures import BLUE, GREY, ORANGE, panels
from bci.reports.maps import Layout

COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "black", GREY)
HBO_AND_HBR = (("HbO", ORANGE), ("HbR", BLUE))


class Section(NamedTuple):
    title: str
    caption: str
    figures: Sequence[Figure] = ()
    rows: Table | None = None


def reach_of(values: Any, least: float = 1e-12) -> float:
    return max(float(np.abs(np.nan_to_num(values)).max()), least)


def heat(panel: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, reach: float) -> Any:
    return panel.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-reach, vmax=reach, shading="nearest", rasterized=True)


def draw_maps(
    figure: Figure,
    own: Sequence[Any],
    layout: Layout,
    values: np.ndarray,
    titles: Sequence[str],
    unit: str,
    *,
    marked: np.ndarray | None = None,
    reach: float | None = None,
) -> None:
    """One map of (n_maps, n_channels) in each panel, on one scale. Those ``marked`` get a ring."""
    for at, (panel, title) in enumerate(zip(own, titles, strict=True)):
        shown = layout.draw(panel, np.nan_to_num(values[at]), 0.0, reach or reach_of(values))
        panel.set_title(title)
        if marked is not None:
            size = 5 if layout.is_smooth else 1.25 * layout.dot_size**0.5
            panel.plot(*layout.places[marked[at]].T, "ko", markerfacecolor="none", markersize=size)
    bar = figure.colorbar(shown, ax=list(own), shrink=0.8, label=unit)
    if (values >= 0).all():
        bar.ax.set_ylim(bottom=0)


def maps(layout: Layout, values: np.ndarray, titles: Sequence[str], unit: str, **keywords: Any) -> Figure:
    figure, own = panels(len(titles), min(2.7, 0.5 + 8 / len(titles)))
    draw_maps(figure, own, layout, values, titles, unit, **keywords)
    return figure


def cap_layout(names: Sequence[str]) -> Layout:
    return Layout(cap_of(names), names)


def during(panel: Any, start: float, end: float, label: str = "Seconds after the marker") -> None:
    panel.axvspan(start, end, color="#eeeeee", zorder=0)
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.set_xlabel(label)
