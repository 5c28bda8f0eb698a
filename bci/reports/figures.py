"""What the figures of every report share. matplotlib is loaded with the first of them."""

import base64
import io
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#888888"  # the hues are Okabe and Ito's, for white paper


def panels(count: int, height: float = 2.7, **shared: Any) -> tuple["Figure", Any]:
    """A figure as wide as the page, and its row of panels."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, height), layout="constrained")
    own = figure.subplots(1, count, squeeze=False, **shared)[0]
    for panel in own:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, own


def embedded(figure: "Figure") -> str:
    """As the ``src`` of an image."""
    data = io.BytesIO()
    figure.savefig(data, format="svg", metadata={"Creator": None, "Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
