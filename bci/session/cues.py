"""Giving a session's cues: running trials, and pausing, resuming or stopping them."""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence

from bci.config.study import Study
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.errors import InputError
from bci.session.decoding import Decoding
from bci.session.filing.agenda import RUN
from bci.session.markers import MarkerSink
from bci.session.observers import Activity, Observers
from bci.session.runtime import Runtime
from bci.session.signal_check import silent_signals
from bci.session.stimuli.feedback import FeedbackSource
from bci.session.stimuli.outputs import Outputs
from bci.session.trial_log import TrialLog
from paradigms.plan import Trial
from paradigms.run.ports import FeedbackState, Onset, ResponseWindow, TrialRecord
from paradigms.run.runner import FINISHED, PAUSE, CueRunner

_log = logging.getLogger("bci")


class Cues:
    """A session's cue runner with its controls. It is the runner's listener too.

    The ``run_`` methods and ``wait`` are for the session's own thread. The controls are for any thread.
    """

    def __init__(
        self,
        study: Study,
        runtime: Runtime,
        outputs: Outputs,
        markers: MarkerSink,
        trial_log: TrialLog,
        decoding: Decoding,
        observers: Observers,
        activity: Activity,
        notes: list[str],
        stop: threading.Event,
    ) -> None:
        self._runtime = runtime
        self._outputs = outputs
        self._markers = markers
        self._trial_log = trial_log
        self._observers = observers
        self._activity = activity
        self._notes = notes
        self._stop = stop
        self._decoding = decoding
        self._feedback = FeedbackSource(study.trial_markers, runtime.now, runtime.wake)
        decoding.followers.append(self._take_decision)
        self._runner = CueRunner(
            runtime,
            outputs.screen,
            outputs.players,
            self,
            study.classes,
            study.trial_markers,
            study.settings.screen.pause_text,
            feedback_wakes=not runtime.is_virtual,  # virtual time passes only as far as the runner lets it
        )
        self.can_pause = False  # whether a step that gives cues is queued or running
        self.guide: Callable[[Sequence[Trial]], Iterable[Trial]] = iter  # hands on a phase's trials, or only some
        self._on_trial: Callable[[TrialRecord], None] = self._show_progress
        self._pauses_on_silence = False
        self._is_all_silent = False

    @property
    def is_paused(self) -> bool:
        """Whether the cues are paused."""
        return self._runner.paused

    @property
    def is_cancelled(self) -> bool:
        """Whether the operator has given up the current step."""
        return self._runner.cancelled

    @property
    def is_stopping(self) -> bool:
        """Whether the session is ending: by a command, by the caller's ``stop``, or because its sources have ended."""
        return self._runner.stopped or self._stop.is_set() or self._runtime.has_ended

    # Running

    def run_phase(self, trials: Sequence[Trial]) -> bool:
        """Present planned trials, and return whether they came to their end. They pause while there is no signal."""
        if not trials:
            return True
        agenda = self._trial_log.agenda
        due = agenda.begin(trials)
        self._runtime.pipeline.log(RUN, feedback=trials[0].feedback, attempt=agenda.attempt, start=self._runtime.now())
        self._pauses_on_silence = True
        try:
            is_finished = self.run_trials(self.guide(due), self._show_progress, last_marker=FINISHED)
        finally:
            self._pauses_on_silence = False
            self._is_all_silent = False
            self._runner.paused = False
        if is_finished:
            agenda.finish()
        return is_finished

    def run_trials(
        self, trials: Iterable[Trial], on_trial: Callable[[TrialRecord], None], last_marker: str | None = None
    ) -> bool:
        """Present trials, and return whether they came to their end. ``on_trial`` is told as each begins."""
        self._on_trial = on_trial
        try:
            return self._runner.run(trials, last_marker)
        finally:
            self._feedback.rest()

    def wait(self, seconds: float) -> None:
        """Let time pass on the session's clock, unless the session is stopping."""
        until = self._runtime.now() + seconds
        while self._runtime.now() < until - 1e-6 and not self.is_stopping:
            self._runtime.wait(until)

    def update_score(self) -> None:
        """Show the observers which of the scored trials so far were correct."""
        self._activity.hits = tuple(decision.label == decision.cue for decision in self._trial_log.scored_decisions())
        self._activity.publish()

    def end_step(self) -> None:
        """Forget a pause or a cancellation, which must not reach the next step."""
        self.can_pause = False
        self._runner.paused = False
        self._runner.cancelled = False

    # The controls

    def press(self, key: str, time: float) -> None:
        """Take a key press of the participant's."""
        self._runner.press(key, time)
        self._runtime.wake()

    def pause(self) -> None:
        """Pause the cues, if any are being given."""
        if self.can_pause:
            self._runner.paused = True
            self._changed()

    def resume(self) -> None:
        """End a pause, unless there is still no signal or an output does not open."""
        if self._is_all_silent:
            _log.warning("There is still no signal. Check the devices.")
        elif self._runner.paused:
            try:
                self._outputs.open()
            except InputError as error:
                _log.warning("%s", error)
                return
            self._runner.paused = False
            self._changed()

    def cancel(self) -> None:
        """End the current step's trials. The session goes on."""
        self._runner.cancelled = True
        self._changed()

    def stop(self) -> None:
        """End the cues for good."""
        self._runner.stopped = True
        self._changed()

    def interrupt(self, cause: str) -> None:
        """React to stimuli that do not reach the participant: pause, or stop if nobody could resume."""
        if not self.can_pause:
            _log.warning("%s It is opened again before the next cue.", cause)
        elif not self._observers.has_operator:
            _log.warning("%s The session is stopped.", cause)
            self._notes.append(cause)
            self.stop()
        elif not self.is_paused:
            _log.warning("%s The session is paused.", cause)
            self._notes.append(cause)
            self.pause()

    def _changed(self) -> None:
        self._runtime.wake()
        self._activity.publish()

    # Watching the devices

    def watch(self) -> None:
        """Look for a hung output, the session's end, or lost signals. It is called whenever the engine catches up."""
        self._outputs.check()
        if self.is_stopping and not self._runner.stopped:
            self.stop()
        elif self._pauses_on_silence and (self._is_all_silent or self._runtime.pipeline.monitor.silent):
            self._follow_silence()

    def _take_decision(self, engine: Engine, decision: Decision) -> None:
        """Wake the session's thread for a decision that moves the feedback, or that a question waits for."""
        self._feedback.add_decision(engine, decision)
        if decision.final:
            self._runtime.wake()

    def _follow_silence(self) -> None:
        """Pause when no signal is left. Without an operator, resume as soon as one is back."""
        was_all_silent = self._is_all_silent
        silence = silent_signals(self._runtime)
        self._is_all_silent = silence.is_total
        for name in silence.names:
            note = f"Stream '{name}' fell silent during the cues."
            if note not in self._notes:
                self._notes.append(note)
        if silence.is_total and not self.is_paused:
            _log.warning("No signal is coming in, so the session is paused.")
            self.pause()
        elif was_all_silent and not silence.is_total and not self._observers.has_operator:
            self.resume()

    # The cue runner's listener

    def mark(self, label: str, time: float) -> None:
        """Send a marker on. A pause also brings the console back."""
        self._markers.send(label, time)
        if label == PAUSE and self.is_paused:
            self._outputs.rest()

    def onset(self, record: TrialRecord, onset: Onset) -> None:
        """Log the onset of a stimulus. Feedback depends on which have begun, so it is looked at again."""
        self._trial_log.add_onset(record, onset)
        if record.trial.feedback:
            self._runtime.wake()

    def asked(self, window: ResponseWindow) -> None:
        """Let a simulated participant answer a response window."""
        self._observers.respond(window, self.press)

    def began(self, record: TrialRecord) -> None:
        """Tell whoever runs the trials that one begins."""
        self._feedback.follow(record, self._decoding.reach)
        self._on_trial(record)

    def ended(self, record: TrialRecord) -> None:
        """Log an attempt at a trial."""
        self._trial_log.add_trial(record)
        self.update_score()

    def feedback_on(self, onset: float) -> FeedbackState | None:
        """The newest estimate for the trial whose marker has the time ``onset``."""
        return self._feedback.feedback_on(onset)

    def _show_progress(self, record: TrialRecord) -> None:
        trial = record.trial
        title = trial.loop.capitalize()
        if trial.number:
            progress = (trial.number - 1) / trial.n_trials
            self._activity.set(f"{title}: trial {trial.number} of {trial.n_trials}", progress)
            self._observers.progress(title, trial.number, trial.n_trials)
        else:
            routine = trial.steps[0].routine
            self._activity.set(title if routine == trial.loop else f"{title}: {routine}", self._activity.progress)
