"""The figures of ``glm``."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bci.analysis.methods.arrays import Results
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings
from bci.reports.analyses.drawing import CHROMOPHORE_COLOURS, Section, maps_figure, shade_interval
from bci.reports.figures import panels
from bci.reports.maps import TopoMap

_N_SHOWN_PAIRS = 3


def _responses(data: Results, contrast: int, pairs: np.ndarray) -> Figure:
    """The fitted response of each of ``pairs``, with its confidence interval."""
    figure, pair_panels = panels(len(pairs), sharey=True)
    for panel, pair in zip(pair_panels, pairs, strict=True):
        for row, chromophore in enumerate(data["chromophores"]):
            colour = CHROMOPHORE_COLOURS[chromophore]
            low = data["response_low"][contrast, row, pair]
            high = data["response_high"][contrast, row, pair]
            panel.plot(data["times"], data["response"][contrast, row, pair], color=colour, label=chromophore)
            panel.fill_between(data["times"], low, high, color=colour, alpha=0.2, linewidth=0)
        shade_interval(panel, 0, data["duration"])
    pair_panels[0].set_ylabel("µM")
    pair_panels[0].legend(frameon=False)
    return figure


def sections(findings: Findings) -> Iterator[Section]:
    """For each class and contrast: maps of t, and the responses and estimates of the clearest pairs."""
    data = findings.plot_data
    layout = TopoMap(data["probe"], data["pairs"])
    for index, name in enumerate(data["contrasts"]):
        clearest = data["rankings"][index][:_N_SHOWN_PAIRS]
        pair_names = [data["pairs"][pair] for pair in clearest]
        figures = [
            maps_figure(layout, data["t"][index], data["chromophores"], "t", marked=data["q_value"][index] <= ALPHA),
            _responses(data, index, clearest),
        ]
        caption = (
            f"Rings mark q ≤ 0.05. {layout.orientation} The curves are the fitted responses of "
            f"{', '.join(pair_names)}, the clearest pairs, with 95 % intervals that do not allow for that choice."
        )
        if data["basis"] == "canonical":
            caption += " The canonical shape is assumed, and only its size fitted."
        rows = []
        for row in findings.tables["pairs"]:
            if row["contrast"] == name and row["pair"] in pair_names:
                rows.append({key: value for key, value in row.items() if key != "contrast"})
        yield Section(f"Class or contrast: {name}", caption, figures, rows)
