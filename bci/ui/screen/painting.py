"""Drawing a scene, on the participant's screen or in the console's preview of it."""

from collections.abc import Callable

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetricsF, QImage, QPainter, QPen, QPolygonF

from bci.ui.screen.faces import draw_face
from paradigms.run import feedback
from paradigms.run.ports import FeedbackState, Scene
from paradigms.schema import components as parts
from paradigms.schema.components import COLOURS, Component
from paradigms.talkers import STAND_IN

_UNITS = 1000  # to the screen's height; the origin is its middle
_THIRDS = {"left": -1 / 3, "centre": 0.0, "right": 1 / 3}  # of the width: the middles of three monitors
_ARROW = ((-0.8, -0.17), (0.2, -0.17), (0.2, -0.5), (0.8, 0), (0.2, 0.5), (0.2, 0.17), (-0.8, 0.17))
_TURNS = {"right": 0, "down": 90, "left": 180, "up": 270}
_WRAPPED = Qt.AlignmentFlag.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
_BAR, _ORBIT = 480, 130
BLUE, ORANGE, TRACK, FAINT = QColor(COLOURS["blue"]), QColor(COLOURS["orange"]), QColor("#4a505c"), QColor("#9aa1ad")

Images = Callable[[Component, str], QImage]  # what to draw for a component's file


def draw_patch(painter: QPainter, width: float, height: float, corner: str, is_lit: bool) -> None:
    side = round(0.08 * height)
    x, y = 0 if "left" in corner else width - side, 0 if "top" in corner else height - side
    painter.fillRect(QRectF(x, y, side, side), QColor("white" if is_lit else "black"))


def draw_scene(
    painter: QPainter, width: float, height: float, scene: Scene, background: str, images: Images, seconds: float = 0
) -> None:
    """``seconds`` have passed since the scene came on."""
    painter.save()
    painter.fillRect(QRectF(0, 0, width, height), QColor(background))
    painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform)
    painter.translate(width / 2, height / 2)
    scale = min(height, 0.8 * width) / _UNITS
    painter.scale(scale, scale)
    ink = QColor(COLOURS["white" if QColor(background).lightnessF() < 0.6 else "black"])
    easel = _Easel(painter, width / scale, scene, images, ink)
    for part, age in scene.items:
        painter.save()
        if isinstance(part, parts.Visual):
            painter.translate(_THIRDS[part.place] * width / scale, -part.y * _UNITS)
        easel.draw(part, age + seconds)
        painter.restore()
    painter.restore()


class _Easel:
    def __init__(self, painter: QPainter, width: float, scene: Scene, images: Images, ink: QColor) -> None:
        self._painter, self._scene, self._images, self._ink = painter, scene, images, ink
        self._third = width / 3
        self._width = self._third if width > 3.5 * _UNITS else width  # of one monitor among three

    def draw(self, part: Component, age: float) -> None:
        painter = self._painter
        if isinstance(part, parts.Text):
            room = self._width if part.place == "centre" else self._third
            self._write(part.text, 0, 0, 0.92 * room, part.size * _UNITS, QColor(part.colour), _UNITS)
        elif isinstance(part, parts.Shape):
            size = part.size * _UNITS
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(part.colour))
            if isinstance(part, parts.Arrow):
                painter.rotate(_TURNS[part.direction])
                painter.drawPolygon(QPolygonF([QPointF(x * size, y * size) for x, y in _ARROW]))
            else:
                for x, y in ((1, 1),) if isinstance(part, parts.Square) else ((1, 0.1), (0.1, 1)):
                    painter.drawRect(QRectF(-x * size / 2, -y * size / 2, x * size, y * size))
        elif isinstance(part, parts.Picture):
            is_flanked = any(isinstance(p, parts.Picture) and p.place != "centre" for p, _ in self._scene.items)
            room = 0.96 * self._third if is_flanked else self._width
            self._picture(part, part.file, 0, 0, room, part.size * _UNITS, age)
        elif isinstance(part, parts.Choice):
            self._choice(part)
        elif isinstance(part, parts.Outcome):
            if outcome := self._scene.news and self._scene.news.outcome:
                colour = {"hit": BLUE, "miss": ORANGE}.get(outcome, FAINT)
                self._write(getattr(part, outcome), 0, 0, 0.9 * self._width, 65, colour)
        elif isinstance(part, parts.Feedback):
            self._feedback(part, self._scene.news if self._scene.news and self._scene.news.label else None)

    def _write(self, text: str, x: float, y: float, width: float, size: float, ink: QColor, height: float = 0) -> None:
        """Centred, wrapped, and made smaller until it fits."""
        box = QRectF(x - width / 2, y - (height or 1.6 * size) / 2, width, height or 1.6 * size)
        font = self._painter.font()
        while True:
            font.setPixelSize(max(round(size), 1))
            needed = QFontMetricsF(font).boundingRect(box, _WRAPPED, text)
            if size < 12 or (needed.height() <= box.height() and needed.width() <= width):
                break
            size *= 0.9
        self._painter.setFont(font)
        self._painter.setPen(ink)
        self._painter.drawText(box, _WRAPPED, text)

    def _picture(self, part: Component, file: str, x: float, y: float, width: float, height: float, age: float) -> None:
        image = None if file.startswith(STAND_IN) else self._images(part, file)
        aspect = 1 if image is None else image.width() / max(image.height(), 1)
        height = min(height, width / max(aspect, 1e-3))
        box = QRectF(x - height * aspect / 2, y - height / 2, height * aspect, height)
        if image is None:
            draw_face(self._painter, box, int(file.removeprefix(STAND_IN)), age)
        else:
            self._painter.drawImage(box, image)

    def _choice(self, part: parts.Choice) -> None:
        count, width = len(part.options), 0.92 * self._width
        self._write(part.text, 0, -360, width, 55, self._ink, 200)
        for at, option in enumerate(part.options):
            if part.pictures:
                pitch = min(width / count, 440)
                x = (at - (count - 1) / 2) * pitch
                self._picture(part, option, x, -20, 0.92 * pitch, 0.92 * pitch, 0)
                self._write(str(at + 1), x, pitch / 2 + 40, pitch, 60, BLUE)
            else:
                pitch, room = min(680 / count, 110), min(width - 110, 1150)
                y = 70 + (at - (count - 1) / 2) * pitch
                self._painter.fillRect(QRectF(45 - room / 2, y - 0.42 * pitch, room, 0.84 * pitch), QColor("#40808080"))
                self._write(str(at + 1), -room / 2 - 10, y, 90, 50, BLUE)
                self._write(option, 45, y, room - 20, 44, self._ink, 0.84 * pitch)

    def _feedback(self, part: parts.Feedback, news: FeedbackState | None) -> None:
        painter, classes = self._painter, self._scene.classes
        places, is_pair = feedback.targets(classes), len(classes) == 2
        x, y = feedback.position(news) if news else (0.0, 0.0)
        reach = min(_BAR, 0.3 * self._width) if is_pair else _ORBIT
        if part.style == "bar" and not is_pair:
            pitch = min(0.9 * self._width / len(classes), 220)
            for at, name in enumerate(places):
                middle, height = (at - (len(classes) - 1) / 2) * pitch, 170 * (news.probabilities[name] if news else 0)
                painter.fillRect(QRectF(middle - 0.25 * pitch, -85, 0.5 * pitch, 170), TRACK)
                painter.fillRect(QRectF(middle - 0.25 * pitch, 85 - height, 0.5 * pitch, height), BLUE)
                self._write(name, middle, 120, pitch, 34, FAINT)
        else:
            painter.translate(0, 0 if is_pair else 55)  # a ring of targets stays clear of the fixation
            for name, (across, up) in places.items():
                self._write(name, across * (reach + 140), -up * (reach + 65), 200, 38, FAINT)
        if part.style == "bar" and is_pair:
            painter.fillRect(QRectF(-reach, -32, 2 * reach, 64), TRACK)
            painter.fillRect(QRectF(0, -32, x * reach, 64).normalized(), BLUE)
            painter.fillRect(QRectF(-2, -46, 4, 92), self._ink)
        elif part.style == "cursor":
            painter.setPen(QPen(FAINT, 5))
            for across, up in places.values():
                painter.drawEllipse(QPointF(across * reach, -up * reach), 36, 36)
            painter.setPen(QPen(BLUE if news else FAINT, 3))
            painter.setBrush(BLUE if news else TRACK)
            painter.drawEllipse(QPointF(x * reach, -y * reach), 26, 26)
        if news is None:
            self._write("no decision yet", 0, 85 if is_pair else 165, 600, 30, FAINT)
