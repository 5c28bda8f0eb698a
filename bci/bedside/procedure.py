"""The steps of a bedside session: commands, their assessment with training, and then checks and questions."""

import logging
import math
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from typing import Any

from pydantic import ValidationError

from bci.assessment.recordings import assess_recordings
from bci.assessment.statements import INSUFFICIENT, UNCHECKED, unlocks_questions, verdict_sentence
from bci.bedside.history.carry_over import CarryOver
from bci.bedside.history.entries import ASSESSMENT_PAGE
from bci.bedside.history.session_record import SessionRecord
from bci.bedside.interview import Interview
from bci.bedside.language import english_warnings, is_other_language, is_shipped, outcome_sentence, spoken_sentences
from bci.bedside.prompts import Prompts, fixed_sounds, voice
from bci.bedside.record import BY_REVERSAL, CONFIRMATIONS, STANDING, STATUSES, Exchange
from bci.bedside.room.chart import Charts, typed_note
from bci.bedside.room.listening import Listening
from bci.bedside.round_player import RoundPlayer
from bci.bedside.schedule import due_checks, next_check
from bci.errors import InputError
from bci.reports.assessment import write_assessment
from bci.session.looks.taking import Looks
from bci.session.procedure import SessionParts, SessionStep, StandardProcedure
from bci.spelling import option
from bci.ui.commands import AddNote, AskQuestion, Command, HearPrompt, Override
from bci.ui.console.messages import ASK_BUTTON, CHECKS_BUTTON, AnswerLine, Bedside, Chart, Room
from paradigms.schema.base import explain
from paradigms.yes_no.questions import WINDOW, YesNo, is_other_script
from paradigms.yes_no.sequential_test import UNDECIDED

_log = logging.getLogger("bci")


class BedsideProcedure:
    """Connects an ``Interview`` to a running session. ``questions`` are those that a carer can pick from."""

    def __init__(self, parts: SessionParts, interview: Interview, questions: tuple[YesNo, ...]) -> None:
        self._parts = parts
        self.interview = interview
        self.questions = questions
        self._prompts = Prompts(parts.study, interview.settings, parts.outputs.sound.length)
        self._prompts.check_window_start()
        self.record = SessionRecord(parts, interview)
        self._start = parts.runtime.now()
        self._own_assessment: dict[str, Any] | None = None
        self._carry_over = CarryOver(parts.study, parts.decoding, is_simulated=self.record.is_simulated)
        self._is_announcing = False
        self._shown_validity = ""
        self._watched_at = -math.inf
        interview.gate.clock = parts.runtime.now
        self._follow_language()
        parts.decoding.probes = (WINDOW,)
        parts.start.choose_with(self._carry_over.look)
        parts.start.listeners.append(self._follow_start)
        parts.runtime.watchers.append(self._watch_validity)
        self._looks = Looks(parts)
        self._standard = StandardProcedure(parts)
        self._any_question = SessionStep(
            name=ASK_BUTTON,
            run=lambda: None,  # `step_for` puts a question in
            is_available=lambda: parts.start.model is not None,
            gives_cues=True,
            can_be_cancelled=True,
            is_recurring=True,
        )
        self._charts = Charts(parts, has_questions=True)
        self._listening = Listening(parts, has_questions=True)
        self.room = Room(prompts=self._listening.prompts, warnings=tuple(self.record.warnings))
        self.steps = (*self._make_steps(), self._listening.step)

    def _make_steps(self) -> tuple[SessionStep, ...]:
        standard = self._standard
        commands = replace(
            standard.calibrate,
            button="Give commands",
            is_done=lambda: self.is_carried_over or standard.calibrate.is_done(),
        )
        assess = replace(
            standard.train,
            button="Assess and train",
            run=self._assess_and_train,
            is_available=lambda: self._parts.trial_log.n_completed > 0,
        )
        checks = replace(
            self._any_question,
            name=CHECKS_BUTTON,
            button="Ask checks",
            run=self._ask_due_checks,
            is_available=self._is_check_due,
            is_done=lambda: self.interview.gate.is_open,
        )
        return standard.check, commands, assess, standard.feedback, checks, self._any_question

    def _follow_language(self) -> None:
        """Keep English out of what the session chooses to speak in another language, and warn of what is left."""
        study = self._parts.study
        interview = self.interview
        sound_voice = study.settings.sound.voice
        interview.can_reverse = "reversed" in spoken_sentences(interview.settings, sound_voice)
        checks = self.questions
        if is_other_language(interview.settings, sound_voice):
            checks = tuple(question for question in checks if not is_shipped(question.question))
        interview.add_checks(checks)
        self.record.warnings = english_warnings(study, self.questions)
        study.notes += self.record.warnings

    # The operator's commands

    def step_for(self, question: YesNo) -> SessionStep:
        """The step that asks a question."""
        return replace(self._any_question, run=partial(self._ask, question))

    def handle(self, command: Command) -> SessionStep | None:
        """Take a carer's question or a prompt to hear, for which the step is returned, an override or a note."""
        match command:
            case AskQuestion():
                try:
                    return self.step_for(YesNo.model_validate(asdict(command)))
                except ValidationError as error:
                    _log.warning("%s", explain(error))
            case Override(reason):
                self.override(reason)
            case HearPrompt():
                return self._listening.step_for(command)
            case AddNote():
                if note := typed_note(command):
                    self.record.add_note(note)
        return None

    def override(self, reason: str) -> None:
        """Unlock open questions without the checks, and put the reason on record. A blank one unlocks nothing."""
        recorded_reason = self.interview.override(reason)
        if recorded_reason:
            self.record.add_override(recorded_reason)
            _log.warning("Open questions are unlocked by an override (%s). %s", recorded_reason, UNCHECKED)

    # The status

    def bedside_status(self, current_step: str | None) -> Bedside:
        """The lock and the answers, with the round that is being asked or else the last answer.

        An answer is only ever shown beside its own question and evidence, never beside its confirmation's.
        """
        interview = self.interview
        gate = interview.gate
        shown = interview.current_round
        last = interview.exchanges[-1] if interview.exchanges else None
        answered = last if current_step not in (ASK_BUTTON, CHECKS_BUTTON) else None
        if last and (answered or self._is_announcing):
            shown = last.rounds[0]
        is_confirming = last is not None and shown is not None and shown is not last.rounds[0]
        confirmation = last.confirmation if last and is_confirming else None
        curve = tuple(shown.test.curve) if shown else ()
        if confirmation == BY_REVERSAL:  # where a response to one word is evidence for the other answer
            curve = tuple((for_no, for_yes) for for_yes, for_no in curve)
        answers = [
            AnswerLine(exchange.asked.question, exchange.answer, status, STATUSES[status][0])
            for exchange in interview.exchanges
            if (status := exchange.status) and (exchange is not last or not interview.is_asking)
        ]
        return Bedside(
            lacking=tuple(gate.lacking),
            is_open=gate.is_open,
            alpha=interview.settings.alpha,
            most_windows=interview.settings.windows,
            question=shown.question if shown else "",
            times_asked=shown.times_asked if shown else 0,
            curve=curve,
            is_opposite=is_confirming,
            answer=answered.answer if answered else None,
            remark=answered.remark if answered else "",
            confirmation=CONFIRMATIONS[confirmation].heading if confirmation else "",
            known_answer=last.asked.answer if last and shown else None,
            status=answered.status if answered else None,
            validity=gate.validity,
            answers=tuple(answers),
            n_awaiting=len(interview.awaiting),
        )

    def chart(self) -> Chart:
        """The verdict that holds now, the notes and the reports."""
        return self._charts.chart(self._assessment, self.record.notes)

    def _watch_validity(self) -> None:
        """Show the operator how the checks age, which no command or trial would. The engine's thread calls this."""
        parts = self._parts
        now = parts.runtime.now()
        if parts.observers.has_operator and now - self._watched_at >= 1:
            self._watched_at = now
            validity = self.interview.gate.validity
            if validity != self._shown_validity:
                self._shown_validity = validity
                parts.activity.publish()

    # The assessment

    @property
    def is_carried_over(self) -> bool:
        """Whether an earlier session's assessment and model stand in for today's commands."""
        return self._parts.start.is_used

    @property
    def _assessment(self) -> dict[str, Any] | None:
        """The assessment that holds now."""
        found = self._carry_over.found
        return found.as_data() if found and self.is_carried_over else self._own_assessment

    def _apply_assessment(self) -> None:
        assessment = self._assessment
        self.interview.note_assessment(is_detected=assessment is not None and unlocks_questions(assessment))

    def _follow_start(self) -> None:
        """Take up or give up an earlier assessment, at the start and when the code or the operator's choice changes."""
        parts = self._parts
        self._apply_assessment()
        if parts.decoding.model is None and self.interview.exchanges:
            self._note_new_decoder()
        if self._own_assessment or not parts.files.participant.code:
            return
        if self.is_carried_over:
            text = f"Starting from {parts.start.found}, so no commands are needed. Today's checks still are."
            if not parts.observers.has_operator:
                text += f" To assess anew, add {option('fresh')}."
        elif self._carry_over.reason:
            text = f"The commands have to be given again, because {self._carry_over.reason}."
        else:
            return
        parts.observers.say(text)
        if not parts.observers.has_operator:
            parts.notes.append(text)

    def _note_new_decoder(self) -> None:
        self.interview.note_new_decoder()
        self._say_changes(self.record.update())

    def _rely_on(self, assessment: dict[str, Any]) -> None:
        """Go by an assessment of today's commands, after which no earlier one is on offer."""
        self._own_assessment = assessment
        self._parts.start.choose_with(None)
        self._apply_assessment()

    def _assess_and_train(self) -> None:
        result = self._assess()
        if result["verdict"] != INSUFFICIENT or not self.is_carried_over:
            self._rely_on(result)
        model_before = self._parts.decoding.model
        try:
            self._standard.train.run()
        finally:
            if self._parts.decoding.model is not model_before:
                self._rely_on(result)  # an earlier assessment goes with its own model alone
                self._note_new_decoder()

    def _assess(self) -> dict[str, Any]:
        parts = self._parts
        parts.activity.set("Assessing")
        self._looks.note_verdict()
        parts.runtime.flush()
        result = assess_recordings([parts.files.recording], parts.study.cues, **parts.decoding.choices)
        self.record.add_assessment(result)
        write_assessment(parts.files.recording.with_name(ASSESSMENT_PAGE), result)
        parts.observers.say(verdict_sentence(result))
        if result["emg"] and result["emg"]["verdict"] == "predicts":
            _log.warning("%s", result["emg"]["text"])
        return result

    # Questions

    def _is_check_due(self) -> bool:
        check = next_check(self.interview, unlocks=self.interview.gate.is_assessed)
        return check is not None and self._parts.start.model is not None

    def _ask_due_checks(self) -> None:
        gate = self.interview.gate
        for check in due_checks(self.interview, unlocks=gate.is_assessed):
            if not (self._parts.cues.is_cancelled or self._parts.cues.is_stopping):
                self._ask(check)
        if gate.is_assessed and gate.lacking_checks:
            _log.warning("Still lacking: %s.", " and ".join(gate.lacking))

    def _ask(self, question: YesNo) -> None:
        parts = self._parts
        if not parts.start.model:
            raise InputError("There is no decoder yet, so nothing can be asked. Run the commands, then train.")
        self.interview.require_allowed(question)  # before its sounds are rendered
        parts.activity.set("Preparing the question")
        if self.is_carried_over and self._assessment:
            parts.start.begin_phase(feedback=True)  # which puts the earlier model to work
            self.record.add_carried(self._assessment)
        model = parts.decoding.model
        assert model
        self._load_sounds(self.interview.possible_wordings(question))

        def play_round(exchange: Exchange) -> None:
            try:
                RoundPlayer(parts, self.interview, self._prompts, model, exchange).play()
            finally:
                exchange.seconds = parts.runtime.now() - self._start

        try:
            try:
                exchange = self.interview.ask(
                    question,
                    play_round,
                    decoder=model.sha256,
                    now=parts.runtime.now,
                    time_of_day=f"{datetime.now():%H:%M:%S}",
                )
            finally:
                changed = self.record.update()
            parts.observers.say(f"{question.question}  {exchange.answer.upper()}. {exchange.remark}")
            if exchange.is_contradicted:
                _log.warning("An answer was contradicted by its confirmation, so open questions are locked.")
            self._say_changes(changed)
            self._announce(exchange)
        finally:
            parts.outputs.rest()

    def _say_changes(self, changed: list[Exchange]) -> None:
        """Tell the operator what has become of earlier answers."""
        for exchange in changed:
            status = exchange.status or UNDECIDED
            text = f"The answer {exchange.answer.upper()} to “{exchange.asked.question}” {STATUSES[status][0]}."
            if status == STANDING or not self._parts.observers.has_operator:
                self._parts.observers.say(text)
            else:
                _log.warning("%s", text)

    def _announce(self, exchange: Exchange) -> None:
        """Tell the person that the question is over, and the answer if it is confirmed or is the known one."""
        parts = self._parts
        is_sure = exchange.is_confirmed if exchange.is_open else exchange.answer == exchange.asked.answer
        understood = exchange.answer if is_sure else UNDECIDED
        sentence = outcome_sentence(self.interview.settings, parts.study.settings.sound.voice, understood)
        if sentence is None or parts.cues.is_stopping:
            return
        if exchange.was_cut_short:
            parts.cues.end_step()  # or the cancellation would silence this too
        self._is_announcing = True
        try:
            parts.activity.set("Saying that the question is over")
            parts.cues.run_trials([self._prompts.announcement(sentence)], lambda record: None)
        finally:
            self._is_announcing = False

    def _load_sounds(self, wordings: list[str]) -> None:
        study = self._parts.study
        if not study.settings.sound.voice and any(is_other_script(text) for text in wordings):
            _log.warning(
                "The question is not in Latin letters, and sound.voice is not set. Listen to how it is spoken."
            )
        spoken = [voice(study, text) for text in wordings]
        self._parts.outputs.prepare([*fixed_sounds(study, self.interview.settings), *spoken])
        self._parts.outputs.open()

    def close(self) -> None:
        """End the questions. An answer that still awaits its closing check does not stand."""
        self.record.close()
        statuses = [exchange.status for exchange in self.interview.exchanges if exchange.closing_check]
        n_unsettled = len(statuses) - statuses.count(STANDING)
        if n_unsettled:
            answers = "1 answer does" if n_unsettled == 1 else f"{n_unsettled} answers do"
            self._parts.notes.append(f"{answers} not stand, and must not be relied on. Each remark says why.")
