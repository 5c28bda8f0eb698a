"""The strip below the console's buttons: whose session it is, what it starts from, and which model decodes."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QHBoxLayout, QPushButton, QVBoxLayout

from bci.ui.commands import BorrowModel, SendCommand, SetParticipant, UseEarlierDays
from bci.ui.console import theme
from bci.ui.console.fitting import FittedLabel
from bci.ui.console.messages import Person, Setup, Status
from bci.ui.console.person.code_field import LABEL, CodeField
from bci.ui.console.person.remarks import doubt_about, hint_for, remark_on

_MOST_CODE_PIXELS = 280


def _colour(label: FittedLabel, colour: str) -> None:
    style = f"color: {colour}"
    if label.styleSheet() != style:
        label.setStyleSheet(style)


class Strip(QFrame):
    """A row for the participant above a row for the model. The first is hidden if there is nobody to name."""

    def __init__(self, setup: Setup, send: SendCommand) -> None:
        super().__init__()
        self._known = setup.known_codes
        self._has_questions = setup.questions is not None
        self._status = Status()
        self._label = theme.label(LABEL, "font-weight: bold")
        self.fixed_code = theme.label(style=f"color: {theme.BLUE}; font-weight: bold")
        self.fixed_code.ensurePolished()  # its font is measured before it is shown
        self.field = CodeField(self._known or (), lambda code: send(SetParticipant(code)))
        self.known = theme.keyless(QPushButton("Known codes…"))
        self.remark = FittedLabel(most_lines=2)
        self.earlier = theme.keyless(QCheckBox())
        self.model = FittedLabel(most_lines=2)
        self.model_in_brief = FittedLabel(most_lines=1)  # for a window in which the strip is behind a tab
        self.model_in_brief.setContentsMargins(0, 0, 0, 8)  # level with the tabs' titles
        self.borrow = theme.keyless(QPushButton("Borrow it"))

        person_row = theme.tight(QHBoxLayout(), 8)
        for widget in (self._label, self.fixed_code, self.field, self.known, self.earlier, self.remark):
            person_row.addWidget(widget, 1 if widget is self.remark else 0)
        model_row = theme.tight(QHBoxLayout(), 8)
        model_row.addWidget(self.borrow)
        model_row.addWidget(self.model, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 3, 8, 3)
        column.setSpacing(2)
        column.addLayout(person_row)
        column.addLayout(model_row)
        column.addStretch()

        self.field.changed.connect(self._show_remark)
        self.known.clicked.connect(self.field.offer_codes)
        self.earlier.clicked.connect(lambda is_wanted: send(UseEarlierDays(is_wanted)))
        self.borrow.clicked.connect(lambda: send(BorrowModel()))
        self.show_status(self._status)

    @property
    def offers_choice(self) -> bool:
        """Whether there is a code to enter, or something to accept or decline."""
        person = self._status.person
        return person is not None and (not person.is_fixed or bool(person.earlier_days) or person.can_borrow)

    def finish_typing(self) -> str:
        """Enter a code that has only been typed so far, and return what speaks against it. A refused one is dropped."""
        was_pending = self.field.is_pending
        self.field.commit()
        refusal = self.field.refusal
        if refusal:
            self.field.give_up()
            return f"What was typed is not used. {refusal}"
        return doubt_about(self.field.text(), self._known or ()) if was_pending else ""

    def show_status(self, status: Status) -> None:
        """Show the participant and the model, and enable the choices that can be made now."""
        self._status = status
        self._show_person(status.person)
        self._show_remark()
        self._show_model(status)

    def _show_person(self, person: Person | None) -> None:
        has_field = person is not None and not person.is_fixed
        can_choose = person is not None and person.can_choose
        code = person.code if person else None
        self._label.setVisible(has_field or code is not None)
        self.fixed_code.setVisible(not has_field and code is not None)
        metrics = self.fixed_code.fontMetrics()
        self.fixed_code.setText(metrics.elidedText(code or "", Qt.TextElideMode.ElideMiddle, _MOST_CODE_PIXELS))
        self.fixed_code.setToolTip(code or "")
        self.field.show_code(code)
        if not can_choose and self.field.isEnabled():
            self.field.give_up()  # or Qt would pass the keyboard on to the next field
        self.field.setVisible(has_field)
        self.known.setVisible(has_field and bool(self._known))
        self.earlier.setVisible(person is not None and bool(person.earlier_days))
        self.earlier.setText(f"Start from {person.earlier_days}" if person else "")
        self.earlier.setChecked(person is not None and person.uses_earlier_days)
        for control in (self.field, self.known, self.earlier, self.borrow):
            control.setEnabled(can_choose)

    def _show_remark(self) -> None:
        person = self._status.person
        text, colour = self._remark(person) if person else ("", theme.INK)
        self.remark.setVisible(person is not None)
        self.remark.setText(text)
        _colour(self.remark, colour)

    def _remark(self, person: Person) -> tuple[str, str]:
        """The text beside the code, and its colour."""
        if self.field.refusal:
            return self.field.refusal, theme.ORANGE
        if self.field.is_pending:
            return hint_for(self.field.text(), self._known or ()), theme.FAINT
        if person.code and not person.is_fixed and (doubt := doubt_about(person.code, self._known or ())):
            return doubt, theme.YELLOW
        is_news = bool(person.earlier_days) or person.n_kept is not None
        remark = remark_on(person, self._known, has_questions=self._has_questions)
        return remark, theme.INK if is_news else theme.FAINT

    def _show_model(self, status: Status) -> None:
        for label in (self.model, self.model_in_brief):
            label.setText(status.model)
            _colour(label, theme.ORANGE if status.is_model_anothers else theme.INK)
        self.borrow.setVisible(status.person is not None and status.person.can_borrow)
