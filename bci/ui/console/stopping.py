"""The question that comes before a session is stopped."""

from PySide6.QtWidgets import QMessageBox, QPushButton, QWidget

from bci.ui.commands import SendCommand, StartStep, Stop
from bci.ui.console.messages import CHECKS_BUTTON, PAUSE_BUTTON, Status


def _consequences(status: Status, *, has_draft: bool) -> list[str]:
    """What stopping now would cost, a sentence each."""
    sentences = []
    bedside = status.bedside
    if bedside and bedside.n_awaiting == 1:
        sentences.append("1 answer has had no closing check, and will not stand.")
    elif bedside and bedside.n_awaiting:
        sentences.append(f"{bedside.n_awaiting} answers have had no closing check, and will not stand.")
    if bedside and bedside.question and bedside.answer is None:
        sentences.append("The question that is being asked will be undecided.")
    elif PAUSE_BUTTON in status.enabled:
        sentences.append("The step that is running will be cut short.")
    if has_draft:
        sentences.append("A note has been typed but not saved.")
    return sentences


class StopDialog(QMessageBox):
    """Asks whether to stop, and offers a closing check that is due. The session goes on while it is open."""

    def __init__(self, send: SendCommand, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("hybrid-bci")
        self.setText("Stop the session? Everything recorded so far is kept.")
        self.check = QPushButton("Ask the closing check")
        self.check.setProperty("suggested", True)
        self.addButton(self.check, QMessageBox.ButtonRole.AcceptRole)
        self.stop = self.addButton(QMessageBox.StandardButton.Yes)
        self.stop.setText("Stop")
        self.go_on = self.addButton(QMessageBox.StandardButton.No)
        self.go_on.setText("Go on")
        self.setDefaultButton(self.go_on)  # the participant's space bar may reach it
        self.setEscapeButton(self.go_on)
        self.check.clicked.connect(lambda: send(StartStep(CHECKS_BUTTON)))
        self.stop.clicked.connect(lambda: send(Stop()))

    def show_status(self, status: Status, *, has_draft: bool) -> None:
        """Say what would be lost now. ``has_draft`` is whether a note is typed but not saved."""
        self.setInformativeText(" ".join(_consequences(status, has_draft=has_draft)))
        self.check.setVisible(status.bedside is not None and status.bedside.n_awaiting > 0)
        self.check.setEnabled(CHECKS_BUTTON in status.enabled)
