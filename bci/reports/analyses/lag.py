"""The figures of ``lag``."""

from collections.abc import Iterator

from bci.analysis.methods.arrays import Results
from bci.analysis.studies.findings import Findings, Table
from bci.reports.analyses.drawing import (
    CHROMOPHORE_COLOURS,
    COLOURS,
    Section,
    cap_layout,
    draw_maps,
    heatmap,
    scale_limit,
)
from bci.reports.figures import GREY, panels
from bci.reports.maps import TopoMap

_LAG_LABEL = "Seconds by which the blood follows"


def _by_band(data: Results, band_rows: Table) -> Section:
    has_chance_band = "chance" in data  # only a group has one
    figures = []
    for row, chromophore in enumerate(data["chromophores"]):
        figure, (left, right) = panels(2, sharey=True)
        for panel, key in ((left, "correlation"), (right, "deconvolved")):
            for band, curve, colour in zip(data["bands"], data[key][row], COLOURS, strict=False):
                panel.plot(data["lags"], curve, color=colour, label=band.capitalize())
            panel.axhline(0, color=GREY, linewidth=0.8)
            panel.set(title=f"{chromophore}, {key}", xlabel=_LAG_LABEL)
        if has_chance_band and chromophore == "HbO":
            low, high = data["chance"][:, data["peak_band_index"]]
            left.fill_between(data["lags"], low, high, color="#e6e6e6", zorder=0)
        figure.legend(*left.get_legend_handles_labels(), loc="outside right center", frameon=False)
        figures.append(figure)
    caption = (
        "Deconvolution takes out what a band owes to going up and down with the others. The table is at the peak's lag."
    )
    if has_chance_band:
        caption += f" Grey holds 95 % of the mismatched or shifted recordings, for {data['peak_band']}."
    return Section("By band", caption, figures, [row for row in band_rows if row["chromophore"] == "HbO"])


def _by_frequency(data: Results) -> Section:
    figures = []
    for key, title in (("by_frequency", "correlation"), ("by_frequency_deconvolved", "deconvolved")):
        figure, hb_panels = panels(len(data["chromophores"]), sharey=True)
        for panel, values, chromophore in zip(hb_panels, data[key], data["chromophores"], strict=True):
            image = heatmap(panel, data["lags"], data["freqs"], values, scale_limit(data[key]))
            panel.set(title=f"{chromophore}, {title}", xlabel=_LAG_LABEL)
        hb_panels[0].set_ylabel("Hz")
        figure.colorbar(image, ax=hb_panels)
        figures.append(figure)
    return Section("By frequency", "Neighbouring frequencies share their part once they are deconvolved.", figures)


def _by_site(data: Results) -> Section:
    by_channel = data["by_channel"][:, 0, data["peak_band_index"], data["peak_lag_index"]]
    by_pair = data["by_pair"][:, 0, data["peak_band_index"], data["peak_lag_index"]]
    limit = max(scale_limit(by_channel), scale_limit(by_pair))
    eeg_layout = cap_layout(data["channels"])
    fnirs_layout = TopoMap(data["probe"], data["pairs"])
    figure, (left, right) = panels(2)
    draw_maps(figure, [left], eeg_layout, by_channel[None], ["EEG channels"], "Correlation", limit=limit)
    draw_maps(figure, [right], fnirs_layout, by_pair[None], ["fNIRS pairs"], "Correlation", limit=limit)
    caption = (
        f"{data['peak_band'].capitalize()} with HbO at the peak's lag: each site with the mean of the other signal."
    )
    return Section("By site", caption, [figure])


def _gammas(data: Results, rows: Table) -> Section:
    figure, hb_panels = panels(len(data["chromophores"]), sharey=True)
    for row, (panel, chromophore) in enumerate(zip(hb_panels, data["chromophores"], strict=True)):
        measured = data["correlation"][row, data["peak_band_index"]]
        panel.plot(data["lags"], measured, color=CHROMOPHORE_COLOURS[chromophore], label="Measured")
        panel.plot(data["lags"], data["gammas"][row]["curve"], "k--", label="Fitted")
        panel.set(title=chromophore, xlabel=_LAG_LABEL)
    hb_panels[0].legend(frameon=False)
    caption = f"The response to {data['peak_band']} that fits best, once that band's own slowness blurs it."
    return Section("Difference of gammas", caption, [figure], rows)


def sections(findings: Findings) -> Iterator[Section]:
    """The correlation by band, by frequency and by site, its fitted shape, and each person's peak."""
    data = findings.plot_data
    yield _by_band(data, findings.tables["bands"])
    yield _by_frequency(data)
    yield _by_site(data)
    yield _gammas(data, findings.tables["gammas"])
    if "people" in findings.tables:
        yield Section("Each person", "At their own strongest site.", rows=findings.tables["people"])
