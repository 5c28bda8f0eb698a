"""The figures of ``lag``."""

from collections.abc import Iterator

from bci.analysis.studies.findings import Findings
from bci.reports.analyses.drawing import COLOURS, HBO_AND_HBR, Section, cap_layout, draw_maps, heat, reach_of
from bci.reports.figures import GREY, panels
from bci.reports.maps import Layout

_LAG = "Seconds by which the blood follows"


def sections(findings: Findings) -> Iterator[Section]:
    view = findings.view
    lags, band, figures = view["lags"], view["band"], []
    kinds = HBO_AND_HBR[: len(view["chromophores"])]
    for which, (name, _) in enumerate(kinds):
        figure, own = panels(2, sharey=True)
        for panel, key in zip(own, ("correlation", "deconvolved"), strict=True):
            for label, curve, colour in zip(view["bands"], view[key][which], COLOURS, strict=False):
                panel.plot(lags, curve, color=colour, label=label.capitalize())
            panel.axhline(0, color=GREY, linewidth=0.8)
            panel.set(title=f"{name}, {key}", xlabel=_LAG)
        if "chance" in view and not which:
            own[0].fill_between(lags, *view["chance"][:, band], color="#e6e6e6", zorder=0)
        figure.legend(*own[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
        figures.append(figure)
    shaded = f" Grey holds 95 % of the mismatched or shifted recordings, for {view['peak_band']}." * ("chance" in view)
    yield Section(
        "By band",
        "Deconvolution takes out what a band owes to going up and down with the others. The table is at the peak's "
        f"lag.{shaded}",
        figures,
        [row for row in findings.tables["bands"] if row["chromophore"] == "HbO"],
    )
    figures = []
    for key, title in (("by_frequency", "correlation"), ("by_frequency_deconvolved", "deconvolved")):
        figure, own = panels(len(kinds), sharey=True)
        for panel, values, (name, _) in zip(own, view[key], kinds, strict=True):
            image = heat(panel, lags, view["freqs"], values, reach_of(view[key]))
            panel.set(title=f"{name}, {title}", xlabel=_LAG)
        own[0].set_ylabel("Hz")
        figure.colorbar(image, ax=own)
        figures.append(figure)
    yield Section("By frequency", "Neighbouring frequencies share their part once they are deconvolved.", figures)
    figure, own = panels(2)
    sites = {key: view[key][:, 0, band, view["at"]][None] for key in ("by_channel", "by_pair")}
    layouts = cap_layout(view["channels"]), Layout(view["probe"], view["pairs"])
    for panel, layout, values, title in zip(own, layouts, sites.values(), ("EEG channels", "fNIRS pairs"), strict=True):
        draw_maps(figure, [panel], layout, values, [title], "Correlation", reach=max(map(reach_of, sites.values())))
    caption = (
        f"{view['peak_band'].capitalize()} with HbO at the peak's lag: each site with the mean of the other signal."
    )
    yield Section("By site", caption, [figure])
    figure, own = panels(len(kinds), sharey=True)
    for panel, curves, fit, (name, colour) in zip(own, view["correlation"], view["gammas"], kinds, strict=True):
        panel.plot(lags, curves[band], color=colour, label="Measured")
        panel.plot(lags, fit["curve"], "k--", label="Fitted")
        panel.set(title=name, xlabel=_LAG)
    own[0].legend(frameon=False)
    caption = f"The response to {view['peak_band']} that fits best, once that band's own slowness blurs it."
    yield Section("Difference of gammas", caption, [figure], findings.tables["gammas"])
    if "people" in findings.tables:
        yield Section("Each person", "At their own strongest site.", rows=findings.tables["people"])
