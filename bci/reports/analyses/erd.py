"""The figures of ``erd``."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bci.analysis.methods.arrays import Results, inside
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings
from bci.reports.analyses.drawing import COLOURS, Section, cap_layout, heatmap, maps_figure, scale_limit, shade_interval
from bci.reports.figures import panels

_UNIT = "Change of power, %"


def _time_frequency(data: Results, class_name: str, channel: int) -> Figure:
    """One channel's change of power over time: by frequency, and by band."""
    shown = inside(data["times"], data["shown"])
    times = data["times"][shown]
    percent = data["percent"][class_name][channel][:, shown]
    figure, (left, right) = panels(2)
    image = heatmap(left, times, data["freqs"][: len(percent)], percent, 80)
    figure.colorbar(image, ax=left, label=_UNIT, extend="max")
    left.set(xlabel="Seconds after the marker", ylabel="Hz")
    for band, course, colour in zip(
        data["bands"], data["band_percent"][class_name][channel], COLOURS * 2, strict=False
    ):
        right.plot(times, course[shown], color=colour, label=band)
    shade_interval(right, *data["window"])
    right.legend(frameon=False)
    return figure


def sections(findings: Findings) -> Iterator[Section]:
    """Maps of each class and contrast, each class's time course, and the table of clusters."""
    data = findings.plot_data
    layout = cap_layout(data["channels"])
    by_class = np.array(list(data["window_percent"].values()))  # (n_classes, n_channels, n_bands)
    limit = min(scale_limit(by_class), 100)
    for name, weights in data["contrasts"].items():
        percent = np.tensordot(weights, by_class, 1).T  # (n_bands, n_channels)
        marked = np.zeros(percent.shape, bool)
        for cluster in data["tests"][name]:
            if cluster["p_value"] <= ALPHA:
                marked |= cluster["mask"].mean(axis=2).T >= 1 / 3
        figures = [maps_figure(layout, percent, data["bands"], _UNIT, marked=marked, limit=limit)]
        caption = f"The mean of the window. Rings: in a significant cluster for a third of it. {layout.orientation}"
        if name in data["percent"]:  # a class, and not a difference
            lowest = int(percent[0].argmin())
            channel = data["channels"][lowest]
            figures.append(_time_frequency(data, name, lowest))
            caption += f" Below is {channel}, where {data['bands'][0]} is lowest; being chosen so flatters it."
        yield Section(name, caption, figures)
    yield Section(
        "Clusters",
        "Each p allows for all channels, bands and times of its contrast. It says that the contrast is real, and not "
        "exactly where or when.",
        rows=findings.tables["clusters"],
    )
