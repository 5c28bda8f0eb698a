"""The scalp maps and spectra of an assessment's report."""

from typing import Any

import numpy as np

from bci.reports.figures import BLUE, ORANGE, embedded, panels
from bci.reports.maps import TopoMap
from drivers.core.stream import Channel, StreamInfo

_BAND_TITLES = ("Theta and slow alpha", "Mu and alpha", "Beta", "Muscle")
_REGION_TITLES = {"inside": "Inside the rim", "rim": "On the rim", "all": "All electrodes"}
_LEAST_REACH_DB = 2.0  # of the colour scale, so that noise stays pale
_TICKS_HZ = (1, 3, 6, 9, 13, 20, 30, 50, 90)


def _maps(topo: TopoMap, maps: list[dict[str, Any]]) -> str:
    figure, axes = panels(len(maps), 2.5)
    reach = max(float(np.abs([each["change_db"] for each in maps]).max()), _LEAST_REACH_DB)
    for panel, title, each in zip(axes, _BAND_TITLES, maps, strict=False):
        mappable = topo.draw(panel, np.array(each["change_db"]), 0, reach)
        panel.set_title(f"{title}\n{each['band'][0]:g} to {each['band'][1]:g} Hz", fontsize=10)
    figure.colorbar(mappable, ax=axes, shrink=0.8, label="dB")
    return embedded(figure)


def _spectra(freqs: list[float], by_region: dict[str, list[list[float]]]) -> str:
    figure, axes = panels(len(by_region), 2.6, sharey=True)
    ticks = [tick for tick in _TICKS_HZ if freqs[0] <= tick <= freqs[-1]]
    for panel, (region, (first, second)) in zip(axes, by_region.items(), strict=True):
        panel.plot(freqs, first, color=BLUE)
        panel.plot(freqs, second, color=ORANGE, linestyle="--")
        panel.set(title=_REGION_TITLES[region], xlabel="Hz", xscale="log")
        panel.set_xticks(ticks, map(str, ticks))
        panel.set_xticks([], minor=True)
    axes[0].set_ylabel("Power, dB of 1 µV²/Hz")
    return embedded(figure)


def scalp_section(scalp: dict[str, Any]) -> dict[str, Any]:
    """One entry of an assessment's ``scalp`` with its figures, and its largest change in each band."""
    names = scalp["channels"]
    channels = tuple(Channel(name=name, type="eeg") for name in names)
    topo = TopoMap(StreamInfo(name="eeg", kind="eeg", sfreq=1.0, channels=channels), names)
    largest = []
    for each in scalp["maps"]:
        index = int(np.argmax(np.abs(each["change_db"])))
        largest.append({"band": each["band"], "channel": names[index], "change_db": each["change_db"][index]})
    return scalp | {
        "maps_figure": _maps(topo, scalp["maps"]),
        "spectra_figure": _spectra(scalp["freqs"], scalp["spectra_db"]),
        "orientation": topo.orientation,
        "largest": largest,
    }
