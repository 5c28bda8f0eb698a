"""The steps of ``bci assess`` with a session file, as the people beside the patient see them."""

from dataclasses import replace

from bci.assessment.recordings import assess_recordings
from bci.assessment.statements import verdict_sentence
from bci.bedside.history.entries import ASSESSMENT_PAGE, Assessed, Began, Note, append_entry
from bci.bedside.language import english_warnings
from bci.bedside.room.chart import Charts, typed_note
from bci.bedside.room.listening import Listening
from bci.common import Result
from bci.reports.assessment import write_assessment
from bci.session.looks.taking import AssessingProcedure
from bci.session.procedure import SessionParts, SessionStep
from bci.ui.commands import AddNote, Command, HearPrompt
from bci.ui.console.messages import Chart, Room


class AttendedAssessment(AssessingProcedure):
    """Gives commands, and shows an operator the verdict once they are over. It takes notes, and plays prompts."""

    def __init__(self, parts: SessionParts, alpha: float, permutations: int, note: Note | None = None) -> None:
        super().__init__(parts, alpha, permutations)
        self._alpha = alpha
        self._permutations = permutations
        self._assessment: Result | None = None
        self._assessed_data: tuple[int, frozenset[str]] | None = None  # its number of trials and dropped channels
        self._notes: list[Note] = []
        self._charts = Charts(parts, has_questions=False)
        self._listening = Listening(parts, has_questions=False)
        self.room = Room(prompts=self._listening.prompts, warnings=tuple(english_warnings(parts.study, None)))
        train = replace(self.train, run=self._assess_and_train)
        self.steps = (self.check, self.calibrate, train, self.feedback, self._listening.step)
        is_simulated = parts.markers.cue_simulator is not None
        append_entry(parts.files.folder, Began(simulated=is_simulated, classes=parts.study.cues))
        if note:
            self._add_note(note)

    def handle(self, command: Command) -> SessionStep | None:
        """Take a prompt to hear, for which the step is returned, or a note."""
        if isinstance(command, HearPrompt):
            return self._listening.step_for(command)
        if isinstance(command, AddNote) and (note := typed_note(command)):
            self._add_note(note)
        return None

    def _add_note(self, note: Note) -> None:
        self._notes.append(note)
        self._parts.runtime.pipeline.log("note", **note.model_dump(exclude={"version", "time", "kind"}))
        append_entry(self._parts.files.folder, note)

    def chart(self) -> Chart:
        """The newest verdict, the notes and the reports."""
        return self._charts.chart(self._assessment, self._notes)

    def _give_cues(self, phase: str) -> None:
        super()._give_cues(phase)
        self._show_verdict()

    def _assess_and_train(self) -> None:
        self._show_verdict()
        self._train()

    def _show_verdict(self) -> None:
        """Assess the trials so far, unless that has been done. A verdict that has been seen stays on record."""
        parts = self._parts
        data = (parts.trial_log.n_completed, frozenset(parts.excluded))
        if not parts.observers.has_operator or parts.cues.is_stopping or data == self._assessed_data:
            return
        parts.activity.set("Assessing")
        self._looks.note_verdict()
        parts.runtime.flush()
        result = assess_recordings(
            [parts.files.recording],
            parts.study.cues,
            alpha=self._alpha,
            permutations=self._permutations,
            **parts.decoding.choices,
        )
        self._assessment = result
        self._assessed_data = data
        append_entry(parts.files.folder, Assessed.model_validate(result))
        write_assessment(parts.files.folder / ASSESSMENT_PAGE, result)
        parts.observers.say(verdict_sentence(result))
