"""The figures of ``erd``."""

from collections.abc import Iterator

import numpy as np

from bci.analysis.methods.arrays import inside
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings
from bci.reports.analyses.drawing import COLOURS, Section, cap_layout, during, heat, maps, reach_of
from bci.reports.figures import panels


def sections(findings: Findings) -> Iterator[Section]:
    view = findings.view
    layout, shown = cap_layout(view["channels"]), inside(view["times"], view["shown"])
    percents = np.array([*view["window_percent"].values()])
    for name, weights in view["contrasts"].items():
        values, marked = np.tensordot(weights, percents, 1).T, np.zeros(percents.shape[:0:-1], bool)
        for cluster in view["tests"][name]:
            marked |= (cluster["mask"].mean(axis=2).T >= 1 / 3) & (cluster["p_value"] <= ALPHA)
        figures = [
            maps(layout, values, view["bands"], "Change of power, %", marked=marked, reach=min(reach_of(percents), 100))
        ]
        caption = f"The mean of the window. Rings: in a significant cluster for a third of it. {layout.orientation}"
        if name in view["percent"]:
            at = int(values[0].argmin())
            figure, (left, right) = panels(2)
            power = view["percent"][name][at][:, shown]
            image = heat(left, view["times"][shown], view["freqs"][: len(power)], power, 80)
            figure.colorbar(image, ax=left, label="Change of power, %", extend="max")
            left.set(xlabel="Seconds after the marker", ylabel="Hz")
            for band, course, colour in zip(view["bands"], view["band_percent"][name][at], COLOURS * 2, strict=False):
                right.plot(view["times"][shown], course[shown], color=colour, label=band)
            during(right, *view["window"])
            right.legend(frameon=False)
            figures.append(figure)
            caption += (
                f" Below is {view['channels'][at]}, where {view['bands'][0]} is lowest; being chosen so flatters it."
            )
        yield Section(name, caption, figures)
    yield Section(
        "Clusters",
        "Each p allows for all channels, bands and times of its contrast. It says that the contrast is real, and not "
        "exactly where or when.",
        rows=findings.tables["clusters"],
    )
