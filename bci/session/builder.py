"""Putting a session together, in the order that finds every lack before there is a file or a cue."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from typing import Literal

from bci.common import Progress, Result, one_thread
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
from bci.session.decoding import WHERE, Decoding
from bci.session.markers import MarkerSink
from bci.session.observers import Observers
from bci.session.runtime import LiveRuntime, Runtime, VirtualRuntime
from bci.session.signal_check import resolve
from bci.session.simulated_keys import SimulatedKeys
from bci.session.stimuli import Stimuli
from bci.session.tables import Files
from bci.session.trial_log import TrialLog
from bci.session.views import show_in_console, show_in_terminal
from bci.training.model_warnings import model_warnings
from bci.ui import has_display
from bci.ui.console.link import ConsoleLink
from bci.ui.process import Message
from drivers.core.acquisition import Acquisition
from drivers.core.clock import Clock, VirtualClock, WallClock
from drivers.lsl.library import add_peers
from drivers.simulator.participant import Participant
from drivers.simulator.settings import Simulation
from paradigms.plan import steps_of
from paradigms.schema import components as parts
from paradigms.yes_no.questions import YesNo

View = Literal["console", "terminal", "none"]


@dataclass(frozen=True, kw_only=True)
class Mode:
    view: View
    simulate: bool  # whatever sources the session names
    virtual: bool  # on a clock of its own, without the participant's window or marker outputs
    network: bool = False
    controller: type[SessionController] = SessionController
    questions: tuple[YesNo, ...] | None = None  # that a carer can pick from, in a session that asks any


def _simulation(study: Study, mode: Mode) -> Simulation | None:
    if mode.simulate:
        return Simulation(**study.settings.simulation.model_dump(), modulation=study.decoding.modulation or 0.0)
    if not (sources := study.settings.signals.sources):
        raise InputError(
            'signals.sources is empty. Name the devices there, as in sources = ["eego", "nirscout"], '
            "or add --simulate to try the session."
        )
    simulation = next(filter(None, map(simulation_of, sources)), None)
    if simulation and len(sources) > 1:
        raise InputError("signals.sources: the simulated participant cannot share a session with devices. Choose one.")
    return simulation


def _require_stage(study: Study, mode: Mode, is_simulated: bool) -> None:
    if mode.view == "console" and not has_display():
        raise InputError("There is no display for the session's windows. Run it on a desktop, or add --headless.")
    if mode.view == "terminal" and not is_simulated:
        for step in steps_of(study.trials):
            is_scored = any(isinstance(part, parts.Keys) and part.correct for part in step.components)
            is_drawn = any(isinstance(part, parts.Picture | parts.Choice) for part in step.components)
            if math.isinf(step.seconds) or is_scored or is_drawn:
                raise InputError(f"The routine '{step.routine}' needs a window or its keys. Leave out --headless.")


def _participant(simulation: Simulation, clock: Clock, sink: MarkerSink) -> Participant:
    participant = Participant(simulation, clock)
    sink.listeners.append(participant.hear)
    sink.participant = participant.hear
    return participant


def _connect(
    stack: ExitStack, run: LiveRun, study: Study, mode: Mode, simulation: Simulation | None, sink: MarkerSink
) -> Acquisition:
    own, model = study.settings.signals, study.model
    network = mode.network or own.network
    add_peers(own.peers)
    sink.open(stack, study.settings.markers, study.codes, network)
    sources = [_participant(simulation, WallClock(), sink)] if simulation else own.sources
    montage, unit, sync = ([], None, None) if simulation else (study.montage, own.unit, own.sync)
    prepare = (lambda: compile_kernels(model)) if model else None
    return stack.enter_context(
        run.connect(
            sources, montage, unit, wait=own.wait, network=network, sync=sync, before_devices=prepare, cues=sink.source
        )
    )


class Session:
    """``result`` is there once ``running`` has been left."""

    def __init__(self, study: Study, files: Files, mode: Mode, stop: threading.Event, progress: Progress) -> None:
        self._study, self._files, self._mode, self._stop = study, files, mode, stop
        self._simulation = _simulation(study, mode)
        _require_stage(study, mode, self._simulation is not None)
        self.observers = Observers() if mode.view == "terminal" else Observers(progress=progress)
        if self._simulation:
            self.observers.answer = SimulatedKeys(self._simulation)
        self.result: Result = {}

    @contextmanager
    def running(self) -> Iterator[SessionController]:
        with ExitStack() as stack:
            stack.enter_context(one_thread())
            yield (controller := self._assemble(stack))
        self.result = self._summarise(controller)

    def _assemble(self, stack: ExitStack) -> SessionController:
        study, mode, files, simulation = self._study, self._mode, self._files, self._simulation
        link = stack.enter_context(ConsoleLink(self._stop)) if mode.view == "console" else None
        is_seen = any(map(parts.is_seen, study.components)) or bool(study.settings.screen.photodiode)
        window, sound = link is not None and is_seen and not mode.virtual, not mode.virtual or bool(link)
        stage = Stimuli(stack, study, window=window, sound=sound, is_rehearsal=simulation is not None)
        if link:
            link.await_start()
            link.on_command = lambda *_: self._stop.set()  # while it only says "Connecting", it can only be closed
        stage.await_start()
        sink = MarkerSink()
        runtime: Runtime
        settings = study.as_data() | {"simulation": asdict(simulation) if simulation else None}
        if mode.virtual and simulation:
            clock = VirtualClock()
            acquisition = Acquisition([_participant(simulation, clock, sink), sink.source])
            virtual = VirtualRuntime(clock)
            runtime, recording = virtual, virtual.running(acquisition, files.recording, settings)
        else:
            run = LiveRun(None, None, 1.0, self._stop)
            acquisition = _connect(stack, run, study, mode, simulation, sink)
            live = LiveRuntime(run)
            runtime, recording = live, live.running(files.recording, settings)
        decoding = Decoding(study, acquisition.streams, is_simulated=mode.simulate)
        if study.model:
            inputs = decoding.inputs(study.model)
            infos = acquisition.streams if mode.virtual else at_true_rates(run, study.model, inputs)
            check_rates(study.model, infos, inputs, WHERE)
        with study.blaming("signals.exclude: "):
            excluded = resolve(study.settings.signals.exclude, acquisition.streams, strict=not mode.simulate)
        stack.enter_context(recording)
        self._keep_settings()
        for remote, event in ((stage.screen, "screen"), (stage.speaker, "sound")):
            if remote:
                runtime.pipeline.log(event, **{key: fact for key, fact in remote.facts.items() if key != "lengths"})
        stage.now, stage.is_virtual, stage.is_muted = runtime.now, runtime.is_virtual, lambda: runtime.is_racing
        trial_log = TrialLog(stack, study, files, runtime.pipeline.log, stage.frame)
        controller = mode.controller(
            study, files, runtime, stage, sink, trial_log, decoding, self.observers, self._stop
        )
        self._wire(controller, runtime, stage, sink)
        if link:
            show_in_console(
                link, controller, stage, self.observers, study, files, simulation is not None, mode.questions
            )
        elif mode.view == "terminal":
            show_in_terminal(stack, controller, stage, self.observers, simulation is not None)
        for note in [*study.notes, *stage.notes, *(model_warnings(study.model) if study.model else [])]:
            controller.notes.append(note)
            if mode.view != "none":
                logging.getLogger("bci").warning("%s", note)
        if excluded:
            controller.exclude(excluded)
        if study.model:
            controller.use(study.model)
        return controller

    def _keep_settings(self) -> None:
        with new_file(self._files.settings, []) as file:
            file.write(self._study.as_toml().encode("utf-8", "replace"))
        if self._study.model_path:
            with new_file(self._files.model, []) as file:
                file.write(self._study.model_path.read_bytes())

    def _wire(self, controller: SessionController, runtime: Runtime, stage: Stimuli, sink: MarkerSink) -> None:
        def hear(message: Message) -> None:
            if message[0] in ("unseen", "hidden"):
                controller.interrupt("The participant's window is hidden.")
            elif message[0] == "dropped":
                controller.trial_log.dropped(*message[1:])
            elif message[0] == "underrun":
                sink.source.report("dropout", "The sound dropped out for a moment. Close other programs.")
            else:
                controller.command(*(("pause",) if message[0] == "escape" else message))

        log = runtime.pipeline.log
        sink.on_trigger = lambda label, code, delay: log("trigger", marker=label, code=code, delay=delay)
        for remote in stage.remotes:
            remote.on_failure, remote.on_message = controller.interrupt, hear

    def _summarise(self, controller: SessionController) -> Result:
        files, trial_log, decoding = self._files, controller.trial_log, controller.decoding
        notes, timing = [*controller.notes, *decoding.notes, *controller.runtime.result["notes"]], trial_log.timing()
        if timing["n_late"] or timing["n_dropped"]:
            notes.append(
                f"{timing['n_late']} of {timing['n_onsets']} onsets were over a frame late, and {timing['n_dropped']} "
                f"frames of video were dropped. '{files.timing.name}' lists them."
            )
        if controller.was_cut_short:
            notes.append("The session was stopped early; what was recorded until then is kept.")
        return summarise(trial_log.finals(), self._study.classes, decoding.branch_names) | {
            "recording": str(files.recording),
            "model": str(files.model) if decoding.model else None,
            "settings": str(files.settings),
            "trials": str(files.trials),
            "seed": self._study.seed,
            "n_completed": trial_log.n_completed,
            "n_interrupted": trial_log.n_interrupted,
            "held_out": decoding.held_out,
            "timing": timing,
            "simulated": self._simulation is not None,
            "notes": list(dict.fromkeys(notes)),
        }
