"""The console's small plots: the spectrum, the decoder's probabilities and its accuracy."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QPen
from PySide6.QtWidgets import QGridLayout
from scipy.signal import welch
from scipy.stats import binom

from bci.engine.decision import Decision
from bci.ui.console import theme
from bci.ui.console.fitting import FittedLabel, shortened
from bci.ui.console.signals import Signal
from decoders.core.hops import HUGE
from drivers.core.stream_kinds import TITLES, title_of
from paradigms.run.feedback import left_to_right

_PROBABILITY_SECONDS = 30.0  # that the plot looks back
_MOST_DECISIONS = int(_PROBABILITY_SECONDS * 20)  # that it keeps
_MOST_CLASS_CHARACTERS = 14
_CUE_MARGIN = 0.08  # the cue's bar lies this far below 0 or above 1
_DASHED = Qt.PenStyle.DashLine


class _SpectrumScale(NamedTuple):
    """How the spectrum of one kind of signal is estimated and drawn."""

    segment_seconds: float  # of Welch's method
    highest_hz: float
    tick_hz: int
    tick_db: int


_EEG_SCALE = _SpectrumScale(segment_seconds=1, highest_hz=70.0, tick_hz=10, tick_db=10)
_FNIRS_SCALE = _SpectrumScale(segment_seconds=5, highest_hz=3.0, tick_hz=1, tick_db=20)


class _LineStyle(NamedTuple):
    """How a branch's probability is drawn."""

    colour: str
    dashes: Qt.PenStyle
    symbol: str  # characters that look like the line, for the legend


_USUAL_BRANCH_STYLES = {
    "eeg": _LineStyle(theme.BLUE, Qt.PenStyle.SolidLine, "\u2500"),
    "fnirs": _LineStyle(theme.ORANGE, _DASHED, "\u2504"),
}
# Other branches take these in turn. With three colours and four patterns, twelve branches all look different.
_OTHER_COLOURS = (theme.YELLOW, theme.PURPLE, theme.RED)
_OTHER_DASHES = (
    (Qt.PenStyle.DotLine, "\u00b7\u00b7\u00b7"),
    (Qt.PenStyle.DashDotLine, "-\u00b7-"),
    (Qt.PenStyle.DashDotDotLine, "-\u00b7\u00b7"),
    (_DASHED, "\u2504"),
)
_LEGEND_COLUMNS = 3  # of the other branches' entries


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-18))


class Spectrum(theme.Panel):
    """The power spectrum of a signal's latest samples: the median and the highest over its channels."""

    def __init__(self, signal: Signal) -> None:
        self._plot = theme.plot()
        super().__init__("Spectrum", self._plot)
        self._signal = signal
        info = signal.sites.info
        scale = _EEG_SCALE if info.kind == "eeg" else _FNIRS_SCALE
        self._segment_samples = max(round(info.sfreq * scale.segment_seconds), 8)
        self._highest_hz = min(scale.highest_hz, info.sfreq / 2)
        self.note(f"{TITLES[info.kind]}, dB:")
        self.note("\u2501 median", theme.BLUE)
        self.note("\u2504 highest", theme.ORANGE)
        self._median_curve = self._plot.plot(pen=pg.mkPen(theme.BLUE, width=2), antialias=True)
        self._highest_curve = self._plot.plot(pen=pg.mkPen(theme.ORANGE, style=_DASHED), antialias=True)
        self._plot.setXRange(0, self._highest_hz, padding=0)
        frequency_ticks = [(hz, str(hz) if hz else "0 Hz") for hz in range(0, int(self._highest_hz) + 1, scale.tick_hz)]
        level_ticks = [(level, str(level)) for level in range(-200, 201, scale.tick_db)]
        self._plot.getAxis("bottom").setTicks([frequency_ticks])
        theme.mark_rows(self._plot, level_ticks)

    def refresh(self, excluded: Collection[str]) -> None:
        """Estimate and draw the spectrum, without the ``excluded`` sites and channels that have unusable samples."""
        sites = self._signal.sites
        is_included = [name not in excluded for name in sites.names]
        samples = self._signal.recent[:, sites.columns[is_included].ravel()].astype(np.float64)
        samples = samples[:, (np.abs(samples) < HUGE).all(axis=0)]
        if len(samples) < self._segment_samples or not samples.shape[1]:
            self._median_curve.setData([], [])
            self._highest_curve.setData([], [])
            return
        freqs, power = welch(samples, sites.info.sfreq, nperseg=self._segment_samples, axis=0)
        shown = (freqs > 0) & (freqs <= self._highest_hz)
        median = _decibels(np.median(power[shown], axis=1))
        highest = _decibels(np.max(power[shown], axis=1))
        self._median_curve.setData(freqs[shown], median)
        self._highest_curve.setData(freqs[shown], highest)
        if shown.any():
            self._plot.setYRange(10 * np.floor(median.min() / 10), 10 * np.ceil(highest.max() / 10), padding=0.02)


class _Point(NamedTuple):
    """The heights at which one decision is plotted. NaN leaves a gap."""

    time: float
    cue: float
    fused: float
    branches: dict[str, float]  # by name, of those that contributed


def _describe(decision: Decision) -> str:
    """One line on a decision: its label with the fused and each branch's probability, and its flags."""
    parts = []
    if decision.trial is None:
        parts.append("No trial:")
    if label := decision.label:
        branches = [f"{title_of(name)} {by_class[label]:.0%}" for name, by_class in decision.modalities.items()]
        parts.append(f"{label} {decision.probabilities[label]:.0%}  ({', '.join(branches)})")
    elif decision.flags:
        parts.append("Abstains:")
    else:
        parts.append("No decision yet")
    return "  ".join([*parts, *decision.flags])


def _set_curve(curve: pg.PlotDataItem, times: np.ndarray, heights: Sequence[float]) -> None:
    values = np.array(heights, float)
    if np.isfinite(values).any():
        curve.setData(times, values)
    else:
        curve.setData([], [])


class Probabilities(theme.Panel):
    """The decoder's probabilities over the last 30 s: a line for each branch, and one for their fusion.

    With two classes it plots one against the other, and a bar on the cued side. With more, it plots the probability
    of the cued class. An abstention is a gap. The EEG and the fNIRS are always in the legend, and any other branch
    joins it with the first decision that names it.
    """

    def __init__(self, classes: Sequence[str]) -> None:
        self._plot = theme.plot()
        self._two_classes = left_to_right(classes) if len(classes) == 2 else None  # at the bottom, and at the top
        super().__init__("Probability" if self._two_classes else "Probability of the cue", self._plot)
        self.verdict = FittedLabel("No decision yet", theme.SMALL, most_lines=2)
        self.verdict.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.verdict.keep_room()
        self.column.insertWidget(1, self.verdict)
        self._other_legend: QGridLayout | None = None
        self._cue_curve = self._add_curve(pg.mkPen(theme.GREEN, width=6))
        self.branch_curves: dict[str, pg.PlotDataItem] = {}
        for name, style in _USUAL_BRANCH_STYLES.items():
            self.branch_curves[name] = self._add_curve(pg.mkPen(style.colour, style=style.dashes))
            self.note(f"{style.symbol} {title_of(name)}", style.colour)
        self.fused_curve = self._add_curve(pg.mkPen(theme.INK, width=2))
        self.note("\u2501 fused", theme.INK)
        if self._two_classes:
            self.note("\u25ac cue", theme.GREEN)
        self._set_axes(chance=1 / len(classes))
        self._points: deque[_Point] = deque(maxlen=_MOST_DECISIONS)
        self._newest: Decision | None = None

    def _set_axes(self, chance: float) -> None:
        bottom, top = (shortened(name, _MOST_CLASS_CHARACTERS) for name in self._two_classes or ("0", "1"))
        theme.mark_rows(self._plot, [(0, bottom), (1, top), (chance, "chance")])
        self._plot.addLine(y=chance, pen=pg.mkPen(theme.LINE))
        self._plot.setYRange(-0.13, 1.13, padding=0)
        theme.mark_seconds(self._plot, _PROBABILITY_SECONDS, 10)

    def _add_curve(self, pen: QPen) -> pg.PlotDataItem:
        return self._plot.plot(pen=pen, connect="finite", antialias=True)

    def _add_other_branch(self, name: str) -> None:
        """Give a branch beyond the usual two its line, and an entry in rows below the header, which is full."""
        index = len(self.branch_curves) - len(_USUAL_BRANCH_STYLES)
        colour = _OTHER_COLOURS[index % len(_OTHER_COLOURS)]
        dashes, symbol = _OTHER_DASHES[index % len(_OTHER_DASHES)]
        curve = self._add_curve(pg.mkPen(colour, style=dashes, width=1.5))
        curve.stackBefore(self.fused_curve)
        self.branch_curves[name] = curve
        if self._other_legend is None:
            self._other_legend = theme.tight(QGridLayout(), 2)
            self.column.insertLayout(1, self._other_legend)
        entry = FittedLabel(f"{symbol} {title_of(name)}", f"color: {colour}; font-size: 12px", most_lines=1)
        row, column = divmod(index, _LEGEND_COLUMNS)
        self._other_legend.addWidget(entry, row, column)
        self._other_legend.setColumnStretch(column, 1)

    def clear(self) -> None:
        """Forget every decision. The branches keep their styles and their entries in the legend."""
        self._points.clear()
        self._newest = None

    def add(self, decision: Decision) -> None:
        """Take in a decision. It is drawn at the next ``refresh``."""
        plotted_class = self._two_classes[1] if self._two_classes else decision.cue or ""
        cue = math.nan
        if self._two_classes and decision.cue:
            cue = 1 + _CUE_MARGIN if decision.cue == plotted_class else -_CUE_MARGIN
        fused = decision.probabilities.get(plotted_class, math.nan) if decision.modalities else math.nan
        branches = {}
        for name, by_class in decision.modalities.items():
            if name not in self.branch_curves:
                self._add_other_branch(name)
            branches[name] = by_class.get(plotted_class, math.nan)
        self._points.append(_Point(decision.time, cue, fused, branches))
        self._newest = decision

    def refresh(self, now: float) -> None:
        """Draw the lines with the time ``now`` at the right edge, and describe the newest decision."""
        points = self._points
        times = np.array([point.time for point in points]) - now
        _set_curve(self._cue_curve, times, [point.cue for point in points])
        _set_curve(self.fused_curve, times, [point.fused for point in points])
        for name, curve in self.branch_curves.items():
            _set_curve(curve, times, [point.branches.get(name, math.nan) for point in points])
        self.verdict.setText(_describe(self._newest) if self._newest else "No decision yet")


class Accuracy(theme.Panel):
    """The running accuracy after each scored trial, over a shaded region that guessing stays within (p > 0.05)."""

    def __init__(self, n_classes: int) -> None:
        self._plot = theme.plot()
        super().__init__("Accuracy", self._plot)
        self._chance = 1 / n_classes
        self.score = self.note("", theme.INK)
        self.column.insertWidget(1, theme.label("shaded: luck (p > 0.05)", theme.SMALL))
        self._chance_region = self._plot.plot(pen=None, fillLevel=0, brush="#303644")
        self._plot.addLine(y=self._chance, pen=pg.mkPen(theme.FAINT, style=_DASHED))
        self._curve = self._plot.plot(
            pen=pg.mkPen(theme.BLUE, width=2), symbolBrush=theme.BLUE, symbolPen=None, symbolSize=5
        )
        theme.mark_rows(self._plot, [(0, "0"), (1, "100%"), (self._chance, "chance")])
        self._plot.setYRange(0, 1.06, padding=0)
        self._hits: Sequence[bool] | None = None
        self.show_hits(())

    def show_hits(self, hits: Sequence[bool]) -> None:
        """Draw the accuracy for ``hits``, which says of each trial so far whether it was decoded rightly."""
        if hits == self._hits:
            return
        self._hits = hits
        last_trial = 10 * max(math.ceil(len(hits) / 10), 1)  # the axis grows ten trials at a time
        trials = np.arange(1, last_trial + 1)
        scored = trials[: len(hits)]
        self._chance_region.setData(trials, binom.ppf(0.95, trials, self._chance) / trials)
        self._curve.setData(scored, np.cumsum(hits) / scored)
        self._plot.setXRange(1, last_trial, padding=0.02)
        middle_trial = last_trial // 2
        ticks = [(1, "trial 1"), (middle_trial, str(middle_trial)), (last_trial, str(last_trial))]
        self._plot.getAxis("bottom").setTicks([ticks])
        self.score.setText(f"{sum(hits)} of {len(hits)}, {np.mean(hits):.0%}" if hits else "no trial yet")
