"""Showing a session to its operator: in the console, or in the terminal."""

import logging
from contextlib import ExitStack

from bci.config.study import Study
from bci.session.controller import SessionController
from bci.session.observers import Observers
from bci.session.stimuli import Stimuli
from bci.session.tables import Files
from bci.ui.console.feed import Feed
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import Setup, Status
from paradigms.run.ports import Scene
from paradigms.schema.components import Text
from paradigms.yes_no.questions import YesNo

_BEDSIDE = {"calibrate": "Give commands", "train": "Assess and train"}
_RACING = Scene(items=((Text(text="Fast-forwarding"), 0.0),))  # flashing the cues would hurt the eyes


def _buttons(study: Study) -> dict[str, str]:
    wanted = {
        "check": "Check signals",
        "calibrate": study.has_calibration and ("Calibrate" if study.has_feedback else "Start"),
        "train": study.cues and "Train",
        "feedback": study.has_feedback and "Feedback",
        "pause": "Pause",
        "stop": "Stop",
    }
    return {command: label for command, label in wanted.items() if isinstance(label, str)}


def show_in_console(
    link: ConsoleLink,
    controller: SessionController,
    stage: Stimuli,
    observers: Observers,
    study: Study,
    files: Files,
    simulated: bool,
    questions: tuple[YesNo, ...] | None,
) -> None:
    runtime = controller.runtime
    feed = Feed(link, runtime.pipeline, runtime.now, is_live=not runtime.is_virtual)
    observers.show, observers.say, observers.can_resume = link.show, link.say, True
    observers.listeners.append(feed.hear)
    stage.mirrors.append(lambda scene, _: link.send("scene", _RACING if runtime.is_racing else scene))
    runtime.watchers.append(lambda: feed.push(slowly=runtime.is_racing))
    link.on_command = controller.command
    link.set_up(
        Setup(
            title=study.settings.name,
            infos=tuple(runtime.pipeline.acquisition.streams),
            buttons=_buttons(study) | ({} if questions is None else _BEDSIDE),
            questions=questions,
            classes=study.classes,
            cues=tuple(study.trial_markers),
            background=study.settings.screen.background,
            recording=str(files.recording),
            is_simulated=simulated,
            asks_before_closing=not runtime.is_virtual,
        )
    )
    if link.is_closed:
        controller.command("stop")


def show_in_terminal(
    stack: ExitStack, controller: SessionController, stage: Stimuli, observers: Observers, simulated: bool
) -> None:
    from bci.ui.terminal import Terminal

    terminal = stack.enter_context(Terminal())

    def show(status: Status) -> None:
        terminal.status = status.activity + " (simulated participant)" * simulated

    def mirror(scene: Scene, is_update: bool) -> None:
        if controller.runtime.is_racing:
            return
        if is_update:
            terminal.update(scene.news)
        else:
            terminal.show(scene)

    observers.show, observers.say = show, lambda text: logging.getLogger("bci").info("%s", text)
    stage.mirrors.append(mirror)
