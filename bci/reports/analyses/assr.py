"""The figures of ``assr``."""

from collections.abc import Iterator

import numpy as np

from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings
from bci.reports.analyses.drawing import Section, cap_layout, draw_maps, during
from bci.reports.figures import BLUE, panels


def sections(findings: Findings) -> Iterator[Section]:
    view = findings.view
    peak, (figure, own) = view["peak"], panels(3)
    for panel, key, label in zip(
        own, ("evoked", "percent"), ("Locked amplitude, µV", "All amplitude, % change"), strict=False
    ):
        panel.plot(view["times"], view[key].T, color="#cccccc", linewidth=0.5)
        panel.plot(view["times"], view[key][peak], color=BLUE)
        during(panel, 0, view["duration"])
        panel.set_ylabel(label)
    own[2].plot(view["freqs"], view["spectrum"].T, color="#cccccc", linewidth=0.5)
    own[2].plot(view["freqs"], view["spectrum"][peak], color=BLUE)
    own[2].set(xlabel="Hz", ylabel="Locked amplitude, µV")
    yield Section(
        "The response",
        f"Blue is {view['channels'][peak]}, and grey the other channels. Locked is what survives the averaging of "
        f"trials. The band is 5 Hz to either side of {view['frequency']:g} Hz.",
        [figure],
    )
    layout, (figure, own) = cap_layout(view["channels"]), panels(2)
    for panel, key, unit in zip(own, ("amplitude", "coherence"), ("µV", "Between trials"), strict=True):
        draw_maps(
            figure, [panel], layout, view[key][None], [key.capitalize()], unit, marked=view["p_values"][None] <= ALPHA
        )
    rows = [findings.tables["channels"][at] for at in np.argsort(-view["z"])[:8]]
    yield Section(
        "Over the head", f"Rings mark p ≤ 0.05, allowing for all channels. {layout.orientation}", [figure], rows
    )
