"""Finding the text in a window that is cut off or covered."""

from collections.abc import Iterator
from itertools import combinations

import pyqtgraph as pg
from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QPainter, QPicture, QTextCursor
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractScrollArea,
    QComboBox,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QScrollArea,
    QTabBar,
    QWidget,
)


def _name(widget: QWidget) -> str:
    labels = [widget] if isinstance(widget, QLabel | QAbstractButton) else widget.findChildren(QLabel)
    return f"{type(widget).__name__} '{labels[0].text()[:40] if labels else ''}'"


def _label_faults(label: QLabel) -> Iterator[str]:
    shown = QLabel.text(label)
    room = label.contentsRect()
    flags = Qt.TextFlag.TextWordWrap if label.wordWrap() else 0
    needed = label.fontMetrics().boundingRect(QRect(0, 0, room.width(), 0), flags, shown)
    if shown and (needed.width() > room.width() or needed.height() > room.height()):
        yield f"needs {needed.width()}×{needed.height()}, and has {room.width()}×{room.height()}"
    if shown.replace("\u200b", "") != label.text() and not (shown.endswith("…") and label.toolTip()):
        yield "is shortened without an ellipsis and a tooltip"


def _axis_faults(plot: pg.PlotWidget) -> Iterator[str]:
    picture = QPicture()
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        with QPainter(picture) as painter:
            painter.setFont(axis.style["tickFont"])
            labels = axis.generateDrawSpecs(painter)[2]
        inks = [(axis.mapRectToScene(box).adjusted(0, 2, 0, -2), text) for box, _, text in labels]
        if not inks:
            continue
        for ink, text in inks:
            if not plot.sceneRect().contains(ink):
                yield f"cuts off the tick '{text}'"
        for (ink, text), (other_ink, other_text) in combinations(inks, 2):
            if ink.intersects(other_ink):
                yield f"has the tick '{text}' on '{other_text}'"


def _own_faults(widget: QWidget) -> Iterator[str]:
    if isinstance(widget, QLabel):
        yield from _label_faults(widget)
    elif isinstance(widget, pg.PlotWidget):
        yield from _axis_faults(widget)
    elif isinstance(widget, QAbstractButton | QComboBox | QTabBar):
        if widget.width() < widget.sizeHint().width() or widget.height() < widget.sizeHint().height():
            yield "is too small for its text"
    elif isinstance(widget, QLineEdit):
        if widget.fontMetrics().horizontalAdvance(widget.placeholderText()) > widget.width() - 16:
            yield "is too narrow for its hint"
    elif isinstance(widget, QPlainTextEdit):
        cursor = QTextCursor(widget.document().lastBlock())
        if widget.cursorRect(cursor).top() < 0:
            yield "hides the start of its last paragraph"
        cursor.movePosition(QTextCursor.MoveOperation.End)
        if (
            widget.cursorRect(cursor).bottom() > widget.viewport().height()
            and not widget.verticalScrollBar().isVisible()
        ):
            yield "hides the end of its last paragraph"
    elif isinstance(widget, QScrollArea):
        lack = (widget.horizontalScrollBar().maximum(), widget.verticalScrollBar().maximum())
        if any(lack):
            yield f"has to be scrolled by {lack}"


def clipped(widget: QWidget) -> list[str]:
    """A line on each visible part of ``widget`` whose text does not fit, or that is outside its parent or covered."""
    faults = [f"{_name(widget)} {fault}" for fault in _own_faults(widget)]
    if isinstance(widget, QScrollArea):
        return faults + clipped(widget.widget())
    if isinstance(widget, QAbstractScrollArea):
        return faults
    children = [child for child in widget.children() if isinstance(child, QWidget)]
    children = [child for child in children if child.isVisible() and not child.isWindow()]
    for child in children:
        if not (child.geometry().isEmpty() or widget.rect().contains(child.geometry())):
            faults.append(f"{_name(child)} sticks out of {_name(widget)}")
        faults += clipped(child)
    for child, other in combinations(children, 2):
        if child.geometry().intersects(other.geometry()):
            faults.append(f"{_name(child)} overlaps {_name(other)}")
    return faults
