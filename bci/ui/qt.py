"""What the Qt processes share."""

import threading
from collections.abc import Callable

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent

from bci.ui.process import Message, Parent
from paradigms.schema.components import KEY_NAMES

_NAMED = {
    Qt.Key.Key_Space: "space", Qt.Key.Key_Return: "enter", Qt.Key.Key_Enter: "enter", Qt.Key.Key_Left: "left",
    Qt.Key.Key_Right: "right", Qt.Key.Key_Up: "up", Qt.Key.Key_Down: "down",
}  # fmt: skip


def key_name(event: QKeyEvent) -> str | None:
    """As a session file spells it. A key that is held down counts once."""
    name = _NAMED.get(Qt.Key(event.key())) or (chr(event.key()).lower() if 0 < event.key() < 128 else None)
    return name if name in KEY_NAMES and not event.isAutoRepeat() else None


class Inbox(QObject):
    """Hands the parent's messages to Qt's thread."""

    _arrived = Signal(object)

    def __init__(self, parent: Parent, handle: Callable[[Message], None]) -> None:
        super().__init__()
        self._handle = handle
        self._arrived.connect(self._take, Qt.ConnectionType.QueuedConnection)
        threading.Thread(target=parent.listen, args=(lambda m: self._arrived.emit(lambda: m),), daemon=True).start()

    def _take(self, wrapped: Callable[[], Message]) -> None:  # in a closure, or Qt would convert the contents
        self._handle(wrapped())
