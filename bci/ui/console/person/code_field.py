"""The field for the participant's code."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QFocusEvent, QKeyEvent
from PySide6.QtWidgets import QLineEdit, QMenu

from bci.errors import InputError
from bci.recordings.participants import checked_code
from bci.spelling import spelt

LABEL = "Participant"
_WIDTH = 170
_MOST_CHARACTERS = 100  # more than any code has, so that a long one is refused and not cut short
# The operator has not left the field when the list of codes opens, or when another window comes to the front.
_NOT_LEAVING = (Qt.FocusReason.PopupFocusReason, Qt.FocusReason.ActiveWindowFocusReason)


class CodeField(QLineEdit):
    """Takes a code, and offers the ``known`` ones. Text that is no code never leaves the field.

    It has the keyboard only from a click until the code is entered or given up, since the window's keys are the
    operator's shortcuts and the participant's answers.
    """

    changed = Signal()  # `is_pending` or `refusal` may have changed

    def __init__(self, known: Sequence[str], enter: Callable[[str], None]) -> None:
        super().__init__(placeholderText="code, never a name", maxLength=_MOST_CHARACTERS)
        self._enter = enter
        self._code = ""  # the one in force
        self.refusal = ""  # why what was typed cannot be a code
        self.setFixedWidth(_WIDTH)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        # It never completes what is typed, or P1 could become P10. Nor does it open by itself, and take the next click.
        self.codes = QMenu(self)
        for code in known:
            self.codes.addAction(code)
        self.codes.triggered.connect(lambda action: self._pick(action.text()))
        self.textEdited.connect(self._on_edit)

    @property
    def is_pending(self) -> bool:
        """Whether something has been typed that is not entered yet."""
        return self.isModified()

    def show_code(self, code: str | None) -> None:
        """Show the code that is in force, unless another is being typed."""
        self._code = code or ""
        if not self.is_pending and self.text() != self._code:
            self.setText(self._code)
            self.home(False)

    def offer_codes(self) -> None:
        """Open the list of all the known codes."""
        if not self.codes.isEmpty():
            self.codes.setMinimumWidth(self.width())
            self.codes.popup(self.mapToGlobal(self.rect().bottomLeft()))

    def commit(self) -> None:
        """Enter what has been typed, or keep it with the reason why it is refused."""
        if self.is_pending:
            code = self._checked()
            if code is None:
                self.changed.emit()
                return
            self.setText(code)
            if code != self._code:
                self._enter(code)
        self.clearFocus()
        self.changed.emit()

    def give_up(self) -> None:
        """Go back to the code that is in force, and give the keyboard back to the window."""
        self.codes.close()
        self.setText(self._code)
        self.refusal = ""
        if self.hasFocus():
            self.clearFocus()
        self.changed.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Keep every key but F11 from the window, where Escape may end the session and Enter is an answer."""
        if event.key() == Qt.Key.Key_F11:
            event.ignore()
            return
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.commit()
        elif event.key() == Qt.Key.Key_Escape:
            self.give_up()
        elif event.key() == Qt.Key.Key_Down:
            self.offer_codes()
        else:
            super().keyPressEvent(event)
        event.accept()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        """Enter a code that the operator has typed and then left."""
        super().focusOutEvent(event)
        if self.is_pending and event.reason() not in _NOT_LEAVING:
            self.commit()

    def _checked(self) -> str | None:
        """The typed code, or None with its ``refusal``. A blank field takes the code away."""
        if not self.text().strip():
            return ""
        try:
            with spelt(lambda keyword, value: LABEL):
                code = checked_code(self.text())
        except InputError as error:
            self.refusal = str(error)
            return None
        return code

    def _on_edit(self) -> None:
        self.setModified(True)  # an undo would count as no change
        self.refusal = ""
        self.changed.emit()

    def _pick(self, code: str) -> None:
        self.setText(code)
        self._on_edit()
        self.commit()
