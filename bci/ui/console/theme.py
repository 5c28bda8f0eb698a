"""The console's look. Its hues are Okabe and Ito's, and none is the only sign of what it means."""

from typing import TypeVar

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QLayout, QSizePolicy, QVBoxLayout, QWidget

from paradigms.schema.components import COLOURS

_Layout = TypeVar("_Layout", bound=QLayout)
_Widget = TypeVar("_Widget", bound=QWidget)

BACK, PANEL, LINE, FAINT, INK = "#121419", "#1c1f26", "#394050", "#a5abb5", "#eceef1"
BLUE, ORANGE, YELLOW, RED, PURPLE = (COLOURS[name] for name in ("blue", "orange", "yellow", "red", "purple"))
GREEN = "#008561"  # darker than theirs, which a tritanope hardly tells from the blue

SMALL = f"color: {FAINT}; font-size: 12px"
STYLE = f"""
QWidget {{ background: {BACK}; color: {INK}; font-size: 13px; }}
Panel {{ background: {PANEL}; border-radius: 6px; }}
Panel QWidget {{ background: {PANEL}; }}
QPushButton {{ background: #303644; border: 1px solid #566078; border-radius: 5px; padding: 8px 14px; }}
QPushButton:hover {{ border-color: {INK}; }}
QPushButton:disabled {{ background: {BACK}; border-color: #2a2f3a; color: #6b7280; }}
QPushButton[suggested="true"] {{ background: {BLUE}; border-color: {BLUE}; color: black; }}
QComboBox, Panel QComboBox {{ background: #303644; border: 0; border-radius: 3px; padding: 2px 6px; font-size: 12px; }}
QProgressBar {{ background: {LINE}; border: 0; max-height: 5px; }}
QProgressBar::chunk {{ background: {BLUE}; }}
QSlider::groove {{ background: {LINE}; height: 6px; border-radius: 3px; }}
QSlider::sub-page {{ background: {BLUE}; border-radius: 3px; }}
QSlider::handle {{ background: {INK}; width: 14px; margin: -6px 0; border-radius: 7px; }}
Panel QPushButton {{ background: #303644; }}
Panel QPushButton:disabled {{ background: {PANEL}; }}
Panel QPushButton[suggested="true"] {{ background: {BLUE}; }}
Panel QLineEdit {{ background: {BACK}; border: 1px solid #566078; border-radius: 4px; padding: 5px; font-size: 15px; }}
QPlainTextEdit {{ background: {PANEL}; border: 0; border-radius: 6px; }}
QToolTip {{ background: {INK}; color: black; border: 0; padding: 3px; }}
"""


def label(text: str = "", style: str = "", *, shrinks: bool = False) -> QLabel:
    """Plain text, whatever it holds. One that ``shrinks`` never widens the window."""
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText)
    made.setStyleSheet(style)
    if shrinks:
        made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return made


def tight(layout: _Layout, spacing: int) -> _Layout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    return layout


def keyless(widget: _Widget) -> _Widget:
    """It never takes the keyboard, so a participant's space bar cannot work it."""
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return widget


def clock_text(seconds: float) -> str:
    minutes, rest = divmod(int(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def plot() -> pg.PlotWidget:
    widget = keyless(pg.PlotWidget(background=PANEL, enableMenu=False))
    widget.setMouseEnabled(False, False)
    widget.hideButtons()
    widget.setFrameShape(QFrame.Shape.NoFrame)
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    widget.getPlotItem().layout.setContentsMargins(0, 7, 12, 0)
    font = widget.font()
    font.setPixelSize(10)
    for side in ("left", "bottom"):
        axis = widget.getAxis(side)
        axis.setPen(LINE)
        axis.setTextPen(FAINT)
        axis.setStyle(tickFont=font, tickLength=3, hideOverlappingLabels=False)
    return widget


def mark_seconds(widget: pg.PlotWidget, span: float, step: int) -> None:
    widget.setXRange(-span, 0, padding=0)
    ticks = [(-ago, f"-{ago} s" if ago else "now") for ago in range(0, int(span), step)]
    widget.getAxis("bottom").setTicks([ticks])


class Panel(QFrame):
    """A title, a few things beside it, and one below."""

    def __init__(self, title: str, body: QWidget) -> None:
        super().__init__()
        self.header = QHBoxLayout()
        self.header.setSpacing(8)
        self.header.addWidget(label(title, "font-weight: bold"))
        self.header.addStretch()
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(8, 6, 8, 4)
        self.column.setSpacing(2)
        self.column.addLayout(self.header)
        self.column.addWidget(body, 1)

    def note(self, text: str = "", colour: str = FAINT) -> QLabel:
        self.header.addWidget(made := label(text, f"color: {colour}; font-size: 12px"))
        return made
