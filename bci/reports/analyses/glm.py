"""The figures of ``glm``."""

from collections.abc import Iterator

from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings
from bci.reports.analyses.drawing import HBO_AND_HBR, Section, during, maps
from bci.reports.figures import panels
from bci.reports.maps import Layout

_N_SHOWN = 3


def sections(findings: Findings) -> Iterator[Section]:
    view = findings.view
    layout, rows = Layout(view["probe"], view["pairs"]), findings.tables["pairs"]
    for at, name in enumerate(view["contrasts"]):
        best = view["ranks"][at][:_N_SHOWN]
        figure, own = panels(len(best), sharey=True)
        for panel, pair in zip(own, best, strict=True):
            for which, (label, colour) in enumerate(HBO_AND_HBR[: len(view["chromophores"])]):
                mean, low, high = (view[f"response{end}"][at, which, pair] for end in ("", "_low", "_high"))
                panel.plot(view["times"], mean, color=colour, label=label)
                panel.fill_between(view["times"], low, high, color=colour, alpha=0.2, linewidth=0)
            during(panel, 0, view["duration"])
        own[0].set_ylabel("µM")
        own[0].legend(frameon=False)
        shown = [view["pairs"][pair] for pair in best]
        fixed = " The canonical shape is assumed, and only its size fitted." * (view["basis"] == "canonical")
        yield Section(
            f"Class or contrast: {name}",
            f"Rings mark q ≤ 0.05. {layout.orientation} The curves are the fitted responses of {', '.join(shown)}, "
            f"the clearest pairs, with 95 % intervals that do not allow for that choice.{fixed}",
            [maps(layout, view["t"][at], view["chromophores"], "t", marked=view["q_value"][at] <= ALPHA), figure],
            [
                {k: v for k, v in row.items() if k != "contrast"}
                for row in rows
                if row["contrast"] == name and row["pair"] in shown
            ],
        )
