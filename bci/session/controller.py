"""The course of a session: check, calibrate, train and feedback, on the operator's word or one after another."""

import logging
import math
import queue
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from bci.config.study import Study
from bci.errors import InputError
from bci.session.decoding import Decoding
from bci.session.markers import MarkerSink
from bci.session.observers import Observers
from bci.session.runtime import Runtime
from bci.session.signal_check import await_gradable, await_samples, check_signals, silent_signals
from bci.session.stimuli import Stimuli
from bci.session.tables import Files
from bci.session.trial_log import TrialLog
from bci.training.model_warnings import model_warnings
from bci.ui.console.messages import Bedside, Status
from decoders.model import Model
from paradigms.plan import components_of, phase_of
from paradigms.run.ports import Ask, Record, Scene
from paradigms.run.runner import FINISHED, PAUSE, CueRunner
from paradigms.schema.components import Text

_log = logging.getLogger("bci")
_LATEST_SAMPLES = 0.5  # seconds that a trial's last samples are given to arrive


class SessionController:
    """Runs on one thread. ``command`` and ``interrupt`` are for any other."""

    def __init__(
        self,
        study: Study,
        files: Files,
        runtime: Runtime,
        stage: Stimuli,
        sink: MarkerSink,
        trial_log: TrialLog,
        decoding: Decoding,
        observers: Observers,
        stop: threading.Event,
    ) -> None:
        self._study, self._files, self.runtime, self._stage, self._stop = study, files, runtime, stage, stop
        self.trial_log, self.decoding, self._observers = trial_log, decoding, observers
        self._sink, self.onset, self.news = sink, trial_log.onset, trial_log.news
        self._runner = CueRunner(
            runtime, stage, stage, self, study.classes, study.trial_markers, study.settings.screen.pause_text
        )
        self._commands: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._lock = threading.RLock()
        self._attempts: Counter[bool] = Counter()
        self._done: set[str] = set()
        self._task: str | None = None
        self._activity: tuple[str, float | None] = ("Ready", None)
        self._hits: tuple[bool, ...] = ()
        self.excluded: list[str] = []
        self.notes: list[str] = []
        self.was_cut_short = self._minds_silence = self._silence = False
        self.set_up()
        runtime.watchers.append(self._watch)

    def set_up(self) -> None:
        """For a kind of session that does more."""

    def _bedside(self) -> Bedside | None:
        return None

    @property
    def is_stopping(self) -> bool:
        return self._runner.stopped or self._stop.is_set() or self.runtime.has_ended

    def _watch(self) -> None:
        for remote in self._stage.remotes:
            remote.check()
        if self.is_stopping and not self._runner.stopped:
            self.command("stop")
        elif self._minds_silence and (self._silence or self.runtime.pipeline.monitor.silent):
            self._mind_silence()

    def _mind_silence(self) -> None:
        """With one signal left the cues go on. With none they pause; without an operator, until one is back."""
        was_silent, (names, self._silence) = self._silence, silent_signals(self.runtime)
        self.notes += {f"Stream '{name}' fell silent during the cues." for name in names} - set(self.notes)
        if self._silence and not self._runner.paused:
            _log.warning("No signal is coming in, so the session is paused.")
            self.command("pause")
        elif was_silent and not (self._silence or self._observers.can_resume):
            self.command("resume")

    def command(self, word: str, *details: Any) -> None:
        if word == "key":
            self._runner.press(*details)
        elif word == "stop":
            self._runner.stopped = True
        elif word == "pause" and self._is_cueing:
            self._runner.paused = True
        elif word == "resume" and self._silence:
            _log.warning("There is still no signal. Check the devices.")
        elif word == "resume" and self._runner.paused:
            self._runner.paused = not self._attempt(self._stage.open)
        elif word == "exclude":
            name = str(details[0])
            self.exclude([n for n in self.excluded if n != name] + [name] * (name not in self.excluded))
            again = " Train again for the decoder to follow." if self.decoding.model and self._study.cues else ""
            self._observers.say(f"{name} is {'excluded' if name in self.excluded else 'included again'}.{again}")
        elif word in self._available():
            self._task = word
            self._commands.put(word)
        self.runtime.wake()
        self._publish()

    def interrupt(self, cause: str) -> None:
        """The participant cannot see or hear the cues."""
        if not self._is_cueing:
            _log.warning("%s It is opened again before the next cue.", cause)
        elif not (self._runner.paused and self._observers.can_resume):
            can_resume = self._observers.can_resume
            _log.warning("%s %s", cause, "The session is paused." if can_resume else "The session is stopped.")
            self.notes.append(cause)
            self.command("pause" if can_resume else "stop")

    def exclude(self, names: Sequence[str]) -> None:
        self.excluded = list(names)
        self.runtime.pipeline.log("excluded", channels=self.excluded)

    @property
    def _is_cueing(self) -> bool:
        return self._task in ("calibrate", "feedback")

    def _available(self) -> list[str]:
        """The steps that can be taken now, in their order."""
        steps = {
            "check": True,
            "calibrate": self._study.has_calibration,
            "train": bool(self._study.cues) and self.trial_log.n_completed > 0,
            "feedback": self.decoding.model is not None and self._study.has_feedback,
        }
        return [] if self._task or self._runner.stopped else [step for step, can in steps.items() if can]

    def _publish(self, activity: str | None = None, progress: float | None = None) -> None:
        with self._lock:
            self._activity = self._activity if activity is None else (activity, progress)
            available, is_paused = self._available(), self._runner.paused
            ahead = next((step for step in available if step not in self._done), None if self._task else "stop")
            status = Status(
                activity="Paused. " * is_paused + self._activity[0],
                progress=self._activity[1],
                enabled=frozenset([*available, "stop", *["pause"] * self._is_cueing]),
                suggested="pause" if is_paused else ahead,
                is_paused=is_paused,
                excluded=tuple(self.excluded),
                hits=self._hits,
                bedside=self._bedside(),
            )
            self._observers.show(status)

    def mark(self, label: str, time: float) -> None:
        self._sink.send(label, time)
        if label == PAUSE and self._runner.paused:
            self._stage.rest()

    def asked(self, ask: Ask) -> None:
        self._observers.answer(ask, lambda key, time: self.command("key", key, time))

    def began(self, record: Record) -> None:
        trial, title = record.trial, record.trial.loop.capitalize()
        if trial.number:
            self._publish(f"{title}: trial {trial.number} of {trial.n_trials}", (trial.number - 1) / trial.n_trials)
            self._observers.progress(title, trial.number, trial.n_trials)
        else:
            self._publish(f"{title}: {trial.steps[0].routine}".removesuffix(f": {trial.loop}"), self._activity[1])

    def ended(self, record: Record) -> None:
        self.trial_log.ended(record)
        self._score()

    def _score(self) -> None:
        self._hits = tuple(decision.label == decision.cue for decision in self.trial_log.finals())
        self._publish()

    def _attempt(self, work: Callable[[], None]) -> bool:
        try:
            work()
        except InputError as error:
            _log.warning("%s", error)
            return False
        return True

    def serve(self) -> None:
        """Do what the operator asks for until they stop. A step that fails is reported and can be tried again."""
        self._publish()
        while not self.is_stopping:
            if self._commands.empty():
                self.runtime.wait(math.inf)
            else:
                self._attempt(lambda: self.do(self._commands.get()))

    def do(self, step: str) -> None:
        if self.is_stopping:
            return
        self._task = step
        try:
            self._perform(step)
            self._done |= {"check", step} - {"ask"}
        finally:
            self._task, self._runner.paused = None, False
            self._publish("Ready")

    def _perform(self, step: str) -> None:
        if step == "check":
            self._check()
        elif step == "train":
            self._train()
        else:
            self._cue(step == "feedback")

    def conclude(self, words: str, seconds: float) -> None:
        self._task = "conclude"
        self._publish(words)
        self._stage.show(Scene(items=((Text(text=words), 0.0),)), self.runtime.now(), lambda time: None)
        self._linger(seconds)

    def _linger(self, seconds: float) -> None:
        until = self.runtime.now() + seconds
        while self.runtime.now() < until - 1e-6 and not self.is_stopping:
            self.runtime.wait(until)

    def _check(self) -> None:
        self._publish("Checking the signals")
        await_gradable(self.runtime, lambda: self.is_stopping)
        sentences, is_good = check_signals(self.runtime.pipeline, self.excluded)
        (self._observers.say if is_good else _log.warning)(" ".join(sentences))

    def _cue(self, feedback: bool) -> None:
        study, attempt = self._study, self._attempts[feedback]
        self._publish("Starting")
        patience = study.settings.signals.wait
        silent = [] if self.runtime.is_virtual else await_samples(self.runtime, 0, patience, lambda: self.is_stopping)
        if self.is_stopping:
            return
        if silent:
            raise InputError(f"Stream '{silent[0]}' sends no samples, so no cue was given. Check its device.")
        trials = phase_of(study.draw(attempt) if attempt else study.trials, feedback)
        self._stage.load(components_of(trials))
        self._stage.open()
        before = self.trial_log.n_completed
        self._attempts[feedback] += 1
        self._minds_silence = True
        self.was_cut_short = not self._runner.run(trials, FINISHED)
        self._minds_silence = self._silence = False
        self._stage.rest()
        self._runner.paused = False
        self._linger(self.trial_log.last_cue + self.decoding.reach + _LATEST_SAMPLES - self.runtime.now())
        self.trial_log.write_rows()
        self._score()
        if not self.was_cut_short:
            score = f" So far {sum(self._hits)} of {len(self._hits)} with feedback were correct." * bool(self._hits)
            count = self.trial_log.n_completed - before
            self._observers.say(f"Finished {count} trial{'s' * (count != 1)}.{score}")

    def _train(self) -> None:
        def progress(task: str, done: float, total: float | None) -> None:
            self._publish(task, done / (total or 1))
            self._observers.progress(task, done, total)

        if not self.runtime.is_virtual:
            self._linger(0.05)  # the last markers reach their ring
        self.runtime.flush()
        model = self.decoding.train(self._files.recording, self._files.model, progress)
        self.use(model)
        for note in self.decoding.notes:
            (_log.warning if note in model_warnings(model) and self._observers.can_resume else self._observers.say)(
                note
            )
        self._observers.say(self.decoding.outcome(model))

    def use(self, model: Model) -> None:
        self.decoding.use(model, self.runtime, [self.trial_log.hear, *self._observers.listeners])
        self.trial_log.is_decoding = True
