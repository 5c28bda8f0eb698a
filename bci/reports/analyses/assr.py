"""The figures of ``assr``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bci.analysis.methods.arrays import Results
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings, Table
from bci.reports.analyses.drawing import LIGHT_GREY, Section, cap_layout, draw_maps, shade_interval
from bci.reports.figures import BLUE, panels

_N_LISTED_CHANNELS = 8


def _plot_channels(panel: Any, x: np.ndarray, curves: np.ndarray, peak: int) -> None:
    """Plot every channel's curve, with that of the channel ``peak`` in front."""
    panel.plot(x, curves.T, color=LIGHT_GREY, linewidth=0.5)
    panel.plot(x, curves[peak], color=BLUE)


def _response(data: Results) -> Section:
    figure, (evoked, percent, spectrum) = panels(3)
    for panel, key, label in (
        (evoked, "evoked", "Locked amplitude, µV"),
        (percent, "percent", "All amplitude, % change"),
    ):
        _plot_channels(panel, data["times"], data[key], data["peak"])
        shade_interval(panel, 0, data["duration"])
        panel.set_ylabel(label)
    _plot_channels(spectrum, data["freqs"], data["spectrum"], data["peak"])
    spectrum.set(xlabel="Hz", ylabel="Locked amplitude, µV")
    caption = (
        f"Blue is {data['channels'][data['peak']]}, and grey the other channels. Locked is what survives the averaging "
        f"of trials. The band is 5 Hz to either side of {data['frequency']:g} Hz."
    )
    return Section("The response", caption, [figure])


def _topography(data: Results, channel_rows: Table) -> Section:
    layout = cap_layout(data["channels"])
    significant = data["p_values"][None] <= ALPHA
    figure, (left, right) = panels(2)
    draw_maps(figure, [left], layout, data["amplitude"][None], ["Amplitude"], "µV", marked=significant)
    draw_maps(figure, [right], layout, data["coherence"][None], ["Coherence"], "Between trials", marked=significant)
    rows = [channel_rows[index] for index in np.argsort(-data["z"])[:_N_LISTED_CHANNELS]]
    caption = f"Rings mark p ≤ 0.05, allowing for all channels. {layout.orientation}"
    return Section("Over the head", caption, [figure], rows)


def sections(findings: Findings) -> Iterator[Section]:
    """The response over time and frequency, and over the head."""
    yield _response(findings.plot_data)
    yield _topography(findings.plot_data, findings.tables["channels"])
