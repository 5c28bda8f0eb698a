"""The window in which each prompt can be heard beforehand."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QListWidget, QVBoxLayout, QWidget

from bci.ui.commands import HearPrompt, SendCommand
from bci.ui.console import theme
from bci.ui.console.fitting import FittedLabel
from bci.ui.console.messages import HEAR_BUTTON, Room, Status

_ADVICE = "A prompt is played between steps, through the patient's own loudspeaker or headphones."


class PromptsWindow(QDialog):
    """The session's prompts, below any warning on their language."""

    def __init__(self, room: Room, send: SendCommand, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Hear prompts")
        self._prompts = room.prompts
        self._send = send
        self.list = QListWidget()
        self.list.setWordWrap(True)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.addItems([f"{prompt.name}:  {prompt.text}" for prompt in room.prompts])
        self.list.setCurrentRow(0)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.play = buttons.addButton("Play", QDialogButtonBox.ButtonRole.ActionRole)
        self.play.setDefault(True)
        self.play.setEnabled(False)

        column = QVBoxLayout(self)
        for warning in room.warnings:
            column.addWidget(FittedLabel(warning, f"color: {theme.ORANGE}", most_lines=5))
        column.addWidget(self.list, 1)
        column.addWidget(FittedLabel(_ADVICE if room.prompts else "This session speaks nothing.", theme.SMALL))
        column.addWidget(buttons)
        self.resize(680, 520 if room.warnings else 400)

        buttons.rejected.connect(self.hide)
        self.play.clicked.connect(self._play)
        self.list.itemDoubleClicked.connect(self.play.click)

    def _play(self) -> None:
        prompt = self._prompts[self.list.currentRow()]
        self._send(HearPrompt((prompt.text,)))

    def show_status(self, status: Status) -> None:
        """Enable the button if a prompt can be played now."""
        self.play.setEnabled(HEAR_BUTTON in status.enabled and bool(self._prompts))
