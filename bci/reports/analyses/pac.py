"""The figures of ``pac``."""

from collections.abc import Iterator

import numpy as np

from bci.analysis.methods.pac import N_BINS
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.studies.findings import Findings, band_name
from bci.analysis.studies.pac import AFTER, TITLES
from bci.reports.analyses.drawing import COLOURS, Section, cap_layout, draw_maps, reach_of
from bci.reports.figures import BLUE, GREY, panels
from bci.reports.maps import Layout


def sections(findings: Findings) -> Iterator[Section]:
    view, found = findings.view, findings.view["found"]
    layouts = cap_layout(view["channels"]), Layout(view["probe"], view["pairs"])
    middles, reach = np.mean(view["bands"], axis=1), max(reach_of(own["z"], 4) for own in found.values())
    for stage in (stage for stage, period in found if period == "all"):
        own = found[stage, "all"]
        (channel, pair, band), real = own["peak"], own["real"] if "real" in own else own["p_values"] <= ALPHA
        first, (left, right) = panels(2)
        periods = [period for at, period in found if at == stage and "index" in found[at, period]]
        for period, colour in zip(periods, COLOURS, strict=False):
            left.plot(
                middles, found[stage, period]["z"].max(axis=(0, 1)), "o-", color=colour, label=period.capitalize()
            )
        left.set(xlabel="EEG band, Hz", ylabel="Largest z", ylim=(0, 1.05 * reach))
        left.legend(frameon=False)
        degrees = (np.arange(N_BINS) + 0.5) * 360 / N_BINS - 180
        right.bar(degrees, 100 * (N_BINS * own["profiles"][own["peak"]] - 1), 300 / N_BINS, color=BLUE)
        right.axhline(0, color=GREY, linewidth=0.8)
        right.set(
            xlabel="Phase of HbO in degrees; 0 is its crest",
            ylabel="Amplitude, % from its mean",
            xticks=range(-180, 181, 90),
        )
        second, sides = panels(2)
        for axis, (panel, layout, title) in enumerate(
            zip(sides, layouts, ("EEG channels", "fNIRS pairs"), strict=True)
        ):
            z, marked = (values[..., band].max(axis=1 - axis)[None] for values in (own["z"], real))
            draw_maps(second, [panel], layout, z, [title], "Largest z", marked=marked, reach=reach)
        taken = f"The regressors explain {view['explained']:.0%} of HbO's variance in the phase's band. " * (
            stage == AFTER
        )
        yield Section(
            TITLES[stage],
            f"{taken}The bars are of {view['channels'][channel]} with {view['pairs'][pair]} at "
            f"{band_name(view['bands'][band])}, and the maps of that band. Rings mark significant coupling. The "
            "largest of many z is well above 0 by chance too.",
            [first, second],
        )
    if "clusters" in findings.tables:
        caption = "Over people, among adjoining EEG channels, pairs and bands."
        yield Section("Clusters", caption, rows=findings.tables["clusters"])
        yield Section("Each person", "Their own strongest coupling.", rows=findings.tables["people"])
