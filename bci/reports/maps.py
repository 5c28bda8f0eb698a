"""Topographic maps for the reports. No name is drawn, so that users' text stays in the page's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.sensors.channel_quality import Sites
from bci.sensors.head_layout import places_of
from drivers.channels.labels import channel_key
from drivers.core.stream import StreamInfo

_LEAST_TO_INTERPOLATE = 16  # electrodes
_IMAGE_RADIUS = 1.15  # of an interpolated map; the head's outline has 1
_IMAGE_PIXELS = 96
_FARTHEST_FROM_ELECTRODE = 0.55  # beyond this, an interpolated map is left blank


class TopoMap:
    """The positions of a stream's electrodes or pairs with these ``names``, for drawing a value at each."""

    def __init__(self, info: StreamInfo, names: Sequence[str]) -> None:
        sites = Sites(info)
        all_places, self.is_head = places_of(sites)
        keys = [channel_key(name) for name in sites.names]
        self.places = all_places[[keys.index(channel_key(name)) for name in names]]  # (n_names, 2)
        self.is_smooth = self.is_head and info.kind == "eeg" and len(names) >= _LEAST_TO_INTERPOLATE  # or else dots
        self.dot_size = min(110, 2200 / len(names))  # in square points

    @property
    def orientation(self) -> str:
        """A sentence for the caption, on how to read the positions."""
        if self.is_head:
            return "Seen from above, with the nose at the top."
        return "Where these sit on the head is unknown."

    def draw(self, panel: Any, values: np.ndarray, centre: float, reach: float) -> Any:
        """Draw ``values`` (n_names,) on the axes ``panel``, and return the mappable for a colour bar.

        The colours run from blue at ``centre - reach`` to red at ``centre + reach``.
        """
        from matplotlib.patches import Circle

        colours = {"cmap": "RdBu_r", "vmin": centre - reach, "vmax": centre + reach}
        if self.is_smooth:
            extent = (-_IMAGE_RADIUS, _IMAGE_RADIUS, -_IMAGE_RADIUS, _IMAGE_RADIUS)
            mappable = panel.imshow(self._interpolate(values), origin="lower", extent=extent, **colours)
            mappable.set_clip_path(Circle((0, 0), _IMAGE_RADIUS, transform=panel.transData))
            panel.plot(*self.places.T, "k.", markersize=1.5)
        else:
            mappable = panel.scatter(
                *self.places.T, self.dot_size, values, edgecolors="#555555", linewidths=0.4, **colours
            )
        if self.is_head:
            panel.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
            panel.plot((-0.12, 0, 0.12), (0.99, 1.14, 0.99), "k", linewidth=0.8)  # the nose
        panel.set(xlim=(-1.25, 1.25), ylim=(-1.3, 1.25), aspect="equal")
        panel.set_axis_off()
        return mappable

    def _interpolate(self, values: np.ndarray) -> np.ndarray:
        """A square image of ``values`` between the electrodes, with NaN where none is near."""
        from scipy.interpolate import RBFInterpolator

        axis = np.linspace(-_IMAGE_RADIUS, _IMAGE_RADIUS, _IMAGE_PIXELS)
        pixels = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
        image = RBFInterpolator(self.places, values, kernel="linear", smoothing=0.01)(pixels)
        to_nearest = np.linalg.norm(pixels[:, None] - self.places, axis=2).min(axis=1)
        image[to_nearest > _FARTHEST_FROM_ELECTRODE] = np.nan
        return image.reshape(_IMAGE_PIXELS, _IMAGE_PIXELS)
