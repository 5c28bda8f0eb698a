"""What the analyses' figures share. Names that users chose stay out of the figures, and go into the sections' text."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bci.analysis.studies.findings import Table
from bci.analysis.studies.group import eeg_info
from bci.reports.figures import BLUE, GREY, ORANGE, panels
from bci.reports.maps import TopoMap

COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "black", GREY)
CHROMOPHORE_COLOURS = {"HbO": ORANGE, "HbR": BLUE}
LIGHT_GREY = "#cccccc"  # of the curves behind the one that matters


class Section(NamedTuple):
    """One section of a report: a heading, figures, a table and a caption."""

    title: str
    caption: str
    figures: Sequence[Figure] = ()
    rows: Table | None = None


def scale_limit(values: Any, minimum: float = 1e-12) -> float:
    """The limit of a symmetric scale that holds all of ``values``: the largest absolute one, or ``minimum``."""
    return max(float(np.abs(np.nan_to_num(values)).max()), minimum)


def heatmap(panel: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, limit: float) -> Any:
    """Draw ``values`` (n_y, n_x) from blue at minus ``limit`` to red at ``limit``. Gives the image for a colour bar."""
    return panel.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-limit, vmax=limit, shading="nearest", rasterized=True)


def draw_maps(
    figure: Figure,
    map_panels: Sequence[Any],
    layout: TopoMap,
    values: np.ndarray,
    titles: Sequence[str],
    unit: str,
    *,
    marked: np.ndarray | None = None,
    limit: float | None = None,
) -> None:
    """Draw each row of ``values`` (n_maps, n_channels) as a map in its panel, with one colour bar for all.

    Channels that are ``marked``, in a mask of the same shape, get a ring.
    """
    limit = limit or scale_limit(values)
    for index, (panel, title) in enumerate(zip(map_panels, titles, strict=True)):
        image = layout.draw(panel, np.nan_to_num(values[index]), 0.0, limit)
        panel.set_title(title)
        if marked is not None:
            size = 5 if layout.is_smooth else 1.25 * layout.dot_size**0.5
            panel.plot(*layout.places[marked[index]].T, "ko", markerfacecolor="none", markersize=size)
    bar = figure.colorbar(image, ax=list(map_panels), shrink=0.8, label=unit)
    if (values >= 0).all():
        bar.ax.set_ylim(bottom=0)


def maps_figure(layout: TopoMap, values: np.ndarray, titles: Sequence[str], unit: str, **keywords: Any) -> Figure:
    """A figure with nothing but a row of maps. The arguments are those of ``draw_maps``."""
    figure, map_panels = panels(len(titles), min(2.7, 0.5 + 8 / len(titles)))
    draw_maps(figure, map_panels, layout, values, titles, unit, **keywords)
    return figure


def cap_layout(names: Sequence[str]) -> TopoMap:
    """The layout for maps of these EEG channels."""
    return TopoMap(eeg_info(names), names)


def shade_interval(panel: Any, start: float, end: float) -> None:
    """Finish a time course: shade the seconds from ``start`` to ``end``, draw the zero line, and label the axis."""
    panel.axvspan(start, end, color="#eeeeee", zorder=0)
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.set_xlabel("Seconds after the marker")
