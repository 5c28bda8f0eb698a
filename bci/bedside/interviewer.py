"""A session that goes on from commands and their assessment to questions."""

import logging
import random
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from bci.assessment.recordings import assess_recordings
from bci.assessment.statements import DISCLAIMER, MEANINGS, UNCHECKED
from bci.bedside.prompts import Prompts
from bci.bedside.record import Exchange, Round
from bci.bedside.tally import Tally
from bci.errors import InputError
from bci.reports.answers import AnswerReport
from bci.reports.assessment import write_assessment
from bci.session.controller import SessionController
from bci.session.signal_check import check_signals, silent_signals
from bci.ui.console.messages import Bedside
from decoders.model import Model
from paradigms.plan import Trial
from paradigms.run.ports import Record
from paradigms.schema.base import explain
from paradigms.yes_no.questions import WINDOW, WORD, Asking, Gate, YesNo, is_other_script
from paradigms.yes_no.sequential_test import NO, OPPOSITE, UNDECIDED, YES, SequentialTest

_log = logging.getLogger("bci")


class Interviewer(SessionController):
    """``coin`` and ``pretend`` are replaced only for a simulated patient."""

    def set_up(self) -> None:
        self._asking = self._study.settings.ask or Asking()
        self._prompts = Prompts(self._study, self._asking, self._stage.length)
        self.coin: random.Random = random.SystemRandom()
        self.pretend: Callable[[str, str | None, float], None] = lambda word, truth, time: None
        self.open_truth: str | None = None  # what a simulated patient answers to open questions
        self.gate, self.exchanges, self.assessments = Gate(), list[Exchange](), list[dict[str, Any]]()
        self.report = AnswerReport(self._files.recording.with_name("answers.html"))
        self._tally = Tally(self.trial_log, self.decoding)
        self._next: YesNo | None = None
        self._round: Round | None = None
        self._truth: str | None = None
        self._overrides: list[str] = []
        self.decoding.probes = (WINDOW,)
        self._prompts.check_words(self._study.model)

    def command(self, word: str, *details: Any) -> None:
        if word == "ask":
            if word not in self._available():
                return
            try:
                self._next = YesNo.model_validate(details[0])
            except ValidationError as error:
                _log.warning("%s", explain(error))
                return
        elif word == "cancel" and self._task == "ask":
            self._runner.is_leaving = True
        elif word == "override":
            self.override(details[0])
        super().command(word, *details)

    def override(self, reason: str) -> None:
        if reason := " ".join(reason.split())[:500]:
            self.gate.override = reason
            self._overrides.append(reason)
            self.runtime.pipeline.log("override", reason=reason, lacking=self.gate.lacking)
            _log.warning("Open questions are unlocked by an override (%s). %s", reason, UNCHECKED)

    @property
    def _is_cueing(self) -> bool:
        return super()._is_cueing or self._task == "ask"

    def _available(self) -> list[str]:
        steps = super()._available()
        return steps + ["ask"] * bool(steps and self.decoding.model)

    def _bedside(self) -> Bedside:
        """An answer is only ever shown beside its own question and evidence, never the opposite's."""
        last, own = self.exchanges[-1] if self.exchanges else None, self._round
        over = last if self._task != "ask" else None
        shown = over.rounds[0] if over else own
        return Bedside(
            lacking=tuple(self.gate.lacking),
            is_open=self.gate.is_open,
            alpha=self._asking.alpha,
            most_windows=self._asking.windows,
            question=shown.question if shown else "",
            times_asked=shown.times_asked if shown else 0,
            curve=tuple(shown.bets.curve) if shown else (),
            is_opposite=bool(last and shown and shown is not last.rounds[0]),
            answer=over.answer if over else None,
            remark=over.remark if over else "",
        )

    def mark(self, label: str, time: float) -> None:
        super().mark(label, time)
        if label.startswith(WORD):
            self.pretend(label.removeprefix(WORD), self._truth, time)

    def cue_simulator(self, label: str, time: float) -> None:
        """To a simulated patient alone."""
        if self._sink.participant:
            self._sink.participant(label, time)

    def began(self, record: Record) -> None:
        if self._round is None:
            super().began(record)
        elif record.trial.steps[0].routine != "wait":
            self._tally.record = record

    def _perform(self, step: str) -> None:
        if step == "ask" and self._next:
            try:
                self._exchange(self._next)
            finally:
                self._task, self._runner.is_leaving = "asked", False  # from here on, a cancellation is too late
            return
        if step == "train":
            self._assess()
        before = self.decoding.model
        super()._perform(step)
        if self.decoding.model is not before:
            self.gate.forget_checks()

    def ask(self, question: YesNo) -> None:
        self._next = question
        self.do("ask")

    def _assess(self) -> None:
        self._publish("Assessing")
        self.runtime.flush()
        page = self._files.recording.with_name("assessment.html")
        result = assess_recordings([self._files.recording], self._study.cues, **self.decoding.choices)
        write_assessment(page, result)
        self.assessments.append({key: result[key] for key in ("verdict", "p_value", "n_trials")})
        self.runtime.pipeline.log("assessment", **self.assessments[-1])
        self.gate.is_assessed = result["verdict"] == "detected"
        chance = "" if result["p_value"] is None else f" (p = {result['p_value']:.3f})"
        self._observers.say(f"Command following: {result['verdict']}{chance}. {MEANINGS[result['verdict']]}")

    def _exchange(self, asked: YesNo) -> None:
        if not (model := self.decoding.model):
            raise InputError("There is no decoder yet, so nothing can be asked. Run the commands, then train.")
        if asked.answer is None and not self.gate.is_open:
            raise InputError(f"Open questions are locked until there is {' and '.join(self.gate.lacking)}.")
        wordings = [asked.question, *filter(None, [asked.opposite])]
        if not self._study.settings.sound.voice and any(map(is_other_script, wordings)):
            _log.warning(
                "The question is not in Latin letters, and sound.voice is not set. Listen to how it is spoken."
            )
        self._stage.load([*self._prompts.fixed, *map(self._prompts.voice, wordings)])
        self._stage.open()
        forced = self.gate.override if asked.answer is None and self.gate.lacking else None
        exchange, truth = Exchange(asked, f"{datetime.now():%H:%M:%S}", forced), asked.answer or self.open_truth
        try:
            for text in wordings:
                self._truth, bets = truth, SequentialTest(self._asking.alpha, self._asking.windows)
                exchange.rounds.append(own := Round(text, self.gate.count(text), bets, self.runtime.now()))
                self.exchanges += [exchange] * (len(exchange.rounds) == 1)
                self._ask(exchange, model)
                if asked.answer and truth:
                    self.gate.checked(truth, own.answer)
                if own.answer == UNDECIDED:
                    break
                truth = truth and OPPOSITE[truth]
            if exchange.is_contradicted:
                self.gate.contradicted()
                _log.warning("A question and its opposite got the same answer, so open questions are locked.")
        finally:
            self._stage.rest()
            self.write_report()
        self._observers.say(f"{asked.question}  {exchange.answer.upper()}. {exchange.remark}")

    def _ask(self, exchange: Exchange, model: Model) -> None:
        self._round = own = exchange.rounds[-1]
        self._tally.record = None
        try:
            is_whole = self._runner.run(self._trials(own, model))
            self._count(own, model)
            if self._runner.is_leaving or not is_whole:
                own.cut_short = "the operator cancelled it" if self._runner.is_leaving else "the session was stopped"
        except BaseException:
            own.cut_short = "the session failed"
            raise
        finally:
            self._round = None
            own.quality = " ".join(check_signals(self.runtime.pipeline, self.excluded)[0])
            facts = {"alpha": self._asking.alpha, "most_windows": self._asking.windows, "model_sha256": model.sha256}
            whole = {"asked": exchange.asked.model_dump(), "round": len(exchange.rounds), "outcome": exchange.answer}
            self.runtime.pipeline.log(
                "asking", start=own.start, end=self.runtime.now(), **facts, **whole, **own.as_data()
            )
            if (recorder := self.runtime.pipeline.recorder) and not recorder.flush():  # no answer without its record
                own.cut_short = "the recording had stopped"

    def _count(self, own: Round, model: Model) -> None:
        while not (self._tally.is_due(self.runtime.now()) or self.is_stopping):
            self.runtime.wait(self.runtime.now() + 0.1)
        self._tally.count(own, model, self.runtime.now())

    def _trials(self, own: Round, model: Model) -> Iterator[Trial]:
        """Is asked for the next trial when one ends, and after a pause."""
        needs_question, rested = True, 0
        while own.bets.answer is None and not own.cut_short:
            if names := silent_signals(self.runtime, self.decoding.modalities)[0]:
                _log.warning("Stream '%s' is silent, so the question cannot go on.", names[0])
                if not self._observers.can_resume:
                    own.cut_short = f"stream '{names[0]}' fell silent"
                    return
                self.command("pause")
                trial, needs_question = self._prompts.silence(), True
            elif own.bets.n_windows - rested >= self._asking.rest_every:
                self._publish("Resting", own.bets.n_windows / self._asking.windows)
                trial, needs_question, rested = self._prompts.rest(), True, own.bets.n_windows
            elif needs_question:
                self._publish("Speaking the question", own.bets.n_windows / self._asking.windows)
                trial, needs_question = self._prompts.opening(own.question, model), False
            else:
                count, most = own.bets.n_windows, self._asking.windows
                self._publish(f"Window {count + 1} of at most {most}", count / most)
                trial = self._prompts.window(self.coin.choice((YES, NO)), model)
            yield trial
            needs_question |= bool(self._tally.record and self._tally.record.interrupted)
            while not self._tally.is_due(self.runtime.now()):
                yield self._prompts.silence()
            self._count(own, model)

    def summary(self) -> dict[str, Any]:
        return {
            "questions": [exchange.as_data() for exchange in self.exchanges],
            "assessments": self.assessments,
            "override": "; ".join(self._overrides) or None,
            "alpha": self._asking.alpha,
            "disclaimer": DISCLAIMER,
        }

    def write_report(self) -> None:
        facts = {"recording": self._files.recording.parent.name, "simulated": self._sink.participant is not None}
        self.report.write(self.summary() | facts)
