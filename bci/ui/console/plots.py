"""The console's small plots: the spectrum, the decoder's probabilities and its score."""

from collections import deque
from collections.abc import Collection, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from scipy.signal import welch
from scipy.stats import binom

from bci.engine.decision import Decision
from bci.ui.console import theme
from bci.ui.console.signals import Signal
from decoders.core.hops import HUGE
from drivers.core.stream_kinds import TITLES, title_of
from paradigms.run.feedback import arranged

_SPAN = 30.0  # seconds of probabilities
_DASHED = Qt.PenStyle.DashLine


class Spectrum(theme.Panel):
    def __init__(self, signal: Signal) -> None:
        self._plot, self._signal = theme.plot(), signal
        self._is_eeg = signal.sites.info.kind == "eeg"
        super().__init__("Spectrum", self._plot)
        self.note(f"{TITLES[signal.sites.info.kind]}, dB:")
        self.note("\u2501 median", theme.BLUE)
        self.note("\u2504 highest", theme.ORANGE)
        self._curves = [self._plot.plot(pen=pg.mkPen(theme.BLUE, width=2), antialias=True)]
        self._curves.append(self._plot.plot(pen=pg.mkPen(theme.ORANGE, style=_DASHED), antialias=True))
        self._top, step = min(70.0 if self._is_eeg else 3.0, signal.sites.info.sfreq / 2), 10 if self._is_eeg else 1
        self._plot.setXRange(0, self._top, padding=0)
        self._plot.getAxis("bottom").setTicks([[(hz, f"{hz or '0 Hz'}") for hz in range(0, int(self._top) + 1, step)]])
        self._plot.getAxis("left").setTicks(
            [[(level, str(level)) for level in range(-200, 201, 10 if self._is_eeg else 20)]]
        )
        self._plot.getAxis("left").setWidth(32)

    def refresh(self, excluded: Collection[str]) -> None:
        sites = self._signal.sites
        kept = [name not in excluded for name in sites.names]
        samples = self._signal.recent[:, sites.columns[kept].ravel()].astype(np.float64)
        samples = samples[:, (np.abs(samples) < HUGE).all(axis=0)]
        size = max(round(sites.info.sfreq * (1 if self._is_eeg else 5)), 8)
        if len(samples) < size or not samples.shape[1]:
            for curve in self._curves:
                curve.setData([], [])
            return
        freqs, power = welch(samples, sites.info.sfreq, nperseg=size, axis=0)
        shown = (freqs > 0) & (freqs <= self._top)
        levels = [10 * np.log10(np.maximum(take(power[shown], axis=1), 1e-18)) for take in (np.median, np.max)]
        for curve, level in zip(self._curves, levels, strict=True):
            curve.setData(freqs[shown], level)
        if shown.any():
            self._plot.setYRange(10 * np.floor(levels[0].min() / 10), 10 * np.ceil(levels[1].max() / 10), padding=0.02)


class Probabilities(theme.Panel):
    """Of one class against the other; with more classes, of the cued one. An abstention is a gap."""

    def __init__(self, classes: Sequence[str]) -> None:
        self._plot = theme.plot()
        self._ends = arranged(classes) if len(classes) == 2 else None
        super().__init__("Probability" if self._ends else "Probability of the cue", self._plot)
        pens = {
            "cue": pg.mkPen(theme.GREEN, width=6),
            "eeg": pg.mkPen(theme.BLUE),
            "fnirs": pg.mkPen(theme.ORANGE, style=_DASHED),
            "fused": pg.mkPen(theme.INK, width=2),
        }
        self._curves = {name: self._plot.plot(pen=pen, connect="finite", antialias=True) for name, pen in pens.items()}
        keys = (("\u2500 EEG", theme.BLUE), ("\u2504 fNIRS", theme.ORANGE), ("\u2501 fused", theme.INK))
        for text, colour in keys + (("\u25ac cue", theme.GREEN),) * bool(self._ends):
            self.note(text, colour)
        self.verdict = theme.label("No decoder yet", theme.SMALL, shrinks=True)
        self.column.insertWidget(1, self.verdict)
        low, high = (name[:10] for name in self._ends or ("0", "1"))
        self._plot.getAxis("left").setTicks([[(0, low), (1 / len(classes), "chance"), (1, high)]])
        self._plot.getAxis("left").setWidth(10 + 7 * max(len(low), len(high), 6))
        self._plot.addLine(y=1 / len(classes), pen=pg.mkPen(theme.LINE))
        self._plot.setYRange(-0.13, 1.13, padding=0)
        theme.mark_seconds(self._plot, _SPAN, 10)
        self._rows: deque[tuple[float, ...]] = deque(maxlen=int(_SPAN * 20))
        self._newest: Decision | None = None

    def clear(self) -> None:
        self._rows.clear()
        self._newest = None

    def add(self, decision: Decision) -> None:
        name = self._ends[1] if self._ends else decision.cue
        fused = decision.probabilities if decision.modalities else {}
        groups = (decision.modalities.get("eeg", {}), decision.modalities.get("fnirs", {}), fused)
        cue = 1.16 * (decision.cue == name) - 0.08 if self._ends and decision.cue else np.nan
        self._rows.append((decision.time, cue, *(group.get(name or "", np.nan) for group in groups)))
        self._newest = decision

    def refresh(self, now: float) -> None:
        rows = np.array(self._rows).reshape(-1, 5)
        for curve, column in zip(self._curves.values(), rows.T[1:], strict=True):
            curve.setData(*((rows[:, 0] - now, column) if np.isfinite(column).any() else ([], [])))
        if newest := self._newest:
            label = newest.label
            sides = [f"{title_of(kind)} {own[label]:.0%}" for kind, own in newest.modalities.items() if label]
            words = "Abstains:" if newest.flags else "No decision yet"
            words = f"{label} {newest.probabilities[label]:.0%}  ({', '.join(sides)})" if label else words
            self.verdict.setText("  ".join(["No trial:"] * (newest.trial is None) + [words, *newest.flags]))
        else:
            self.verdict.setText("No decoder yet")


class Accuracy(theme.Panel):
    def __init__(self, n_classes: int) -> None:
        self._plot, self._chance = theme.plot(), 1 / n_classes
        super().__init__("Accuracy", self._plot)
        self.score = self.note("", theme.INK)
        self.column.insertWidget(1, theme.label("shaded: luck (p > 0.05)", theme.SMALL))
        self._luck = self._plot.plot(pen=None, fillLevel=0, brush="#303644")
        self._plot.addLine(y=self._chance, pen=pg.mkPen(theme.FAINT, style=_DASHED))
        self._curve = self._plot.plot(
            pen=pg.mkPen(theme.BLUE, width=2), symbolBrush=theme.BLUE, symbolPen=None, symbolSize=5
        )
        self._plot.getAxis("left").setTicks([[(0, "0"), (self._chance, "chance"), (1, "100%")]])
        self._plot.getAxis("left").setWidth(52)
        self._plot.setYRange(0, 1.06, padding=0)
        self._hits: Sequence[bool] | None = None
        self.show_hits(())

    def show_hits(self, hits: Sequence[bool]) -> None:
        if hits == self._hits:
            return
        self._hits, counts = hits, np.arange(1, max(10, 10 * -(-len(hits) // 10)) + 1)
        self._luck.setData(counts, binom.ppf(0.95, counts, self._chance) / counts)
        self._curve.setData(counts[: len(hits)], np.cumsum(hits) / counts[: len(hits)])
        self._plot.setXRange(1, counts[-1], padding=0.02)
        ticks = [(1, "trial 1"), (counts[-1] // 2, str(counts[-1] // 2)), (counts[-1], str(counts[-1]))]
        self._plot.getAxis("bottom").setTicks([ticks])
        self.score.setText(f"{sum(hits)} of {len(hits)}, {np.mean(hits):.0%}" if hits else "no trial yet")
