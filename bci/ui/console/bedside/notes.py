"""The window for the operator's notes on the patient's state."""

from collections.abc import Sequence

from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QPlainTextEdit,
    QVBoxLayout,
    QWidget,
)

from bci.ui.commands import AddNote, SendCommand
from bci.ui.console import theme
from bci.ui.console.fitting import FittedLabel

_MOST_CHARACTERS = 2000
_AROUSAL = ("Eyes open", "Opens eyes on stimulation", "Eyes closed", "Seems asleep")
_ADVICE = "Notes go into the recording and the patient's history, and cannot be taken out. Keep names out of them."


def _field(hint: str) -> QLineEdit:
    return QLineEdit(placeholderText=hint, maxLength=_MOST_CHARACTERS)


class NotesWindow(QDialog):
    """A form for a note, above those of this session. The session goes on, and closing it keeps what is typed."""

    def __init__(self, send: SendCommand, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Notes on the patient")
        self._send = send
        self.fields = {
            "arousal": _field("Pick or type"),
            "medication": _field("What was given, and when"),
            "crs_r": _field("A total from 0 to 23, or six subscores: 2-3-2-1-0-2"),
            "text": _field("Anything else"),
        }
        arousal = QComboBox(insertPolicy=QComboBox.InsertPolicy.NoInsert)
        arousal.setLineEdit(self.fields["arousal"])
        arousal.addItems(_AROUSAL)
        arousal.setCurrentIndex(-1)
        self.saved = theme.keyless(QPlainTextEdit(readOnly=True, placeholderText="No note in this session so far."))
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.save = buttons.addButton("Save note", QDialogButtonBox.ButtonRole.ActionRole)
        self.save.setDefault(True)

        form = QFormLayout()
        form.addRow("Arousal", arousal)
        form.addRow("Medication", self.fields["medication"])
        form.addRow("CRS-R", self.fields["crs_r"])
        form.addRow("Note", self.fields["text"])
        column = QVBoxLayout(self)
        column.addLayout(form)
        column.addWidget(FittedLabel(_ADVICE, theme.SMALL))
        column.addWidget(self.saved, 1)
        column.addWidget(buttons)
        self.resize(560, 340)

        buttons.rejected.connect(self.hide)
        self.save.clicked.connect(self._submit)
        for field in self.fields.values():
            field.textChanged.connect(lambda: self.save.setEnabled(self.has_draft))
        self.save.setEnabled(False)

    @property
    def has_draft(self) -> bool:
        """Whether something has been typed that is not saved."""
        return any(field.text().strip() for field in self.fields.values())

    def show_saved(self, lines: Sequence[str]) -> None:
        """List the notes that are on record, with the newest first."""
        self.saved.setPlainText("\n".join(reversed(lines)))

    def _submit(self) -> None:
        self._send(AddNote(**{name: field.text() for name, field in self.fields.items()}))
        for field in self.fields.values():
            field.clear()
