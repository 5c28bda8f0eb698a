"""What the Qt processes share: the names of keys, and the way in for the parent's messages."""

import threading
from collections.abc import Callable

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent

from bci.ui.process import Handler, Parent
from paradigms.schema.components import KEY_NAMES

_NAMED_KEYS = {
    Qt.Key.Key_Space: "space", Qt.Key.Key_Return: "enter", Qt.Key.Key_Enter: "enter", Qt.Key.Key_Left: "left",
    Qt.Key.Key_Right: "right", Qt.Key.Key_Up: "up", Qt.Key.Key_Down: "down",
}  # fmt: skip


def key_name(event: QKeyEvent) -> str | None:
    """The pressed key as a session file spells it, or None for any other. A key that is held down counts once."""
    if event.isAutoRepeat():
        return None
    name = _NAMED_KEYS.get(Qt.Key(event.key()))
    if name is None and 0 < event.key() < 128:
        name = chr(event.key()).lower()
    return name if name in KEY_NAMES else None


class Inbox(QObject):
    """Hands the parent's messages to ``handle`` on Qt's thread."""

    _arrived = Signal(object)

    def __init__(self, parent: Parent, handle: Handler) -> None:
        super().__init__()
        self._handle = handle
        self._arrived.connect(self._take, Qt.ConnectionType.QueuedConnection)
        threading.Thread(target=parent.listen, args=(self._post,), daemon=True).start()

    def _post(self, message: object) -> None:
        self._arrived.emit(lambda: message)  # in a closure, or Qt would convert the contents

    def _take(self, wrapped: Callable[[], object]) -> None:
        self._handle(wrapped())
