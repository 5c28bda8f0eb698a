"""The steps of a bedside session: commands, their assessment with training, and then questions."""

import logging
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from typing import Any

from pydantic import ValidationError

from bci.assessment.recordings import assess_recordings
from bci.assessment.statements import DISCLAIMER, MEANINGS, UNCHECKED
from bci.bedside.interview import Interview, wordings_of
from bci.bedside.prompts import Prompts, fixed_sounds, voice
from bci.bedside.record import Exchange
from bci.bedside.round_player import RoundPlayer
from bci.errors import InputError
from bci.reports.answers import AnswerReport
from bci.reports.assessment import write_assessment
from bci.session.procedure import SessionParts, SessionStep, StandardProcedure
from bci.ui.commands import AskQuestion, Command, Override
from bci.ui.console.messages import ASK_BUTTON, Bedside
from paradigms.schema.base import explain
from paradigms.yes_no.questions import WINDOW, YesNo, is_other_script

_log = logging.getLogger("bci")


class BedsideProcedure:
    """Connects an ``Interview`` to a running session. ``questions`` are those that a carer can pick from."""

    def __init__(self, parts: SessionParts, interview: Interview, questions: tuple[YesNo, ...]) -> None:
        self._parts = parts
        self.interview = interview
        self.questions = questions
        self.assessments: list[dict[str, Any]] = []
        self.report = AnswerReport(parts.files.recording.with_name("answers.html"))
        self._prompts = Prompts(parts.study, interview.settings, parts.outputs.sound.length)
        self._prompts.check_window_start()
        parts.decoding.probes = (WINDOW,)
        self._standard = StandardProcedure(parts)
        self._any_question = SessionStep(
            name=ASK_BUTTON,
            run=lambda: None,  # `step_for` puts a question in
            is_available=lambda: parts.decoding.model is not None,
            gives_cues=True,
            can_be_cancelled=True,
            is_recurring=True,
        )
        self.steps = (
            self._standard.check,
            replace(self._standard.calibrate, button="Give commands"),
            replace(self._standard.train, button="Assess and train", run=self._assess_and_train),
            self._standard.feedback,
            self._any_question,
        )

    def step_for(self, question: YesNo) -> SessionStep:
        """The step that asks a question."""
        return replace(self._any_question, run=partial(self._ask, question))

    def handle(self, command: Command) -> SessionStep | None:
        """Take a carer's question, for which the step is returned, or an override."""
        match command:
            case AskQuestion():
                try:
                    return self.step_for(YesNo.model_validate(asdict(command)))
                except ValidationError as error:
                    _log.warning("%s", explain(error))
            case Override(reason):
                self.override(reason)
        return None

    def override(self, reason: str) -> None:
        """Unlock open questions without the checks, and put the reason on record. A blank one unlocks nothing."""
        recorded_reason = self.interview.override(reason)
        if recorded_reason:
            self._parts.runtime.pipeline.log("override", reason=recorded_reason, lacking=self.interview.gate.lacking)
            _log.warning("Open questions are unlocked by an override (%s). %s", recorded_reason, UNCHECKED)

    def bedside_status(self, current_step: str | None) -> Bedside:
        """The lock on open questions, with the round that is being asked or else the last answer.

        An answer is only ever shown beside its own question and evidence, never beside the opposite's.
        """
        interview = self.interview
        shown = interview.current_round
        last = interview.exchanges[-1] if interview.exchanges else None
        answered = last if current_step != ASK_BUTTON else None
        if answered:
            shown = answered.rounds[0]
        return Bedside(
            lacking=tuple(interview.gate.lacking),
            is_open=interview.gate.is_open,
            alpha=interview.settings.alpha,
            most_windows=interview.settings.windows,
            question=shown.question if shown else "",
            times_asked=shown.times_asked if shown else 0,
            curve=tuple(shown.test.curve) if shown else (),
            is_opposite=last is not None and shown is not None and shown is not last.rounds[0],
            answer=answered.answer if answered else None,
            remark=answered.remark if answered else "",
        )

    def _assess_and_train(self) -> None:
        self._assess()
        model_before = self._parts.decoding.model
        try:
            self._standard.train.run()
        finally:
            if self._parts.decoding.model is not model_before:
                self.interview.note_new_decoder()

    def _assess(self) -> None:
        parts = self._parts
        parts.activity.set("Assessing")
        parts.runtime.flush()
        result = assess_recordings([parts.files.recording], parts.study.cues, **parts.decoding.choices)
        write_assessment(parts.files.recording.with_name("assessment.html"), result)
        assessment = {key: result[key] for key in ("verdict", "p_value", "n_trials", "emg")}
        self.assessments.append(assessment)
        parts.runtime.pipeline.log("assessment", **assessment)
        verdict = result["verdict"]
        self.interview.note_assessment(is_detected=verdict == "detected")
        p_value = "" if result["p_value"] is None else f" (p = {result['p_value']:.3f})"
        parts.observers.say(f"Command following: {verdict}{p_value}. {MEANINGS[verdict]}")
        if result["emg"] and result["emg"]["verdict"] == "predicts":
            _log.warning("%s", result["emg"]["text"])

    def _ask(self, question: YesNo) -> None:
        parts = self._parts
        model = parts.decoding.model
        if not model:
            raise InputError("There is no decoder yet, so nothing can be asked. Run the commands, then train.")
        self.interview.require_allowed(question)  # before its sounds are rendered
        self._load_sounds(question)

        def play_round(exchange: Exchange) -> None:
            RoundPlayer(parts, self.interview, self._prompts, model, exchange).play()

        try:
            exchange = self.interview.ask(
                question,
                play_round,
                decoder=model.sha256,
                now=parts.runtime.now,
                time_of_day=f"{datetime.now():%H:%M:%S}",
            )
            if exchange.is_contradicted:
                _log.warning("A question and its opposite got the same answer, so open questions are locked.")
        finally:
            parts.outputs.rest()
            self.write_report()
        parts.observers.say(f"{question.question}  {exchange.answer.upper()}. {exchange.remark}")

    def _load_sounds(self, question: YesNo) -> None:
        study = self._parts.study
        wordings = wordings_of(question)
        if not study.settings.sound.voice and any(is_other_script(text) for text in wordings):
            _log.warning(
                "The question is not in Latin letters, and sound.voice is not set. Listen to how it is spoken."
            )
        spoken = [voice(study, text) for text in wordings]
        self._parts.outputs.prepare([*fixed_sounds(study, self.interview.settings), *spoken])
        self._parts.outputs.open()

    def summary(self) -> dict[str, Any]:
        """The questions, assessments and overrides so far, for the result and the report."""
        return {
            "participant": self._parts.files.participant.code,
            "questions": [exchange.as_data() for exchange in self.interview.exchanges],
            "assessments": self.assessments,
            "override": "; ".join(self.interview.override_reasons) or None,
            "alpha": self.interview.settings.alpha,
            "disclaimer": DISCLAIMER,
        }

    def write_report(self) -> None:
        """Write ``answers.html`` anew."""
        folder_name = self._parts.files.recording.parent.name
        is_simulated = self._parts.markers.cue_simulator is not None
        self.report.write(self.summary() | {"recording": folder_name, "simulated": is_simulated})
