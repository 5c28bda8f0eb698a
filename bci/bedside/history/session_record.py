"""Putting a bedside session on record: in its recording, its history, its report and its result."""

from typing import Any

from bci.assessment.statements import DISCLAIMER
from bci.bedside.answers import MARK
from bci.bedside.history.entries import (
    ANSWERS_PAGE,
    Asked,
    Assessed,
    Began,
    Carried,
    Checked,
    Ended,
    Entry,
    Note,
    Overridden,
    append_entry,
    local_now,
    read_history,
)
from bci.bedside.history.notes import note_line
from bci.bedside.history.page import write_history_page
from bci.bedside.interview import Interview
from bci.bedside.record import AWAITED, STATUSES, Exchange
from bci.reports.answers import AnswerReport
from bci.session.filing.files import Files
from bci.session.procedure import SessionParts


def is_newest_verdict(files: Files, result: dict[str, Any]) -> bool:
    """Whether an assessment's ``result`` only repeats the last one in the session's history."""
    entry = Assessed.model_validate(result)
    history = read_history(files.folder)
    seen = history.of_kind(Assessed) if history else []
    return bool(seen) and seen[-1].model_copy(update={"time": entry.time}) == entry


def record_assessed_session(files: Files, result: dict[str, Any]) -> None:
    """End the history of a session that only gave commands, with the ``result`` of their assessment.

    That is not entered again if the operator has seen it already, since each entry counts as a try.
    """
    if not is_newest_verdict(files, result):
        append_entry(files.folder, Assessed.model_validate(result))
    append_entry(files.folder, Ended())
    if files.participant.code:
        write_history_page(files.out, files.participant.code)


class SessionRecord:
    """All that a bedside session has to show. Notes and overrides may come from any thread."""

    def __init__(self, parts: SessionParts, interview: Interview) -> None:
        self._parts = parts
        self._interview = interview
        self.is_simulated = parts.markers.cue_simulator is not None
        self.assessments: list[dict[str, Any]] = []  # with any that was carried over
        self.notes: list[Note] = []
        self.warnings: list[str] = []  # on the prompts, for the report
        self._report = AnswerReport(parts.files.folder / ANSWERS_PAGE)
        self._marks: list[tuple[str | None, str | None]] = []  # each exchange's status and closing check, as recorded
        self._checks: tuple[int, bool] = (0, False)  # how often they were passed, and whether they have failed since
        self._append(Began(simulated=self.is_simulated, classes=parts.study.cues))

    def _append(self, entry: Entry) -> None:
        append_entry(self._parts.files.folder, entry)

    def _log(self, event: str, **details: Any) -> None:
        self._parts.runtime.pipeline.log(event, **details)

    def add_assessment(self, result: dict[str, Any]) -> None:
        """Record an assessment of today's commands."""
        entry = Assessed.model_validate(result)
        assessment = entry.model_dump(exclude={"version", "time", "kind"}) | {"emg": result["emg"]}
        self.assessments.append(assessment | {"carried_from": None, "day": f"{entry.time:%Y-%m-%d}"})
        self._log("assessment", **assessment)
        self._append(entry)

    def add_carried(self, assessment: dict[str, Any]) -> None:
        """Record that questions rest on an earlier session's assessment, unless that is on record already."""
        if assessment not in self.assessments:
            self.assessments.append(assessment)
            self._log("carried_assessment", **assessment)
            self._append(Carried(session=assessment["carried_from"]))

    def add_override(self, reason: str) -> None:
        """Record an override."""
        self._log("override", reason=reason, lacking=self._interview.gate.lacking)
        self._append(Overridden(reason=reason))

    def add_note(self, note: Note) -> None:
        """Record a note of the operator's."""
        self.notes.append(note)
        self._log("note", **note.model_dump(exclude={"version", "time", "kind"}))
        self._append(note)

    def update(self) -> list[Exchange]:
        """Record the newest question, and each status that has changed. Returns the earlier answers among those."""
        changed = []
        exchanges = self._interview.exchanges
        for index, exchange in enumerate(exchanges):
            mark = (exchange.status, exchange.closing_check)
            if index == len(self._marks):
                self._marks.append(mark)
            elif self._marks[index] != mark:
                self._marks[index] = mark
                changed.append(exchange)
            else:
                continue
            self._append(Asked.model_validate(exchange.as_data() | {"number": index + 1, "time": local_now()}))
            if exchange.closing_check:
                self._log_status(exchange, sum(each.decoder == exchange.decoder for each in exchanges[: index + 1]))
        gate = self._interview.gate
        if self._checks != (gate.n_passes, gate.has_failed):
            self._checks = (gate.n_passes, gate.has_failed)
            self._append(Checked(passed=not gate.has_failed))
        self._write_pages()
        return changed

    def _log_status(self, exchange: Exchange, number: int) -> None:
        """Log an answer's status. ``number`` counts the questions that its decoder has had."""
        self._log(
            MARK,
            model_sha256=exchange.decoder,
            number=number,
            question=exchange.asked.question,
            status=exchange.status,
            closing_check=exchange.closing_check,
            is_over=exchange.closing_check != AWAITED,
        )

    def close(self) -> None:
        """Record the session's end, after which no closing check can come."""
        self._interview.close()
        self.update()
        self._append(Ended())

    def summary(self) -> dict[str, Any]:
        """The questions, assessments, overrides and notes so far, for the result and the report."""
        interview = self._interview
        return {
            "participant": self._parts.files.participant.code,
            "questions": [exchange.as_data() for exchange in interview.exchanges],
            "assessments": self.assessments,
            "override": "; ".join(interview.override_reasons) or None,
            "operator_notes": [note.model_dump(mode="json", exclude={"version", "kind"}) for note in self.notes],
            "alpha": interview.settings.alpha,
            "disclaimer": DISCLAIMER,
        }

    def _write_pages(self) -> None:
        files = self._parts.files
        for_report = {
            "recording": files.folder.name,
            "simulated": self.is_simulated,
            "note_lines": list(map(note_line, self.notes)),
            "warnings": self.warnings,
            "marks": {status: words[0] for status, words in STATUSES.items()},
            "settings": self._interview.settings,
        }
        self._report.write(self.summary() | for_report)
        if files.participant.code and files.participant.is_fixed:  # until then, the code may be a slip
            write_history_page(files.out, files.participant.code)
