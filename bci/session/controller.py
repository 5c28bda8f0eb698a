"""The session's controller: takes the operator's commands, runs one step at a time, and publishes the status."""

import logging
import math
import queue
import threading
from collections import deque
from dataclasses import replace

from bci.errors import InputError
from bci.session.procedure import CHECK, FEEDBACK, TRAIN, Procedure, SessionParts, SessionStep
from bci.session.start.choices import carry_out, with_person_and_model
from bci.ui.commands import (
    BorrowModel,
    Cancel,
    Choice,
    Command,
    KeyPress,
    Pause,
    Resume,
    SetParticipant,
    StartStep,
    Stop,
    ToggleChannel,
    UseEarlierDays,
)
from bci.ui.console.messages import CANCEL_BUTTON, HEAR_BUTTON, PAUSE_BUTTON, STOP_BUTTON, Status
from paradigms.run.ports import Scene
from paradigms.schema.components import Text

_log = logging.getLogger("bci")


class SessionController:
    """Runs the steps of a ``procedure``, at the operator's command or a script's.

    ``command`` is for any thread. The other methods are for the session's own. Another kind of session is another
    ``Procedure``, and not a subclass of this.
    """

    def __init__(self, parts: SessionParts, procedure: Procedure) -> None:
        self.parts = parts
        self.procedure = procedure
        self._cues = parts.cues
        self._steps = {step.name: step for step in procedure.steps}
        self._queued: queue.SimpleQueue[SessionStep] = queue.SimpleQueue()
        self._current: SessionStep | None = None  # the step that is queued or running
        self._choices: deque[Choice] = deque()  # the operator's, each until it has been carried out
        self._done: set[str] = set()
        self._lock = threading.RLock()  # for the current step, and the status that is made from it
        parts.activity.publish = self._publish

    def command(self, command: Command) -> None:
        """Carry out an operator's command. One that does not apply at the moment is ignored."""
        match command:
            case KeyPress(key, time):
                self._cues.press(key, time)
            case Pause():
                self._cues.pause()
            case Resume():
                self._cues.resume()
            case Stop():
                self._cues.stop()
            case Cancel():
                self._cancel()
            case ToggleChannel(name):
                self._toggle_channel(name)
            case SetParticipant() | UseEarlierDays() | BorrowModel():
                self._enqueue_choice(command)
            case StartStep(name):
                self._enqueue(self._steps.get(name))
            case _:
                self._enqueue(self.procedure.handle(command))
        self.parts.runtime.wake()
        self._publish()

    def serve(self) -> None:
        """Run the steps that the operator asks for, until they stop. One that fails is reported, and can be retried."""
        self._cues.update_score()  # a resumed session may have one
        self._show_ready()
        while not self._cues.is_stopping:
            has_step = not self._queued.empty()  # any choice that was made before it is in its queue by now
            if self._choices:
                self._carry_out_choice()
            elif has_step:
                self._run_queued(self._queued.get())
            else:
                self.parts.runtime.wait(math.inf)
        while self._choices and not self.parts.runtime.has_ended:  # a code that was entered just before Stop
            self._carry_out_choice()

    def do(self, name: str) -> None:
        """Run the procedure's step of that name to its end."""
        self.run(self._steps[name])

    def run(self, step: SessionStep) -> None:
        """Run a step to its end, unless the session is stopping."""
        if self._cues.is_stopping:
            return
        self._begin(step)
        try:
            step.run()
            if step.name != HEAR_BUTTON:
                self._done.add(CHECK)  # it is suggested only at the very start
            if not step.is_recurring:
                self._done.add(step.name)
        finally:
            self._end_step()

    def conclude(self, words: str, seconds: float) -> None:
        """Show closing words for so many seconds. No step can be started after this."""
        self._begin(SessionStep(name="conclude", run=lambda: None))
        self.parts.activity.set(words)
        scene = Scene(items=((Text(text=words), 0.0),))
        self.parts.outputs.screen.show(scene, self.parts.runtime.now(), lambda time: None)
        self._cues.wait(seconds)

    def _run_queued(self, step: SessionStep) -> None:
        if not step.is_available():  # a choice has taken its model away since
            self._end_step()
            return
        try:
            self.run(step)
        except InputError as error:
            _log.warning("%s", error)

    def _begin(self, step: SessionStep) -> None:
        with self._lock:
            self._current = step
            self._cues.can_pause = step.gives_cues

    def _end_step(self) -> None:
        with self._lock:  # from here on, a cancellation is too late
            self._current = None
            self._cues.end_step()
        self._show_ready()

    def _show_ready(self) -> None:
        """Say that a step can be started, and how far a run had come that is waiting to be resumed."""
        parts = self.parts
        agenda = parts.trial_log.agenda
        for feedback in (False, True):
            if parts.trial_log.n_kept and not agenda.is_finished(feedback=feedback):
                trials = [trial for trial in agenda.next_run(feedback=feedback) if trial.number]
                n_done = len(trials) - len(agenda.due(trials)) if trials else 0
                if n_done:
                    phase = "Feedback" if feedback else "Calibration"
                    parts.activity.set(f"Ready. {phase}: {n_done} of {len(trials)} trials done", n_done / len(trials))
                    return
        parts.activity.set("Ready")

    def _enqueue_choice(self, choice: Choice) -> None:
        with self._lock:
            if not (self._current or self._cues.is_stopping):
                self._choices.append(choice)

    def _carry_out_choice(self) -> None:
        """Carry out the oldest choice. One that is refused is reported, and a step that counted on it is not run."""
        parts = self.parts
        model_before = parts.decoding.model
        try:
            carry_out(self._choices[0], parts)
        except InputError as error:
            _log.warning("%s", error)
            if not self._queued.empty():
                self._queued.get()
                self._end_step()
        finally:
            with self._lock:
                if model_before and not parts.decoding.model:
                    self._done -= {TRAIN, FEEDBACK}
                self._choices.popleft()
            self._publish()

    def _enqueue(self, step: SessionStep | None) -> None:
        with self._lock:
            if step and step.name in self._available():
                self._begin(step)
                self._queued.put(step)

    def _cancel(self) -> None:
        with self._lock:
            if self._current and self._current.can_be_cancelled:
                self._cues.cancel()

    def _toggle_channel(self, name: str) -> None:
        parts = self.parts
        if name in parts.excluded:
            parts.exclude([other for other in parts.excluded if other != name])
            text = f"Taken back: {name} is included again."
            is_decoded = any(use.includes(name) for use in parts.uses.values())
            if parts.decoding.model and not is_decoded:
                text += " The present decoder was trained without it."
        else:
            parts.exclude([*parts.excluded, name])
            text = f"Dropped: {name} is excluded from decoding and training, and is still recorded."
        parts.observers.say(text)

    def _available(self) -> list[str]:
        """The names of the steps that can be started now, in their order."""
        if self._current or self._cues.is_stopping:
            return []
        return [name for name, step in self._steps.items() if step.is_available()]

    def _suggested(self, available: list[str]) -> str | None:
        """The button to press next."""
        if self._cues.is_paused:
            return PAUSE_BUTTON
        if self._current:
            return None
        return next((name for name in available if not self._is_done(name)), STOP_BUTTON)

    def _is_done(self, name: str) -> bool:
        return name in self._done or self._steps[name].is_done()

    def _publish(self) -> None:
        activity = self.parts.activity
        with self._lock:
            available = self._available()
            enabled = {*available, STOP_BUTTON}
            if self._cues.can_pause:
                enabled.add(PAUSE_BUTTON)
            if self._current and self._current.can_be_cancelled:
                enabled.add(CANCEL_BUTTON)
            is_paused = self._cues.is_paused
            text = activity.text
            entered = [choice.code for choice in self._choices if isinstance(choice, SetParticipant)]
            if entered and (self.parts.start.continues or self.procedure.questions is not None):
                text = "Looking for earlier sessions"
            status = Status(
                activity=f"Paused. {text}" if is_paused else text,
                progress=activity.progress,
                enabled=frozenset(enabled),
                suggested=self._suggested(available),
                is_paused=is_paused,
                excluded=tuple(self.parts.excluded),
                uses=self.parts.uses,
                hits=activity.hits,
                is_decoding=self.parts.decoding.model is not None,
                bedside=self.procedure.bedside_status(self._current.name if self._current else None),
                chart=self.procedure.chart(),
            )
            can_choose = not (self._current or self._choices or self._cues.is_stopping)
            status = with_person_and_model(status, self.parts, can_choose=can_choose)
            if entered and status.person and not status.person.is_fixed:  # or the code would vanish meanwhile
                status = replace(status, person=replace(status.person, code=entered[-1] or None))
            self.parts.observers.show(status)
