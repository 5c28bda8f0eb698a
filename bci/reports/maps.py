"""Values drawn at their places on the head. No name is drawn, so that users' text stays in the page's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.sensors.channel_quality import Sites
from bci.sensors.head_layout import places_of
from drivers.channels.labels import channel_key
from drivers.core.stream import StreamInfo


class Layout:
    def __init__(self, info: StreamInfo, names: Sequence[str]) -> None:
        sites = Sites(info)
        places, self.is_head = places_of(sites)
        known = [channel_key(name) for name in sites.names]
        self.places = places[[known.index(channel_key(name)) for name in names]]
        self.is_smooth = self.is_head and info.kind == "eeg" and len(names) >= 16
        self.dot_size = min(110, 2200 / len(names))

    @property
    def orientation(self) -> str:
        if self.is_head:
            return "Seen from above, with the nose at the top."
        return "Where these sit on the head is unknown."

    def draw(self, panel: Any, values: np.ndarray, centre: float, reach: float) -> Any:
        """Gives what a colour bar needs. Colours run ``reach`` to either side of ``centre``."""
        from matplotlib.patches import Circle
        from scipy.interpolate import RBFInterpolator

        colours = {"cmap": "RdBu_r", "vmin": centre - reach, "vmax": centre + reach}
        if self.is_smooth:
            grid = np.stack(np.meshgrid(*[np.linspace(-1.15, 1.15, 96)] * 2), axis=2).reshape(-1, 2)
            image = RBFInterpolator(self.places, values, kernel="linear", smoothing=0.01)(grid)
            image[np.linalg.norm(grid[:, None] - self.places, axis=2).min(axis=1) > 0.55] = np.nan
            shown = panel.imshow(image.reshape(96, 96), origin="lower", extent=(-1.15, 1.15) * 2, **colours)
            shown.set_clip_path(Circle((0, 0), 1.15, transform=panel.transData))
            panel.plot(*self.places.T, "k.", markersize=1.5)
        else:
            shown = panel.scatter(
                *self.places.T, self.dot_size, values, edgecolors="#555555", linewidths=0.4, **colours
            )
        if self.is_head:
            panel.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
            panel.plot((-0.12, 0, 0.12), (0.99, 1.14, 0.99), "k", linewidth=0.8)
        panel.set(xlim=(-1.25, 1.25), ylim=(-1.3, 1.25), aspect="equal")
        panel.set_axis_off()
        return shown
