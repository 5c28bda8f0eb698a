"""The page ``history.html`` in a patient's folder, which is made anew from the histories of all their sessions."""

import logging
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bci.assessment.statements import DISCLAIMER, INSUFFICIENT, verdict_headline
from bci.bedside.history.entries import (
    ANSWERS_PAGE,
    ASSESSMENT_PAGE,
    Asked,
    Assessed,
    Carried,
    Checked,
    Ended,
    Note,
    Overridden,
    SessionHistory,
    read_history,
)
from bci.bedside.history.notes import crs_r_text
from bci.bedside.record import STANDING, STATUSES
from bci.errors import InputError
from bci.outputs import check_output
from bci.recordings.session_folder import person_folder, sessions_of
from bci.reports.page import REPORT_START, write_report

HISTORY_PAGE = "history.html"


def _questions(history: SessionHistory) -> list[dict[str, Any]]:
    """Each question as it stood last, with the time at which it was asked."""
    rows: dict[int, dict[str, Any]] = {}
    for entry in history.of_kind(Asked):
        time = rows[entry.number]["time"] if entry.number in rows else entry.time
        mark = STATUSES[entry.status][0] if entry.status in STATUSES else entry.status
        rows[entry.number] = entry.model_dump() | {"time": time, "mark": mark, "stands": entry.status == STANDING}
    return list(rows.values())


def _session(history: SessionHistory, page_folder: Path) -> dict[str, Any]:
    """What the page shows of one session."""
    began = history.began
    assessments = history.of_kind(Assessed)
    questions = _questions(history)
    pages = {"Assessment": history.folder / ASSESSMENT_PAGE, "Record of questions": history.folder / ANSWERS_PAGE}
    return {
        "name": history.folder.name,
        "time": began.time if began else None,
        "simulated": began is not None and began.simulated,
        "commands": list(dict.fromkeys(began.classes.values())) if began else [],
        "verdicts": [verdict_headline(entry.model_dump()) for entry in assessments],
        "n_tested": sum(entry.verdict != INSUFFICIENT for entry in assessments),
        "carried": [entry.session for entry in history.of_kind(Carried)],
        "checks": [entry.passed for entry in history.of_kind(Checked)],
        "overrides": [entry.reason for entry in history.of_kind(Overridden)],
        "notes": [note.model_dump() | {"crs_r": crs_r_text(note)} for note in history.of_kind(Note)],
        "questions": questions,
        "open": [question for question in questions if question["known_answer"] is None],
        "has_ended": bool(history.of_kind(Ended)),
        "problem": history.problem,
        "links": {
            title: quote(Path(os.path.relpath(path, page_folder)).as_posix())
            for title, path in pages.items()
            if path.is_file()
        },
    }


def write_history_page(out: Path, code: str) -> Path | None:
    """Write the page of a patient's sessions under ``out``, and return its path. A failure is only a warning."""
    path = person_folder(out, code) / HISTORY_PAGE
    try:
        histories = filter(None, map(read_history, sessions_of(out, code)))
        sessions = [_session(history, path.parent) for history in histories]
        check_output(path, REPORT_START)
        result = {"participant": code, "disclaimer": DISCLAIMER}
        write_report(path, HISTORY_PAGE, [], grows=True, result=result, sessions=sessions)
    except (OSError, InputError) as error:
        logging.getLogger("bci").warning("'%s' is not up to date. %s", path.name, error)
        return None
    return path
