"""The console's colours, style sheet and basic widgets.

The hues are from Okabe and Ito's palette for colour-blind viewers, and no meaning is shown by its hue alone.
"""

from collections.abc import Sequence
from typing import TypeVar

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QBrush, QColor, QFontMetrics
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QLayout, QSizePolicy, QVBoxLayout, QWidget

from bci.ui.console.fitting import FittedAxis
from paradigms.schema.components import COLOURS

_Layout = TypeVar("_Layout", bound=QLayout)
_Widget = TypeVar("_Widget", bound=QWidget)

BACK = "#121419"  # the window's background
PANEL = "#1c1f26"  # a panel's background
LINE = "#394050"  # axes and rules
FAINT = "#a5abb5"  # secondary text
INK = "#eceef1"  # text
BLUE = COLOURS["blue"]
ORANGE = COLOURS["orange"]
YELLOW = COLOURS["yellow"]
RED = COLOURS["red"]
PURPLE = COLOURS["purple"]
GREEN = "#008561"  # darker than the palette's, which a tritanope hardly tells from the blue
# By a site's state, as `bci.sensors.findings` has it.
STATE_COLOURS: dict[str | None, str] = {"faulty": YELLOW, "left out": ORANGE, "dropped": PURPLE, "unused": FAINT}

SMALL = f"color: {FAINT}; font-size: 12px"
TINY = f"color: {FAINT}; font-size: 11px"
STYLE = f"""
QWidget {{ background: {BACK}; color: {INK}; font-size: 13px; }}
Panel {{ background: {PANEL}; border-radius: 6px; }}
Panel QWidget {{ background: {PANEL}; }}
QPushButton {{ background: #303644; border: 1px solid #566078; border-radius: 5px; padding: 8px 14px; }}
QPushButton:hover {{ border-color: {INK}; }}
QPushButton:checked {{ background: #566078; border-color: {INK}; }}
QPushButton:disabled {{ background: {BACK}; border-color: #2a2f3a; color: #6b7280; }}
QPushButton[suggested="true"] {{ background: {BLUE}; border-color: {BLUE}; color: black; }}
QComboBox, Panel QComboBox {{ background: #303644; border: 0; border-radius: 3px; padding: 2px 6px; font-size: 12px; }}
QProgressBar {{ background: {LINE}; border: 0; max-height: 5px; }}
QProgressBar::chunk {{ background: {BLUE}; }}
QSlider::groove {{ background: {LINE}; height: 6px; border-radius: 3px; }}
QSlider::sub-page {{ background: {BLUE}; border-radius: 3px; }}
QSlider::handle {{ background: {INK}; width: 14px; margin: -6px 0; border-radius: 7px; }}
Panel QPushButton {{ background: #303644; padding: 4px 12px; }}
Panel QPushButton:disabled {{ background: {PANEL}; }}
Panel QPushButton[suggested="true"] {{ background: {BLUE}; }}
Panel QLineEdit {{ background: {BACK}; border: 1px solid #566078; border-radius: 4px; }}
Panel QLineEdit {{ padding: 2px 5px; font-size: 15px; }}
Strip {{ background: {PANEL}; border-radius: 6px; }}
Strip QLabel, Strip QCheckBox {{ background: {PANEL}; }}
Strip QPushButton {{ padding: 3px 10px; }}
Strip QLineEdit {{ border: 1px solid #566078; border-radius: 4px; padding: 1px 5px; font-size: 14px; }}
Strip QLineEdit:focus {{ border-color: {BLUE}; }}
Strip QLineEdit:disabled {{ background: {PANEL}; border-color: #2a2f3a; }}
VerdictBar {{ background: {PANEL}; border-radius: 6px; }}
VerdictBar > QLabel {{ background: {PANEL}; }}
VerdictBar > QPushButton {{ padding: 3px 10px; }}
VerdictBar > QPushButton[warns="true"] {{ color: {ORANGE}; border-color: {ORANGE}; }}
QDialogButtonBox {{ dialogbuttonbox-buttons-have-icons: 0; }}
QDialog QLineEdit {{ border: 1px solid #566078; border-radius: 4px; padding: 3px 5px; }}
QDialog QComboBox {{ background: {BACK}; border: 1px solid #566078; padding: 4px 5px; font-size: 13px; }}
QDialog QListWidget {{ background: {PANEL}; font-size: 13px; }}
QDialog QListWidget::item:selected {{ background: {BLUE}; color: black; }}
QDialog QPushButton[suggested="true"]:disabled {{ background: {BACK}; border-color: #2a2f3a; color: #6b7280; }}
QMenu {{ background: {PANEL}; border: 1px solid {LINE}; font-size: 14px; menu-scrollable: 1; }}
QMenu::item:selected {{ background: {BLUE}; color: black; }}
QMenu::item:disabled {{ background: {PANEL}; color: #6b7280; }}
QTextEdit {{ border: 0; }}
QCheckBox::indicator {{ width: 13px; height: 13px; border: 1px solid {FAINT}; border-radius: 2px; }}
QCheckBox::indicator:checked {{ background: {BLUE}; }}
QCheckBox:disabled {{ color: {FAINT}; }}
QPlainTextEdit {{ background: {PANEL}; border: 0; border-radius: 6px; }}
QListWidget {{ border: 0; font-size: 12px; }}
QListWidget::item {{ padding: 2px 0; }}
QListWidget::indicator {{ width: 11px; height: 11px; border: 1px solid {FAINT}; border-radius: 2px; }}
QListWidget::indicator:checked {{ background: {BLUE}; }}
QTabBar::tab {{ background: {PANEL}; padding: 4px 18px; margin: 0 4px 4px 0; border-radius: 4px; }}
QTabBar::tab:selected {{ background: #566078; }}
QScrollBar:vertical {{ background: {PANEL}; width: 10px; }}
QScrollBar::handle:vertical {{ background: #566078; border-radius: 4px; min-height: 14px; }}
QScrollBar::add-line:vertical, QScrollBar::sub-line:vertical {{ height: 0; }}
QScrollBar::add-page:vertical, QScrollBar::sub-page:vertical {{ background: none; }}
QToolTip {{ background: {INK}; color: black; border: 0; padding: 3px; }}
"""


def label(text: str = "", style: str = "") -> QLabel:
    """A label of one line that shows its text as it is, never as markup. It takes the width that the text needs."""
    widget = QLabel(text, textFormat=Qt.TextFormat.PlainText)
    widget.setStyleSheet(style)
    return widget


def brush(colour: str) -> QBrush:
    """A plain brush of this colour."""
    return QBrush(QColor(colour))


def tight(layout: _Layout, spacing: int) -> _Layout:
    """Give ``layout`` no margins and ``spacing`` pixels between its items, and return it."""
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    return layout


def keyless(widget: _Widget) -> _Widget:
    """Keep the keyboard focus from ``widget``, so that a participant's space bar cannot work it, and return it."""
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return widget


def bring_up(window: QWidget) -> None:
    """Show a window in front of the others, with the keyboard."""
    window.show()
    window.raise_()
    window.activateWindow()


def clock_text(seconds: float) -> str:
    """A duration as m:ss, or from an hour on as h:mm:ss."""
    minutes, whole_seconds = divmod(int(max(seconds, 0)), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours}:{minutes:02}:{whole_seconds:02}"
    return f"{minutes}:{whole_seconds:02}"


def plot() -> pg.PlotWidget:
    """An empty plot in the console's style, which the mouse cannot pan or zoom."""
    axes = {side: FittedAxis(side) for side in ("left", "bottom")}
    widget = keyless(pg.PlotWidget(background=PANEL, enableMenu=False, axisItems=axes))
    widget.setMouseEnabled(False, False)
    widget.hideButtons()
    widget.setFrameShape(QFrame.Shape.NoFrame)
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    widget.setMinimumHeight(56)
    widget.getPlotItem().layout.setContentsMargins(0, 7, 12, 0)
    font = widget.font()
    font.setPixelSize(10)
    for axis in axes.values():
        axis.setPen(LINE)
        axis.setTextPen(FAINT)
        axis.setStyle(tickFont=font, tickLength=3, hideOverlappingLabels=False)
    return widget


def mark_rows(widget: pg.PlotWidget, ticks: Sequence[tuple[float, str]]) -> None:
    """Label a plot's y axis with ``ticks``, each a height and a text, and make the axis as wide as they need."""
    axis = widget.getAxis("left")
    metrics = QFontMetrics(axis.style["tickFont"])
    axis.setTicks([list(ticks)])
    axis.setWidth(12 + max(metrics.horizontalAdvance(text) for _, text in ticks))


def mark_seconds(widget: pg.PlotWidget, span: float, step: int) -> None:
    """Make a plot's x axis show the last ``span`` seconds, with a tick every ``step`` seconds."""
    widget.setXRange(-span, 0, padding=0)
    ticks = [(-ago, f"-{ago} s" if ago else "now") for ago in range(0, int(span), step)]
    widget.getAxis("bottom").setTicks([ticks])


class Panel(QFrame):
    """A box of the console: a ``header`` row with its title, above a ``body`` widget, both in its ``column``."""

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
        """Add a small text at the right end of the header, such as a legend's entry, and return its label."""
        widget = label(text, f"color: {colour}; font-size: 12px")
        self.header.addWidget(widget)
        return widget
