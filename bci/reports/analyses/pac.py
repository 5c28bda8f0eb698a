"""The figures of ``pac``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bci.analysis.methods.arrays import Results
from bci.analysis.methods.pac import N_BINS
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings, band_name
from bci.analysis.studies.pac import AFTER, STAGE_TITLES
from bci.reports.analyses.drawing import COLOURS, Section, cap_layout, draw_maps, scale_limit
from bci.reports.figures import BLUE, GREY, panels
from bci.reports.maps import TopoMap

_MIN_Z_LIMIT = 4  # so that chance does not fill the scale


def _plot_z_by_band(panel: Any, data: Results, stage: str, z_limit: float) -> None:
    """Plot each band's largest z, in each period of ``stage``."""
    centres = np.mean(data["bands"], axis=1)
    for period, colour in zip(("all", "task", "rest"), COLOURS, strict=False):
        if (stage, period) in data["by_condition"]:
            largest_z = data["by_condition"][stage, period]["z"].max(axis=(0, 1))
            panel.plot(centres, largest_z, "o-", color=colour, label=period.capitalize())
    panel.set(xlabel="EEG band, Hz", ylabel="Largest z", ylim=(0, 1.05 * z_limit))
    panel.legend(frameon=False)


def _plot_profile(panel: Any, profile: np.ndarray) -> None:
    """Plot the amplitude's distribution (N_BINS,) over the phase."""
    degrees = (np.arange(N_BINS) + 0.5) * 360 / N_BINS - 180
    panel.bar(degrees, 100 * (N_BINS * profile - 1), 300 / N_BINS, color=BLUE)
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.set(
        xlabel="Phase of HbO in degrees; 0 is its crest",
        ylabel="Amplitude, % from its mean",
        xticks=range(-180, 181, 90),
    )


def _maps(data: Results, coupling: Results, band: int, z_limit: float) -> Figure:
    """In one band, each EEG channel's largest z with any pair, and each pair's with any channel."""
    # A group's significance is that of its clusters.
    significant = coupling["significant"] if "significant" in coupling else coupling["p_values"] <= ALPHA
    figure, (left, right) = panels(2)
    for panel, layout, title, other_axis in (
        (left, cap_layout(data["channels"]), "EEG channels", 1),
        (right, TopoMap(data["probe"], data["pairs"]), "fNIRS pairs", 0),
    ):
        z = coupling["z"][..., band].max(axis=other_axis)
        marked = significant[..., band].any(axis=other_axis)
        draw_maps(figure, [panel], layout, z[None], [title], "Largest z", marked=marked[None], limit=z_limit)
    return figure


def _stage(data: Results, stage: str, z_limit: float) -> Section:
    coupling = data["by_condition"][stage, "all"]
    channel, pair, band = coupling["peak"]
    overview, (left, right) = panels(2)
    _plot_z_by_band(left, data, stage, z_limit)
    _plot_profile(right, coupling["profiles"][channel, pair, band])
    caption = (
        f"The bars are of {data['channels'][channel]} with {data['pairs'][pair]} at "
        f"{band_name(data['bands'][band])}, and the maps of that band. Rings mark significant coupling. The "
        "largest of many z is well above 0 by chance too."
    )
    if stage == AFTER:
        caption = f"The regressors explain {data['explained']:.0%} of HbO's variance in the phase's band. {caption}"
    return Section(STAGE_TITLES[stage], caption, [overview, _maps(data, coupling, band, z_limit)])


def sections(findings: Findings) -> Iterator[Section]:
    """The coupling before and after the scalp regression, and a group's clusters and people."""
    data = findings.plot_data
    z_limit = max(scale_limit(coupling["z"], _MIN_Z_LIMIT) for coupling in data["by_condition"].values())
    for stage, period in data["by_condition"]:
        if period == "all":
            yield _stage(data, stage, z_limit)
    if "clusters" in findings.tables:
        caption = "Over people, among adjoining EEG channels, pairs and bands."
        yield Section("Clusters", caption, rows=findings.tables["clusters"])
        yield Section("Each person", "Their own strongest coupling.", rows=findings.tables["people"])
