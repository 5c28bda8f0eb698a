"""Putting a session together, in an order that finds whatever is missing before there is a file or a cue."""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from bci.common import Progress, Result, one_thread
from bci.config.spelling import session_spelling
from bci.config.study import Study
from bci.engine.branch_state import compile_kernels
from bci.engine.stream_selection import check_rates
from bci.errors import InputError
from bci.live.rates import at_true_rates
from bci.live.run import LiveRun
from bci.live.sources import simulation_of
from bci.offline.scoring import summarise
from bci.outputs import new_file
from bci.session.controller import SessionController
from bci.session.cues import Cues
from bci.session.decoding import WHERE, Decoding
from bci.session.filing.files import Files
from bci.session.filing.ownership import borrowings, ownership_notes, put_on_record
from bci.session.filing.resuming import check_streams, simulation_after
from bci.session.hearing.adjustments import fit_windows_to_prompts, match_loudness
from bci.session.hearing.played import report_played
from bci.session.markers import MarkerSink
from bci.session.observers import Activity, Observers
from bci.session.procedure import Procedure, SessionParts, StandardProcedure
from bci.session.runtime import LiveRuntime, Runtime, VirtualRuntime
from bci.session.signal_check import resolve_channels
from bci.session.simulated_keys import SimulatedKeys
from bci.session.start.point import StartingPoint
from bci.session.start.rehearsal import simulated_person, supply_stand_in
from bci.session.stimuli.base import OutputSetup, SessionHooks
from bci.session.stimuli.outputs import Outputs
from bci.session.trial_log import TrialLog
from bci.session.views import show_in_console, show_in_terminal
from bci.spelling import option
from bci.training.model_warnings import model_warnings
from bci.ui import has_display
from bci.ui.console.link import ConsoleLink
from decoders.core.settings import DEFAULT_MODULATION_MHZ
from drivers.core.acquisition import Acquisition
from drivers.core.clock import Clock, VirtualClock, WallClock
from drivers.lsl.library import add_peers
from drivers.simulator.participant import Participant
from drivers.simulator.settings import Simulation
from paradigms.plan import steps_of
from paradigms.schema.components import Choice, Keys, Picture

_log = logging.getLogger("bci")
View = Literal["console", "terminal", "none"]


@dataclass(frozen=True, kw_only=True)
class Mode:
    """How a session is run."""

    view: View  # where the operator follows it
    simulate: bool  # with the simulated participant, whatever sources the session names
    virtual: bool  # on a clock of its own, without the participant's window or marker outputs
    network: bool = False
    continues: bool = True  # whether it may learn from earlier sessions, and from the model that its file names
    fresh: bool = False  # without the participant's earlier sessions, unless the operator asks for them
    is_assessment: bool = False  # whether its commands are going to be tested, as those of a bedside session are


class _Signals(NamedTuple):
    """A session's connected sources, before anything is recorded."""

    runtime: Runtime
    acquisition: Acquisition
    record: Callable[[Path], AbstractContextManager[None]]  # entering what it gives starts the recording
    live_run: LiveRun | None  # None on a virtual clock


def _simulation(study: Study, mode: Mode) -> Simulation | None:
    """The settings of the simulated participant, or None for a session with devices."""
    if mode.simulate:
        default = DEFAULT_MODULATION_MHZ if study.decoding.fnirs.phase == "separate" else 0.0
        return Simulation(**study.settings.simulation.model_dump(), modulation=study.decoding.modulation or default)
    sources = study.settings.signals.sources
    if not sources:
        raise InputError(
            'signals.sources is empty. Name the devices there, as in sources = ["eego", "nirscout"], '
            f"or add {option('simulate')} to try the session."
        )
    simulation = next(filter(None, map(simulation_of, sources)), None)
    if simulation and len(sources) > 1:
        raise InputError("signals.sources: the simulated participant cannot share a session with devices. Choose one.")
    return simulation


def _check_view(study: Study, view: View, is_simulated: bool) -> None:
    """Raise ``InputError`` if the session cannot be presented in this view."""
    if view == "console" and not has_display():
        raise InputError(
            f"There is no display for the session's windows. Run it on a desktop, or add {option('headless')}."
        )
    if view == "terminal" and not is_simulated:
        for step in steps_of(study.trials):
            has_scored_keys = any(isinstance(part, Keys) and part.correct for part in step.components)
            needs_window = any(isinstance(part, Picture | Choice) for part in step.components)
            if math.isinf(step.seconds) or has_scored_keys or needs_window:
                raise InputError(
                    f"The routine '{step.routine}' needs a window or its keys. Leave out {option('headless')}."
                )


def _participant(simulation: Simulation, clock: Clock, markers: MarkerSink) -> Participant:
    participant = Participant(simulation, clock)
    markers.listeners.append(participant.hear)
    markers.cue_simulator = participant.hear
    markers.simulated = participant
    return participant


class Session:
    """A session from its start to its result. ``procedure`` makes its steps from its parts.

    ``result`` is there once ``running`` has been left.
    """

    def __init__(
        self,
        study: Study,
        files: Files,
        mode: Mode,
        stop: threading.Event | None,
        progress: Progress,
        procedure: Callable[[SessionParts], Procedure] = StandardProcedure,
    ) -> None:
        self._study = study
        self._files = files
        self._mode = mode
        self._stop = stop or threading.Event()
        self._make_procedure = procedure
        self._has_prompts = mode.is_assessment or study.settings.ask is not None
        if self._has_prompts:
            match_loudness(study)
        self._simulation = _simulation(study, mode)
        if self._simulation:
            self._simulation = simulation_after(files) or simulated_person(self._simulation, files)
        self._is_simulated = self._simulation is not None
        _check_view(study, mode.view, self._is_simulated)
        borrowings(study, files.participant.code, may_borrow=files.participant.may_borrow)
        if self._simulation and mode.simulate:
            supply_stand_in(study, self._simulation)
        self.observers = Observers() if mode.view == "terminal" else Observers(progress=progress)
        if self._simulation:
            self.observers.respond = SimulatedKeys(self._simulation)
        self.result: Result = {}

    @contextmanager
    def running(self) -> Iterator[SessionController]:
        """Open the windows and devices, and record for as long as the block lasts."""
        filing_notes: list[str] = []
        try:
            with ExitStack() as stack:
                stack.callback(self._files.move_into_place, filing_notes)  # last, when all files are closed
                stack.enter_context(session_spelling())
                stack.enter_context(one_thread())
                controller = self._assemble(stack)
                yield controller
        except BaseException:
            for note in filing_notes:  # there will be no result to hold them
                _log.warning("%s", note)
            raise
        controller.parts.notes += filing_notes
        self.result = self._summarise(controller.parts)

    def _assemble(self, stack: ExitStack) -> SessionController:
        console, outputs = self._start_processes(stack)
        if self._has_prompts:
            fit_windows_to_prompts(self._study, outputs.sound.measure)
        markers = MarkerSink()
        signals = self._connect_signals(stack, markers)
        check_streams(self._files.earlier, signals.acquisition.streams)
        decoding = self._prepare_decoding(signals)
        excluded = self._excluded_at_start(signals)
        start = StartingPoint(
            self._study, decoding, self._files, continues=self._mode.continues, is_fresh=self._mode.fresh
        )

        self._files.claim()  # nothing is on the disk before this
        stack.callback(self._files.release)
        stack.enter_context(signals.record(self._files.recording))
        signals.runtime.flush()  # however soon it breaks off, the recording says that it is a session's
        self._keep_participant(signals.runtime)
        if self._files.part == 1:
            self._keep_settings()
        parts = self._make_parts(stack, signals.runtime, outputs, markers, decoding, start)
        controller = SessionController(parts, self._make_procedure(parts))
        self._wire(controller)
        if console:
            show_in_console(console, controller, is_simulated=self._is_simulated)
        elif self._mode.view == "terminal":
            show_in_terminal(stack, parts, is_simulated=self._is_simulated)
        self._give_opening_notes(parts)
        if excluded:
            parts.exclude(excluded)
        parts.begin()
        if self._files.part > 1:
            parts.cues.update_score()
        return controller

    def _start_processes(self, stack: ExitStack) -> tuple[ConsoleLink | None, Outputs]:
        """Start the console and the stimulus outputs side by side, and wait for them all."""
        has_console = self._mode.view == "console"
        console = stack.enter_context(ConsoleLink(self._stop)) if has_console else None
        setup = OutputSetup(
            study=self._study, has_console=has_console, is_virtual=self._mode.virtual, is_simulated=self._is_simulated
        )
        outputs = Outputs(stack, setup)
        if console:
            console.await_start()
            console.on_command = lambda command: self._stop.set()  # while it says "Connecting", it can only be closed
        outputs.await_start()
        return console, outputs

    def _connect_signals(self, stack: ExitStack, markers: MarkerSink) -> _Signals:
        simulation = self._simulation
        settings = self._study.as_data() | {"simulation": asdict(simulation) if simulation else None}
        settings["participant"] = self._files.participant.code
        if self._mode.virtual and simulation:
            clock = VirtualClock()
            acquisition = Acquisition([_participant(simulation, clock, markers), markers.source])
            virtual = VirtualRuntime(clock)
            return _Signals(virtual, acquisition, partial(virtual.running, acquisition, settings=settings), None)
        run = LiveRun(None, None, 1.0, self._stop)
        acquisition = self._connect_live(stack, run, markers)
        live = LiveRuntime(run)
        return _Signals(live, acquisition, partial(live.running, settings=settings), run)

    def _connect_live(self, stack: ExitStack, run: LiveRun, markers: MarkerSink) -> Acquisition:
        study = self._study
        signals = study.settings.signals
        network = self._mode.network or signals.network
        add_peers(signals.peers)
        markers.open(stack, study.settings.markers, study.codes, network)
        connect = partial(
            run.connect,
            wait=signals.wait,
            network=network,
            before_devices=partial(compile_kernels, study.model) if study.model else None,
            cues=markers.source,
        )
        if self._simulation:
            return stack.enter_context(connect([_participant(self._simulation, WallClock(), markers)], [], None))
        return stack.enter_context(connect(signals.sources, study.montage, signals.unit, sync=signals.sync))

    def _prepare_decoding(self, signals: _Signals) -> Decoding:
        """The session's decoding, after a check that the streams suit it."""
        infos = signals.acquisition.streams
        decoding = Decoding(self._study, infos, is_simulated=self._mode.simulate)
        model = self._study.model
        if model:
            inputs = decoding.inputs(model)
            measured_infos = at_true_rates(signals.live_run, model, inputs) if signals.live_run else infos
            check_rates(model, measured_infos, inputs, WHERE)
        return decoding

    def _excluded_at_start(self, signals: _Signals) -> list[str]:
        """The channels that were dropped when the session was cut short, or else those that its file excludes."""
        if self._files.earlier.excluded is not None:
            return self._files.earlier.excluded
        with self._study.blaming("signals.exclude: "):
            names = self._study.settings.signals.exclude
            return resolve_channels(names, signals.acquisition.streams, strict=not self._mode.simulate)

    def _keep_participant(self, runtime: Runtime) -> None:
        """Put the participant's code on record, now and whenever it changes."""
        participant = self._files.participant
        keep = partial(put_on_record, self._study, self._files, runtime)
        participant.listeners.append(keep)
        if participant.code:
            keep()

    def _keep_settings(self) -> None:
        with new_file(self._files.settings, []) as file:
            file.write(self._study.as_toml().encode("utf-8", "replace"))

    def _make_parts(
        self,
        stack: ExitStack,
        runtime: Runtime,
        outputs: Outputs,
        markers: MarkerSink,
        decoding: Decoding,
        start: StartingPoint,
    ) -> SessionParts:
        study = self._study
        for medium, output in outputs.by_medium.items():
            facts = output.device_facts()
            if facts is not None:
                runtime.pipeline.log(medium, **facts)
        trial_log = TrialLog(stack, study, self._files, runtime, outputs.screen.frame)
        activity = Activity()
        notes: list[str] = []
        cues = Cues(study, runtime, outputs, markers, trial_log, decoding, self.observers, activity, notes, self._stop)
        return SessionParts(
            study=study,
            files=self._files,
            runtime=runtime,
            outputs=outputs,
            markers=markers,
            trial_log=trial_log,
            decoding=decoding,
            start=start,
            observers=self.observers,
            activity=activity,
            cues=cues,
            notes=notes,
        )

    def _wire(self, controller: SessionController) -> None:
        """Let the outputs, the trigger box and the engine's thread report to the session."""
        parts = controller.parts
        runtime = parts.runtime

        def log_trigger(label: str, code: int, delay: float) -> None:
            runtime.pipeline.log("trigger", marker=label, code=code, delay=delay)

        parts.markers.on_trigger = log_trigger
        parts.markers.listeners.append(lambda label, time: parts.files.participant.note_cue())
        hooks = SessionHooks(
            now=runtime.now,
            is_racing=lambda: runtime.is_racing,
            interrupt=parts.cues.interrupt,
            command=controller.command,
            report_dropout=partial(parts.markers.source.report, "dropout"),
            report_played=partial(report_played, runtime.pipeline.log, parts.markers.simulated),
            report_dropped_frames=parts.trial_log.add_dropped_frames,
        )
        parts.outputs.connect(hooks)
        runtime.watchers.append(parts.cues.watch)

    def _give_opening_notes(self, parts: SessionParts) -> None:
        notes = [*self._study.notes, *parts.decoding.window_warnings, *parts.outputs.notes, *parts.trial_log.notes]
        if self._study.model:
            notes += model_warnings(self._study.model)
        parts.notes += notes
        notes += ownership_notes(self._study, self._files.participant.code)  # the result has those of the last code
        if self._mode.view != "none":
            for note in notes:
                _log.warning("%s", note)

    def _summarise(self, parts: SessionParts) -> Result:
        files = self._files
        trial_log = parts.trial_log
        decoding = parts.decoding
        notes = [*parts.notes, *parts.start.notes, *parts.runtime.result["notes"]]
        if not parts.start.withheld:
            notes += ownership_notes(self._study, files.participant.code)
        left_out = parts.runtime.pipeline.left_out.tally
        notes += left_out.notes()
        timing = trial_log.timing()
        if timing["n_late"] or timing["n_dropped"]:
            tables = f"'{files.timing.name}' lists" if files.part == 1 else "The tables of timing list"
            notes.append(
                f"{timing['n_late']} of {timing['n_onsets']} onsets were over a frame late, and {timing['n_dropped']} "
                f"frames of video were dropped. {tables} them."
            )
        if parts.was_cut_short:
            notes.append("The session was stopped early; what was recorded until then is kept.")
        return summarise(trial_log.scored_decisions(), self._study.classes, decoding.branch_names) | {
            "participant": files.participant.code,
            "recording": str(files.recording),
            "recordings": [str(path) for path in files.recordings],
            "model": str(files.model) if decoding.model else None,
            "settings": str(files.settings),
            "trials": str(files.trials),
            "seed": self._study.seed,
            "n_completed": trial_log.n_completed,
            "n_interrupted": trial_log.n_interrupted,
            **parts.start.summary(),
            "left_out": left_out.summary(),
            "timing": timing,
            "simulated": self._is_simulated,
            "notes": list(dict.fromkeys(notes)),
        }
