"""The steps that a session offers, and the standard ones: check, calibrate, train and feedback."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from bci.config.study import Study
from bci.engine.decision import Decision
from bci.engine.stream_selection import signals_to_train_on
from bci.errors import InputError
from bci.sensors.decoder_use import NOT_DECODED, DecoderUse, use_by_model, use_by_plan
from bci.session.cues import Cues
from bci.session.decoding import WHERE, Decoding
from bci.session.filing.files import Files
from bci.session.markers import MarkerSink
from bci.session.observers import Activity, Observers
from bci.session.runtime import Runtime
from bci.session.signal_check import SignalVerdict, await_gradable, await_samples, check_signals
from bci.session.start.point import Hooks, StartingPoint
from bci.session.stimuli.outputs import Outputs
from bci.session.trial_log import TrialLog
from bci.ui.commands import Command
from bci.ui.console.messages import Bedside, Chart, Room
from decoders.model import Model
from paradigms.plan import components_of
from paradigms.yes_no.questions import YesNo

_log = logging.getLogger("bci")

CHECK = "check"
CALIBRATE = "calibrate"
TRAIN = "train"
FEEDBACK = "feedback"

_LAST_SAMPLES_SECONDS = 0.5  # that a trial's last samples are given to arrive
_LAST_MARKERS_SECONDS = 0.05  # in which the last markers reach their ring buffer


@dataclass(kw_only=True)
class SessionParts:
    """The parts of a running session, which its steps and its controller work with."""

    study: Study
    files: Files
    runtime: Runtime
    outputs: Outputs
    markers: MarkerSink
    trial_log: TrialLog
    decoding: Decoding
    start: StartingPoint
    observers: Observers
    activity: Activity
    cues: Cues
    notes: list[str]  # for the session's result
    excluded: list[str] = field(default_factory=list)  # the electrodes and optical pairs that the operator has dropped
    was_cut_short: bool = False
    left_out: Mapping[str, str] = field(default_factory=dict)  # as in the newest decision
    uses: Mapping[int, DecoderUse] = field(init=False)  # what the decoder takes from each stream, or is going to

    def __post_init__(self) -> None:
        self.uses = self._planned_uses()

    def _planned_uses(self) -> dict[int, DecoderUse]:
        """What the decoder that is to be trained will use. In a session without one, every channel counts."""
        study = self.study
        if study.model or not study.cues:
            return {}
        infos = self.runtime.pipeline.acquisition.streams
        choices = self.decoding.choices
        uses = dict.fromkeys(range(len(infos)), NOT_DECODED)
        for index in signals_to_train_on(infos, choices["modality"], choices["streams"], WHERE, []).values():
            uses[index] = use_by_plan(study.decoding, study.prior.eeg if study.prior else None, infos[index])
        return uses

    def exclude(self, names: Sequence[str]) -> None:
        """Keep exactly these channels from the running decoder and from any later training, and log that."""
        self.excluded = list(names)
        self.runtime.pipeline.log("excluded", channels=self.excluded)
        self.decoding.drop_channels(self.excluded, self.runtime)

    def use_model(self, model: Model) -> None:
        """Decode with ``model`` from now on."""
        listeners = [self.trial_log.add_decision, *self.observers.listeners, self._note_left_out]
        self.decoding.use(model, self.runtime, listeners)
        self.trial_log.is_decoding = True
        infos = self.runtime.pipeline.acquisition.streams
        inputs = self.decoding.inputs(model)
        uses = dict.fromkeys(range(len(infos)), NOT_DECODED)
        for modality in self.decoding.modalities:
            uses[inputs[modality]] = use_by_model(model, infos[inputs[modality]])
        self.uses = uses

    def _retire_model(self) -> None:
        self.decoding.retire()
        self.trial_log.write_rows(everything=True)
        self.trial_log.is_decoding = False
        self.left_out = {}
        self.uses = self._planned_uses()

    def _warn(self, text: str) -> None:
        """Warn the operator. Without one it is only said, since the result's notes repeat it."""
        if self.observers.has_operator:
            _log.warning("%s", text)
        else:
            self.observers.say(text)

    def begin(self) -> None:
        """Take up what the session starts from. Whoever follows it has to be listening by now."""
        hooks = Hooks(
            use_model=self.use_model,
            retire_model=self._retire_model,
            log=self.runtime.pipeline.log,
            say=self.observers.say,
            warn=self._warn,
            has_operator=self.observers.has_operator,
        )
        self.start.begin(hooks)

    def _note_left_out(self, decision: Decision) -> None:
        self.left_out = decision.left_out

    def check_signals(self) -> SignalVerdict:
        """Judge the last seconds of the signals for this session's decoder, and log their grades."""
        return check_signals(self.runtime.pipeline, self.excluded, self.uses, self.left_out)


@dataclass(frozen=True, kw_only=True)
class SessionStep:
    """Something that the operator can start. One step runs at a time, on the session's own thread."""

    name: str
    run: Callable[[], None]  # may raise `InputError`, and can then be tried again
    button: str | None = None  # its label in the console's top row, if it has one
    is_available: Callable[[], bool] = lambda: True
    is_done: Callable[[], bool] = lambda: False  # then it is not suggested, even if that was before a resume
    gives_cues: bool = False  # then it can be paused
    can_be_cancelled: bool = False
    is_recurring: bool = False  # then it is still suggested after it has been done


class Procedure(Protocol):
    """A kind of session: the steps that the controller offers, and the commands that only this kind knows."""

    @property
    def steps(self) -> Sequence[SessionStep]:
        """The steps, in their usual order."""

    @property
    def questions(self) -> tuple[YesNo, ...] | None:
        """The questions that a carer can pick from. None in a session that asks none."""

    @property
    def room(self) -> Room | None:
        """What the people beside a patient are offered. None in a session that assesses nobody."""

    def handle(self, command: Command) -> SessionStep | None:
        """Act on a command that the controller does not know. Returns the step that it asks for, if any."""

    def bedside_status(self, current_step: str | None) -> Bedside | None:
        """The state of the questions for the console. None in a session that asks none."""

    def chart(self) -> Chart | None:
        """The verdict, the notes and the reports. None in a session that assesses nobody."""


class StandardProcedure:
    """Check the signals, calibrate, train, and give feedback."""

    questions = None
    room: Room | None = None

    def __init__(self, parts: SessionParts) -> None:
        self._parts = parts
        agenda = parts.trial_log.agenda
        study = parts.study
        calibrate_label = "Calibrate" if study.has_feedback else "Start"
        self.check = SessionStep(name=CHECK, run=self._check, button="Check signals")
        self.calibrate = SessionStep(
            name=CALIBRATE,
            run=partial(self._give_cues, CALIBRATE),
            button=calibrate_label if study.has_calibration else None,
            is_available=lambda: study.has_calibration,
            is_done=lambda: agenda.is_finished(feedback=False) or self._is_ready_for_feedback(),
            gives_cues=True,
            can_be_cancelled=parts.start.continues and bool(study.cues),
        )
        self.train = SessionStep(
            name=TRAIN,
            run=self._train,
            button="Train" if study.cues else None,
            is_available=lambda: bool(study.cues) and (parts.trial_log.n_completed > 0 or parts.start.is_used),
            is_done=self._is_ready_for_feedback,
        )
        self.feedback = SessionStep(
            name=FEEDBACK,
            run=partial(self._give_cues, FEEDBACK),
            button="Feedback" if study.has_feedback else None,
            is_available=lambda: parts.start.model is not None and study.has_feedback,
            is_done=partial(agenda.is_finished, feedback=True),
            gives_cues=True,
        )
        self.steps: tuple[SessionStep, ...] = (self.check, self.calibrate, self.train, self.feedback)

    def handle(self, command: Command) -> SessionStep | None:
        """Ignore the command, since this procedure has none of its own."""
        return None

    def bedside_status(self, current_step: str | None) -> Bedside | None:
        """None, since no questions are asked."""
        return None

    def chart(self) -> Chart | None:
        """None, since nobody is assessed."""
        return None

    def _is_ready_for_feedback(self) -> bool:
        """Whether neither calibration nor training is due.

        An operator is first offered an earlier day's model as it is. Without one, the file's calibration is given.
        """
        parts = self._parts
        start = parts.start
        if start.model is None:
            return False
        if start.is_trained or not parts.study.has_calibration:
            return True
        is_offered = parts.observers.has_operator and start.is_used and parts.study.has_feedback
        return is_offered and parts.trial_log.n_completed == 0 and not parts.study.is_calibration_chosen

    def _check(self) -> None:
        parts = self._parts
        parts.activity.set("Checking the signals")
        await_gradable(parts.runtime, lambda: parts.cues.is_stopping)
        verdict = parts.check_signals()
        if verdict.is_good:
            parts.observers.say(verdict.text)
        else:
            _log.warning("%s", verdict.text)

    def _give_cues(self, phase: str) -> None:
        """Run the loops before the first with feedback, or the others. Each further attempt has a new order."""
        parts = self._parts
        parts.activity.set("Starting")
        self._require_samples()
        if parts.cues.is_stopping:
            return
        parts.start.begin_phase(feedback=phase == FEEDBACK)
        trials = parts.trial_log.agenda.next_run(feedback=phase == FEEDBACK)
        parts.outputs.prepare(components_of(trials))
        parts.outputs.open()
        n_before = parts.trial_log.n_completed
        parts.was_cut_short = not parts.cues.run_phase(trials) and not parts.cues.is_cancelled
        parts.outputs.rest()
        last_decision_time = parts.trial_log.last_cue_time + parts.decoding.reach + _LAST_SAMPLES_SECONDS
        parts.cues.wait(last_decision_time - parts.runtime.now())
        parts.trial_log.write_rows()
        parts.cues.update_score()
        if not parts.was_cut_short:
            self._say_finished(parts.trial_log.n_completed - n_before)

    def _require_samples(self) -> None:
        parts = self._parts
        if parts.runtime.is_virtual:
            return
        silent = await_samples(parts.runtime, 0, parts.study.settings.signals.wait, lambda: parts.cues.is_stopping)
        if silent and not parts.cues.is_stopping:
            raise InputError(f"Stream '{silent[0]}' sends no samples, so no cue was given. Check its device.")

    def _say_finished(self, n_trials: int) -> None:
        text = "Finished 1 trial." if n_trials == 1 else f"Finished {n_trials} trials."
        hits = self._parts.activity.hits
        if hits:
            text += f" So far {sum(hits)} of {len(hits)} with feedback were correct."
        self._parts.observers.say(text)

    def _train(self) -> None:
        parts = self._parts

        def progress(task: str, done: float, total: float | None) -> None:
            parts.activity.set(task, done / (total or 1))
            parts.observers.progress(task, done, total)

        if not parts.runtime.is_virtual:
            parts.cues.wait(_LAST_MARKERS_SECONDS)
        parts.runtime.flush()
        parts.start.train(parts.trial_log.n_completed, parts.excluded, progress)
