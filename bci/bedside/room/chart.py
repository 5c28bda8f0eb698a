"""The verdict, the notes and the reports, as the console and the terminal keep them in view."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bci.assessment.statements import DETECTED, MEANINGS, verdict_headline
from bci.bedside.history.entries import ANSWERS_PAGE, ASSESSMENT_PAGE, Note
from bci.bedside.history.notes import as_plain_note, make_note, note_line
from bci.bedside.history.page import HISTORY_PAGE
from bci.errors import InputError
from bci.recordings.session_folder import person_folder
from bci.session.procedure import SessionParts
from bci.ui.commands import AddNote
from bci.ui.console.messages import Chart, Verdict


def typed_note(typed: AddNote) -> Note | None:
    """The note that was typed, if any. A bad one is kept as plain text, with a warning."""
    try:
        return make_note(**asdict(typed))
    except InputError as error:
        logging.getLogger("bci").warning("%s The note is kept as plain text.", error)
        return as_plain_note(**asdict(typed))


def verdict_of(assessment: Mapping[str, Any] | None, ended_early: str = "") -> Verdict:
    """The words for an assessment, or for the lack of one. ``ended_early`` says why today's commands did, if so."""
    if assessment is None:
        return Verdict(headline="Command following has not been assessed yet", origin=ended_early)
    subject = "Command following"
    origin = ended_early
    if assessment.get("carried_from"):
        subject += f" on {assessment['day']}"
        origin = "This is an earlier session's assessment, so only today's checks show that the person responds now."
    headline = verdict_headline(assessment)
    qualifications = [each["text"] for each in assessment.get("qualifications") or ()]
    return Verdict(
        headline=f"{subject}: {headline[0].lower()}{headline[1:]}",
        detail=" ".join([*qualifications, MEANINGS[assessment["verdict"]]]),
        origin=origin,
        is_detected=assessment["verdict"] == DETECTED,
        is_qualified=bool(qualifications),
    )


class Charts:
    """Makes a session's chart, whenever its status is published."""

    def __init__(self, parts: SessionParts, *, has_questions: bool) -> None:
        self._parts = parts
        folder = parts.files.folder.absolute()
        self._own_pages = {"This session's assessment": str(folder / ASSESSMENT_PAGE)}
        if has_questions:
            self._own_pages["This session's questions"] = str(folder / ANSWERS_PAGE)
        self._histories: dict[str, Path] = {}  # by code, since finding one reads the disk

    def chart(self, assessment: Mapping[str, Any] | None, notes: Iterable[Note]) -> Chart:
        """The chart with the ``assessment`` that holds now."""
        return Chart(
            verdict=verdict_of(assessment, self._parts.activity.ended_early),
            notes=tuple(map(note_line, notes)),
            pages=self._own_pages | self._history_page(),
        )

    def _history_page(self) -> dict[str, str]:
        files = self._parts.files
        code = files.participant.code
        if not code:
            return {}
        if code not in self._histories:
            self._histories[code] = person_folder(files.out, code).absolute() / HISTORY_PAGE
        return {f"History of {code}": str(self._histories[code])}
