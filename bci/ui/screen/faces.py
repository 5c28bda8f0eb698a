"""Drawn talkers that stand in for video clips. They differ in shape as well as in colour.

A face is drawn in a square of 200 units, with the origin in its middle and y downwards.
"""

import math

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

_SKINS = ("#f1c9a5", "#8d5a3b", "#d9a06b", "#fbdcc4", "#6b4430", "#e3b587")
_HAIR_COLOURS = ("#3b2a20", "#1b1b1b", "#c9c9c9", "#c77b30", "#e8d27c")
_SHIRTS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#0072b2", "#f0e442", "#d55e00")
_HAIRSTYLES = ("bald", "short", "long")
_FEATURES = ((), ("glasses",), ("beard",), ("beard", "glasses"), ("hat",), ("hat", "glasses"))
_DARK = QColor("#20140f")
_SIDE = 200
_EYES_X = (-20, 20)
_EYES_Y = -16


def _draw_oval(painter: QPainter, colour: QColor, x: float, y: float, x_radius: float, y_radius: float) -> None:
    painter.setBrush(colour)
    painter.drawEllipse(QPointF(x, y), x_radius, y_radius)


def _draw_hat(painter: QPainter) -> None:
    painter.fillRect(QRectF(-66, -56, 132, 9), _DARK)
    painter.fillRect(QRectF(-40, -88, 80, 34), _DARK)


def _draw_glasses(painter: QPainter) -> None:
    painter.setPen(QPen(_DARK, 3))
    painter.setBrush(Qt.BrushStyle.NoBrush)
    for x in _EYES_X:
        painter.drawEllipse(QPointF(x, _EYES_Y), 16, 14)
    painter.drawLine(QPointF(-4, -18), QPointF(4, -18))


def draw_face(painter: QPainter, box: QRectF, speaker: int, seconds: float) -> None:
    """Fill the square ``box`` with the face of speaker number ``speaker``, as it is after ``seconds`` of talking."""
    skin = QColor(_SKINS[speaker % len(_SKINS)])
    hair = QColor(_HAIR_COLOURS[speaker % len(_HAIR_COLOURS)])
    shirt = QColor(_SHIRTS[speaker % len(_SHIRTS)])
    hairstyle = _HAIRSTYLES[speaker % len(_HAIRSTYLES)]
    features = _FEATURES[speaker // len(_HAIRSTYLES) % len(_FEATURES)]
    mouth_opening = abs(math.sin(seconds * (9 + speaker % 4)) * math.cos(seconds * 2))

    painter.save()
    painter.setClipRect(box)
    painter.fillRect(box, QColor("#59616e"))
    painter.translate(box.center())
    painter.scale(box.width() / _SIDE, box.height() / _SIDE)
    painter.setPen(Qt.PenStyle.NoPen)
    _draw_oval(painter, shirt, 0, 112, 85, 52)
    if hairstyle == "short":
        _draw_oval(painter, hair, 0, -28, 56, 54)
    elif hairstyle == "long":
        _draw_oval(painter, hair, 0, -2, 66, 80)
    _draw_oval(painter, skin, 0, -4, 48, 62)
    if "beard" in features:
        _draw_oval(painter, hair, 0, 38, 35, 27)
    if "hat" in features:
        _draw_hat(painter)
    for x in _EYES_X:
        _draw_oval(painter, QColor("white"), x, _EYES_Y, 9, 6)
        _draw_oval(painter, _DARK, x, _EYES_Y, 4, 4)
    _draw_oval(painter, skin.darker(125), 0, 6, 5, 9)  # the nose
    _draw_oval(painter, QColor("#7a1f24"), 0, 33, 15, 2.5 + 8 * mouth_opening)
    if "glasses" in features:
        _draw_glasses(painter)
    painter.restore()
