"""Drawing a scene, on the participant's screen or in the console's preview of it.

Lengths are in thousandths of the screen's height, with the origin in its middle and y downwards.
"""

from collections.abc import Callable

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetricsF, QImage, QPainter, QPen, QPolygonF

from bci.ui.screen.faces import draw_face
from paradigms.run import feedback
from paradigms.run.ports import FeedbackState, Scene
from paradigms.schema.components import (
    COLOURS,
    Arrow,
    Choice,
    Component,
    Feedback,
    Outcome,
    Picture,
    Shape,
    Square,
    Text,
    Visual,
)
from paradigms.talkers import STAND_IN

_HEIGHT = 1000  # of the screen
_PLACE_OFFSETS = {"left": -1 / 3, "centre": 0.0, "right": 1 / 3}  # of the width: the middles of three monitors
_RIGHT_ARROW = ((-0.8, -0.17), (0.2, -0.17), (0.2, -0.5), (0.8, 0), (0.2, 0.5), (0.2, 0.17), (-0.8, 0.17))
_ARROW_DEGREES = {"right": 0, "down": 90, "left": 180, "up": 270}
_CENTRED_AND_WRAPPED = Qt.AlignmentFlag.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
_LONGEST_BAR = 480  # from the middle to either end, with two classes
_RING_RADIUS = 130  # of the cursor's targets, with more classes
_COLUMN_HEIGHT = 170  # of each class's bar, with more classes
_BLUE = QColor(COLOURS["blue"])
_ORANGE = QColor(COLOURS["orange"])
_TRACK = QColor("#4a505c")
_FAINT = QColor("#9aa1ad")
_OUTCOME_COLOURS = {"hit": _BLUE, "miss": _ORANGE, "undecided": _FAINT}

Images = Callable[[Component, str], QImage]  # gives the image to draw for a component's file


def draw_patch(painter: QPainter, width: float, height: float, corner: str, is_lit: bool) -> None:
    """Draw the photodiode's white or black square in a ``corner`` of a screen of ``width`` by ``height`` pixels."""
    side = round(0.08 * height)
    x = 0 if "left" in corner else width - side
    y = 0 if "top" in corner else height - side
    painter.fillRect(QRectF(x, y, side, side), QColor("white" if is_lit else "black"))


def draw_scene(
    painter: QPainter, width: float, height: float, scene: Scene, background: str, images: Images, seconds: float = 0
) -> None:
    """Draw ``scene`` on a screen of ``width`` by ``height`` pixels, as it is ``seconds`` after it came on."""
    painter.save()
    painter.fillRect(QRectF(0, 0, width, height), QColor(background))
    painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform)
    painter.translate(width / 2, height / 2)
    scale = min(height, 0.8 * width) / _HEIGHT  # on a narrow screen, everything shrinks
    painter.scale(scale, scale)
    is_dark = QColor(background).lightnessF() < 0.6
    foreground = QColor(COLOURS["white" if is_dark else "black"])
    scene_painter = _ScenePainter(painter, width / scale, scene, images, foreground)
    for component, age in scene.items:
        painter.save()
        if isinstance(component, Visual):
            painter.translate(_PLACE_OFFSETS[component.place] * width / scale, -component.y * _HEIGHT)
        scene_painter.draw(component, age + seconds)
        painter.restore()
    painter.restore()


def _slot_centre(index: int, count: int, spacing: float) -> float:
    """The position of one of ``count`` evenly spaced things that are centred on 0."""
    return (index - (count - 1) / 2) * spacing


class _ScenePainter:
    """Draws the components of one scene, each around the painter's origin."""

    def __init__(self, painter: QPainter, width: float, scene: Scene, images: Images, foreground: QColor) -> None:
        self._painter = painter
        self._scene = scene
        self._images = images
        self._foreground = foreground
        self._third = width / 3
        spans_three_monitors = width > 3.5 * _HEIGHT
        self._monitor_width = self._third if spans_three_monitors else width

    def draw(self, component: Component, age: float) -> None:
        """Draw a component that has been on for ``age`` seconds. One that is not seen draws nothing."""
        if isinstance(component, Text):
            self._draw_text(component)
        elif isinstance(component, Shape):
            self._draw_shape(component)
        elif isinstance(component, Picture):
            self._draw_picture(component, age)
        elif isinstance(component, Choice):
            self._draw_choice(component)
        elif isinstance(component, Outcome):
            self._draw_outcome(component)
        elif isinstance(component, Feedback):
            self._draw_feedback(component)

    def _write(
        self, text: str, x: float, y: float, width: float, size: float, colour: QColor, height: float = 0
    ) -> None:
        """Write ``text`` centred on (x, y), wrapped, and made smaller until it fits. The default height is one line."""
        height = height or 1.6 * size
        box = QRectF(x - width / 2, y - height / 2, width, height)
        font = self._painter.font()
        while True:
            font.setPixelSize(max(round(size), 1))
            needed = QFontMetricsF(font).boundingRect(box, _CENTRED_AND_WRAPPED, text)
            if size < 12 or (needed.height() <= height and needed.width() <= width):
                break
            size *= 0.9
        self._painter.setFont(font)
        self._painter.setPen(colour)
        self._painter.drawText(box, _CENTRED_AND_WRAPPED, text)

    def _draw_file(
        self, component: Component, file: str, x: float, y: float, width: float, height: float, age: float
    ) -> None:
        """Draw an image, a video's frame or a stand-in's face, centred on (x, y) and as large as fits."""
        image = None if file.startswith(STAND_IN) else self._images(component, file)
        aspect = 1 if image is None else image.width() / max(image.height(), 1)
        height = min(height, width / max(aspect, 1e-3))
        box = QRectF(x - height * aspect / 2, y - height / 2, height * aspect, height)
        if image is None:
            draw_face(self._painter, box, int(file.removeprefix(STAND_IN)), age)
        else:
            self._painter.drawImage(box, image)

    def _draw_text(self, text: Text) -> None:
        width = self._monitor_width if text.place == "centre" else self._third
        self._write(text.text, 0, 0, 0.92 * width, text.size * _HEIGHT, QColor(text.colour), _HEIGHT)

    def _draw_shape(self, shape: Shape) -> None:
        painter = self._painter
        size = shape.size * _HEIGHT
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(shape.colour))
        if isinstance(shape, Arrow):
            painter.rotate(_ARROW_DEGREES[shape.direction])
            painter.drawPolygon(QPolygonF([QPointF(x * size, y * size) for x, y in _RIGHT_ARROW]))
        elif isinstance(shape, Square):
            painter.drawRect(QRectF(-size / 2, -size / 2, size, size))
        else:  # a fixation cross
            thickness = 0.1 * size
            painter.drawRect(QRectF(-size / 2, -thickness / 2, size, thickness))
            painter.drawRect(QRectF(-thickness / 2, -size / 2, thickness, size))

    def _draw_picture(self, picture: Picture, age: float) -> None:
        has_side_pictures = any(
            isinstance(other, Picture) and other.place != "centre" for other, _ in self._scene.items
        )
        width = 0.96 * self._third if has_side_pictures else self._monitor_width
        self._draw_file(picture, picture.file, 0, 0, width, picture.size * _HEIGHT, age)

    def _draw_choice(self, choice: Choice) -> None:
        width = 0.92 * self._monitor_width
        self._write(choice.text, 0, -360, width, 55, self._foreground, 200)
        if choice.pictures:
            self._draw_picture_options(choice, width)
        else:
            self._draw_text_options(choice, width)

    def _draw_picture_options(self, choice: Choice, width: float) -> None:
        """Draw the options side by side, each above the number of its key."""
        count = len(choice.options)
        spacing = min(width / count, 440)
        for index, file in enumerate(choice.options):
            x = _slot_centre(index, count, spacing)
            self._draw_file(choice, file, x, -20, 0.92 * spacing, 0.92 * spacing, 0)
            self._write(str(index + 1), x, spacing / 2 + 40, spacing, 60, _BLUE)

    def _draw_text_options(self, choice: Choice, width: float) -> None:
        """Draw the options one below the other, each beside the number of its key."""
        count = len(choice.options)
        spacing = min(680 / count, 110)
        box_width = min(width - 110, 1150)
        box_height = 0.84 * spacing
        for index, text in enumerate(choice.options):
            y = 70 + _slot_centre(index, count, spacing)
            box = QRectF(45 - box_width / 2, y - box_height / 2, box_width, box_height)
            self._painter.fillRect(box, QColor("#40808080"))
            self._write(str(index + 1), -box_width / 2 - 10, y, 90, 50, _BLUE)
            self._write(text, 45, y, box_width - 20, 44, self._foreground, box_height)

    def _draw_outcome(self, component: Outcome) -> None:
        state = self._scene.feedback
        if state and state.outcome:
            text = getattr(component, state.outcome)
            self._write(text, 0, 0, 0.9 * self._monitor_width, 65, _OUTCOME_COLOURS[state.outcome])

    def _draw_feedback(self, component: Feedback) -> None:
        state = self._scene.feedback
        if state and not state.label:
            state = None  # an abstention looks like no decision
        has_two_classes = len(self._scene.classes) == 2
        if component.style == "bar" and not has_two_classes:
            self._draw_columns(state)
        else:
            if has_two_classes:
                radius = min(_LONGEST_BAR, 0.3 * self._monitor_width)
            else:
                radius = _RING_RADIUS
                self._painter.translate(0, 55)  # so that the ring of targets stays clear of the fixation
            self._label_targets(radius)
            if component.style == "bar":
                self._draw_bar(state, radius)
            elif component.style == "cursor":
                self._draw_cursor(state, radius)
        if state is None:
            self._write("no decision yet", 0, 85 if has_two_classes else 165, 600, 30, _FAINT)

    def _draw_columns(self, state: FeedbackState | None) -> None:
        """Draw an upright bar for each class, filled to its probability."""
        classes = feedback.left_to_right(self._scene.classes)
        spacing = min(0.9 * self._monitor_width / len(classes), 220)
        width = 0.5 * spacing
        bottom = _COLUMN_HEIGHT / 2
        for index, name in enumerate(classes):
            x = _slot_centre(index, len(classes), spacing)
            height = _COLUMN_HEIGHT * state.probabilities[name] if state else 0
            self._painter.fillRect(QRectF(x - width / 2, -bottom, width, _COLUMN_HEIGHT), _TRACK)
            self._painter.fillRect(QRectF(x - width / 2, bottom - height, width, height), _BLUE)
            self._write(name, x, 120, spacing, 34, _FAINT)

    def _label_targets(self, radius: float) -> None:
        for name, (x, y) in feedback.targets(self._scene.classes).items():
            self._write(name, x * (radius + 140), -y * (radius + 65), 200, 38, _FAINT)

    def _draw_bar(self, state: FeedbackState | None, radius: float) -> None:
        """Draw one bar that grows from the middle towards the likelier of two classes."""
        x = feedback.position(state)[0] if state else 0.0
        self._painter.fillRect(QRectF(-radius, -32, 2 * radius, 64), _TRACK)
        self._painter.fillRect(QRectF(0, -32, x * radius, 64).normalized(), _BLUE)
        self._painter.fillRect(QRectF(-2, -46, 4, 92), self._foreground)

    def _draw_cursor(self, state: FeedbackState | None, radius: float) -> None:
        """Draw a ring for each class's target, and the cursor among them."""
        painter = self._painter
        painter.setPen(QPen(_FAINT, 5))
        for x, y in feedback.targets(self._scene.classes).values():
            painter.drawEllipse(QPointF(x * radius, -y * radius), 36, 36)
        x, y = feedback.position(state) if state else (0.0, 0.0)
        painter.setPen(QPen(_BLUE if state else _FAINT, 3))
        painter.setBrush(_BLUE if state else _TRACK)
        painter.drawEllipse(QPointF(x * radius, -y * radius), 26, 26)
