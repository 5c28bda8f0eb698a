"""The colours, layout and embedding of every report's figures. matplotlib is imported only when one is drawn."""

import base64
import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The hues are from Okabe and Ito's palette, chosen for white paper.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#888888"


@contextmanager
def importing_matplotlib() -> Iterator[None]:
    """Import matplotlib, which takes a second, on another thread while the block is busy with kernels."""
    thread = threading.Thread(target=import_module, args=("matplotlib.backends.backend_svg",), name="import")
    thread.start()
    try:
        yield
    finally:
        thread.join()


def panels(count: int, height: float = 2.7, **shared: Any) -> tuple["Figure", Any]:
    """A figure as wide as the page and ``height`` inches high, and its row of ``count`` axes.

    ``shared`` goes to ``Figure.subplots``, such as ``sharey=True``.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False, **shared)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def embedded(figure: "Figure") -> str:
    """A figure as an SVG data URL, for the ``src`` of an image."""
    data = io.BytesIO()
    figure.savefig(data, format="svg", metadata={"Creator": None, "Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
