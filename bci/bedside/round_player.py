"""Presenting one round of a question in a running session, and putting it on record."""

import logging
import math
from collections.abc import Iterator

from bci.bedside.interview import Interview, Prompt, Rest, SpeakQuestion, SpeakWord
from bci.bedside.language import reversed_instruction
from bci.bedside.prompts import SILENCE, Prompts
from bci.bedside.record import Exchange
from bci.bedside.windows import WindowTracker
from bci.session.procedure import SessionParts
from bci.session.signal_check import silent_signals
from decoders.model import Model
from paradigms.plan import Trial

_log = logging.getLogger("bci")
_VIRTUAL_STEP_SECONDS = 0.1


class RoundPlayer:
    """Speaks what the interview asks for in an exchange's newest round, and gives it each decoded window."""

    def __init__(
        self, parts: SessionParts, interview: Interview, prompts: Prompts, model: Model, exchange: Exchange
    ) -> None:
        self._parts = parts
        self._interview = interview
        self._prompts = prompts
        self._model = model
        self._exchange = exchange
        self._round = exchange.rounds[-1]
        self._windows = WindowTracker(parts.trial_log, model, parts.decoding.reach)

    def play(self) -> None:
        """Run the round to its end and log it. However it is cut short, it is undecided."""
        cues = self._parts.cues
        try:
            is_whole = cues.run_trials(self._trials(), self._windows.follow)
            self._count_spoken_window()
            if cues.is_cancelled:
                self._round.cut_short = "the operator cancelled it"
            elif not is_whole:
                self._round.cut_short = "the session was stopped"
        except BaseException:
            self._round.cut_short = "the session failed"
            raise
        finally:
            self._parts.decoding.release_drops(self._parts.runtime)
            self._put_on_record()

    def _trials(self) -> Iterator[Trial]:
        """The round's trials. The cue runner asks for the next when one ends, and after a pause."""
        parts = self._parts
        while self._interview.needs_windows:
            silent = silent_signals(parts.runtime, parts.decoding.modalities).names
            if silent:
                _log.warning("Stream '%s' is silent, so the question cannot go on.", silent[0])
                if not parts.observers.has_operator:
                    self._round.cut_short = f"stream '{silent[0]}' fell silent"
                    return
                parts.cues.pause()
                self._interview.repeat_question()
                yield SILENCE
            elif prompt := self._interview.next_prompt():
                yield self._trial_for(prompt)
            if self._windows.was_interrupted:
                self._interview.repeat_question()
            while self._windows.is_waiting(parts.runtime.now()):
                yield SILENCE
            self._count_spoken_window()

    def _trial_for(self, prompt: Prompt) -> Trial:
        """The trial that presents a prompt. The operator is told of it too, though never of its word."""
        activity = self._parts.activity
        n_windows = self._round.test.n_windows
        most_windows = self._interview.settings.windows
        progress = n_windows / most_windows
        match prompt:
            case Rest():
                activity.set("Resting", progress)
                return self._prompts.rest()
            case SpeakQuestion(text, is_reversed):
                activity.set("Speaking the question", progress)
                instruction = reversed_instruction(self._interview.settings) if is_reversed else None
                return self._prompts.opening(text, self._model, instruction)
            case SpeakWord(word):
                # The operator hears the word, and so must have no way of changing its window's score.
                self._parts.decoding.hold_drops()
                activity.set(f"Window {n_windows + 1} of at most {most_windows}", progress)
                return self._prompts.window(word, self._model)

    def _count_spoken_window(self) -> None:
        """Wait for the decision on the window that was spoken last, if there is one, and count it."""
        runtime = self._parts.runtime
        step = _VIRTUAL_STEP_SECONDS if runtime.is_virtual else math.inf  # in real time, the decision ends the wait
        while self._windows.is_waiting(runtime.now()) and not self._parts.cues.is_stopping:
            runtime.wait(min(self._windows.deadline, runtime.now() + step))
        window = self._windows.take(runtime.now())
        if window:
            self._interview.count(window)
        self._parts.decoding.release_drops(runtime)

    def _put_on_record(self) -> None:
        """Log the round. If that does not reach the disk it is undecided: there is no answer without its record."""
        runtime = self._parts.runtime
        pipeline = runtime.pipeline
        self._round.quality = self._parts.check_signals().text
        pipeline.log(
            "asking",
            start=self._round.start,
            end=runtime.now(),
            alpha=self._interview.settings.alpha,
            most_windows=self._interview.settings.windows,
            model_sha256=self._model.sha256,
            asked=self._exchange.asked.model_dump(),
            confirmation=self._exchange.confirmation,
            override=self._exchange.override,
            round=len(self._exchange.rounds),
            outcome=self._exchange.answer,
            **self._round.as_data(),
        )
        if pipeline.recorder and not pipeline.recorder.flush():
            self._round.cut_short = "the recording had stopped"
